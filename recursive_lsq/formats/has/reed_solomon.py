"""The Reed-Solomon code that lets any k pages of a HAS message stand for its k plain pages.

The code is RS(255, 32) over GF(256), systematic, and runs down each of a page's 53 columns. A message of
fewer than 32 pages is filled up with zeros. Pages are numbered from 1.
"""

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Octets = NDArray[np.uint8]

CODE_PAGES, PLAIN_PAGES = 255, 32
_FIELD_POLYNOMIAL = 0b100011101


@functools.cache
def _products() -> Octets:
    """The field's multiplication table."""
    table, shifted = np.zeros((256, 256), np.int64), np.arange(256)
    for bit in range(8):
        table ^= np.outer(np.arange(256) >> bit & 1, shifted)
        shifted = shifted << 1 ^ (shifted >> 7) * _FIELD_POLYNOMIAL
    return table.astype(np.uint8)


@functools.cache
def generator_matrix() -> Octets:
    """Row p - 1 gives page p from the plain pages. The generator polynomial has the roots 2¹ to 2²²³."""
    products, checks = _products(), CODE_PAGES - PLAIN_PAGES
    polynomial, root = np.ones(1, np.uint8), 1  # the highest power first
    for _ in range(checks):
        root = products[root, 2]
        polynomial = np.pad(polynomial, (0, 1)) ^ np.pad(products[root, polynomial], (1, 0))
    matrix = np.eye(CODE_PAGES, PLAIN_PAGES, dtype=np.uint8)
    remainder = polynomial[1:]  # of x²²³, and then of each higher power
    for column in reversed(range(PLAIN_PAGES)):
        matrix[PLAIN_PAGES:, column] = remainder
        remainder = np.pad(remainder[1:], (0, 1)) ^ products[remainder[0], polynomial[1:]]
    return matrix


def encode_page(message: bytes, size: int, number: int) -> bytes:
    """Page `number` of a message of `size` plain pages."""
    plain = np.frombuffer(message, np.uint8).reshape(size, -1)
    terms = _products()[generator_matrix()[number - 1, :size, None], plain]
    return bytes(np.bitwise_xor.reduce(terms))


def decode_pages(pages: Mapping[int, bytes]) -> bytes:
    """The message from as many pages, by number, as it has plain ones. None may be one of the zero pages."""
    size, products = len(pages), _products()
    received = np.frombuffer(b"".join(pages.values()), np.uint8).reshape(size, -1)
    rows = np.hstack([generator_matrix()[[number - 1 for number in pages], :size], received])
    for k in range(size):  # Gauss-Jordan elimination; in this code any such rows are independent
        pivot = k + int(np.flatnonzero(rows[k:, k])[0])
        rows[[k, pivot]] = rows[[pivot, k]]
        inverse = np.argmax(products[rows[k, k]] == 1)
        unit_row = products[inverse, rows[k]]
        rows ^= products[rows[:, k, None], unit_row]
        rows[k] = unit_row
    return rows[:, size:].tobytes()

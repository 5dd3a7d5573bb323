"""Products and copies of matrices whose rows and columns are padded with zeros to whole `Lanes`."""

import numpy as np

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.estimation.covariance.lanes import LANES, Array, flip, load, load_one, splat, store

STRIP = 4  # rows of a product that are formed together, and so share each load
_LINE_BYTES = 64  # of the cache


def with_padding(matrix: Array) -> Array:
    """A copy with at least one row and column of padding, for use outside kernels."""
    result = np.zeros([size + LANES - size % LANES for size in matrix.shape])
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    return result


@inner
def blank_covariance(states: int) -> Array:
    """Zeros, with the column to spare that the measurement update works in."""
    return padded_zeros(states + 1, states + 1)


@inner
def padded_zeros(rows: int, columns: int) -> Array:
    return padded_matrix(rows, columns, 0)


@inner
def padded_matrix(rows: int, columns: int, unset: int) -> Array:
    """Zeros, but for the first `unset` rows, which the caller will write whole."""
    rows, columns = rows + -rows % LANES, columns + -columns % LANES
    numbers = np.empty(rows * columns + LANES)
    skipped = -np.intp(numbers.ctypes.data) % _LINE_BYTES // numbers.itemsize  # so that no lanes straddle two
    matrix = numbers[skipped : skipped + rows * columns].reshape(rows, columns)
    zero = splat(0.0)
    for i in range(unset, rows):
        for j in range(0, columns, LANES):
            store(matrix, i, j, zero)
    return matrix


@leaf
def add_strip(
    out: Array, sign: float, left: Array, right: Array, top: int, columns: range, terms: range
) -> None:
    """`out += sign leftᵀ right` in STRIP rows from `top` and in `columns`, summing over the rows `terms`."""
    for j in range(columns.start, columns.stop, LANES):
        a, b, c, d = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for k in range(terms.start, terms.stop):
            lanes = load(right, k, j)
            a += load_one(left, k, top) * lanes
            b += load_one(left, k, top + 1) * lanes
            c += load_one(left, k, top + 2) * lanes
            d += load_one(left, k, top + 3) * lanes
        store(out, top, j, load(out, top, j) + splat(sign) * a)
        store(out, top + 1, j, load(out, top + 1, j) + splat(sign) * b)
        store(out, top + 2, j, load(out, top + 2, j) + splat(sign) * c)
        store(out, top + 3, j, load(out, top + 3, j) + splat(sign) * d)


@leaf
def add_gram(out: Array, sign: float, factor: Array, rows: int, lower: bool) -> None:
    """`out += sign Fᵀ F` for symmetric `out`. `F`, the first rows of `factor`, may be `lower` triangular."""
    for top in range(0, len(out), STRIP):
        to_diagonal = range(top - top % LANES + LANES)
        add_strip(out, sign, factor, factor, top, to_diagonal, range(top if lower else 0, rows))
    for i in range(0, len(out), LANES):
        for j in range(0, i, LANES):
            flip(out, i, j, out)


@leaf
def transpose(source: Array, target: Array) -> None:
    """As much of `source` as fills `target`."""
    for i in range(0, target.shape[1], LANES):
        for j in range(0, target.shape[0], LANES):
            flip(source, i, j, target)


@leaf
def copy_corner(source: Array, target: Array) -> None:
    """As much of `source` as fills `target`."""
    for i in range(len(target)):
        for j in range(0, target.shape[1], LANES):
            store(target, i, j, load(source, i, j))


@leaf
def add_row(target: Array, row: int, share: float, source: Array, source_row: int) -> None:
    for j in range(0, target.shape[1], LANES):
        store(target, row, j, load(target, row, j) + splat(share) * load(source, source_row, j))

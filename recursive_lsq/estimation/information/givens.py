"""Givens rotations in twice the working precision.

A long run of single rows would otherwise add a rounding to the factor with each, and large residuals magnify
those by the square of the condition number. A number is held as a pair `(high, low)`, whose sum it is.
"""

import math

import numpy as np

from recursive_lsq.compiled import kernel
from recursive_lsq.estimation.arrays import Array

_Pair = tuple[float, float]
NEGLIGIBLE = 0.1  # a coefficient over its pivot, which would add a hundredth to the information
_SPLITTER = 2.0**27 + 1  # cuts a double into halves whose products are exact (Veltkamp)


@kernel
def rotate(factor: Array, low: Array, work: Array, excitation: float) -> float:
    """Take one equation into `factor + low`, and return its recursive residual.

    `work` holds the equation and two rows of zeros, and is used up. What is left of a coefficient counts as 0
    if it is under `excitation` times the terms that cancelled in it, and too small to matter to its pivot.
    """
    size = factor.shape[0]
    row, row_low, terms = work[0], work[1], work[2]
    for j in range(size):
        if row[j] * row[j] == 0.0 or abs(row[j]) <= min(
            excitation * terms[j], NEGLIGIBLE * abs(factor[j, j])
        ):
            continue
        # An error in this scale reweights two equations by one rounding, which does no harm.
        scale = math.copysign(1.0 / math.sqrt(factor[j, j] * factor[j, j] + row[j] * row[j]), factor[j, j])
        cosine = _times((factor[j, j], low[j, j]), (scale, 0.0))
        sine = _times((row[j], row_low[j]), (scale, 0.0))
        minus_sine = (-sine[0], -sine[1])
        if excitation > 0.0:
            for k in range(j + 1, size):
                terms[k] = abs(cosine[0]) * terms[k] + abs(sine[0] * factor[j, k])
        for k in range(j, size + 1):
            above, below = (factor[j, k], low[j, k]), (row[k], row_low[k])
            factor[j, k], low[j, k] = _plus(_times(cosine, above), _times(sine, below))
            row[k], row_low[k] = _plus(_times(cosine, below), _times(minus_sine, above))
    return float(row[size])


@kernel
def rotate_columns(
    factor: Array, low: Array, columns: Array, first: int, last: int, excitation: float
) -> tuple[float, float]:
    """Take in the equations from `first` up to `last`. Returns their residual sum and the last residual."""
    width = factor.shape[1]
    work = np.empty((3, width))
    squares = residual = 0.0
    for i in range(first, last):
        for j in range(width):
            work[0, j], work[1, j], work[2, j] = columns[j, i], 0.0, 0.0
        residual = rotate(factor, low, work, excitation)
        squares += residual * residual
    return squares, residual


@kernel
def _times(a: _Pair, b: _Pair) -> _Pair:
    """Dekker's product."""
    a_spread, b_spread = _SPLITTER * a[0], _SPLITTER * b[0]
    a_head, b_head = a_spread - (a_spread - a[0]), b_spread - (b_spread - b[0])
    a_tail, b_tail = a[0] - a_head, b[0] - b_head
    high = a[0] * b[0]
    error = a_head * b_head - high + a_head * b_tail + a_tail * b_head + a_tail * b_tail
    return high, error + (a[0] * b[1] + a[1] * b[0])


@kernel
def _plus(a: _Pair, b: _Pair) -> _Pair:
    """Knuth's sum."""
    rounded = a[0] + b[0]
    share = rounded - a[0]
    error = (a[0] - (rounded - share)) + (b[0] - share) + (a[1] + b[1])
    high = rounded + error
    return high, error - (high - rounded)

"""The decorrelating transformation of the LAMBDA method: a lattice reduction of the covariance's factors."""

from dataclasses import dataclass

import numpy as np

from recursive_lsq.compiled import inner, kernel, leaf
from recursive_lsq.estimation.arrays import Array

_SINGULAR = 1e-14  # a conditional variance that is this share of the variance is only rounding
_MIN_VARIANCE = 1e-200  # below this, a squared distance could overflow
_MAX_FLOAT = 2.0**52  # from here on, double precision holds no fractions
_SWAP_GAIN = 0.999  # a swap must shrink a variance to this share, so that the reduction ends
_MAX_SWAPS_PER_PAIR = 50  # bounds the time; the transformation is valid wherever the reduction stops
_MAX_MULTIPLE = 2.0**26  # the product of two such numbers is still exact in double precision


@dataclass(frozen=True, slots=True)
class Decorrelation:
    """The floats `a` with covariance `Q`, as `z = Z a` with covariance `Z Q Zᵀ = L diag(d) Lᵀ`.

    `d[i]` is the variance of `z[i]` given `z[:i]`. The precise entries come first, and the leading block of
    each field describes the subset `z[:size]` on its own. The order is not strict: a variance may be
    as little as three quarters of the one before it.
    """

    transform: Array  # Z: whole numbers, and so is its inverse
    floats: Array  # z
    factor: Array  # L: lower triangular, with ones on the diagonal
    variances: Array  # d


def decorrelate_floats(floats: Array, covariance: Array) -> Decorrelation | None:
    """Decorrelate a float solution. The arguments are not changed, and the covariance must be symmetric.

    The result is None if a number is not finite or is too large to have a fraction, or if the covariance is
    not positive definite to working precision.
    """
    size = len(floats)
    if covariance.shape != (size, size):
        raise ValueError(f"{size} floats cannot have a covariance of shape {covariance.shape}")
    transform, factor, variances = np.zeros((size, size)), np.zeros((size, size)), np.empty(size)
    if not (np.abs(floats) < _MAX_FLOAT).all():
        return None
    if not _reduce(np.array(covariance, np.float64, order="C"), transform, factor, variances):
        return None
    transformed = transform @ floats
    if not (np.abs(transformed) < _MAX_FLOAT).all():
        return None
    return Decorrelation(transform, transformed, factor, variances)


@kernel
def _reduce(covariance: Array, transform: Array, factor: Array, variances: Array) -> bool:
    """Lenstra, Lenstra and Lovász's reduction. Until the end, a row is reduced only when it is to move."""
    size = len(variances)
    if not _factorise(covariance, transform, factor, variances):
        return False
    swaps_left = _MAX_SWAPS_PER_PAIR * size * size
    row = 1
    while row < size and swaps_left > 0:
        link = factor[row, row - 1] - np.rint(factor[row, row - 1])
        if variances[row] + link * link * variances[row - 1] < _SWAP_GAIN * variances[row - 1]:
            if not _reduce_row(transform, factor, row):
                return False
            _swap_with_previous(transform, factor, variances, row)
            swaps_left -= 1
            row = max(row - 1, 1)
        else:
            row += 1
    for row in range(1, size):
        if not _reduce_row(transform, factor, row):
            return False
    return _is_exact(transform)


@inner
def _factorise(covariance: Array, transform: Array, factor: Array, variances: Array) -> bool:
    """`P Q Pᵀ = L diag(d) Lᵀ`, with `P` in `transform`. False if `Q` is not positive definite.

    The most precise entry is always taken next, which saves many swaps. Its row of `covariance` is
    overwritten by its covariances given the entries taken before it.
    """
    size = len(variances)
    order = np.empty(size, np.intp)
    remaining = np.empty(size)  # each entry's variance, given those taken so far
    for entry in range(size):
        order[entry] = entry
        remaining[entry] = covariance[entry, entry]
    for step in range(size):
        best = step
        for place in range(step + 1, size):
            if remaining[order[place]] < remaining[order[best]]:
                best = place
        order[step], order[best] = order[best], order[step]
        entry = order[step]
        variance = remaining[entry]
        if not (variance > _MIN_VARIANCE and variance > _SINGULAR * covariance[entry, entry]):
            return False
        for earlier in range(step):
            factor[step, earlier] = covariance[order[earlier], entry] / variances[earlier]
            _subtract_row(covariance, entry, order[earlier], factor[step, earlier], size)
        for other in range(size):
            remaining[other] -= covariance[entry, other] * (covariance[entry, other] / variance)
        variances[step] = variance
        factor[step, step] = 1.0
        transform[step, entry] = 1.0
    return True


@leaf
def _subtract_row(matrix: Array, row: int, other: int, multiple: float, columns: int) -> None:
    for column in range(columns):
        matrix[row, column] -= multiple * matrix[other, column]


@inner
def _reduce_row(transform: Array, factor: Array, row: int) -> bool:
    """Subtract whole multiples of earlier entries until no link exceeds a half. False if one is too large."""
    for earlier in range(row - 1, -1, -1):
        if abs(factor[row, earlier]) > 0.5:
            multiple = np.rint(factor[row, earlier])
            if abs(multiple) > _MAX_MULTIPLE:
                return False
            _subtract_row(factor, row, earlier, multiple, earlier + 1)
            _subtract_row(transform, row, earlier, multiple, len(transform))
    return True


@leaf
def _swap_with_previous(transform: Array, factor: Array, variances: Array, row: int) -> None:
    """Exchange two neighbours in the order of conditioning, and restore the factor's triangular form."""
    previous = row - 1
    link = factor[row, previous]
    variance = variances[row] + link * link * variances[previous]
    new_link = link * variances[previous] / variance
    share = variances[row] / variance
    variances[row] = share * variances[previous]
    variances[previous] = variance
    factor[row, previous] = new_link
    _swap_rows(factor, row, previous, previous)
    _swap_rows(transform, row, previous, len(transform))
    for later in range(row + 1, len(variances)):
        first, second = factor[later, previous], factor[later, row]
        factor[later, previous] = new_link * first + share * second
        factor[later, row] = first - link * second


@leaf
def _swap_rows(matrix: Array, row: int, other: int, columns: int) -> None:
    for column in range(columns):
        matrix[row, column], matrix[other, column] = matrix[other, column], matrix[row, column]


@leaf
def _is_exact(transform: Array) -> bool:
    largest = 0.0
    for row in range(len(transform)):
        for column in range(len(transform)):
            largest = max(largest, abs(transform[row, column]))
    return largest <= _MAX_MULTIPLE

"""Compiled arithmetic on a square-root information factor.

A `factor` is `[R | d]`: `R` upper triangular, with `R x = d` the whitened equations that sum up all that is
known. Whitened equations `[A | y]` are held as `columns`, transposed, so that the long loops are contiguous.
"""

import math

import numpy as np

from recursive_lsq.compiled import kernel, leaf, vector_kernel, vector_leaf
from recursive_lsq.estimation.arrays import LARGEST, Array
from recursive_lsq.estimation.information.givens import NEGLIGIBLE, rotate, rotate_columns

LOG_2PI = math.log(2 * math.pi)
FAINTEST = 1 / LARGEST  # a smaller pivot carries no information
NEARLY_EXACT = 1e-9  # conditional over marginal sigma, below which a time update needs pivoting
STRAINED = 1e-6  # a redundancy number, 1 - leverage, that is smaller has lost too many digits
ROUNDED_VARIANCE = 1e-14  # the share of a variance that rounding leaves of a singular covariance
INDEFINITE = 1e-8  # the error in a correlation that is still taken for rounding


@leaf
def _padded(length: int) -> int:
    """Rows of whole vector registers spare the loops over them a slow scalar tail."""
    return (length + 3) // 4 * 4


@vector_leaf
def _dot(left: Array, row: int, right: Array, other: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += left[row, i] * right[other, i]
    return total


@vector_leaf
def _subtract(target: Array, row: int, multiple: float, source: Array, other: int, length: int) -> None:
    """`target[row, :length] -= multiple * source[other, :length]`, without the cost of views."""
    for i in range(length):
        target[row, i] -= multiple * source[other, i]


@vector_kernel
def whiten(design: Array, observations: Array, variances: Array, weights: Array, columns: Array) -> bool:
    """Divide each equation by its sigma. False if anything is out of range."""
    rows, states = design.shape
    good = 0
    for i in range(rows):
        weights[i] = 1.0 / math.sqrt(variances[i])
        good += weights[i] > 0.0
    for i in range(rows):
        columns[states, i] = observations[i] * weights[i]
        for j in range(states):
            columns[j, i] = design[i, j] * weights[i]
    for j in range(states + 1):
        for i in range(rows):
            good += abs(columns[j, i]) <= LARGEST
    return bool(good == rows * (states + 2))


@vector_kernel
def reflect(factor: Array, columns: Array, excitation: float) -> float:
    """Take equations into the factor by Householder reflections. Returns their residual sum.

    The row with the largest entry becomes the pivot (Powell and Reid), so that a precise equation does not
    wipe out a vague one. Right-hand sides beyond the first are carried along. `excitation` is as in `rotate`.
    """
    size, width = factor.shape
    rows, terms = columns.shape[1], np.zeros(width)
    for j in range(size):
        squares = _dot(columns, j, columns, j, rows)
        new = math.sqrt(squares)
        if new <= min(excitation * terms[j], NEGLIGIBLE * abs(factor[j, j])):
            continue
        length = math.sqrt(squares + factor[j, j] * factor[j, j])
        if length > 16.0 * abs(factor[j, j]):
            _swap_largest(factor, columns, j)
        length = math.copysign(length, factor[j, j])
        head = factor[j, j] + length
        scale = 1.0 / (length * head)
        factor[j, j] = -length
        for k in range(j + 1, width):
            product = (head * factor[j, k] + _dot(columns, j, columns, k, rows)) * scale
            factor[j, k] -= product * head
            terms[k] += abs(product) * new
            _subtract(columns, k, product, columns, j, rows)
    return _dot(columns, size, columns, size, rows)


@leaf
def _swap_largest(factor: Array, columns: Array, j: int) -> None:
    chosen, largest = -1, abs(factor[j, j])
    for i in range(columns.shape[1]):
        if abs(columns[j, i]) > largest:
            chosen, largest = i, abs(columns[j, i])
    if chosen >= 0:
        for k in range(j, factor.shape[1]):
            factor[j, k], columns[k, chosen] = columns[k, chosen], factor[j, k]


@kernel
def take_in(factor: Array, low: Array, columns: Array, excitation: float) -> float:
    """Take equations into the factor: by rotations if it has `low` digits, else by reflections."""
    if len(low):
        return rotate_columns(factor, low, columns, 0, columns.shape[1], excitation)[0]
    return reflect(factor, columns, excitation)


@kernel
def settle(factor: Array, sizes: Array, known: Array, noise: float) -> tuple[int, float]:
    """Empty the rows whose pivot is rounding error. Returns the rank and the residual sum that they hid.

    Column j is a combination c of the earlier ones, plus its pivot, which is noise below `noise Σ |c| size`.
    `sizes` are the columns' lengths before any cancellation, if longer than now. A pivot that was `known`
    to be real stays so, however much more precise its neighbours have become.
    """
    size = factor.shape[0]
    lengths, combination = np.empty(size), np.empty(size)
    for j in range(size):
        squares = 0.0
        for k in range(j + 1):
            squares += factor[k, j] * factor[k, j]
        if math.sqrt(squares) <= noise * sizes[j]:
            for k in range(j + 1):
                factor[k, j] = 0.0
        lengths[j] = max(math.sqrt(squares), sizes[j])
    rank, hidden = 0, 0.0
    for j in range(size):
        cancelled = lengths[j]
        for k in range(j - 1, -1, -1):
            rest = factor[k, j]
            for i in range(k + 1, j):
                rest -= factor[k, i] * combination[i]
            combination[k] = rest / factor[k, k] if factor[k, k] != 0.0 else 0.0
            cancelled += abs(combination[k]) * lengths[k]
        pivot = abs(factor[j, j])
        if pivot > FAINTEST and (pivot > noise * cancelled or 0.0 < abs(known[j]) <= 2.0 * pivot):
            rank += 1
            continue
        row = np.zeros((3, size + 1))
        factor[j, j] = 0.0
        for k in range(j + 1, size + 1):
            row[0, k], factor[j, k] = factor[j, k], 0.0
        residual = rotate(factor, np.zeros((size, size + 1)), row, 0.0)
        hidden += residual * residual
    return rank, hidden


@kernel
def back_substitute(factor: Array, state: Array) -> None:
    """`x = R⁻¹ d`."""
    size = factor.shape[0]
    for i in range(size - 1, -1, -1):
        rest = factor[i, size]
        for k in range(size - 1, i, -1):
            rest -= factor[i, k] * state[k]
        state[i] = rest / factor[i, i]


@vector_kernel
def solve(factor: Array, state: Array, root: Array) -> None:
    """The state, and the root `R⁻¹` of its covariance."""
    back_substitute(factor, state)
    size = factor.shape[0]
    for i in range(size - 1, -1, -1):
        for j in range(root.shape[1]):
            root[i, j] = 0.0
        root[i, i] = 1.0
        for k in range(size - 1, i, -1):
            _subtract(root, i, factor[i, k], root, k, root.shape[1])
        inverse = 1.0 / factor[i, i]
        for j in range(root.shape[1]):
            root[i, j] *= inverse


@vector_kernel
def propagate(
    before: Array,
    origin: Array,
    reach: Array,
    vague: float,
    transition: Array,
    noise: Array,
    moved: Array,
    factor: Array,
) -> bool:
    """Add `F x` to `moved`, and fill an empty `factor` for `(F U)(F U)ᵀ + G Gᵀ`; `noise` is `G`.

    False if that covariance is nearly singular, or anything is out of range. Also false if it is
    ill-conditioned beyond `vague` while some sigma, times its `reach`, is beyond that too.
    """
    size = len(before)
    mean, root = np.empty(size), np.zeros((size, _padded(size)))
    solve(before, mean, root)
    sigmas, spreads, shares = np.zeros(size), np.empty(size), np.empty(size)
    for i in range(size):
        mean[i] += origin[i]
        for j in range(i):
            root[i, j] = root[j, i]  # mirrored, to have the columns of U in rows
        for j in range(i, size):
            sigmas[i] += abs(root[i, j])
    # Row i is [F U, G | eᵢ]. Making the left parts orthonormal (modified Gram-Schmidt), from the last row
    # up, turns the right parts into R.
    inputs = _padded(size + noise.shape[1])
    width = _padded(inputs + size)
    rows = np.zeros((size, width))
    for i in range(size):
        shift, spread = 0.0, 0.0
        for j in range(size):
            shift += transition[i, j] * mean[j]
            spread += abs(transition[i, j]) * sigmas[j]
        for j in range(size):
            rows[i, j] = _dot(transition, i, root, j, j + 1)
        for j in range(noise.shape[1]):
            rows[i, size + j] = noise[i, j]
            spread += abs(noise[i, j])
        moved[i] += shift
        if not (spread <= LARGEST and abs(moved[i]) <= LARGEST):
            return False
        rows[i, inputs + i], spreads[i] = 1.0, spread
    for i in range(size - 1, -1, -1):
        for k in range(i + 1):
            shares[k] = _dot(rows, i, rows, k, inputs)
        sigma, weight = math.sqrt(shares[i]), 1.0 / shares[i]
        if not sigma > max(NEARLY_EXACT * spreads[i], FAINTEST):
            return False
        for k in range(i):
            if shares[k] != 0.0:
                _subtract(rows, k, shares[k] * weight, rows, i, width)
        for j in range(size):
            factor[i, j] = rows[i, inputs + j] * (sigma * weight)
    if _beyond(sigmas, reach, vague) and _ill_conditioned(before, sigmas, vague):
        return False
    return not (_beyond(spreads, reach, vague) and _ill_conditioned(factor, spreads, vague))


@leaf
def _beyond(sigmas: Array, reach: Array, limit: float) -> bool:
    count = 0
    for j in range(len(sigmas)):
        count += sigmas[j] * reach[j] > limit
    return count > 0


@leaf
def _ill_conditioned(factor: Array, sigmas: Array, limit: float) -> bool:
    count = 0
    for i in range(len(factor)):
        for j in range(i, len(factor)):
            count += abs(factor[i, j]) * sigmas[j] > limit
    return count > 0


@kernel
def log_pivots(factor: Array) -> float:
    total = 0.0
    for j in range(len(factor)):
        if factor[j, j] != 0.0:
            total += math.log(abs(factor[j, j]))
    return total


@vector_kernel
def covariance_root(covariance: Array, root: Array) -> int:
    """Fill the leading columns of an empty `root` with `G`, `G Gᵀ = covariance`, by pivoted Cholesky.

    Returns the rank, or -1 if it is out of range, asymmetric or indefinite. The covariance is used up.
    """
    size = len(covariance)
    sigmas, column = np.empty(size), np.empty((1, size))
    for i in range(size):
        sigmas[i] = math.sqrt(abs(covariance[i, i]))
    for i in range(size):
        for j in range(size):
            if not abs(covariance[i, j]) <= LARGEST * LARGEST:
                return -1
            if abs(covariance[i, j] - covariance[j, i]) > INDEFINITE * sigmas[i] * sigmas[j]:
                return -1
    rank = 0
    while rank < size:
        chosen, largest = -1, ROUNDED_VARIANCE
        for i in range(size):
            if covariance[i, i] > largest * sigmas[i] * sigmas[i]:
                chosen, largest = i, covariance[i, i] / (sigmas[i] * sigmas[i])
        if chosen < 0:
            break
        inverse = 1.0 / math.sqrt(covariance[chosen, chosen])
        for i in range(size):
            column[0, i] = root[i, rank] = covariance[chosen, i] * inverse
        for i in range(size):
            if column[0, i] != 0.0:
                _subtract(covariance, i, column[0, i], column, 0, size)
                covariance[i, chosen] = 0.0
        rank += 1
    for i in range(size):
        for j in range(size):
            if not abs(covariance[i, j]) <= INDEFINITE * sigmas[i] * sigmas[j]:
                return -1
    return rank


@vector_kernel
def standardise(columns: Array, mean: Array, root: Array, w: Array, shares: Array) -> bool:
    """Each whitened equation's redundancy number `r = 1 - |aᵀU|²` and `w = (y - aᵀx) / √r`.

    False if some r is too small to be trusted.
    """
    states, rows = len(mean), columns.shape[1]
    spread = np.empty((1, rows))
    for i in range(rows):
        w[i], shares[i] = columns[states, i], 1.0
    for j in range(states):
        for i in range(rows):
            w[i] -= mean[j] * columns[j, i]
    for k in range(root.shape[1]):
        for i in range(rows):
            spread[0, i] = 0.0
        for j in range(states):
            if root[j, k] != 0.0:
                _subtract(spread, 0, root[j, k], columns, j, rows)
        for i in range(rows):
            shares[i] -= spread[0, i] * spread[0, i]
    for i in range(rows):
        w[i] /= math.sqrt(shares[i])
    strained = 0
    for i in range(rows):
        strained += not shares[i] > STRAINED
    return strained == 0


@vector_kernel
def plain_update(
    design: Array,
    observations: Array,
    variances: Array,
    origin: Array,
    factor: Array,
    low: Array,
    reach: Array,
    excitation: float,
    state: Array,
    covariance: Array,
    w: Array,
) -> tuple[float, bool, float, bool]:
    """The whole update of a full-rank factor with uncorrelated observations, in one call from Python.

    Returns the residual sum, which is negative if anything is out of range; whether w can be trusted;
    half the logarithm of the determinant of the predicted residuals' covariance; and whether some column is
    over twice as long as its `reach`.
    """
    rows, size = design.shape
    columns, shares = np.empty((size + 1, rows)), np.empty(rows)
    if not whiten(design, observations, variances, shares, columns):
        return -1.0, False, 0.0, False
    log_root, further, growths = -_log_product(shares), 0, np.empty(size)
    for j in range(size):
        _subtract(columns, size, origin[j], columns, j, rows)
        growths[j] = factor[j, j]
        further += _dot(columns, j, columns, j, rows) > 4.0 * reach[j] * reach[j]
    squares = take_in(factor, low, columns.copy(), excitation)
    root = np.zeros((size, _padded(size)))
    solve(factor, state, root)
    trusted = standardise(columns, state, root, w, shares)
    for i in range(size):
        state[i] += origin[i]
        growths[i] = abs(factor[i, i] / growths[i])
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = _dot(root, i, root, j, root.shape[1])
    return squares, trusted, log_root + _log_product(growths), further > 0


@leaf
def _log_product(values: Array) -> float:
    """The sum of the logarithms of positive values, of which it takes as few as it can."""
    total, product = 0.0, 1.0
    for i in range(len(values)):
        product *= values[i]
        if not FAINTEST < product < LARGEST:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)

"""The measurement update for filters with many states that are nearly all first-order Gauss-Markov.

Their time update costs n² on a covariance and n³ on its square root, so the covariance is what is kept. The
update takes the square root of the innovations' covariance instead: `S = L Lᵀ`, `G = L⁻¹ A P`, `P -= Gᵀ G`.
That is symmetric by construction, and stays definite while priors exceed the noise by less than about 1e12.
All matrices are padded, and the covariance has at least one column to spare: see `blank_covariance`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.estimation.covariance.lanes import LANES, Array, load, load_one, splat, store
from recursive_lsq.estimation.covariance.padded import (
    STRIP,
    add_gram,
    add_row,
    add_strip,
    copy_corner,
    padded_matrix,
    padded_zeros,
    transpose,
)

ROW = np.dtype(
    [
        ("source", "i8"),  # the caller's own mark
        ("terms", "i8"),
        ("observed", "f8"),
        ("variance", "f8"),
        ("predicted", "f8"),  # residual against the state before the update
        ("sigma", "f8"),
        ("w", "f8"),  # against the other rows kept; for an excluded row, as it was identified
        ("weight", "f8"),  # cᵀ S⁻¹ c, likewise
        ("added", "f8"),  # variance that robust weighting added; infinite for an excluded row
    ]
)
_NO_INFORMATION = 1e-20  # an inverse variance this small is what rounding leaves of a dependent column


class Block(NamedTuple):
    """Uncorrelated observations. Of the design, only each row's non-zeros are held: see `add_term`."""

    states: NDArray[np.int64]
    partials: Array
    rows: Any  # array of ROW


@inner
def blank_covariance(states: int) -> Array:
    return padded_zeros(states + 1, states + 1)


@inner
def blank_block(rows: int, terms: int) -> Block:
    return Block(np.empty((rows, terms), np.int64), np.empty((rows, terms)), np.zeros(rows, ROW))


@inner
def first_rows(block: Block, count: int) -> Block:
    return Block(block.states, block.partials, block.rows[:count])


@leaf
def add_term(block: Block, index: int, state: int, partial: float) -> None:
    """The row with this index depends on one more state."""
    row = block.rows[index]
    block.states[index, row.terms], block.partials[index, row.terms] = state, partial
    row.terms += 1


@leaf
def _residual(block: Block, index: int, x: Array) -> float:
    residual: float = block.rows[index].observed
    for k in range(block.rows[index].terms):
        residual -= block.partials[index, k] * x[block.states[index, k]]
    return residual


@inner
def predict_rows(block: Block, x: Array, covariance: Array) -> tuple[Array, Array]:
    """Fill in each row's predicted residual and sigma. Returns `A P`, and the upper half of `A P Aᵀ`."""
    m, n = len(block.rows), len(covariance)
    cross, turned, spread = padded_matrix(m, n, m), padded_matrix(n, m, n), padded_matrix(m, m, m)
    _project(block, covariance, cross, False)
    transpose(cross, turned)
    _project(block, turned, spread, True)
    for i in range(m):
        row = block.rows[i]
        row.predicted, row.sigma = _residual(block, i, x), math.sqrt(spread[i, i] + row.variance)
    return cross, spread


@leaf
def _project(block: Block, matrix: Array, out: Array, upper: bool) -> None:
    """`out = A matrix`, or only from the diagonal on."""
    last = out.shape[1] - LANES
    for i in range(len(block.rows)):
        for p in range(i - i % LANES if upper else 0, last + 1, 3 * LANES):
            q, r = min(p + LANES, last), min(p + 2 * LANES, last)  # three sums at once hide the latency
            a = b = c = splat(0.0)
            for k in range(block.rows[i].terms):
                state, partial = block.states[i, k], load_one(block.partials, i, k)
                a += partial * load(matrix, state, p)
                b += partial * load(matrix, state, q)
                c += partial * load(matrix, state, r)
            store(out, i, p, a)
            store(out, i, q, b)
            store(out, i, r, c)


@leaf
def _whiten(rows: Any, spread: Array, right: Array, lower: bool) -> None:
    """Cholesky's elimination on `[S | right]` in place, which leaves `[Lᵀ | L⁻¹ right]`.

    `S` is `spread` plus the rows' variances. An excluded row, being infinitely noisy, gets zeros. An
    indefinite matrix gives NaN.
    """
    for top in range(0, len(rows), STRIP):
        diagonal = top - top % LANES
        own, others = range(diagonal, len(spread)), range(diagonal + LANES if lower else right.shape[1])
        add_strip(spread, -1.0, spread, spread, top, own, range(top))
        add_strip(right, -1.0, spread, right, top, others, range(top))
        for i in range(top, min(top + STRIP, len(rows))):
            pivot = spread[i, i] + rows[i].variance + rows[i].added
            for k in range(top, i):
                pivot -= spread[k, i] ** 2
            scale = 1 / math.sqrt(pivot)
            _finish_row(spread, spread, i, scale, own)
            _finish_row(right, spread, i, scale, others)


@leaf
def _finish_row(matrix: Array, root: Array, i: int, scale: float, columns: range) -> None:
    """Eliminate the earlier rows of its own strip from a row, and scale it."""
    for j in range(columns.start, columns.stop, LANES):
        lanes = load(matrix, i, j)
        for k in range(i - i % STRIP, i):
            lanes -= load_one(root, k, i) * load(matrix, k, j)
        store(matrix, i, j, splat(scale) * lanes)


@inner
def weights_of(rows: Any, spread: Array) -> Array:
    """`S⁻¹`, with zeros for the rows that are excluded."""
    m = len(rows)
    work, root = padded_matrix(m, m, m), padded_zeros(m, m)
    copy_corner(spread, work)
    for i in range(m):
        root[i, i] = 1.0
    _whiten(rows, work, root, True)
    inverse = padded_zeros(m, m)
    add_gram(inverse, 1.0, root, m, True)
    return inverse


@inner
def apply_rows(rows: Any, cross: Array, spread: Array, x: Array, covariance: Array) -> None:
    """Update the state in place with what `predict_rows` returned, which this overwrites."""
    n, correction = len(x), padded_zeros(1, len(covariance))
    for i in range(len(rows)):
        cross[i, n] = rows[i].predicted  # the spare column, so that the residuals are whitened too
    _whiten(rows, spread, cross, False)
    for i in range(len(rows)):
        whitened, cross[i, n] = cross[i, n], 0.0
        add_row(correction, 0, whitened, cross, i)
    for j in range(n):
        x[j] += correction[0, j]
    add_gram(covariance, -1.0, cross, len(rows), False)


@inner
def absorb(triangle: Array, width: int, block: Block, x: Array) -> None:
    """Reflect weighted rows into `[R | z]`, with `z` their residuals against `x`.

    Many rows on the first `width` states thus become as many as there are states.
    """
    m = len(block.rows)
    entering = padded_zeros(m + 1, width + 1)
    for i in range(m):
        scale = 1 / math.sqrt(block.rows[i].variance + block.rows[i].added)
        for k in range(block.rows[i].terms):
            entering[i, block.states[i, k]] = scale * block.partials[i, k]
        entering[i, width] = scale * _residual(block, i, x)
    for k in range(width):
        _reflect(triangle, entering, m, k)


@leaf
def _reflect(triangle: Array, entering: Array, m: int, k: int) -> None:
    """Householder's reflection of column `k` of `m` rows into the triangle. The next row is scratch."""
    first = k - k % LANES
    for j in range(first, entering.shape[1], LANES):
        even = odd = splat(0.0)
        store(entering, m, j, even)
        for i in range(0, m, 2):
            even += load_one(entering, i, k) * load(entering, i, j)
            odd += load_one(entering, i + 1, k) * load(entering, i + 1, j)
        store(entering, m, j, even + odd)
        if entering[m, k] < _NO_INFORMATION:
            return
    head = triangle[k, k]
    length = math.sqrt(head * head + entering[m, k])
    for j in range(entering.shape[1] - LANES, first - 1, -LANES):  # column k changes last
        before = load(triangle, k, j)
        after = (splat(head) * before + load(entering, m, j)) * splat(1 / length)
        store(triangle, k, j, after)
        mirror = (before + after) * splat(1 / (head + length))
        for i in range(m):
            store(entering, i, j, load(entering, i, j) - load_one(entering, i, k) * mirror)


@inner
def apply_triangle(triangle: Array, width: int, x: Array, covariance: Array) -> None:
    """Update the state in place with what `absorb` gathered against it."""
    block, count = blank_block(width, width), 0
    for i in range(width):
        if triangle[i, i] != 0:
            block.rows[count].variance, block.rows[count].observed = 1.0, triangle[i, width]
            for k in range(i, width):
                if triangle[i, k] != 0:
                    add_term(block, count, k, triangle[i, k])
                    block.rows[count].observed += triangle[i, k] * x[k]
            count += 1
    if count:
        block = first_rows(block, count)
        cross, spread = predict_rows(block, x, covariance)
        apply_rows(block.rows, cross, spread, x, covariance)

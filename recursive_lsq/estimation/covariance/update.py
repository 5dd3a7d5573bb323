"""The tested measurement update.

It takes the square root of the predicted residuals' covariance: `S = L Lᵀ`, `G = L⁻¹ A P`, `P -= Gᵀ G`. That
is symmetric by construction, and stays definite while the priors exceed the noise by less than about 1e12.
"""

import math

from recursive_lsq.compiled import inner, kernel, leaf
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.estimation.covariance.lanes import LANES, load, load_one, splat, store
from recursive_lsq.estimation.covariance.outliers import NO_JUMP, RowTest, Screen, Verdict, screen_rows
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
from recursive_lsq.estimation.covariance.rows import Row, residual_of


@kernel
def update(x: Floats, covariance: Floats, rows: Table[Row], tests: Table[RowTest], screen: Screen) -> Verdict:
    """Test the rows, and update `x` and `covariance` in place with those that pass. Writes a test for each
    row.

    If the verdict is that the states have jumped, they are left as they were. A covariance that has lost its
    definiteness gives NaN.
    """
    m = len(rows)
    n = len(covariance)
    cross = padded_matrix(m, n, m)  # A P
    turned = padded_matrix(n, m, n)
    spread = padded_matrix(m, m, m)  # A P Aᵀ, from the diagonal on
    _project(rows, covariance, cross, False)
    transpose(cross, turned)
    _project(rows, turned, spread, True)
    for i in range(m):
        tests[i].predicted = residual_of(rows[i], x)
        tests[i].sigma = _root(spread[i, i] + rows[i].variance)
        tests[i].kept = not rows[i].withheld
        tests[i].w = tests[i].weight = tests[i].added_variance = 0.0

    inverse = _inverse(rows, tests, spread)
    verdict = screen_rows(rows, tests, inverse, screen)
    if verdict.jump == NO_JUMP:
        _note_gains(tests, cross, inverse, padded_zeros(STRIP, m))
        _apply(rows, tests, cross, spread, x, covariance, padded_zeros(1, n))
    return verdict


@leaf
def _root(variance: float) -> float:
    return math.sqrt(variance) if variance > 0 else math.nan


@leaf
def _project(rows: Table[Row], matrix: Floats, out: Floats, upper: bool) -> None:
    """`out = A matrix`, or only from the diagonal on."""
    last = out.shape[1] - LANES
    for i in range(len(rows)):
        row = rows[i]
        for p in range(i - i % LANES if upper else 0, last + 1, 3 * LANES):
            q = min(p + LANES, last)  # three sums at once hide the processor's latency
            r = min(p + 2 * LANES, last)
            a, b, c = splat(0.0), splat(0.0), splat(0.0)
            for k in range(row.terms):
                state = row.states[k]
                partial = splat(row.partials[k])
                a += partial * load(matrix, state, p)
                b += partial * load(matrix, state, q)
                c += partial * load(matrix, state, r)
            store(out, i, p, a)
            store(out, i, q, b)
            store(out, i, r, c)


@leaf
def _whiten(rows: Table[Row], tests: Table[RowTest], spread: Floats, right: Floats, lower: bool) -> None:
    """Cholesky's elimination on `[S | right]` in place, which leaves `[Lᵀ | L⁻¹ right]`.

    `S` is `spread` plus the rows' variances. A row that is not kept gets zeros.
    """
    for top in range(0, len(rows), STRIP):
        diagonal = top - top % LANES
        own = range(diagonal, len(spread))
        others = range(diagonal + LANES if lower else right.shape[1])
        add_strip(spread, -1.0, spread, spread, top, own, range(top))
        add_strip(right, -1.0, spread, right, top, others, range(top))
        for i in range(top, min(top + STRIP, len(rows))):
            pivot = spread[i, i] + rows[i].variance + tests[i].added_variance
            for k in range(top, i):
                pivot -= spread[k, i] ** 2
            scale = 1 / _root(pivot) if tests[i].kept else 0.0
            _finish_row(spread, spread, i, scale, own)
            _finish_row(right, spread, i, scale, others)


@leaf
def _finish_row(matrix: Floats, root: Floats, i: int, scale: float, columns: range) -> None:
    """Eliminate the earlier rows of its own strip from a row, and scale it."""
    for j in range(columns.start, columns.stop, LANES):
        lanes = load(matrix, i, j)
        for k in range(i - i % STRIP, i):
            lanes -= load_one(root, k, i) * load(matrix, k, j)
        store(matrix, i, j, splat(scale) * lanes)


@inner
def _inverse(rows: Table[Row], tests: Table[RowTest], spread: Floats) -> Floats:
    """`S⁻¹`, with zeros for the rows that are not kept."""
    m = len(rows)
    work = padded_matrix(m, m, m)
    copy_corner(spread, work)
    root = padded_zeros(m, m)
    for i in range(m):
        root[i, i] = 1.0
    _whiten(rows, tests, work, root, True)
    inverse = padded_zeros(m, m)
    add_gram(inverse, 1.0, root, m, True)
    return inverse


@leaf
def _note_gains(tests: Table[RowTest], cross: Floats, inverse: Floats, gains: Floats) -> None:
    """The leading rows of `K = P Aᵀ S⁻¹`. `gains` is padded zeros, to work in."""
    add_strip(gains, 1.0, cross, inverse, 0, range(len(tests)), range(len(tests)))
    for i in range(len(tests)):
        for k in range(3):
            tests[i].gain[k] = gains[k, i]


@leaf
def _apply(
    rows: Table[Row],
    tests: Table[RowTest],
    cross: Floats,
    spread: Floats,
    x: Floats,
    covariance: Floats,
    correction: Floats,
) -> None:
    """Overwrites `cross` and `spread`. `correction` is a padded row of zeros, to work in."""
    spare = len(x)  # the residuals go in this column, and so are whitened too
    for i in range(len(rows)):
        cross[i, spare] = tests[i].predicted
    _whiten(rows, tests, spread, cross, False)
    for i in range(len(rows)):
        whitened = cross[i, spare]
        cross[i, spare] = 0.0
        add_row(correction, 0, whitened, cross, i)
    for j in range(len(x)):
        x[j] += correction[0, j]
    add_gram(covariance, -1.0, cross, len(rows), False)

"""Detection, identification and adaptation for a `sequential.Block`, on the inverse of `S`.

Changing one row's variance is a rank-one change of that inverse, so no exclusion needs a new factorisation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.estimation.covariance.lanes import LANES, Array, load, load_one, splat, store
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.estimation.covariance.padded import STRIP, add_row, add_strip, padded_zeros
from recursive_lsq.estimation.covariance.update import Block, weights_of

NO_JUMP, SCALAR_JUMP, VECTOR_JUMP = range(3)
VERDICT = np.dtype(
    [
        ("count", "i8"),
        ("kept", "i8"),
        ("statistic", "f8"),  # vᵀ S⁻¹ v of all rows
        ("kept_statistic", "f8"),
        ("jump", "i8"),  # if not NO_JUMP, the states' prediction is at fault, and the rows are not judged
        ("shift", "f8"),  # the estimated jump of the scalar state, or the length of the vector's
        ("shift_weight", "f8"),  # the inverse variance of the scalar estimate
        ("vector_statistic", "f8"),  # chi-square of a jump in the vector
        ("vector_weight", "f8"),  # about the inverse variance of each of its components
    ]
)
_GROSS = 2.0  # times the critical |w|: errors this large can make sound rows look worse than themselves
_MAX_SQUARE = 25.0  # of a normalised residual, in weighing it down
_RESIDUALS, _WEIGHTED, _SCRATCH = range(3)  # rows to work in: v, S⁻¹ v and any other
_SCALAR = 3  # the column of the scalar's jump, after the vector's


class Screen(NamedTuple):
    """What to test for, besides a fault in one row."""

    critical: float  # of |w|
    scalar_critical: float  # of chi-square with one degree
    vector_critical: float  # and with three
    scalar: int  # a state that may jump; negative for none
    vector: int  # the first of three states that may jump together; negative for none
    odds_long: float  # prior odds of a row's being too large, beyond what its variance explains
    odds_short: float  # and too small
    caution: float  # what |w| of a negative residual counts for, in choosing the worst row


class _Jumps(NamedTuple):
    """For the tests of jumps in the states."""

    directions: Array  # C: the design's columns for the vector and the scalar, then the residuals
    weighted: Array  # Cᵀ S⁻¹
    normal: Array  # Cᵀ S⁻¹ [C | v]


@inner
def screen_rows(block: Block, spread: Array, screen: Screen, verdict: Any) -> Array:
    """Exclude the worst row until all pass, then weigh down the doubtful. Returns the final `S⁻¹`."""
    m = len(block.rows)
    inverse, work, directions = weights_of(block.rows, spread), padded_zeros(3, m), padded_zeros(m, STRIP)
    for i in range(m):
        for k in range(block.rows[i].terms):
            state = block.states[i, k]
            if state == screen.scalar:
                directions[i, _SCALAR] = block.partials[i, k]
            elif 0 <= screen.vector <= state < screen.vector + 3:
                directions[i, state - screen.vector] = block.partials[i, k]
    jumps = _Jumps(directions, padded_zeros(STRIP, m), padded_zeros(STRIP, STRIP + 1))
    _exclude(block.rows, inverse, screen, verdict, work, jumps)
    if screen.odds_long > 0 and verdict.jump == NO_JUMP:
        _weigh_down(block.rows, inverse, screen, work)
    return inverse


@leaf
def _exclude(rows: Any, inverse: Array, screen: Screen, verdict: Any, work: Array, jumps: _Jumps) -> None:
    residuals, weighted, normal = work[_RESIDUALS], work[_WEIGHTED], jumps.normal
    verdict.count = 0
    for i in range(len(rows)):
        residuals[i] = rows[i].predicted if rows[i].added == 0 else 0.0
        verdict.count += rows[i].added == 0
    verdict.kept = verdict.count
    verdict.statistic = verdict.kept_statistic = _weigh_residuals(inverse, work, len(rows))
    while verdict.kept:
        worst, worst_size, bar = -1, 0.0, screen.critical**2
        for i in range(len(rows)):
            if rows[i].added == 0:
                rows[i].weight = inverse[i, i]
                w = rows[i].w = weighted[i] / math.sqrt(inverse[i, i])
                size = w if w > 0 else -w * screen.caution
                if abs(w) > screen.critical and size > worst_size:
                    worst, worst_size = i, size
                bar = max(bar, w * w)
        if bar > (_GROSS * screen.critical) ** 2:
            worst, bar = _outvoted(rows, screen, work[_SCRATCH], worst, bar)
        excess = bar - screen.critical**2
        # Of all hypotheses, the one whose statistic passes its critical value by most is adopted.
        _form_normal(jumps, inverse, residuals, len(rows))
        if screen.scalar >= 0:
            verdict.shift_weight = normal[_SCALAR, _SCALAR]
            verdict.shift = normal[_SCALAR, STRIP] / verdict.shift_weight
            statistic = verdict.shift * normal[_SCALAR, STRIP] if verdict.shift_weight > 0 else 0.0
            if statistic > excess + screen.scalar_critical and verdict.kept > 1:
                verdict.jump = SCALAR_JUMP
                return
        if (
            screen.vector >= 0
            and verdict.kept > 4
            and (worst < 0 or verdict.kept_statistic > excess + screen.vector_critical)
        ):
            verdict.vector_statistic = _test_vector(normal)
            verdict.vector_weight, square = (normal[0, 0] + normal[1, 1] + normal[2, 2]) / 3, 0.0
            for a in range(3):
                square += (normal[a, STRIP] / normal[a, a]) ** 2
            if verdict.vector_statistic > excess + screen.vector_critical:
                verdict.jump, verdict.shift = VECTOR_JUMP, math.sqrt(square)
                return
        if worst < 0:
            return
        _add_variance(inverse, worst, np.inf, work)
        rows[worst].added, residuals[worst] = np.inf, 0.0
        verdict.kept -= 1
        verdict.kept_statistic = _weigh_residuals(inverse, work, len(rows))  # afresh: the fault may be huge


@leaf
def _outvoted(rows: Any, screen: Screen, scratch: Array, worst: int, bar: float) -> tuple[int, float]:
    """If most rows agree with the prediction but for a common shift, the row furthest from them, and the
    larger squared statistic. Several faults in heavy rows would drag a least-squares fit their way."""
    count = 0
    for row in rows:
        if row.added == 0:
            scratch[count], count = row.predicted, count + 1
    centre, agreeing, furthest, furthest_size, square = median(scratch, count), 0, worst, 0.0, 0.0
    for i in range(len(rows)):
        if rows[i].added == 0:
            distance = (rows[i].predicted - centre) * math.sqrt(rows[i].weight)
            size = distance if distance > 0 else -distance * screen.caution
            agreeing += abs(distance) <= screen.critical
            if abs(distance) > screen.critical and abs(rows[i].w) > screen.critical and size > furthest_size:
                furthest, furthest_size, square = i, size, distance * distance
    return (furthest, max(bar, square)) if 2 * agreeing > count else (worst, bar)


@leaf
def _weigh_residuals(inverse: Array, work: Array, m: int) -> float:
    """Fill in `S⁻¹ v`. Returns `vᵀ S⁻¹ v`."""
    for j in range(0, m, LANES):
        total = splat(0.0)
        for i in range(m):
            total += load_one(work, _RESIDUALS, i) * load(inverse, i, j)
        store(work, _WEIGHTED, j, total)
    form = 0.0
    for i in range(m):
        form += work[_RESIDUALS, i] * work[_WEIGHTED, i]
    return form


@leaf
def _add_variance(inverse: Array, row: int, variance: float, work: Array) -> None:
    """The Sherman-Morrison change of `S⁻¹` and `S⁻¹ v` when one row's variance grows."""
    for j in range(0, len(inverse), LANES):
        store(work, _SCRATCH, j, load(inverse, row, j))
    scale = -1 / (inverse[row, row] + 1 / variance)
    add_row(work, _WEIGHTED, scale * work[_WEIGHTED, row], work, _SCRATCH)
    for j in range(0, len(inverse), LANES):
        change = splat(scale) * load(work, _SCRATCH, j)
        for i in range(len(inverse)):
            store(inverse, i, j, load(inverse, i, j) + load_one(work, _SCRATCH, i) * change)


@leaf
def _form_normal(jumps: _Jumps, inverse: Array, residuals: Array, m: int) -> None:
    for a in range(STRIP):
        for j in range(0, m, LANES):
            store(jumps.weighted, a, j, splat(0.0))
    add_strip(jumps.weighted, 1.0, jumps.directions, inverse, 0, range(m), range(m))
    for i in range(m):
        jumps.directions[i, STRIP] = residuals[i]
    for a in range(STRIP):
        total = splat(0.0)
        for i in range(m):
            total += load_one(jumps.weighted, a, i) * load(jumps.directions, i, 0)
        store(jumps.normal, a, 0, total)


@leaf
def _test_vector(normal: Array) -> float:
    """The statistic of a jump in the vector. Makes its normal equations diagonal."""
    statistic = 0.0
    for a in range(3):
        if not normal[a, a] > 0:
            return 0.0
        statistic += normal[a, STRIP] ** 2 / normal[a, a]
        for b in range(3):
            if b != a:
                add_row(normal, b, -normal[b, a] / normal[a, a], normal, a)
    return statistic


@leaf
def _weigh_down(rows: Any, inverse: Array, screen: Screen, work: Array) -> None:
    """Scale each row's weight by the probability that it is sound, given all the others."""
    for _ in range(2):
        for i in range(len(rows)):
            row = rows[i]
            if row.added == np.inf:
                continue
            left_out, variance = work[_WEIGHTED, i] / inverse[i, i], 1 / inverse[i, i] - row.added
            odds = screen.odds_long if left_out > 0 else screen.odds_short
            doubt = odds * (math.exp(min(left_out**2 / variance, _MAX_SQUARE) / 2) - 1)
            added = doubt * min(max(variance, row.variance), 4 * row.variance)
            if abs(added - row.added) > 0.1 * (row.variance + row.added):
                _add_variance(inverse, i, added - row.added, work)
                row.added = added

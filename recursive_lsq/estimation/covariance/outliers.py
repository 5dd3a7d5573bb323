"""Detection, identification and adaptation, on the inverse of the predicted residuals' covariance `S`.

Changing one row's variance is a rank-one change of that inverse, so no exclusion needs a new factorisation.
"""

import math
from typing import Annotated, NamedTuple

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.estimation.covariance.lanes import LANES, load, load_one, splat, store
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.estimation.covariance.padded import STRIP, add_row, add_strip, padded_zeros
from recursive_lsq.estimation.covariance.rows import NO_STATE, Row

NO_JUMP, SCALAR_JUMP, VECTOR_JUMP = range(3)

_GROSS = 2.0  # times the critical |w|: errors this large can make sound rows look worse than themselves
_MAX_SQUARE = 25.0  # of a normalised residual, in weighing it down
_RESIDUALS, _WEIGHTED, _SCRATCH = range(3)  # rows to work in: v, S⁻¹ v and any other
_SCALAR = 3  # the column of the scalar's jump, after the vector's
_RIGHT = STRIP  # the column of the normal equations' right-hand side


class RowTest:
    predicted: float  # the residual against the state before the update
    sigma: float  # of that residual
    kept: bool
    w: float  # against the other rows that are kept; for an excluded row, as it was identified
    weight: float  # cᵀ S⁻¹ c, likewise; 0 for a row that was withheld
    added_variance: float  # by robust weighting
    gain: Annotated[Floats, 3]  # what a unit of the residual adds to the first three states


class Screen(NamedTuple):
    """What to test for. Besides a fault in one row, that may be a jump in the states."""

    critical: float  # of |w|
    scalar: int = NO_STATE  # a state that may jump
    scalar_critical: float = 0.0  # of chi-square with one degree
    vector: int = NO_STATE  # the first of three states that may jump together
    vector_critical: float = 0.0  # of chi-square with three degrees
    odds_high: float = 0.0  # prior odds that a row is too large, beyond what its variance explains
    odds_low: float = 0.0  # and too small. If these are 0, no row is weighed down
    low_discount: float = 1.0  # the factor on a negative w, in choosing the worst row


class Verdict(NamedTuple):
    tested: int  # rows
    kept: int
    statistic: float  # vᵀ S⁻¹ v of the rows tested
    kept_statistic: float
    jump: int  # if not NO_JUMP, the prediction of the states is at fault, and the rows are not judged
    scalar_jump: float  # its estimate, whether or not it was adopted
    scalar_weight: float  # the inverse variance of that estimate; 0 if it was not tested
    vector_jump: float  # the length of its estimate
    vector_statistic: float  # chi-square with three degrees
    vector_weight: float  # about the inverse variance of each of its components; 0 if it was not tested


@inner
def screen_rows(rows: Table[Row], tests: Table[RowTest], inverse: Floats, screen: Screen) -> Verdict:
    """Exclude the worst row until all pass, then weigh down the doubtful. `inverse` follows the changes.

    Of all hypotheses, the one whose statistic passes its critical value by most is adopted.
    """
    m = len(rows)
    work = padded_zeros(3, m)
    directions = padded_zeros(m, STRIP + 1)
    weighted_directions = padded_zeros(STRIP, m)
    normal = padded_zeros(STRIP, STRIP + 1)
    tested = _set_out(rows, tests, screen, work, directions)
    statistic = kept_statistic = _weigh_residuals(inverse, work, m)
    kept = tested
    jump = NO_JUMP
    scalar_jump = scalar_weight = vector_jump = vector_statistic = vector_weight = 0.0
    while kept:
        worst, square = _identify(tests, inverse, screen, work)
        excess = square - screen.critical**2
        _form_normal(directions, inverse, work, m, weighted_directions, normal)
        if normal[_SCALAR, _SCALAR] > 0:
            scalar_weight = normal[_SCALAR, _SCALAR]
            scalar_jump = normal[_SCALAR, _RIGHT] / scalar_weight
            if scalar_jump**2 * scalar_weight > excess + screen.scalar_critical and kept > 1:
                jump = SCALAR_JUMP
                break
        bar = excess + screen.vector_critical
        if screen.vector != NO_STATE and kept > 4 and (worst < 0 or kept_statistic > bar):
            vector_statistic, vector_jump = _test_vector(normal)
            vector_weight = (normal[0, 0] + normal[1, 1] + normal[2, 2]) / 3
            if vector_statistic > bar:
                jump = VECTOR_JUMP
                break
        if worst < 0:
            break
        _add_variance(inverse, worst, math.inf, work)
        tests[worst].kept = False
        work[_RESIDUALS, worst] = 0.0
        kept -= 1
        kept_statistic = _weigh_residuals(inverse, work, m)  # afresh, since the fault may be huge
    if screen.odds_high > 0 and jump == NO_JUMP:
        _weigh_down(rows, tests, inverse, screen, work)
    return Verdict(
        tested=tested,
        kept=kept,
        statistic=statistic,
        kept_statistic=kept_statistic,
        jump=jump,
        scalar_jump=scalar_jump,
        scalar_weight=scalar_weight,
        vector_jump=vector_jump,
        vector_statistic=vector_statistic,
        vector_weight=vector_weight,
    )


@leaf
def _set_out(
    rows: Table[Row], tests: Table[RowTest], screen: Screen, work: Floats, directions: Floats
) -> int:
    """Write the residuals, and the design's columns for the states that may jump. Counts the rows to test."""
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        if tests[i].kept:
            work[_RESIDUALS, i] = tests[i].predicted
            count += 1
        for k in range(row.terms):
            state = row.states[k]
            if state == screen.scalar:
                directions[i, _SCALAR] = row.partials[k]
            elif 0 <= screen.vector <= state < screen.vector + 3:
                directions[i, state - screen.vector] = row.partials[k]
    return count


@leaf
def _identify(tests: Table[RowTest], inverse: Floats, screen: Screen, work: Floats) -> tuple[int, float]:
    """Write each kept row's w. Returns the row to exclude, or -1, and the largest squared statistic."""
    worst = -1
    worst_size = 0.0
    square = screen.critical**2
    for i in range(len(tests)):
        test = tests[i]
        if test.kept and inverse[i, i] > 0:
            test.weight = inverse[i, i]
            test.w = work[_WEIGHTED, i] / math.sqrt(inverse[i, i])
            size = test.w if test.w > 0 else -test.w * screen.low_discount
            if abs(test.w) > screen.critical and size > worst_size:
                worst = i
                worst_size = size
            square = max(square, test.w**2)
    if square > (_GROSS * screen.critical) ** 2:
        return _furthest_from_majority(tests, screen, work[_SCRATCH], worst, square)
    return worst, square


@leaf
def _furthest_from_majority(
    tests: Table[RowTest], screen: Screen, scratch: Floats, worst: int, square: float
) -> tuple[int, float]:
    """As `_identify`, by the distance from the median residual if most rows are near that.

    Several gross faults in heavy rows would drag a least-squares fit their way.
    """
    count = 0
    for i in range(len(tests)):
        if tests[i].kept:
            scratch[count] = tests[i].predicted
            count += 1
    centre = median(scratch, count)
    agreeing = 0
    furthest = worst
    furthest_size = furthest_square = 0.0
    for i in range(len(tests)):
        if not tests[i].kept:
            continue
        distance = (tests[i].predicted - centre) * math.sqrt(tests[i].weight)
        size = distance if distance > 0 else -distance * screen.low_discount
        if abs(distance) <= screen.critical:
            agreeing += 1
        elif abs(tests[i].w) > screen.critical and size > furthest_size:
            furthest = i
            furthest_size = size
            furthest_square = distance**2
    if 2 * agreeing > count:
        return furthest, max(square, furthest_square)
    return worst, square


@leaf
def _weigh_residuals(inverse: Floats, work: Floats, m: int) -> float:
    """Write `S⁻¹ v`. Returns `vᵀ S⁻¹ v`."""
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
def _add_variance(inverse: Floats, row: int, variance: float, work: Floats) -> None:
    """Sherman and Morrison's change of `S⁻¹` and `S⁻¹ v` when one row's variance grows."""
    for j in range(0, len(inverse), LANES):
        store(work, _SCRATCH, j, load(inverse, row, j))
    scale = -1 / (inverse[row, row] + 1 / variance)
    add_row(work, _WEIGHTED, scale * work[_WEIGHTED, row], work, _SCRATCH)
    for j in range(0, len(inverse), LANES):
        change = splat(scale) * load(work, _SCRATCH, j)
        for i in range(len(inverse)):
            store(inverse, i, j, load(inverse, i, j) + load_one(work, _SCRATCH, i) * change)


@leaf
def _form_normal(
    directions: Floats, inverse: Floats, work: Floats, m: int, weighted: Floats, normal: Floats
) -> None:
    """Write `Cᵀ S⁻¹ [C | v]`, the normal equations of jumps along the `directions` C."""
    for a in range(STRIP):
        for j in range(0, m, LANES):
            store(weighted, a, j, splat(0.0))
    add_strip(weighted, 1.0, directions, inverse, 0, range(m), range(m))
    for i in range(m):
        directions[i, _RIGHT] = work[_RESIDUALS, i]
    for a in range(STRIP):
        total = splat(0.0)
        for i in range(m):
            total += load_one(weighted, a, i) * load(directions, i, 0)
        store(normal, a, 0, total)


@leaf
def _test_vector(normal: Floats) -> tuple[float, float]:
    """The statistic of a jump in the vector, and its length. Makes its normal equations diagonal."""
    statistic = square = 0.0
    for a in range(3):
        if not normal[a, a] > 0:
            return 0.0, 0.0
        statistic += normal[a, _RIGHT] ** 2 / normal[a, a]
        for b in range(3):
            if b != a:
                add_row(normal, b, -normal[b, a] / normal[a, a], normal, a)
    for a in range(3):
        square += (normal[a, _RIGHT] / normal[a, a]) ** 2
    return statistic, math.sqrt(square)


@leaf
def _weigh_down(
    rows: Table[Row], tests: Table[RowTest], inverse: Floats, screen: Screen, work: Floats
) -> None:
    """Scale each row's weight by the probability that it is sound, given all the others."""
    for _ in range(2):
        for i in range(len(rows)):
            test = tests[i]
            own = rows[i].variance
            if not (test.kept and inverse[i, i] > 0):
                continue
            left_out = work[_WEIGHTED, i] / inverse[i, i]  # its residual against all the others
            variance = max(1 / inverse[i, i] - test.added_variance, own)
            odds = screen.odds_high if left_out > 0 else screen.odds_low
            doubt = odds * (math.exp(min(left_out**2 / variance, _MAX_SQUARE) / 2) - 1)
            added = doubt * min(variance, 4 * own)
            if abs(added - test.added_variance) > 0.1 * (own + test.added_variance):
                _add_variance(inverse, i, added - test.added_variance, work)
                test.added_variance = added

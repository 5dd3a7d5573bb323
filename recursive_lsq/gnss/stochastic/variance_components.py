"""Variance components, learned from each stream's own residuals.

A signal's variance is a prior curve over C/N0, or the receiver's own sigma, times learned factors: one for
its kind, one for its group, and one each interpolated over C/N0 and elevation. Further factors scale the
errors that last, the ionosphere, and the noise of the clock and the motion. A table has a `Level` for each
factor, and its last rows hold plain running means. Each factor is Förstner's estimate, squared residuals over
their redundancy, with the past fading.
"""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Table, zeroed
from recursive_lsq.gnss.core.signals import SYSTEMS
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, MAX_GROUPS
from recursive_lsq.gnss.stochastic.tuning import Tuning

# The kinds of observation are CODE, DOPPLER, PHASE for its change over an epoch, and CARRIER for phase
# itself.
CARRIER = 3
KINDS = 4
CN0_KNOTS = 6  # 10 to 60 dB-Hz
ELEVATION_KNOTS = 4  # 0 to 90 degrees

# The rows of each part of the table, by the name under which it is saved.
LEVEL_ROWS: dict[str, range] = {}


def _rows(name: str, count: int = 1) -> int:
    first = sum(map(len, LEVEL_ROWS.values()))
    LEVEL_ROWS[name] = range(first, first + count)
    return first


SIGNAL_LEVEL = _rows("signal", KINDS)
WHITE_LEVEL = _rows("white", KINDS)  # the part of a row's error that is new at each epoch
MULTIPATH_LEVEL = _rows("multipath")
CLOCK_LEVEL = _rows("clock")
DRIFT_LEVEL = _rows("drift")
ACCELERATION_LEVEL = _rows("acceleration")
DRIFT_TEST_LEVEL = _rows("drift_test")  # of that test's statistic: above 1 where residuals are not white
PACE_LEVEL = _rows("pace")  # at which multipath changes; only a slower one than the prior's is taken
ROUGHNESS_LEVEL = _rows("ionosphere_rate")
STRUCTURE_LEVEL = _rows("ionosphere_structure")
RANGE_ERROR_LEVEL = _rows("range_error", len(SYSTEMS))
CODE_BIAS_LEVEL = _rows("code_bias", len(SYSTEMS))
BASE_IONOSPHERE_LEVEL = _rows("base_ionosphere")
_BY_CN0 = _rows("by_cn0", KINDS * CN0_KNOTS)
_BY_ELEVATION = _rows("by_elevation", KINDS * ELEVATION_KNOTS)
_BY_GROUP = _rows("by_group", KINDS * MAX_GROUPS)
_WHITE_BY_SYSTEM = _rows("white_by_system", KINDS * len(SYSTEMS))
_WHITE_BY_ELEVATION = _rows("white_by_elevation", KINDS * ELEVATION_KNOTS)
OUTLIER_SHARE = _rows("outlier_share", KINDS)  # the first of the running means
MEAN_W_SQUARE = _rows("mean_w_square", KINDS)  # these two are of |w| < KURTOSIS_W
MEAN_W_FOURTH = _rows("mean_w_fourth", KINDS)
REFLECTED_DOPPLER_SHARE = _rows("reflected_doppler_share")  # over the last seconds
MEAN_RANGE_BIAS = _rows("mean_range_bias")  # by which the pseudoranges are too long, m
ROOT_IONOSPHERE_LEFT = _rows("ionosphere_left")  # see `ionosphere_left`
MEAN_REFLECTION = _rows("mean_reflection")  # the size of the estimated multipath beyond the diffuse, m
STANDING_SHARE = _rows("standing_share")  # of the last minutes
WITHOUT_CN0 = _rows("without_cn0")  # the share of the pseudoranges that come without a C/N0
CLIMB_SQUARE = _rows("climb_square")  # of the vertical speed, m²/s²
MEAN_GEOMETRY = _rows("mean_geometry", 16)  # the normal matrix of the pseudoranges' directions and clock
LEVELS = sum(map(len, LEVEL_ROWS.values()))

# Faults lie beyond this |w|, and must not pass for tails. The moments are those of a normal w within it.
KURTOSIS_W, NORMAL_W_SQUARE, NORMAL_W_FOURTH = 3.3, 0.9886, 2.842
_REFERENCE_CN0_DBHZ, _BEST_CN0_DBHZ = 40.0, 55.0
_NEPERS_PER_DB = math.log(10) / 10
_SYSTEM_COUNT = len(SYSTEMS)
_LIMIT = math.log(1e6)
REPORTED_CN0_DBHZ = (30.0, 40.0, 50.0)
_REPORTED_ELEVATION = math.radians(45)


class Level:
    value: float  # the logarithm of a factor, or a mean
    redundancy: float  # behind it


class Evidence:
    """What one epoch says of a level."""

    total: float  # of normalised squared residuals or of values, each times its redundancy
    redundancy: float


class LearningRule:
    prior: float  # the redundancy that the prior is worth
    memory_s: float
    limit: float  # of the logarithm


class Knots(NamedTuple):
    """Where a signal lies on the curves: the lower knot and the upper one's share, of each."""

    cn0_dbhz: float
    cn0: int
    cn0_share: float
    elevation: int
    elevation_share: float


def learning_rules(tuning: Tuning, static: bool) -> Table[LearningRule]:
    rules = zeroed(LearningRule, LEVELS)
    for name, (prior, memory_s) in {
        "signal": tuning.signal_learning,
        "white": tuning.white_learning,
        "multipath": tuning.multipath_learning,
        **dict.fromkeys(("clock", "drift", "acceleration"), tuning.clock_learning),
        "drift_test": tuning.drift_test_learning,
        "pace": tuning.pace_learning,
        "ionosphere_rate": tuning.roughness_learning,
        "ionosphere_structure": tuning.structure_learning,
        "code_bias": tuning.code_bias_learning,
        "base_ionosphere": tuning.base_ionosphere_learning,
        "range_error": tuning.range_error_learning,
        **dict.fromkeys(("by_cn0", "by_elevation", "by_group"), tuning.shape_learning),
        **dict.fromkeys(("white_by_system", "white_by_elevation"), tuning.white_shape_learning),
        **dict.fromkeys(("mean_w_square", "mean_w_fourth"), tuning.tail_learning),
        "outlier_share": tuning.outlier_learning,
        "reflected_doppler_share": tuning.burst_learning,
        "mean_range_bias": tuning.range_bias_learning,
        **dict.fromkeys(("mean_reflection", "standing_share"), tuning.standing_learning),
        **dict.fromkeys(("mean_geometry", "ionosphere_left", "without_cn0"), tuning.geometry_learning),
        "climb_square": tuning.climb_learning,
    }.items():
        rules["prior"][LEVEL_ROWS[name]] = prior
        rules["memory_s"][LEVEL_ROWS[name]] = memory_s
    if static:  # the position keeps the errors of all its hours
        rules["memory_s"][ROOT_IONOSPHERE_LEFT] = math.inf
    rules["limit"][:] = _LIMIT
    lasting = [*LEVEL_ROWS["range_error"], *LEVEL_ROWS["code_bias"], MULTIPATH_LEVEL]
    rules["limit"][WHITE_LEVEL + CODE] = math.log(tuning.max_signal_factor[CODE])
    rules["limit"][lasting] = 2 * math.log(tuning.max_range_error_factor)
    return rules


def initial_levels(tuning: Tuning) -> Table[Level]:
    levels = zeroed(Level, LEVELS)
    values = levels["value"]
    values[SIGNAL_LEVEL : SIGNAL_LEVEL + CARRIER] = 2 * math.log(tuning.first_signal_factor)
    values[MULTIPATH_LEVEL] = 2 * math.log(tuning.first_multipath_factor)
    values[CLOCK_LEVEL] = 2 * math.log(tuning.first_clock_factor)
    values[[*LEVEL_ROWS["outlier_share"], REFLECTED_DOPPLER_SHARE]] = tuning.prior_outlier_share
    values[LEVEL_ROWS["mean_w_square"]] = NORMAL_W_SQUARE
    values[LEVEL_ROWS["mean_w_fourth"]] = NORMAL_W_FOURTH
    return levels


@leaf
def factor(levels: Table[Level], row: int) -> float:
    return math.exp(levels[row].value)


@leaf
def has_ranged(levels: Table[Level]) -> bool:
    """Whether the stream has ever had pseudoranges."""
    return levels[OUTLIER_SHARE + CODE].redundancy > 0


@leaf
def ionosphere_left(levels: Table[Level]) -> float:
    """The sigma of the ionosphere's smooth error that the combined pseudoranges keep, in vertical metres.

    The mean is one of square roots, so that a few satellites with one band count little among many with two.
    """
    return levels[ROOT_IONOSPHERE_LEFT].value ** 2


@leaf
def experience(levels: Table[Level]) -> float:
    """About how many pseudoranges the last ten minutes have taught the filter from, at one a second each."""
    total = 0.0
    for knot in range(ELEVATION_KNOTS):
        total += levels[_BY_ELEVATION + CODE * ELEVATION_KNOTS + knot].redundancy
    return total


@leaf
def knots_of(cn0_dbhz: float, elevation: float, tuning: Tuning) -> Knots:
    """A signal without a C/N0 is taken to have the usual one for its elevation."""
    if not cn0_dbhz > 0:
        cn0_dbhz = tuning.horizon_cn0_dbhz + tuning.cn0_rise_db * math.sin(elevation)
    c = min(max(cn0_dbhz / 10 - 1, 0.0), CN0_KNOTS - 1.000001)
    knot, share = _elevation_knot(elevation)
    return Knots(cn0_dbhz, int(c), c - int(c), knot, share)


@leaf
def _elevation_knot(elevation: float) -> tuple[int, float]:
    place = min(max(elevation * (6 / math.pi), 0.0), ELEVATION_KNOTS - 1.000001)
    return int(place), place - int(place)


@leaf
def signal_variance(
    levels: Table[Level], tuning: Tuning, kind: int, slot: int, knots: Knots, stated_sigma: float
) -> float:
    """`stated_sigma` is the receiver's own, or 0."""
    c = _BY_CN0 + kind * CN0_KNOTS + knots.cn0
    e = _BY_ELEVATION + kind * ELEVATION_KNOTS + knots.elevation
    exponent = levels[SIGNAL_LEVEL + kind].value + levels[_BY_GROUP + KINDS * slot + kind].value
    exponent += levels[c].value + knots.cn0_share * (levels[c + 1].value - levels[c].value)
    exponent += levels[e].value + knots.elevation_share * (levels[e + 1].value - levels[e].value)
    limit = tuning.max_signal_factor[kind] ** 2
    if stated_sigma > 0:
        # The wide start allows for errors of metres. A stated sigma that is as large already holds them.
        unlearned = tuning.signal_learning[0] / (
            tuning.signal_learning[0] + levels[SIGNAL_LEVEL + kind].redundancy
        )
        held = stated_sigma**2 / (stated_sigma**2 + tuning.signal_sigma[kind] ** 2)
        exponent -= 2 * math.log(tuning.first_signal_factor) * unlearned * held if kind == CODE else 0.0
        return stated_sigma**2 * min(math.exp(exponent), limit)
    weakness = _REFERENCE_CN0_DBHZ - min(knots.cn0_dbhz, _BEST_CN0_DBHZ)
    curve = math.exp(tuning.signal_slope[kind] * _NEPERS_PER_DB * weakness)
    return tuning.signal_sigma[kind] ** 2 * curve * min(math.exp(exponent), limit)


@leaf
def white_level(levels: Table[Level], kind: int, system: int, elevation: float) -> float:
    """The logarithm of the factor on a row's white noise, whose share differs with the system and the
    elevation."""
    knot, share = _elevation_knot(elevation)
    e = _WHITE_BY_ELEVATION + kind * ELEVATION_KNOTS + knot
    level = levels[WHITE_LEVEL + kind].value + levels[_WHITE_BY_SYSTEM + kind * _SYSTEM_COUNT + system].value
    return level + levels[e].value + share * (levels[e + 1].value - levels[e].value)


@leaf
def accumulate_white(
    evidence: Table[Evidence], kind: int, system: int, elevation: float, square: float, redundancy: float
) -> None:
    knot, share = _elevation_knot(elevation)
    e = _WHITE_BY_ELEVATION + kind * ELEVATION_KNOTS + knot
    accumulate(evidence, WHITE_LEVEL + kind, square, redundancy)
    accumulate(evidence, _WHITE_BY_SYSTEM + kind * _SYSTEM_COUNT + system, square, redundancy)
    accumulate(evidence, e, square, redundancy * (1 - share))
    accumulate(evidence, e + 1, square, redundancy * share)


@leaf
def accumulate(evidence: Table[Evidence], row: int, value: float, redundancy: float) -> None:
    """Note a normalised squared residual, whose expectation is 1, or a value for a mean."""
    evidence[row].total += value * redundancy
    evidence[row].redundancy += redundancy


@leaf
def accumulate_signal(
    evidence: Table[Evidence], kind: int, slot: int, knots: Knots, square: float, redundancy: float
) -> None:
    c = _BY_CN0 + kind * CN0_KNOTS + knots.cn0
    e = _BY_ELEVATION + kind * ELEVATION_KNOTS + knots.elevation
    accumulate(evidence, SIGNAL_LEVEL + kind, square, redundancy)
    accumulate(evidence, _BY_GROUP + KINDS * slot + kind, square, redundancy)
    accumulate(evidence, c, square, redundancy * (1 - knots.cn0_share))
    accumulate(evidence, c + 1, square, redundancy * knots.cn0_share)
    accumulate(evidence, e, square, redundancy * (1 - knots.elevation_share))
    accumulate(evidence, e + 1, square, redundancy * knots.elevation_share)


@leaf
def fold_in(
    levels: Table[Level],
    evidence: Table[Evidence],
    rules: Table[LearningRule],
    tuning: Tuning,
    dt: float,
    nlos_weight: float,
) -> None:
    """Update the levels. Epochs closer than a second count in proportion, and none counts for more."""
    step = min(dt, 1.0) if dt else 1.0
    change = tuning.open_sky_fading + (1 - tuning.open_sky_fading) * nlos_weight
    # The wide start is for the signals' levels to work off: if all factors joined in, they would overshoot.
    seen = max(levels[OUTLIER_SHARE + CODE].redundancy, levels[OUTLIER_SHARE + DOPPLER].redundancy)
    settled = min(seen / tuning.settled_observations, 1.0) ** 2
    for row in range(LEVELS):
        if not evidence[row].redundancy > 0:
            continue
        level = levels[row]
        rule = rules[row]
        fading = step / rule.memory_s * (change if row < MULTIPATH_LEVEL else 1.0)
        waits = WHITE_LEVEL <= row < MULTIPATH_LEVEL or _BY_CN0 <= row < OUTLIER_SHARE
        weight = step * settled if waits else step
        total = evidence[row].total * weight
        redundancy = evidence[row].redundancy * weight
        level.redundancy *= 1 - fading
        held = level.redundancy + rule.prior
        if row >= OUTLIER_SHARE:
            level.value = (total + level.value * held) / (redundancy + held)
        else:
            level.value *= 1 - fading * rule.prior / held  # what fades gives way to the prior
            level.value += math.log((total + held) / (redundancy + held))
            level.value = min(max(level.value, -_LIMIT), rule.limit)
        level.redundancy += redundancy


@writer
def write_learned_sigmas(levels: Table[Level], tuning: Table[Tuning], sigmas: Floats) -> None:
    """`sigmas` has a row for each group and kind, and a column for each of REPORTED_CN0_DBHZ.

    It is left as it is where nothing was observed.
    """
    for row in range(len(sigmas)):
        if levels[_BY_GROUP + row].redundancy > 0:
            for column in range(len(REPORTED_CN0_DBHZ)):
                knots = knots_of(REPORTED_CN0_DBHZ[column], _REPORTED_ELEVATION, tuning[0])
                variance = signal_variance(levels, tuning[0], row % KINDS, row // KINDS, knots, 0.0)
                sigmas[row, column] = math.sqrt(variance)

"""Variance components, learned from each stream's own residuals.

A signal's variance is a prior curve over C/N0, or the receiver's own sigma, times learned factors: one for
its kind, one for its group, and one each interpolated over C/N0 and elevation. Further factors scale the
errors that last, and the noise of the clock and the motion. The table has a row for each factor, with its
logarithm and the redundancy behind it. Its last rows hold plain running means.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.estimation.variance_factor import variance_factor
from recursive_lsq.gnss.core.signals import SYSTEMS
from recursive_lsq.gnss.layout import MAX_GROUPS, Array
from recursive_lsq.gnss.sky import CN0_RISE_DB, CODE, DOPPLER

# Where there are three rows, they are for CODE, DOPPLER and PHASE.
_SIGNAL_LEVEL = 0
WHITE_LEVEL = 3  # the white part of a satellite's combined observation
MULTIPATH_LEVEL, CLOCK_LEVEL, DRIFT_LEVEL, JOLT_LEVEL = 6, 7, 8, 9
WINDOW_LEVEL = 10  # of the drift test's statistic: above 1 where residuals are not white
PACE_LEVEL = 11  # at which multipath changes; only a slower one than the prior's is taken
SLOW_LEVEL = 12  # by system
_CN0_KNOTS, _ELEVATION_KNOTS = 6, 4  # 10 to 60 dB-Hz; 0 to 90 degrees
_BY_CN0 = SLOW_LEVEL + len(SYSTEMS)
_BY_ELEVATION = _BY_CN0 + 3 * _CN0_KNOTS
_BY_GROUP = _BY_ELEVATION + 3 * _ELEVATION_KNOTS
OUTLIER_SHARE = _BY_GROUP + 3 * MAX_GROUPS  # of the observations, by kind
BURST = OUTLIER_SHARE + 3  # from 0 to 1: how badly the Dopplers of the last seconds fit
EXCESS = BURST + 1  # by which pseudoranges are too long on average, m
_ROWS = EXCESS + 1

# For each row, the redundancy that its prior is worth, and its memory in seconds.
_SCHEDULE = np.empty((_ROWS, 2))
_SCHEDULE[_SIGNAL_LEVEL:] = 20, 15  # the surroundings change from street to street
_SCHEDULE[WHITE_LEVEL:] = 10, 60
_SCHEDULE[MULTIPATH_LEVEL] = 10, 120
_SCHEDULE[CLOCK_LEVEL:] = 1, 40  # one observation an epoch, and clocks differ by orders of magnitude
_SCHEDULE[WINDOW_LEVEL] = 20, 120
_SCHEDULE[PACE_LEVEL] = 10, 30
_SCHEDULE[SLOW_LEVEL:] = 50, 300
_SCHEDULE[_BY_CN0:] = 50, 600  # the shapes belong to the receiver and its antenna
_SCHEDULE[OUTLIER_SHARE:] = 20, 50
_SCHEDULE[BURST] = 1, 3
_SCHEDULE[EXCESS] = 1, 25
_OPEN_SKY_FADING = 0.2  # there the levels last longer, and a steadier estimate gives fewer false alarms

# The prior curves by kind: sigma (m, m/s, m) at 40 dB-Hz, and decibels of variance for each of C/N0.
_PRIOR_SIGMAS, _PRIOR_SLOPES = (1.5, 0.08, 0.006), (1.15, 1.0, 0.6)
_REFERENCE_CN0_DBHZ, _BEST_CN0_DBHZ, _HORIZON_CN0_DBHZ = 40.0, 55.0, 33.0
_NEPERS_PER_DB = math.log(10) / 10
_FIRST_SIGNAL, _FIRST_MULTIPATH, _FIRST_CLOCK = 3.0, 1.5, 15.0  # times the prior's sigma, at a start
_SETTLED = 300.0  # observations
_PRIOR_SHARE = 0.05  # of outliers: a street's, until the sky proves open
_CHANCE_SHARE = 0.005  # as many as this are false alarms
_LIMIT = math.log(1e6)

REPORTED_CN0_DBHZ, _REPORTED_ELEVATION = (30.0, 40.0, 50.0), math.radians(45)


class Cap(NamedTuple):
    """Where a chi-square of one degree is cut off, so that outliers count little, and its mean then."""

    square: float
    mean: float


def cap_at(square: float) -> Cap:
    tail = math.erfc(math.sqrt(square / 2))
    return Cap(square, 1 + (square - 1) * tail - math.sqrt(2 * square / math.pi) * math.exp(-square / 2))


class Knots(NamedTuple):
    """Where a signal lies on the curves: the lower knot and the upper one's share, of each."""

    cn0_dbhz: float
    cn0: int
    cn0_share: float
    elevation: int
    elevation_share: float


def initial_noise() -> Array:
    """Wider than the prior: what the first epochs are trusted with cannot be taken back."""
    noise = np.zeros((_ROWS, 2))
    noise[_SIGNAL_LEVEL:WHITE_LEVEL, 0] = 2 * math.log(_FIRST_SIGNAL)
    noise[MULTIPATH_LEVEL, 0], noise[CLOCK_LEVEL, 0] = (
        2 * math.log(_FIRST_MULTIPATH),
        2 * math.log(_FIRST_CLOCK),
    )
    noise[OUTLIER_SHARE:EXCESS, 0] = _PRIOR_SHARE
    return noise


@leaf
def factor(noise: Array, row: int) -> float:
    return math.exp(noise[row, 0])


@leaf
def has_ranged(noise: Array) -> bool:
    """Whether the stream has ever had pseudoranges."""
    return bool(noise[OUTLIER_SHARE + CODE, 1] > 0)


@leaf
def experience(noise: Array) -> float:
    """About how many pseudoranges the last ten minutes have taught the filter from, at one a second each."""
    total = 0.0
    for knot in range(_ELEVATION_KNOTS):
        total += noise[_BY_ELEVATION + CODE * _ELEVATION_KNOTS + knot, 1]
    return total


@leaf
def contamination(noise: Array, kind: int) -> float:
    """The share of outliers beyond chance: 0 under an open sky."""
    return float(max(noise[OUTLIER_SHARE + kind, 0] - _CHANCE_SHARE, 0.0))


@leaf
def echoes(noise: Array) -> float:
    """From 0 under an open sky to 1 among walls: how far reflections are to be reckoned with."""
    share = max(contamination(noise, CODE), contamination(noise, DOPPLER))
    return share / (share + _CHANCE_SHARE)


@leaf
def knots_of(signal: Any, satellite: Any) -> Knots:
    """A signal without a C/N0 is taken to have the usual one for its elevation."""
    usual = _HORIZON_CN0_DBHZ + CN0_RISE_DB * satellite.enu[2]
    return _knots(signal.cn0 if signal.cn0 > 0 else usual, satellite.elevation)


@leaf
def _knots(cn0: float, elevation: float) -> Knots:
    c = min(max(cn0 / 10 - 1, 0.0), _CN0_KNOTS - 1.000001)
    e = min(max(elevation * (6 / math.pi), 0.0), _ELEVATION_KNOTS - 1.000001)
    return Knots(cn0, int(c), c - int(c), int(e), e - int(e))


@leaf
def signal_variance(noise: Array, kind: int, slot: int, knots: Knots, sigma: float) -> float:
    """`sigma` is the receiver's own, or NaN."""
    c, e = _BY_CN0 + kind * _CN0_KNOTS + knots.cn0, _BY_ELEVATION + kind * _ELEVATION_KNOTS + knots.elevation
    exponent = noise[_SIGNAL_LEVEL + kind, 0] + noise[_BY_GROUP + 3 * slot + kind, 0]
    exponent += noise[c, 0] + knots.cn0_share * (noise[c + 1, 0] - noise[c, 0])
    exponent += noise[e, 0] + knots.elevation_share * (noise[e + 1, 0] - noise[e, 0])
    if not sigma > 0:
        sigma = _PRIOR_SIGMAS[kind]
        exponent += (
            _PRIOR_SLOPES[kind] * _NEPERS_PER_DB * (_REFERENCE_CN0_DBHZ - min(knots.cn0_dbhz, _BEST_CN0_DBHZ))
        )
    return sigma * sigma * math.exp(exponent)


@leaf
def capped(square: float, cap: Cap) -> float:
    return min(square, cap.square) / cap.mean


@leaf
def witness(evidence: Array, row: int, square: float, redundancy: float) -> None:
    """Note a normalised squared residual, whose expectation is 1, that counts for `redundancy`."""
    evidence[row, 0] += square * redundancy
    evidence[row, 1] += redundancy


@leaf
def witness_signal(
    evidence: Array, kind: int, slot: int, knots: Knots, square: float, redundancy: float
) -> None:
    c, e = _BY_CN0 + kind * _CN0_KNOTS + knots.cn0, _BY_ELEVATION + kind * _ELEVATION_KNOTS + knots.elevation
    witness(evidence, _SIGNAL_LEVEL + kind, square, redundancy)
    witness(evidence, _BY_GROUP + 3 * slot + kind, square, redundancy)
    witness(evidence, c, square, redundancy * (1 - knots.cn0_share))
    witness(evidence, c + 1, square, redundancy * knots.cn0_share)
    witness(evidence, e, square, redundancy * (1 - knots.elevation_share))
    witness(evidence, e + 1, square, redundancy * knots.elevation_share)


@leaf
def learn(noise: Array, evidence: Array, dt: float) -> None:
    """Fold one epoch's evidence in. Epochs closer than a second count in proportion, and none for more."""
    step, change = min(dt, 1.0), _OPEN_SKY_FADING + (1 - _OPEN_SKY_FADING) * echoes(noise)
    # The wide start is for the signals' levels to work off: if all factors joined in, they would overshoot.
    seen = min(max(noise[OUTLIER_SHARE + CODE, 1], noise[OUTLIER_SHARE + DOPPLER, 1]) / _SETTLED, 1.0) ** 2
    for row in range(_ROWS):
        if not evidence[row, 1] > 0:
            continue
        prior, fading = (
            _SCHEDULE[row, 0],
            step / _SCHEDULE[row, 1] * (change if row < MULTIPATH_LEVEL else 1.0),
        )
        waits = WHITE_LEVEL <= row < MULTIPATH_LEVEL or _BY_CN0 <= row < OUTLIER_SHARE
        weight = step * seen if waits else step
        squares, redundancy = evidence[row, 0] * weight, evidence[row, 1] * weight
        noise[row, 1] *= 1 - fading
        held = noise[row, 1] + prior
        if row >= OUTLIER_SHARE:
            noise[row, 0] = variance_factor(squares, redundancy, noise[row, 0], held)
        else:
            noise[row, 0] *= 1 - fading * prior / held  # what fades gives way to the prior
            noise[row, 0] += math.log(variance_factor(squares, redundancy, 1.0, held))
            noise[row, 0] = min(max(noise[row, 0], -_LIMIT), _LIMIT)
        noise[row, 1] += redundancy


@kernel
def learned_sigmas(noise: Array, groups: int) -> Array:
    """A row for each group and kind, a column for each REPORTED_CN0_DBHZ; NaN where nothing was observed."""
    sigmas = np.empty((3 * groups, len(REPORTED_CN0_DBHZ)))
    for row in range(3 * groups):
        for column in range(len(REPORTED_CN0_DBHZ)):
            knots = _knots(REPORTED_CN0_DBHZ[column], _REPORTED_ELEVATION)
            variance = signal_variance(noise, row % 3, row // 3, knots, np.nan)
            sigmas[row, column] = math.sqrt(variance) if noise[_BY_GROUP + row, 1] > 0 else np.nan
    return sigmas

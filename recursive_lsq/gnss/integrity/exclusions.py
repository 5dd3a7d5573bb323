"""Which satellites an epoch used, and which observations it excluded and why."""

from typing import Any, NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats, Integers, Table
from recursive_lsq.estimation.covariance.outliers import RowTest
from recursive_lsq.gnss.integrity.dop import Dilutions, add_direction, dilutions_of
from recursive_lsq.gnss.integrity.protection import FaultEffects, worst_effects
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, PHASE
from recursive_lsq.gnss.stochastic.fits import Fit

# What is held against an excluded observation.
OUTLIER, REFLECTED, DRIFTING = range(3)


class Exclusion(NamedTuple):
    sat: int
    signal: int
    measure: int  # CODE, DOPPLER or PHASE
    cause: int


class UsageCounts(NamedTuple):
    used: int  # satellites
    excluded: int  # observations
    tested: int  # satellites with a pseudorange or, if there is none at all, a Doppler
    agreeing: int  # those of them that passed
    # Satellites whose best pseudorange is too far off for any noise, however much has been learned.
    far_off: int
    expired: bool  # whether an orbit is used beyond its validity


class Usage(NamedTuple):
    satellites: Integers  # those used
    exclusions: list[Exclusion]
    counts: UsageCounts
    dilutions: Dilutions
    effects: FaultEffects


@leaf
def write_usage(
    data: EpochData,
    fits: Table[Fit],
    tests: Table[RowTest],
    used: Integers,
    excluded: Table[Exclusion],
    normal: Floats,
) -> tuple[UsageCounts, Dilutions, FaultEffects]:
    """Write the satellites used and the exclusions. `normal` is 4 by 4 zeros, to work in."""
    count = 0
    expired = False
    for k in range(len(fits)):
        row = data.combinations[k].satellite
        satellite = data.satellites[row]
        if fits[k].kept and not (count and used[count - 1] == satellite.sat):
            used[count] = satellite.sat
            count += 1
            expired = expired or satellite.expired
            add_direction(normal, data.sights[row].enu)
    tested, agreeing = _votes(data, fits, CODE)
    if not tested:
        tested, agreeing = _votes(data, fits, DOPPLER)
    counts = UsageCounts(
        count, _list_excluded(data, fits, excluded), tested, agreeing, _far_off(data, fits), expired
    )
    return counts, dilutions_of(normal), worst_effects(tests, data.point[0].to_enu[2])


@leaf
def _votes(data: EpochData, fits: Table[Fit], kind: int) -> tuple[int, int]:
    """How many satellites were tested in this kind, and how many of them passed."""
    tested = agreeing = 0
    last_tested = last_agreeing = -1
    for k in range(len(fits)):
        row = data.combinations[k].satellite
        if data.combinations[k].kind != kind or not fits[k].tested or fits[k].withheld:
            continue
        if row != last_tested:
            tested += 1
            last_tested = row
        if fits[k].kept and row != last_agreeing:
            agreeing += 1
            last_agreeing = row
    return tested, agreeing


@leaf
def _far_off(data: EpochData, fits: Table[Fit]) -> int:
    count = 0
    last = -1
    for k in range(len(fits)):
        combination = data.combinations[k]
        if combination.kind == CODE and combination.satellite != last:
            last = combination.satellite
            if abs(fits[k].residual) > data.tuning[0].max_plausible_residual_m:
                count += 1
    return count


@leaf
def _list_excluded(data: EpochData, fits: Table[Fit], excluded: Table[Exclusion]) -> int:
    tuning = data.tuning[0]
    total = 0.0
    rated = count = 0
    for row in range(len(data.satellites)):
        cn0_dbhz = data.signals[data.satellites[row].signals[0]].cn0_dbhz
        if data.sights[row].used and cn0_dbhz > 0:
            total += cn0_dbhz - tuning.cn0_rise_db * data.sights[row].enu[2]
            rated += 1
    weak_at_horizon = total / max(rated, 1) - tuning.reflection_loss_db
    for k in range(len(fits)):
        fit = fits[k]
        combination = data.combinations[k]
        satellite = data.satellites[combination.satellite]
        weak_dbhz = weak_at_horizon + tuning.cn0_rise_db * data.sights[combination.satellite].enu[2]
        weak = 0 < data.signals[satellite.signals[0]].cn0_dbhz < weak_dbhz
        for i in range(combination.count):
            if not fit.tested or (fit.kept and combination.weights[i] != 0):
                continue
            error = fit.w if combination.weights[i] != 0 else combination.values[i] - combination.value
            cause = REFLECTED if combination.kind == CODE and weak and error > 0 else OUTLIER
            entry: Any = excluded[count]
            entry.sat = satellite.sat
            entry.signal = data.signals[combination.signals[i]].id
            entry.measure = min(combination.kind, PHASE)
            entry.cause = DRIFTING if fit.withheld else cause
            count += 1
    return count

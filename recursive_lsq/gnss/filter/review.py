"""What follows from an epoch's update: the fits, the new histories and noise levels, and what was used.

Each of these stages writes its own record. They share one kernel, since a call costs more than any of them.
"""

import math
from typing import NamedTuple

import numpy as np

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Integers, Table, zeroed
from recursive_lsq.estimation.covariance.outliers import RowTest
from recursive_lsq.estimation.covariance.rows import Row
from recursive_lsq.gnss.filter.rest import is_still
from recursive_lsq.gnss.filter.state import FilterState
from recursive_lsq.gnss.integrity.dop import Dilutions
from recursive_lsq.gnss.integrity.exclusions import Exclusion, Usage, UsageCounts, write_usage
from recursive_lsq.gnss.integrity.protection import FaultEffects
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.measurements.signals import MAX_COMBINED, SignalGroup
from recursive_lsq.gnss.states.layout import Estimates
from recursive_lsq.gnss.stochastic.fits import Fit, write_fits
from recursive_lsq.gnss.stochastic.history_update import Followed, follow
from recursive_lsq.gnss.stochastic.learning import Verdicts, write_levels
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.variance_components import LEVELS, Evidence, LearningRule, Level


class Updated(NamedTuple):
    """The measurement update's result."""

    estimates: Estimates
    rows: Table[Row]
    tests: Table[RowTest]
    verdicts: Verdicts
    compared: bool  # whether there were geometry-free rows


class Review(NamedTuple):
    state: FilterState
    fits: Table[Fit]
    usage: Usage
    still: bool  # whether the receiver is known to stand still


class _Written(NamedTuple):
    fits: Table[Fit]
    followed: Followed
    levels: Table[Level]
    used: Integers
    exclusions: Table[Exclusion]
    normal: Floats


def review(data: EpochData, updated: Updated, rules: Table[LearningRule]) -> Review | None:
    """Returns None if the arithmetic has failed."""
    history, groups = zeroed(SatelliteHistory, len(data.history)), zeroed(SignalGroup, len(data.groups))
    out = _Written(
        fits=zeroed(Fit, len(data.combinations)),
        followed=Followed(history, groups, zeroed(Evidence, LEVELS)),
        levels=zeroed(Level, LEVELS),
        used=np.empty(len(data.satellites), np.int64),
        exclusions=zeroed(Exclusion, MAX_COMBINED * len(data.combinations)),
        normal=np.zeros((4, 4)),
    )
    sound, still, (counts, dilutions, effects) = _review(data, updated, rules, out)
    if not sound:
        return None
    exclusions = (
        list(map(Exclusion._make, out.exclusions[: counts.excluded].tolist())) if counts.excluded else []
    )
    usage = Usage(out.used[: counts.used], exclusions, counts, dilutions, effects)
    return Review(FilterState(updated.estimates, groups, history, out.levels), out.fits, usage, still)


@writer
def _review(
    data: EpochData, updated: Updated, rules: Table[LearningRule], out: _Written
) -> tuple[bool, bool, tuple[UsageCounts, Dilutions, FaultEffects]]:
    estimates = updated.estimates
    sound = _is_sound(estimates.x, estimates.covariance)
    if sound:
        write_fits(data.combinations, updated.rows, updated.tests, estimates, out.fits)
        follow(data, out.fits, estimates, updated.compared, out.followed)
        write_levels(data, out.fits, estimates, updated.verdicts, out.followed.evidence, rules, out.levels)
        for level in out.levels:
            sound = sound and math.isfinite(level.value)
    still = sound and is_still(estimates.x, estimates.covariance, data.conditions[0].resting, data.tuning[0])
    return sound, still, write_usage(data, out.fits, updated.tests, out.used, out.exclusions, out.normal)


@leaf
def _is_sound(x: Floats, covariance: Floats) -> bool:
    """Whether every number is finite and no variance is negative."""
    total = 0.0
    for i in range(len(x)):
        if covariance[i, i] < 0:
            return False
        total += x[i] ** 2 + covariance[i, i]
    return math.isfinite(total)

"""The states that are published, with integers fixed where that is safe, and what kind of fix they make."""

import functools
import math
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from recursive_lsq.compiled import writer
from recursive_lsq.compiled.records import Floats, Integers
from recursive_lsq.gnss.core.signals import SYSTEMS
from recursive_lsq.gnss.corrections.correction import BASE, BROADCAST, PRECISE
from recursive_lsq.gnss.filter.description import Description, describe
from recursive_lsq.gnss.filter.epoch import FilteredEpoch
from recursive_lsq.gnss.filter.state import FilterSettings
from recursive_lsq.gnss.integrity.protection import FaultEffects
from recursive_lsq.gnss.integrity.status import SATELLITES_FOR_A_FIX
from recursive_lsq.gnss.measurements.signals import GROUP_STRIDE
from recursive_lsq.gnss.states.carrier_delay import undo_delay
from recursive_lsq.gnss.states.layout import CLOCK, DRIFT, POSITION, VELOCITY, Estimates, find_state
from recursive_lsq.gnss.states.signal_biases import SIGNAL_BIAS
from recursive_lsq.gnss.states.troposphere import TROPOSPHERE

if TYPE_CHECKING:
    from recursive_lsq.gnss.fixing.resolution import Held

FixKind = Literal["single", "differential", "float", "fixed", "precise"]

STATE_NAMES = ["x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "clock_m", "clock_drift_mps"]
_STATES = (POSITION, POSITION + 1, POSITION + 2, VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK, DRIFT)


class Picked(NamedTuple):
    """The published states."""

    indices: Integers
    x: Floats
    covariance: Floats


class ZenithDelay(NamedTuple):
    delay_m: float
    sigma_m: float


class Position(NamedTuple):
    names: list[str]
    indices: Integers  # of those states in the filter's vector
    x: Floats
    covariance: Floats
    description: Description
    effects: FaultEffects
    fix: FixKind
    fix_reason: str = ""  # why no integers are fixed, though a base is in use
    integers: int = 0
    success_rate: float = 0.0
    misfit: float = 0.0  # as in Resolution
    held: "Held | None" = None
    zenith: ZenithDelay | None = None


@functools.lru_cache(maxsize=1024)
def _published(groups: tuple[int, ...]) -> tuple[list[str], Integers]:
    """The names of the published states, and the groups whose biases are among them: each further system's
    first."""
    systems = [group // GROUP_STRIDE for group in groups]
    slots = [slot for slot, system in enumerate(systems) if slot and systems.index(system) == slot]
    names = STATE_NAMES + [f"offset_{SYSTEMS[systems[slot]]}_m" for slot in slots]
    return names, np.array([groups[slot] for slot in slots], np.int64)


def position_of(filtered: FilteredEpoch, settings: FilterSettings) -> Position:
    estimates, source = filtered.state.estimates, filtered.source
    names, groups = _published(tuple(filtered.state.groups["id"].tolist()))
    size = len(names)
    picked = Picked(np.empty(size, np.int64), np.empty(size), np.empty((size, size)))
    _pick(estimates, groups, picked)
    if source != BROADCAST:
        return _with_carrier(filtered, settings, names, picked)
    description = _described(filtered, picked.x, picked.covariance, False, settings)
    return Position(names, *picked, description, filtered.usage.effects, "single")


def _described(
    filtered: FilteredEpoch, x: Floats, covariance: Floats, fixed: bool, settings: FilterSettings
) -> Description:
    levels, conditions = filtered.state.levels, filtered.data.conditions
    return describe(x, covariance, levels, conditions, settings.tuning_table, fixed, np.empty((2, 4, 4)))


@writer
def _pick(estimates: Estimates, groups: Integers, picked: Picked) -> None:
    indices, x, covariance = picked
    for i in range(len(indices)):
        if i < len(_STATES):
            indices[i] = _STATES[i]
        else:
            indices[i] = find_state(estimates.states, SIGNAL_BIAS, groups[i - len(_STATES)], DRIFT)
        x[i] = estimates.x[indices[i]]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = estimates.covariance[indices[i], indices[j]]
    undo_delay(estimates, indices, x, covariance)


def _with_carrier(
    filtered: FilteredEpoch, settings: FilterSettings, names: list[str], picked: Picked
) -> Position:
    # Only a stream with corrections pays for these kernels.
    from recursive_lsq.gnss.fixing.candidates import list_ambiguities
    from recursive_lsq.gnss.fixing.resolution import resolve

    indices, x, covariance = picked
    tuning, data, estimates, source = (
        settings.tuning,
        filtered.data,
        filtered.state.estimates,
        filtered.source,
    )
    point = data.point[0]
    ambiguities = list_ambiguities(data, filtered.fits, estimates)
    fix, reason, misfit = resolve(estimates, ambiguities, indices, point.to_enu[2], source == BASE, tuning)
    effects = filtered.usage.effects
    if fix is not None:
        x, effects, scales = fix.x[indices], fix.effects, np.ones(len(indices))
        if fix.precise:
            scales[:3] += tuning.street_fixed_growth * filtered.surroundings.street_weight
        covariance = fix.covariance * np.outer(scales, scales)
    description = _described(filtered, x, covariance, fix is not None and fix.precise, settings)
    position = Position(names, indices, x, covariance, description, effects, "precise", misfit=misfit)
    if fix is not None:
        position = position._replace(integers=fix.integers, success_rate=fix.success_rate, held=fix.held)

    if source == PRECISE:
        state = estimates.states["block"].tolist().index(TROPOSPHERE)  # its gradients follow it
        delay_m = float(point.zenith_delay_m + (fix or estimates).x[state])
        zenith = ZenithDelay(delay_m, math.sqrt(estimates.covariance[state, state]))
        return position._replace(zenith=zenith if settings.config.troposphere else None)
    if fix is not None and math.hypot(*description.sigmas_m[:2]) <= tuning.max_fixed_sigma_m:
        return position._replace(fix="fixed")
    if filtered.updated.verdicts.phase.kept < SATELLITES_FOR_A_FIX:
        return position._replace(
            fix="differential", fix_reason="too few signals have carrier phase at both ends"
        )
    reason = reason or "the integers that are fixed leave the position uncertain by centimetres"
    return position._replace(fix="float", fix_reason=f"too weak: {reason}")

"""Each satellite's slow range error, Gauss-Markov. The key is the satellite.

Without corrections it is that of the broadcast orbit and clock, with the group delays and the ionosphere that
the satellite's combined pseudorange holds. With a base it is what the errors of orbit and clock have changed
since the base's epoch, and what the baseline leaves of the orbit's and the troposphere's. With precise
products it is their own error.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.prediction import StateStep
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE
from recursive_lsq.gnss.corrections.correction import BASE, BROADCAST
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.measurements.signals import CODE, Satellite
from recursive_lsq.gnss.models.ranges import LineOfSight
from recursive_lsq.gnss.states.ionosphere import NEGLIGIBLE_VARIANCE
from recursive_lsq.gnss.states.layout import NextStates, State, block_id, carry_absent, carry_or_add, settle
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Tuning

RANGE_ERROR = block_id("satellite_range_error")


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    broadcast = conditions.source == BROADCAST
    correlation = math.exp(-dt / (tuning.range_error_s if broadcast else tuning.precise_range_error_s))
    if conditions.source == BASE:
        correlation = math.exp(-dt / tuning.base_range_error_s)
    lag = math.exp(-dt / tuning.range_error_lag_s)
    old = data.old_states[:0] if conditions.source_changed else data.old_states
    index = first
    previous = -1
    for combination in data.combinations:
        if combination.satellite == previous or (broadcast and combination.kind != CODE):
            continue
        previous = combination.satellite
        satellite = data.satellites[previous]
        history = data.history[previous]
        lasting = _across_baseline(data.sights[previous], conditions, tuning)
        variance = _variance(combination, satellite, conditions, tuning) + lasting
        if variance < NEGLIGIBLE_VARIANCE:
            continue
        state = new.states[index]
        step = new.steps[index]
        carried = carry_or_add(old, RANGE_ERROR, satellite.sat, new, index)
        if not carried or history.drifting:  # what the state held then was a fault
            settle(state, step, 0.0, variance)
        elif conditions.source == BASE:
            # A new epoch of the base ends the part that came of its age.
            before = state.settled_variance
            step.scale = correlation * min((lasting if conditions.renewed else variance) / before, 1.0)
            step.variance = variance - step.scale**2 * before
            state.settled_variance = variance
        else:
            # A precise product's variance rises where it is about to fail, so there is no time to lose.
            lagging = lag * (state.settled_variance - variance)
            settle(state, step, correlation, variance + (lagging if broadcast else max(lagging, 0.0)))
            if broadcast:
                _allow_for_steps(combination, satellite, history, state, step)
            else:
                step.shift = -satellite.orbit_step_m
                # Between epochs further apart than the clocks' noise lasts, it is white, and learned as such.
                span = min(dt, 1.0) * math.exp(-dt / tuning.precise_clock_noise_s)
                step.variance += tuning.precise_range_walk_share**2 * variance * span
        index += 1
    if conditions.source == BASE:
        return index
    present = index
    index = carry_absent(old, RANGE_ERROR, dt, tuning.satellite_memory_s, new, first, index)
    for k in range(present, index):
        settle(new.states[k], new.steps[k], correlation, new.states[k].settled_variance)
    return index


@leaf
def _across_baseline(sight: LineOfSight, conditions: Conditions, tuning: Tuning) -> float:
    """The variance of what differs between the two ends: the water vapour on this line of sight, and the
    orbit."""
    vapour = min(conditions.baseline_m * tuning.base_vapour_share, tuning.max_base_vapour_m)
    return float(
        (vapour * sight.troposphere_slant[0]) ** 2 + (conditions.baseline_m * tuning.base_orbit_share) ** 2
    )


@leaf
def _variance(
    combination: Combination, satellite: Satellite, conditions: Conditions, tuning: Tuning
) -> float:
    if conditions.source == BROADCAST:
        return combination.range_error_variance
    if conditions.source == BASE:
        age_s = abs(conditions.age_s)
        walk = tuning.satellite_clock_walk[satellite.sat // SYSTEM_STRIDE]
        return walk**2 * age_s + (tuning.aging_range_mps * age_s) ** 2
    return satellite.orbit_variance * tuning.precise_range_error_scale**2


@leaf
def _allow_for_steps(
    combination: Combination, satellite: Satellite, history: SatelliteHistory, state: State, step: StateStep
) -> None:
    """The error jumps with a new ephemeris, and with a change in the combination of bands."""
    step.variance += state.settled_variance if satellite.orbit_step_unknown else satellite.orbit_step_m**2
    step.variance += (
        combination.ionosphere_factor - history.ionosphere_factor
    ) ** 2 * combination.structure_variance

"""The ionosphere's delay of L1 beyond the broadcast model. All these states are Gauss-Markov.

One block has the vertical delay (key 0) and its gradients to the east and north (1 and 2), which all
satellites share. With corrections, another has what is left of each satellite's slant delay. With a base,
both are differences between the two ends.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.states.layout import NextStates, block_id, carry_absent, carry_or_add, settle
from recursive_lsq.gnss.stochastic.ionosphere_structure import base_sigma, structure_factors
from recursive_lsq.gnss.stochastic.tuning import Tuning

IONOSPHERE = block_id("ionosphere")
SLANT_IONOSPHERE = block_id("slant_ionosphere")
NEGLIGIBLE_VARIANCE = 0.001**2  # an error this small needs no state


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    modelled = 0.0
    for sight in data.sights:
        if sight.used and sight.ionosphere_m > 0:
            modelled = max(modelled, sight.ionosphere_m / sight.ionosphere_slant[0])
    anomaly = data.point[0].anomaly
    sigma = tuning.ionosphere_sigma_m + tuning.ionosphere_share * modelled
    sigma += tuning.equatorial_ionosphere_m * anomaly
    if conditions.source == BASE:
        learned = math.sqrt(structure_factors(data.levels, conditions, tuning)[0])
        sigma = base_sigma(modelled, anomaly, conditions, tuning) * learned * tuning.base_common_ionosphere
    correlation = math.exp(-conditions.dt / tuning.ionosphere_s)
    for key in range(3):
        state = new.states[first + key]
        step = new.steps[first + key]
        carried = carry_or_add(data.old_states, IONOSPHERE, key, new, first + key)
        state.settled_variance = (sigma * (tuning.ionosphere_gradient_prad if key else 1.0)) ** 2
        step.scale = correlation if carried and not conditions.source_changed else 0.0
        step.variance = state.settled_variance * (1 - step.scale**2)
    return first + 3


@leaf
def advance_slants(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    index = first
    satellite = -1
    for combination in data.combinations:
        if combination.satellite == satellite:
            continue
        satellite = combination.satellite
        slant = data.sights[satellite].ionosphere_slant[0]
        variance, change = _slant_variances(combination, slant, conditions, tuning)
        if variance < NEGLIGIBLE_VARIANCE:
            continue
        state = new.states[index]
        step = new.steps[index]
        carried = carry_or_add(data.old_states, SLANT_IONOSPHERE, data.satellites[satellite].sat, new, index)
        # A change of the settled variance is no change of the ionosphere, so it only sets how fast this
        # fades.
        state.settled_variance = variance
        fresh = not carried or conditions.source_changed
        step.variance = variance if fresh else min(change, variance)
        step.scale = math.sqrt(1 - step.variance / variance)
        index += 1
    if conditions.source_changed:
        return index
    present = index
    index = carry_absent(
        data.old_states, SLANT_IONOSPHERE, conditions.dt, tuning.satellite_memory_s, new, first, index
    )
    for k in range(present, index):
        correlation = math.exp(-conditions.dt / tuning.structure_s)
        settle(new.states[k], new.steps[k], correlation, new.states[k].settled_variance)
    return index


@leaf
def _slant_variances(
    combination: Combination, slant: float, conditions: Conditions, tuning: Tuning
) -> tuple[float, float]:
    """Of a slant delay, and of its change over the epoch."""
    dt = conditions.dt
    if conditions.source != BASE:
        # A trend looks like a random walk that gets as far in the time for which it lasts.
        change = combination.structure_rate_variance * dt * max(dt, tuning.ionosphere_trend_s)
        return combination.structure_variance + (slant * tuning.precise_structure_m) ** 2, change
    change = 2 * combination.structure_variance * dt / tuning.base_structure_s
    aged = (slant * tuning.aging_ionosphere_mps * conditions.age_s) ** 2
    aged_before = (slant * tuning.aging_ionosphere_mps * conditions.previous_age_s) ** 2
    change += aged + aged_before if conditions.renewed else 2 * abs(aged - aged_before)
    return combination.structure_variance + aged, change

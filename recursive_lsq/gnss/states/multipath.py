"""The multipath of each pseudorange row, Gauss-Markov over time and over the distance travelled.

Small multipath is of either sign. Large multipath is a reflection, and so is too long by nearly its own
sigma. The key is `multipath_key`.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.gnss.corrections.correction import BROADCAST
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.measurements.signals import CODE, Signal
from recursive_lsq.gnss.states.layout import NextStates, block_id, carry_absent, carry_or_add, settle
from recursive_lsq.gnss.states.motion import distance_travelled
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import PACE_LEVEL, factor

MULTIPATH = block_id("multipath")
SIGNAL_STRIDE = 1024


@leaf
def multipath_key(sat: int, combination: Combination, signals: Table[Signal], source: int) -> int:
    """The satellite and, where each signal has its own row, the signal."""
    return sat * SIGNAL_STRIDE + (0 if source == BROADCAST else signals[combination.signals[0]].id)


@leaf
def reflection_size(variance: float, tuning: Tuning) -> float:
    """The part of a multipath's sigma that is due to reflections, m."""
    return variance / (math.sqrt(variance) + tuning.diffuse_multipath_m)


@leaf
def reflection_mean(conditions: Conditions, tuning: Tuning) -> float:
    """By how many times `reflection_size` a pseudorange is expected to be too long."""
    seen = conditions.mean_range_bias_m / (conditions.mean_range_bias_m + tuning.seen_range_bias_m)
    return tuning.reflection_mean * conditions.nlos_weight * seen


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    travelled = distance_travelled(data.old_x, dt) * min(factor(data.levels, PACE_LEVEL), 1.0)
    fading = dt / tuning.multipath_s + travelled / tuning.multipath_m
    correlation = math.exp(-fading)
    lag = math.exp(-dt / tuning.multipath_lag_s)
    old = data.old_states[:0] if conditions.source_changed else data.old_states
    index = first
    for combination in data.combinations:
        if combination.kind != CODE:
            continue
        satellite = data.satellites[combination.satellite]
        history = data.history[combination.satellite]
        state = new.states[index]
        key = multipath_key(satellite.sat, combination, data.signals, conditions.source)
        carried = carry_or_add(old, MULTIPATH, key, new, index) and not history.drifting
        state.is_signal_error = True
        variance = min(combination.multipath_variance * history.multipath_scale, tuning.max_multipath_m**2)
        own_correlation = correlation
        if conditions.source != BROADCAST:
            # A reflection lengthens all bands alike, so each counts for less. A code bias does not fade.
            variance *= 1 + conditions.nlos_weight * (satellite.count - 1) * tuning.shared_between_bands
            bias = data.signals[combination.signals[0]].code_bias_sigma_m ** 2 * tuning.signal_bias_share**2
            own_correlation = math.exp(
                -(fading * variance + bias * dt / tuning.range_error_s) / (variance + bias)
            )
            variance += bias
        if carried and lag > 1e-9:
            variance *= (state.settled_variance / variance) ** lag
        settle(state, new.steps[index], own_correlation if carried else 0.0, variance)
        index += 1
    present = index
    if conditions.source == BROADCAST:  # else there would be too many
        index = carry_absent(old, MULTIPATH, dt, tuning.satellite_memory_s, new, first, index)
    mean_share = reflection_mean(conditions, tuning)
    for k in range(first, index):
        state = new.states[k]
        if k >= present:
            settle(state, new.steps[k], correlation, state.settled_variance)
        mean = mean_share * reflection_size(state.settled_variance, tuning)
        new.steps[k].shift = mean - new.steps[k].scale * state.settled_mean
        state.settled_mean = mean
    return index

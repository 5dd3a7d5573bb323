"""The receiver's delay of each group of signals: nearly constant. The key is the group's id.

The code bias of the first group is part of the clock, and has no state. The phase biases start at zero, since
the ambiguities hold their constant part.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import NO_STATE
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.measurements.signals import on_first_band
from recursive_lsq.gnss.states.layout import (
    NextStates,
    block_id,
    carry_or_add,
    carry_state,
    find_state,
    new_state,
)

SIGNAL_BIAS = block_id("signal_bias")
PHASE_BIAS = block_id("phase_bias")


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    index = first
    for slot in range(1, len(data.groups)):
        group = data.groups[slot]
        source = find_state(data.old_states, SIGNAL_BIAS, group.id, index)
        jumped = group.consecutive_rejections >= tuning.bias_rejections
        if source == NO_STATE or jumped or conditions.source_changed:
            near = on_first_band(group.id) and on_first_band(data.groups[0].id) and not jumped
            sigma = tuning.first_band_bias_sigma_m if near else tuning.bias_sigma_m
            new_state(SIGNAL_BIAS, group.id, sigma**2, new.states[index], new.steps[index])
        else:
            carry_state(data.old_states, source, new.states[index], new.steps[index])
            new.steps[index].variance = tuning.bias_walk_m2ps * conditions.dt
        index += 1
    return index


@leaf
def advance_phase_biases(data: EpochData, new: NextStates, first: int) -> int:
    dt = data.conditions[0].dt
    for slot in range(len(data.groups)):
        carry_or_add(data.old_states, PHASE_BIAS, data.groups[slot].id, new, first + slot)
        new.steps[first + slot].variance = data.tuning[0].phase_bias_walk_m2ps * dt
    return first + len(data.groups)

"""The wet zenith delay beyond the model, Gauss-Markov. With precise products, also its gradients.

The keys are 0 for the delay, and 1 and 2 for the gradients to the east and north. With a base, the delay is
the difference between the two ends.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.corrections.correction import BASE, PRECISE
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.states.layout import NextStates, block_id, carry_or_add, settle
from recursive_lsq.gnss.states.motion import distance_travelled

TROPOSPHERE = block_id("troposphere")


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    sigma = tuning.troposphere_sigma_m
    correlation = math.exp(-dt / tuning.troposphere_s)
    if conditions.source == BASE:
        across = conditions.baseline_m * tuning.base_troposphere_share
        sigma = min(across + abs(conditions.height_difference_m) * tuning.base_troposphere_by_height, sigma)
    elif conditions.source == PRECISE:
        # The weather is less known than it is changeable: the step is that of a slow random walk.
        moved = distance_travelled(data.old_x, dt) * tuning.base_troposphere_share
        correlation = math.exp(-(tuning.zenith_walk_m2ps * dt + moved**2) / (2 * sigma**2))
    count = 3 if conditions.source == PRECISE else 1
    for key in range(count):
        carry_or_add(data.old_states, TROPOSPHERE, key, new, first + key)
        if key > 0:
            sigma = tuning.troposphere_gradient_m
            correlation = math.exp(-dt / tuning.troposphere_s)
        kept = 0.0 if conditions.source_changed else correlation
        settle(new.states[first + key], new.steps[first + key], kept, sigma**2)
    return first + count

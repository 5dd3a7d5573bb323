"""The error of the mean that `multipath` expects of reflections, in units of each row's `reflection_size`.

All reflected pseudoranges share it. It is Gauss-Markov over time and distance, and vanishes under an open
sky.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, Conditions, EpochData, Equations
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.states.layout import NextStates, block_id, carry_or_add, find_state, settle
from recursive_lsq.gnss.states.motion import distance_travelled
from recursive_lsq.gnss.states.multipath import reflection_mean, reflection_size

REFLECTIONS = block_id("shared_reflection")


def applies(conditions: Conditions) -> bool:
    return conditions.nlos_weight > 0


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    carry_or_add(data.old_states, REFLECTIONS, 0, dt, new, first)
    new.states[first].is_signal_error = True
    correlation = math.exp(-dt / tuning.shared_s - distance_travelled(data.old_x, dt) / tuning.shared_m)
    sigma = tuning.reflection_mean_sigma * reflection_mean(conditions, tuning)
    settle(new.states[first], new.steps[first], correlation, sigma**2)
    return first + 1


@leaf
def add_partials(data: EpochData, equations: Equations, count: int) -> int:
    first = find_state(equations.states, REFLECTIONS, 0, 0)
    for row in equations.rows[:count]:
        if row.source == NO_SOURCE or data.combinations[row.source].kind != CODE:
            continue
        combination = data.combinations[row.source]
        variance = combination.multipath_variance * data.history[combination.satellite].multipath_scale
        limited = min(variance, data.tuning[0].max_multipath_m ** 2)
        add_term(row, first, reflection_size(limited, data.tuning[0]))
    return count

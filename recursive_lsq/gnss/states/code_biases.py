"""With corrections, the lasting error of a satellite's pseudoranges, Gauss-Markov. The key is the satellite.

Unlike receivers see each satellite's code differently, products miss a part of its bias, and multipath at a
base or along a street has a part that stays. Without this state the float solution would average all that
away.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.states.layout import (
    NextStates,
    block_id,
    carry_absent,
    carry_or_add,
    find_state,
    settle,
)
from recursive_lsq.gnss.stochastic.variance_components import CODE_BIAS_LEVEL, factor

CODE_BIAS = block_id("satellite_code_bias")


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    correlation = math.exp(
        -dt / (tuning.code_bias_s if conditions.source == BASE else tuning.precise_range_error_s)
    )
    lag = math.exp(-dt / tuning.code_bias_lag_s)
    old = data.old_states[:0] if conditions.source_changed else data.old_states
    index = first
    previous = -1
    for combination in data.combinations:
        if combination.kind != CODE or combination.satellite == previous:
            continue
        previous = combination.satellite
        sat = data.satellites[previous].sat
        system = sat // SYSTEM_STRIDE
        sigma = tuning.base_code_bias_m[system]
        if conditions.source != BASE:
            sigma = tuning.precise_code_bias_share * data.signals[combination.signals[0]].code_bias_sigma_m
        variance = sigma**2 * max(factor(data.levels, CODE_BIAS_LEVEL + system), 1.0)
        variance += (conditions.street_weight**2 * tuning.street_code_bias_m) ** 2
        state = new.states[index]
        if carry_or_add(old, CODE_BIAS, sat, new, index):
            variance += lag * (state.settled_variance - variance)
        settle(state, new.steps[index], correlation, variance)
        index += 1
    return carry_absent(old, CODE_BIAS, dt, tuning.satellite_memory_s, new, first, index)


@leaf
def add_partials(data: EpochData, equations: EpochEquations, count: int) -> int:
    state = 0
    for row in equations.rows[:count]:
        if row.source != NO_SOURCE and data.combinations[row.source].kind == CODE:
            sat = data.satellites[data.combinations[row.source].satellite].sat
            state = find_state(equations.states, CODE_BIAS, sat, state)
            add_term(row, state, 1.0)
    return count

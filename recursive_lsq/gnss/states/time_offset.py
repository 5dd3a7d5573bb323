"""What is left of an error in the time tags once a snapshot fix has found it, in seconds: a constant.

If the true time is later by δt, each range is longer by its rate times δt.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, Conditions, EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.states.layout import NextStates, block_id, carry_or_add, find_state
from recursive_lsq.gnss.stochastic.variance_components import CARRIER

TIME_OFFSET = block_id("time_offset")


def applies(conditions: Conditions) -> bool:
    return conditions.time_offset


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    if not carry_or_add(data.old_states, TIME_OFFSET, 0, new, first):
        new.steps[first].variance = data.tuning[0].time_offset_sigma_s ** 2
    return first + 1


@leaf
def add_partials(data: EpochData, equations: EpochEquations, count: int) -> int:
    state = find_state(equations.states, TIME_OFFSET, 0, 0)
    for row in equations.rows[:count]:
        if row.source != NO_SOURCE and data.combinations[row.source].kind in (CODE, CARRIER):
            add_term(row, state, data.sights[data.combinations[row.source].satellite].rate_mps)
    return count

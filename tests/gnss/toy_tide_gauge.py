"""A toy state block and a toy kind of observation, as CONTRIBUTING.md describes them.

The block is a water level that wanders. The observation is a gauge that always reads 2 m.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term, begin_row
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE
from recursive_lsq.gnss.states.layout import block_id, carry_or_add, find_state

WATER_LEVEL = block_id("water_level")
PRIOR, WALK, NOISE, READING = 100.0, 0.01, 4.0, 2.0


@leaf
def advance(data, new, first):
    carried = carry_or_add(data.old_states, WATER_LEVEL, 0, new, first)
    new.steps[first].variance = WALK * data.conditions[0].dt if carried else PRIOR
    return first + 1


@leaf
def write_rows(data, equations, first):
    begin_row(equations.rows[first], NO_SOURCE, READING, NOISE)
    add_term(equations.rows[first], find_state(equations.states, WATER_LEVEL, 0, 0), 1.0)
    return first + 1

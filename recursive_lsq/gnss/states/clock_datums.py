"""What the clock products of a whole system have wandered, in metres: a random walk. The key is the system.

A correction stream aligns each system's clocks to a datum of its own, and those datums drift apart by
centimetres.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term
from recursive_lsq.gnss.core.signals import QZSS, SYSTEM_STRIDE
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.states.layout import NextStates, block_id, carry_or_add, find_state
from recursive_lsq.gnss.stochastic.variance_components import CARRIER

CLOCK_DATUM = block_id("clock_datum")
_SYSTEMS = QZSS + 1  # those that products cover


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    dt = data.conditions[0].dt
    for system in range(_SYSTEMS):
        carry_or_add(data.old_states, CLOCK_DATUM, system, new, first + system)
        new.steps[first + system].variance = data.tuning[0].clock_datum_walk_m2ps * dt
    return first + _SYSTEMS


@leaf
def add_partials(data: EpochData, equations: EpochEquations, count: int) -> int:
    first = find_state(equations.states, CLOCK_DATUM, 0, 0)
    for row in equations.rows[:count]:
        if row.source != NO_SOURCE and data.combinations[row.source].kind in (CODE, CARRIER):
            system = data.satellites[data.combinations[row.source].satellite].sat // SYSTEM_STRIDE
            add_term(row, first + min(system, _SYSTEMS - 1), 1.0)
    return count

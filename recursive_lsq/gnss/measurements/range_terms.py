"""The terms that pseudorange and carrier phase share: geometry, the atmosphere and the satellite's range
error."""

from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.estimation.covariance.rows import NO_STATE, Row, add_term
from recursive_lsq.gnss.models.ranges import LinearisationPoint, LineOfSight
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE, SLANT_IONOSPHERE
from recursive_lsq.gnss.states.layout import POSITION, State, find_state
from recursive_lsq.gnss.states.range_errors import RANGE_ERROR
from recursive_lsq.gnss.states.troposphere import TROPOSPHERE


class RangeStates(NamedTuple):
    """The indices of the states in those terms, or NO_STATE."""

    troposphere: int
    troposphere_gradients: int
    ionosphere: int
    slant_ionosphere: int
    range_error: int


@leaf
def common_states(states: Table[State]) -> RangeStates:
    return RangeStates(
        troposphere=find_state(states, TROPOSPHERE, 0, 0),
        troposphere_gradients=find_state(states, TROPOSPHERE, 1, 0),
        ionosphere=find_state(states, IONOSPHERE, 0, 0),
        slant_ionosphere=NO_STATE,
        range_error=NO_STATE,
    )


@leaf
def satellite_states(states: Table[State], sat: int, corrected: bool, previous: RangeStates) -> RangeStates:
    """`previous` are those of the row before, or the common ones."""
    slant = find_state(states, SLANT_IONOSPHERE, sat, previous.slant_ionosphere) if corrected else NO_STATE
    return RangeStates(
        troposphere=previous.troposphere,
        troposphere_gradients=previous.troposphere_gradients,
        ionosphere=previous.ionosphere,
        slant_ionosphere=slant,
        range_error=find_state(states, RANGE_ERROR, sat, previous.range_error),
    )


@leaf
def add_range_terms(
    row: Row, states: RangeStates, sight: LineOfSight, point: LinearisationPoint, ionosphere_factor: float
) -> None:
    """`ionosphere_factor` is negative for phase."""
    for k in range(3):
        add_term(row, POSITION + k, sight.gradient[k])
        row.observed += sight.gradient[k] * point.position[k]
        add_term(row, states.ionosphere + k, ionosphere_factor * sight.ionosphere_slant[k])
    add_term(row, states.troposphere, sight.troposphere_slant[0])
    if states.troposphere_gradients != NO_STATE:
        for k in range(2):
            add_term(row, states.troposphere_gradients + k, sight.troposphere_slant[1 + k])
    add_term(row, states.slant_ionosphere, ionosphere_factor)
    add_term(row, states.range_error, 1.0)

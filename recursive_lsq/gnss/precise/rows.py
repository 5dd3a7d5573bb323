"""The records that pass between the steps of `PreciseSource.corrections`."""

from typing import Annotated, NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats
from recursive_lsq.gnss.core.signals import LOW_ORBIT, SYSTEM_STRIDE

UNCOVERED, FILES, STREAM = range(3)  # where a satellite's state comes from
CENTRE_OF_MASS, FIRST_PHASE_CENTRE, BROADCAST_PHASE_CENTRE = range(3)  # the point whose state it is


class PreciseSatellite:
    """One satellite in one epoch."""

    state: Annotated[Floats, 8]  # as orbits.broadcast.satellite_state writes it
    transmit_tow: float  # by the satellite's own clock
    sigma_m: float  # of orbit and clock along the line of sight
    step_m: float  # the jump of the modelled range since the last epoch, at a new product
    sat: int
    origin: int
    product: int  # of the clock
    orbit_product: int
    point: int
    broken: bool  # its clock's datum has changed by an unknown amount


class LastCovered:
    """A satellite's latest covered epoch, in the row `slot_of(sat)`."""

    time: float
    wind_up_cycles: float
    product: int
    origin: int
    turn_in_doubt: bool  # it has yawed, and may have done so the other way round


class AppliedBias(NamedTuple):
    """What products say of one signal's biases, with the sign that adds them to the modelled range."""

    code_m: float = 0.0
    phase_m: float = 0.0
    code_sigma_m: float = 0.0
    phase_series: int = 0  # 0 without a phase bias; a change starts a new ambiguity
    has_code: bool = False
    integer: bool = False
    code_with_antennas: bool = False  # the frequency's own antenna offset goes with the bias
    phase_without_antennas: bool = False  # the phase bias contains the offset's part that is its own


SLOTS_A_SYSTEM = 100
SLOTS = LOW_ORBIT * SLOTS_A_SYSTEM
# A signal that arrives on a sample's second left a little before it. That sample's product serves it.
EARLY_S = 0.5


@leaf
def slot_of(sat: int) -> int:
    """A satellite's row in tables of all satellites, or -1 for one that no product can name."""
    system, number = divmod(sat, SYSTEM_STRIDE)
    return system * SLOTS_A_SYSTEM + number if 0 <= system < LOW_ORBIT and number < SLOTS_A_SYSTEM else -1

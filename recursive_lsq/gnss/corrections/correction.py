"""What a source of corrections says about an epoch. The filter knows no more of its source than this."""

from typing import Annotated, NamedTuple

from recursive_lsq.compiled.records import Floats, Table, zeroed

# The sources.
BROADCAST, BASE, PRECISE = range(3)


class SignalCorrection:
    """For one row of the epoch's observations."""

    covered: bool  # if not, the signal is not used
    has_code: bool
    has_phase: bool
    code_m: float  # to add to the modelled pseudorange
    phase_m: float  # and to the modelled phase
    code_bias_sigma_m: float  # of the lasting error that is left in this signal's pseudorange
    phase_walk_m2ps: float  # of the bias that is left in its phase
    integer: bool  # whether ambiguities differ by whole cycles between satellites
    slip: bool  # whether the phase correction has jumped since it was last used
    reference: int  # the base's signal, and its half-cycle flag. An ambiguity lasts only while this does
    has_state: bool  # whether `state` replaces the broadcast one
    state: Annotated[Floats, 8]  # as orbits.broadcast.satellite_state writes it
    range_sigma_m: float  # of that state, along the line of sight
    range_step_m: float  # by which a change of product has moved the modelled range


class Corrections(NamedTuple):
    source: int
    signals: Table[SignalCorrection]  # empty for BROADCAST
    baseline_m: float = 0.0
    height_difference_m: float = 0.0
    age_s: float = 0.0  # of the base's epoch
    previous_age_s: float = 0.0  # at the rover's previous epoch
    renewed: bool = False  # whether that epoch is another than last time
    changed: bool = False  # whether the source is, so that the errors which it leaves are all new
    frame_sigma_m: float = 0.0  # on such a change, how far the new frame may lie from the old


UNCORRECTED = Corrections(BROADCAST, zeroed(SignalCorrection, 0))

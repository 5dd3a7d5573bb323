"""The table of observation kinds, in the order in which they are applied.

Each is tested against what the earlier ones have made more precise.
"""

from typing import NamedTuple

from recursive_lsq.compiled import Step
from recursive_lsq.estimation.covariance.rows import NO_STATE
from recursive_lsq.gnss.corrections.correction import BROADCAST
from recursive_lsq.gnss.measurements import (
    carrier_phase,
    doppler,
    geometry_free,
    level_motion,
    phase_change,
    pseudorange,
)
from recursive_lsq.gnss.measurements.epoch_data import EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, PHASE
from recursive_lsq.gnss.states.blocks import ANY_SOURCE, CORRECTED
from recursive_lsq.gnss.states.layout import CLOCK, DISPLACEMENT, DRIFT, POSITION, VELOCITY
from recursive_lsq.gnss.stochastic.variance_components import CARRIER


class ObservationKind(NamedTuple):
    name: str
    # A leaf that writes its rows from the index given, and returns the index after them. All kinds together
    # may have a row for each combination, two for each satellite, and 16 besides.
    write_rows: Step[EpochData, EpochEquations]
    sources: tuple[int, ...] = ANY_SOURCE  # of corrections, with which it is used
    # If each row is a combination of this kind, its tests are reported and its noise is learned.
    combination: int | None = None
    # The state, and the first of three states, whose jump these rows would show.
    scalar_jump: int = NO_STATE
    vector_jump: int = NO_STATE


OBSERVATION_KINDS = (
    ObservationKind("doppler", doppler.write_rows, ANY_SOURCE, DOPPLER, DRIFT, VELOCITY),
    ObservationKind("phase_change", phase_change.write_rows, (BROADCAST,), PHASE, vector_jump=DISPLACEMENT),
    ObservationKind("level_motion", level_motion.write_rows),
    ObservationKind("geometry_free", geometry_free.write_rows, (BROADCAST,)),
    ObservationKind("pseudorange", pseudorange.write_rows, ANY_SOURCE, CODE, CLOCK, POSITION),
    ObservationKind("carrier_phase", carrier_phase.write_rows, CORRECTED, CARRIER, vector_jump=POSITION),
)

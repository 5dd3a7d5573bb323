"""What the state blocks and the observation kinds are given at each epoch. They change none of it."""

from typing import Annotated, NamedTuple

from recursive_lsq.compiled.records import Floats, Integers, Table
from recursive_lsq.estimation.covariance.rows import Row
from recursive_lsq.gnss.corrections.correction import SignalCorrection
from recursive_lsq.gnss.measurements.signals import MAX_COMBINED, Satellite, Signal, SignalGroup
from recursive_lsq.gnss.models.ranges import LinearisationPoint, LineOfSight
from recursive_lsq.gnss.states.layout import State
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Dynamics, Tuning
from recursive_lsq.gnss.stochastic.variance_components import Level

NO_SOURCE = -1


class Conditions(NamedTuple):
    """The epoch's circumstances, and the hypotheses that have been adopted for it."""

    dt: float  # since the previous epoch; 0 at a start
    critical: float  # of |w|
    dynamics: Dynamics
    resting: bool
    time_offset: bool  # whether the time tags are off by an amount that is still to be estimated
    # As in Surroundings.
    nlos_weight: float
    street_weight: float
    doppler_outlier_share: float
    reflected_doppler_share: float
    mean_range_bias_m: float
    # As in Corrections.
    source: int
    baseline_m: float
    height_difference_m: float
    age_s: float
    previous_age_s: float
    renewed: bool
    source_changed: bool
    frame_sigma_m: float
    # As in Adopted.
    clock_jump_m: float
    drift_jump_mps: float
    manoeuvre_mps2: float
    all_slipped: bool


class Combination:
    """The signals of one satellite that make one row: `value = Σ weights[k] values[k]`.

    With corrections, each pseudorange and each phase stands alone.
    """

    kind: int  # CODE, DOPPLER, PHASE or CARRIER
    satellite: int  # its row
    count: int
    signals: Annotated[Integers, MAX_COMBINED]  # their rows
    weights: Annotated[Floats, MAX_COMBINED]  # 0 for a signal that contradicts the others
    values: Annotated[Floats, MAX_COMBINED]  # measured less modelled, and less the estimated biases
    noise: Annotated[Floats, MAX_COMBINED]  # the learned variance of each
    other: Annotated[Floats, MAX_COMBINED]  # the variance of what else sets it apart from the others
    value: float
    variance: float  # of the white part of its error
    ionosphere_factor: float  # its ionospheric delay over that of L1
    multipath_variance: float
    range_error_variance: float  # of a pseudorange without corrections: orbit, clock, biases and ionosphere
    structure_variance: float  # of what the vertical delay and its gradients leave of the slant delay of L1
    structure_rate_variance: float  # of its rate, m²/s²


class EpochEquations(NamedTuple):
    """The epoch's rows, which the kinds of observation fill in one after another."""

    states: Table[State]
    x: Floats  # as predicted
    rows: Table[Row]  # the source of each is its combination, or NO_SOURCE
    scratch: Floats  # as long as `rows`


class EpochData(NamedTuple):
    conditions: Table[Conditions]  # one
    tuning: Table[Tuning]  # one
    point: Table[LinearisationPoint]  # one
    satellites: Table[Satellite]
    sights: Table[LineOfSight]  # by satellite
    history: Table[SatelliteHistory]  # by satellite, and then those lately lost
    signals: Table[Signal]
    corrections: Table[SignalCorrection]  # by signal, or empty
    groups: Table[SignalGroup]
    combinations: Table[Combination]  # in the order of the satellites
    levels: Table[Level]
    old_states: Table[State]  # these three are the previous epoch's
    old_x: Floats
    old_covariance: Floats

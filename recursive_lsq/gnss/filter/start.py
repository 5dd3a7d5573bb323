"""The filter's state before its first epoch."""

import numpy as np

from recursive_lsq.compiled.records import Integers, zeroed
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.gnss.filter.snapshot import SnapshotFix
from recursive_lsq.gnss.filter.state import FilterSettings, FilterState
from recursive_lsq.gnss.measurements.signals import SignalGroup
from recursive_lsq.gnss.states.clock import RECEIVER_CLOCK
from recursive_lsq.gnss.states.layout import (
    ACCELERATION,
    CLOCK,
    COUPLED_STATES,
    DRIFT,
    POSITION,
    VELOCITY,
    Estimates,
    State,
)
from recursive_lsq.gnss.states.motion import MOTION
from recursive_lsq.gnss.states.signal_biases import SIGNAL_BIAS
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import initial_levels

# The snapshot only places the linearisation. Its epoch is then filtered, so it must count for nothing itself.
_WIDENING = 10.0
_SAME_PLACE = 25.0  # times the variance of the distance


def blank_state(tuning: Tuning) -> FilterState:
    states = zeroed(State, COUPLED_STATES)
    states["block"][:] = [MOTION] * CLOCK + [RECEIVER_CLOCK] * (COUPLED_STATES - CLOCK)
    states["key"][:] = [*range(CLOCK), *range(COUPLED_STATES - CLOCK)]
    estimates = Estimates(states, np.zeros(len(states)), with_padding(np.zeros((len(states), len(states)))))
    return FilterState(estimates, zeroed(SignalGroup, 0), zeroed(SatelliteHistory, 0), initial_levels(tuning))


def started(old: FilterState, fix: SnapshotFix, settings: FilterSettings) -> FilterState:
    """A start at the fix. It keeps what `old` has learned of the receiver and, if static, of its position."""
    tuning = settings.tuning
    kept: Integers = np.r_[:COUPLED_STATES, np.flatnonzero(old.estimates.states["block"] == SIGNAL_BIAS)]
    x = old.estimates.x[kept]
    covariance = old.estimates.covariance[np.ix_(kept, kept)]
    offset = fix.position - x[:3]
    same_place = offset @ offset < _SAME_PLACE * np.trace(fix.covariance + covariance[:3, :3])
    keep_position = settings.static and len(old.groups) > 0 and same_place
    forgotten = slice(VELOCITY if keep_position else POSITION, COUPLED_STATES)
    x[forgotten] = covariance[forgotten] = covariance[:, forgotten] = 0.0
    if not keep_position:
        x[:3] = fix.position
        covariance[:3, :3] = _WIDENING * fix.covariance + tuning.start_position_sigma_m**2 * np.eye(3)
    x[CLOCK] = fix.clock_m
    covariance[CLOCK, CLOCK] = tuning.start_clock_sigma_m**2
    covariance[DRIFT, DRIFT] = tuning.start_drift_sigma_mps**2
    if not settings.static:
        for k in range(3):
            covariance[VELOCITY + k, VELOCITY + k] = tuning.start_velocity_sigma_mps**2
            covariance[ACCELERATION + k, ACCELERATION + k] = tuning.start_acceleration_sigma_mps2**2
    estimates = Estimates(old.estimates.states[kept], x, with_padding(covariance))
    return FilterState(estimates, old.groups, old.history[:0], old.levels)

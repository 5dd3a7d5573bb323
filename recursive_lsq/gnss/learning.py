"""What an epoch's residuals say about the noise."""

import math
from typing import Any

import numpy as np

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.update import Block
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE
from recursive_lsq.gnss.hypotheses import Adopted
from recursive_lsq.gnss.layout import MULTIPATH, SLOW, Array, Memory, track_state
from recursive_lsq.gnss.noise import (
    BURST,
    CLOCK_LEVEL,
    DRIFT_LEVEL,
    EXCESS,
    JOLT_LEVEL,
    MULTIPATH_LEVEL,
    OUTLIER_SHARE,
    PACE_LEVEL,
    SLOW_LEVEL,
    WHITE_LEVEL,
    WINDOW_LEVEL,
    cap_at,
    capped,
    factor,
    knots_of,
    witness,
    witness_signal,
)
from recursive_lsq.gnss.sky import CODE, DOPPLER, PHASE, Sky
from recursive_lsq.gnss.wander import clock_noise

# By kind. A low cap learns the noise of direct signals even where a quarter are reflected.
_CAPS, _LASTING_CAP = (cap_at(4.0), cap_at(9.0), cap_at(6.0)), cap_at(6.0)
_BURST_FROM, _BURST_TO = 3.0, 9.0  # w² of a Doppler
_MAX_EXCESS_M = 50.0
_SLOW_STEP_S = 30.0  # closer epochs say nothing new about slow errors
# What an adopted jump counts as. A receiver that steps its clock once will do so again.
_CLOCK_JUMP_SQUARE, _MANOEUVRE_SQUARE = 100.0, 10.0


@leaf
def fit_rows(kind: int, block: Block, sky: Sky, new: Memory) -> None:
    """Record each row's test in its satellite, with its residual after the update and that fit's variance.

    Multipath stays in the residual, being part of a signal's noise.
    """
    lowest, highest = np.inf, -np.inf
    for i in range(len(block.rows)):
        row = block.rows[i]
        satellite = sky.satellites[row.source]
        satellite.predicted[kind], satellite.sigma[kind] = row.predicted, row.sigma
        satellite.w[kind] = row.w if row.weight else row.predicted / row.sigma
        satellite.weight[kind], satellite.kept[kind] = row.weight, row.added < np.inf
        residual, variance = row.observed, 0.0
        for k in range(row.terms - (kind == CODE)):
            state, partial = np.uintp(block.states[i, k]), block.partials[i, k]
            residual -= partial * new.x[state]
            shared = partial * new.covariance[state, state] / 2
            for j in range(k):
                shared += block.partials[i, j] * new.covariance[state, np.uintp(block.states[i, j])]
            variance += 2 * partial * shared
        satellite.residual[kind], satellite.fit_variance[kind] = residual, variance
        lowest, highest = min(lowest, residual), max(highest, residual)
    # What all residuals share is the clock's error. Learned as noise, it would excuse itself and grow.
    shared = max(lowest, 0.0) + min(highest, 0.0) if len(block.rows) > 2 else 0.0
    for row in block.rows:
        sky.satellites[row.source].residual[kind] -= shared
        sky.satellites[row.source].shared[kind] = shared


@leaf
def weigh_satellites(evidence: Array, sky: Sky, new: Memory, dt: float) -> None:
    """Note what the epoch says of the observations' noise, after `fit_rows`."""
    window_variance = factor(new.noise, WINDOW_LEVEL)
    for satellite in sky.satellites:
        for kind in range(3):
            if satellite.weight[kind] > 0:
                share = satellite.variance[kind] * satellite.weight[kind]
                witness(evidence, WHITE_LEVEL + kind, capped(satellite.w[kind] ** 2, _CAPS[kind]), share)
                witness(evidence, OUTLIER_SHARE + kind, 1.0 - satellite.kept[kind], 1.0)
        for k in range(satellite.count):
            _weigh_signal(evidence, satellite, sky.signals[satellite.signals[k]])
        if satellite.sigma[DOPPLER]:
            misfit = (satellite.w[DOPPLER] ** 2 - _BURST_FROM) / (_BURST_TO - _BURST_FROM)
            witness(evidence, BURST, min(max(misfit, 0.0), 1.0), 1.0)
        if satellite.sigma[CODE]:
            witness(evidence, EXCESS, min(max(satellite.residual[CODE], -_MAX_EXCESS_M), _MAX_EXCESS_M), 1.0)
        if satellite.kept[CODE]:
            _weigh_lasting(evidence, satellite, new, dt)
            window = new.tracks[satellite.track].window ** 2
            witness(evidence, WINDOW_LEVEL, capped(window / window_variance, _CAPS[DOPPLER]), 1.0)
            # Residuals cancel over the window if the states follow them more quickly than they need to.
            witness(evidence, PACE_LEVEL, capped(window, _CAPS[DOPPLER]), 1.0)


@leaf
def _weigh_signal(evidence: Array, satellite: Any, signal: Any) -> None:
    knots = knots_of(signal, satellite)
    for kind in range(3):
        if not (satellite.weight[kind] > 0 and math.isfinite(signal.value[kind])):
            continue
        error = satellite.residual[kind] + signal.value[kind] - satellite.combined[kind]
        total, fit = signal.noise[kind] + signal.other[kind], satellite.fit_variance[kind]
        # A residual is smaller than the error by what the state took up, unless it had no part in the state.
        taken = signal.weight[kind] != 0 and satellite.kept[kind]
        expected = max(total - fit, 0.1 * total) if taken else total + fit
        share = signal.noise[kind] * (expected / total**2 if taken else 1 / expected)
        witness_signal(evidence, kind, signal.slot, knots, capped(error**2 / expected, _CAPS[kind]), share)


@leaf
def _weigh_lasting(evidence: Array, satellite: Any, new: Memory, dt: float) -> None:
    """An estimated error has the variance by which its state's has fallen below the stationary one."""
    track, state = new.tracks[satellite.track], track_state(new, satellite.track)
    for part, level, centre, pace in (
        (SLOW, SLOW_LEVEL + satellite.sat // SYSTEM_STRIDE, 0.0, min(max(dt, 1.0) / _SLOW_STEP_S, 1.0)),
        (MULTIPATH, MULTIPATH_LEVEL, track.mean + satellite.shared[CODE], 1.0),
    ):
        explained = track.variances[part] - new.covariance[state + part, state + part]
        if explained > 0:
            square = capped((new.x[state + part] - centre) ** 2 / explained, _LASTING_CAP)
            witness(evidence, level, square, pace * explained / track.variances[part])


@leaf
def weigh_receiver(
    evidence: Array, verdicts: Any, noise: Array, adopted: Adopted, jolts: float, dt: float
) -> None:
    """The noise of the clock and the motion shows in the tests for their jumps."""
    clock, walk = clock_noise(noise, dt)
    for kind, level, variance in (
        (CODE, CLOCK_LEVEL, clock),
        (DOPPLER, DRIFT_LEVEL, walk),
        (CODE, DRIFT_LEVEL, 0.0 if verdicts[DOPPLER].kept else walk * dt * dt / 3),
    ):
        weight = verdicts[kind].shift_weight
        if variance and (adopted.clock_jump if kind == CODE else adopted.drift_jump):
            witness(evidence, level, _CLOCK_JUMP_SQUARE, 1.0)
        elif weight > 0:
            witness(evidence, level, verdicts[kind].shift ** 2 * weight, min(variance * weight, 1.0))
    for kind in (DOPPLER, PHASE, CODE):  # the first stage that could tell a manoeuvre
        if verdicts[kind].vector_weight > 0 and jolts:
            variance = jolts * factor(noise, JOLT_LEVEL) * (dt if kind == DOPPLER else dt**3 / 3)
            if adopted.manoeuvre:
                witness(evidence, JOLT_LEVEL, _MANOEUVRE_SQUARE, 1.0)
            else:
                share = min(variance * verdicts[kind].vector_weight, 1.0)
                witness(evidence, JOLT_LEVEL, verdicts[kind].vector_statistic / 3, 3 * share)
            return

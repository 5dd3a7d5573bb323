"""What an epoch's residuals say about the noise."""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.estimation.covariance.outliers import Verdict
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE
from recursive_lsq.gnss.corrections.correction import BASE, BROADCAST
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, Signal
from recursive_lsq.gnss.states.clock import clock_noise
from recursive_lsq.gnss.states.code_biases import CODE_BIAS
from recursive_lsq.gnss.states.ionosphere import SLANT_IONOSPHERE
from recursive_lsq.gnss.states.layout import Estimates
from recursive_lsq.gnss.states.motion import distance_travelled, vertical_speed
from recursive_lsq.gnss.states.multipath import MULTIPATH, reflection_size
from recursive_lsq.gnss.states.range_errors import RANGE_ERROR
from recursive_lsq.gnss.stochastic.fits import Fit
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import (
    ACCELERATION_LEVEL,
    BASE_IONOSPHERE_LEVEL,
    CLIMB_SQUARE,
    CLOCK_LEVEL,
    CODE_BIAS_LEVEL,
    DRIFT_LEVEL,
    DRIFT_TEST_LEVEL,
    KURTOSIS_W,
    MEAN_GEOMETRY,
    MEAN_RANGE_BIAS,
    MEAN_REFLECTION,
    MEAN_W_FOURTH,
    MEAN_W_SQUARE,
    MULTIPATH_LEVEL,
    OUTLIER_SHARE,
    PACE_LEVEL,
    RANGE_ERROR_LEVEL,
    REFLECTED_DOPPLER_SHARE,
    ROOT_IONOSPHERE_LEFT,
    STANDING_SHARE,
    STRUCTURE_LEVEL,
    WITHOUT_CN0,
    Evidence,
    LearningRule,
    Level,
    accumulate,
    accumulate_signal,
    accumulate_white,
    factor,
    fold_in,
    knots_of,
)


class Verdicts(NamedTuple):
    """Of the epoch's kinds of observation. `phase` is the change of phase or the carrier phase."""

    code: Verdict
    doppler: Verdict
    phase: Verdict


class Cap(NamedTuple):
    """Where a chi-square of one degree is cut off, so that outliers count little; and its mean then."""

    square: float
    mean: float


@leaf
def cap_at(square: float) -> Cap:
    tail = math.erfc(math.sqrt(square / 2))
    return Cap(square, 1 + (square - 1) * tail - math.sqrt(2 * square / math.pi) * math.exp(-square / 2))


@leaf
def capped(square: float, cap: Cap) -> float:
    return min(square, cap.square) / cap.mean


@leaf
def write_levels(
    data: EpochData,
    fits: Table[Fit],
    estimates: Estimates,
    verdicts: Verdicts,
    evidence: Table[Evidence],
    rules: Table[LearningRule],
    levels: Table[Level],
) -> None:
    """Write the levels after this epoch.

    `evidence` holds what the satellites' histories have said of them.
    """
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    _weigh_rows(data, fits, evidence)
    _weigh_states(data, fits, estimates, evidence)
    _weigh_jumps(verdicts, data.levels, conditions, tuning, evidence)
    climb, variance = vertical_speed(estimates.x, estimates.covariance, data.point[0].to_enu[2])
    known = tuning.level_known_mps**2 / (tuning.level_known_mps**2 + variance)
    accumulate(evidence, CLIMB_SQUARE, max(climb**2 - tuning.still_sigmas**2 * variance, 0.0), known)
    standing = math.exp(-distance_travelled(estimates.x, 1.0) / tuning.standing_speed_mps)
    accumulate(evidence, STANDING_SHARE, standing, 1.0)
    for row in range(len(levels)):
        levels[row] = data.levels[row]
    fold_in(levels, evidence, rules, tuning, conditions.dt, conditions.nlos_weight)


@leaf
def _kind_cap(kind: int, conditions: Conditions, tuning: Tuning) -> Cap:
    street = tuning.residual_cap[kind]
    return cap_at(street + (1 - conditions.street_weight) * (tuning.open_sky_cap - street))


@leaf
def _weigh_rows(data: EpochData, fits: Table[Fit], evidence: Table[Evidence]) -> None:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    caps = (
        _kind_cap(0, conditions, tuning),
        _kind_cap(1, conditions, tuning),
        _kind_cap(2, conditions, tuning),
        _kind_cap(3, conditions, tuning),
    )
    drift_cap = cap_at(tuning.residual_cap[DOPPLER])
    drift_variance = factor(data.levels, DRIFT_TEST_LEVEL)
    for k in range(len(fits)):
        fit = fits[k]
        if not fit.weight > 0:
            continue
        combination = data.combinations[k]
        kind = combination.kind
        elevation = data.sights[combination.satellite].elevation
        system = data.satellites[combination.satellite].sat // SYSTEM_STRIDE
        redundancy = combination.variance * fit.weight
        accumulate_white(evidence, kind, system, elevation, capped(fit.w**2, caps[kind]), redundancy)
        if abs(fit.w) < KURTOSIS_W:
            accumulate(evidence, MEAN_W_SQUARE + kind, fit.w**2, 1.0)
            accumulate(evidence, MEAN_W_FOURTH + kind, fit.w**4, 1.0)
        accumulate(evidence, OUTLIER_SHARE + kind, 0.0 if fit.kept else 1.0, 1.0)
        _weigh_signals(combination, fit, data.signals, elevation, caps[kind], tuning, evidence)
        if kind == DOPPLER:
            misfit = (fit.w**2 - tuning.burst_from) / (tuning.burst_to - tuning.burst_from)
            accumulate(evidence, REFLECTED_DOPPLER_SHARE, min(max(misfit, 0.0), 1.0), 1.0)
        if kind != CODE:
            continue
        bias = min(max(fit.residual, -tuning.max_range_bias_m), tuning.max_range_bias_m)
        accumulate(evidence, MEAN_RANGE_BIAS, bias, 1.0)
        if fit.kept:
            _note_exposure(data, combination, evidence)
            square = data.history[combination.satellite].drift_sum ** 2
            accumulate(evidence, DRIFT_TEST_LEVEL, capped(square / drift_variance, drift_cap), 1.0)
            # Residuals cancel in that sum if the states follow them more quickly than they need to.
            accumulate(evidence, PACE_LEVEL, capped(square, drift_cap), 1.0)
            _weigh_structure(combination, data.signals, cap_at(tuning.state_cap), evidence)


@leaf
def _note_exposure(data: EpochData, combination: Combination, evidence: Table[Evidence]) -> None:
    """What decides how far a pseudorange's unseen errors go into the position."""
    sight = data.sights[combination.satellite]
    left = abs(combination.ionosphere_factor) * math.sqrt(combination.structure_variance)
    left *= 1 + data.tuning[0].unseen_anomaly * data.point[0].anomaly
    accumulate(evidence, ROOT_IONOSPHERE_LEFT, math.sqrt(left / max(sight.ionosphere_slant[0], 1.0)), 1.0)
    accumulate(evidence, WITHOUT_CN0, 0.0 if data.signals[combination.signals[0]].cn0_dbhz > 0 else 1.0, 1.0)
    # The satellites of an epoch add up, and the epoch counts once.
    row = (sight.enu[0], sight.enu[1], sight.enu[2], 1.0)
    for i in range(4):
        for j in range(4):
            evidence[MEAN_GEOMETRY + 4 * i + j].total += row[i] * row[j]
            evidence[MEAN_GEOMETRY + 4 * i + j].redundancy = 1.0


@leaf
def _weigh_signals(
    combination: Combination,
    fit: Fit,
    signals: Table[Signal],
    elevation: float,
    cap: Cap,
    tuning: Tuning,
    evidence: Table[Evidence],
) -> None:
    for k in range(combination.count):
        signal = signals[combination.signals[k]]
        error = fit.residual + combination.values[k] - combination.value
        total = combination.noise[k] + combination.other[k]
        # A residual is smaller than the error by what the states took up, unless it had no part in them.
        if combination.weights[k] != 0 and fit.kept:
            expected = max(total - fit.fitted_variance, tuning.least_redundancy * total)
            redundancy = combination.noise[k] * max(total - fit.fitted_variance, 0.0) / total**2
        else:
            expected = total + fit.fitted_variance
            redundancy = combination.noise[k] / expected
        knots = knots_of(signal.cn0_dbhz, elevation, tuning)
        accumulate_signal(
            evidence, combination.kind, signal.slot, knots, capped(error**2 / expected, cap), redundancy
        )


@leaf
def _weigh_structure(
    combination: Combination, signals: Table[Signal], cap: Cap, evidence: Table[Evidence]
) -> None:
    """What the common ionosphere leaves of the difference between two bands' pseudoranges shows its
    structure."""
    if combination.count < 2:
        return
    first = signals[combination.signals[0]]
    second = signals[combination.signals[1]]
    structure = (first.ionosphere_factor - second.ionosphere_factor) ** 2 * combination.structure_variance
    others = (
        combination.noise[0] + combination.noise[1] + first.code_bias_sigma_m**2 + second.code_bias_sigma_m**2
    )
    square = (combination.values[0] - combination.values[1]) ** 2 / (structure + others)
    accumulate(evidence, STRUCTURE_LEVEL, capped(square, cap), (structure / (structure + others)) ** 2)


@leaf
def _weigh_states(data: EpochData, fits: Table[Fit], estimates: Estimates, evidence: Table[Evidence]) -> None:
    """An estimated error has the variance by which its state's has fallen below the settled one."""
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    cap = cap_at(tuning.state_cap)
    pace = min(max(conditions.dt, 1.0) / tuning.range_error_step_s, 1.0)
    common = 0.0
    for k in range(len(fits)):
        if data.combinations[k].kind == CODE:
            common = fits[k].common
    for index in range(len(estimates.states)):
        state = estimates.states[index]
        explained = state.settled_variance - estimates.covariance[index, index]
        if state.absent_s > 0 or not explained > 1e-6 * state.settled_variance:
            continue
        share = explained / state.settled_variance
        if state.block == MULTIPATH:
            square = (estimates.x[index] - state.settled_mean - common) ** 2 / explained
            accumulate(evidence, MULTIPATH_LEVEL, capped(square, cap), share)
            error = min(abs(estimates.x[index] - common), tuning.max_range_bias_m)
            accumulate(evidence, MEAN_REFLECTION, reflection_size(error**2, tuning), 1.0)
        elif state.block == CODE_BIAS:
            level = CODE_BIAS_LEVEL + state.key // SYSTEM_STRIDE
            accumulate(evidence, level, capped(estimates.x[index] ** 2 / explained, cap), pace * share)
        elif state.block == SLANT_IONOSPHERE and conditions.source == BASE:
            square = capped(estimates.x[index] ** 2 / explained, cap)
            accumulate(evidence, BASE_IONOSPHERE_LEVEL, square, pace * share**2)
        elif state.block == RANGE_ERROR and conditions.source == BROADCAST:
            square = estimates.x[index] ** 2 / explained
            accumulate(
                evidence, RANGE_ERROR_LEVEL + state.key // SYSTEM_STRIDE, capped(square, cap), pace * share
            )


@leaf
def _weigh_jumps(
    verdicts: Verdicts,
    levels: Table[Level],
    conditions: Conditions,
    tuning: Tuning,
    evidence: Table[Evidence],
) -> None:
    """The noise of the clock and the motion shows in the tests for their jumps."""
    dt = conditions.dt
    clock, walk = clock_noise(levels, tuning, dt)
    _weigh_scalar(verdicts.code, clock, conditions.clock_jump_m != 0, CLOCK_LEVEL, tuning, evidence)
    _weigh_scalar(verdicts.doppler, walk, conditions.drift_jump_mps != 0, DRIFT_LEVEL, tuning, evidence)
    if not verdicts.doppler.kept:
        _weigh_scalar(
            verdicts.code, walk * dt * dt / 3, conditions.clock_jump_m != 0, DRIFT_LEVEL, tuning, evidence
        )

    # The first kind that could tell a manoeuvre.
    verdict = verdicts.doppler
    variance = conditions.dynamics[3] * factor(levels, ACCELERATION_LEVEL) * dt
    if not verdict.vector_weight > 0:
        verdict = verdicts.phase if verdicts.phase.vector_weight > 0 else verdicts.code
        variance *= dt * dt / 3
    if conditions.resting or not (verdict.vector_weight > 0 and conditions.dynamics[3] > 0):
        return
    if conditions.manoeuvre_mps2:
        accumulate(evidence, ACCELERATION_LEVEL, tuning.manoeuvre_square, 1.0)
    else:
        share = min(variance * verdict.vector_weight, 1.0)
        accumulate(evidence, ACCELERATION_LEVEL, verdict.vector_statistic / 3, 3 * share)


@leaf
def _weigh_scalar(
    verdict: Verdict, variance: float, jumped: bool, level: int, tuning: Tuning, evidence: Table[Evidence]
) -> None:
    if variance and jumped:
        accumulate(evidence, level, tuning.clock_jump_square, 1.0)
    elif verdict.scalar_weight > 0:
        square = verdict.scalar_jump**2 * verdict.scalar_weight
        accumulate(evidence, level, square, min(variance * verdict.scalar_weight, 1.0))

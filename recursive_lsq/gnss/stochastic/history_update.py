"""Bringing the histories of the satellites and the signal groups up to date with an epoch's tests."""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.measurements.geometry_free import has_two_ranges
from recursive_lsq.gnss.measurements.signals import (
    CODE,
    DOPPLER,
    MAX_BANDS,
    PHASE,
    Satellite,
    Signal,
    SignalGroup,
)
from recursive_lsq.gnss.models.ranges import LineOfSight, reduced
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE
from recursive_lsq.gnss.states.layout import POSITION, Estimates, find_state
from recursive_lsq.gnss.states.multipath import MULTIPATH, multipath_key
from recursive_lsq.gnss.states.troposphere import TROPOSPHERE
from recursive_lsq.gnss.stochastic.fits import Fit
from recursive_lsq.gnss.stochastic.learning import cap_at, capped
from recursive_lsq.gnss.stochastic.satellite_history import SLIPPED, SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import (
    BASE_IONOSPHERE_LEVEL,
    CARRIER,
    DRIFT_TEST_LEVEL,
    ROUGHNESS_LEVEL,
    Evidence,
    accumulate,
    factor,
)

_PAIR_STRIDE = 1024


class Followed(NamedTuple):
    history: Table[SatelliteHistory]
    groups: Table[SignalGroup]
    evidence: Table[Evidence]  # what the histories say of the levels


@leaf
def follow(data: EpochData, fits: Table[Fit], estimates: Estimates, compared: bool, new: Followed) -> None:
    """`new` is zeros. `compared` says whether the epoch had geometry-free rows."""
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    # When several seem to drift, or walls are near, it is more likely the estimate or a reflection that does.
    drift_bar = (conditions.critical + tuning.drift_margin) * math.sqrt(
        max(factor(data.levels, DRIFT_TEST_LEVEL), 1.0)
    )
    troposphere = find_state(estimates.states, TROPOSPHERE, 0, 0)
    ionosphere = find_state(estimates.states, IONOSPHERE, 0, 0)
    for row in range(len(data.history)):
        new.history[row] = data.history[row]
        history = new.history[row]
        history.absent_s += conditions.dt
        history.uncompared_s += conditions.dt
        for band in range(MAX_BANDS):
            history.phase_signals[band] = history.phase_rejections[band] = 0
        if row < len(data.satellites) and data.sights[row].used:
            history.absent_s = 0.0
            history.toe = data.satellites[row].toe
            moved = data.sights[row].troposphere_slant[0] * estimates.x[troposphere]
            delay = 0.0
            for k in range(3):
                moved += data.sights[row].gradient[k] * (
                    estimates.x[POSITION + k] - data.point[0].position[k]
                )
                delay += data.sights[row].ionosphere_slant[k] * estimates.x[ionosphere + k]
            _keep_phases(data.satellites[row], data.signals, data.sights[row], moved, delay, history)
        else:
            history.geometry_free_signals = 0
        if history.drifting or conditions.doppler_outlier_share > tuning.open_sky_share:
            drift_bar = math.inf

    satellite = ranged = -1
    multipath = 0
    for k in range(len(fits)):
        combination = data.combinations[k]
        fit = fits[k]
        row = combination.satellite
        history = new.history[row]
        if row != satellite:
            satellite = row
            _follow_ionosphere(
                data.satellites[row], data.signals, data.sights[row], combination, data.history[row], history,
                conditions, tuning, new.evidence,
            )  # fmt: skip
        if not fit.tested:
            continue
        if combination.kind == CARRIER:
            _count_rejections(data.signals[combination.signals[0]], fit, data.history[row], history, tuning)
            continue
        if fit.weight > 0:
            _follow_noise(combination, fit, history, conditions, tuning)
        if combination.kind == CODE and row != ranged:  # the satellite's best pseudorange speaks for it
            ranged = row
            key = multipath_key(history.sat, combination, data.signals, conditions.source)
            multipath = find_state(estimates.states, MULTIPATH, key, multipath)
            probation = int(max(tuning.drift_probation, tuning.drift_probation_s / max(conditions.dt, 0.1)))
            _follow_drift(combination, fit, history, drift_bar, probation, tuning)
            drift_bar = math.inf if history.drifting else drift_bar
            error_variance = estimates.covariance[multipath, multipath]
            _follow_multipath(
                combination, fit, estimates.x[multipath], error_variance, history, conditions, tuning
            )
            history.ionosphere_factor = combination.ionosphere_factor
            if (
                compared
                and has_two_ranges(combination)
                and history.uncompared_s >= tuning.comparison_interval_s / 2
            ):
                history.uncompared_s = 0.0
    _follow_groups(data, fits, new.groups)


@leaf
def _keep_phases(
    satellite: Satellite,
    signals: Table[Signal],
    sight: LineOfSight,
    moved: float,
    delay: float,
    history: SatelliteHistory,
) -> None:
    """`moved` is what the estimates add to the modelled range, and `delay` to the ionosphere's delay of
    L1."""
    for band in range(satellite.count):
        signal = signals[satellite.signals[band]]
        if signal.has[PHASE]:
            history.phase_signals[band] = signal.id
            history.phases[band] = reduced(signal, sight, PHASE) - moved + signal.ionosphere_factor * delay


@leaf
def _count_rejections(
    signal: Signal, fit: Fit, before: SatelliteHistory, history: SatelliteHistory, tuning: Tuning
) -> None:
    if fit.kept:
        return
    rejections = 1
    for band in range(MAX_BANDS):
        if before.phase_signals[band] == signal.id:
            rejections += before.phase_rejections[band]
    if fit.withheld or abs(fit.residual) > tuning.slip_cycles * signal.wavelength_m:
        rejections = SLIPPED
    for band in range(MAX_BANDS):
        if history.phase_signals[band] == signal.id:
            history.phase_rejections[band] = rejections


@leaf
def _follow_ionosphere(
    satellite: Satellite,
    signals: Table[Signal],
    sight: LineOfSight,
    combination: Combination,
    before: SatelliteHistory,
    history: SatelliteHistory,
    conditions: Conditions,
    tuning: Tuning,
    evidence: Table[Evidence],
) -> None:
    """The difference between two bands' phases changes with the ionosphere alone, and so shows its rate."""
    first = signals[satellite.signals[0]]
    second = signals[satellite.signals[1]]
    if not (history.phase_signals[0] and history.phase_signals[1]):
        history.geometry_free_signals = 0
        return
    pair = first.id * _PAIR_STRIDE + second.id
    difference = reduced(first, sight, PHASE) - reduced(second, sight, PHASE)
    spread = first.ionosphere_factor - second.ionosphere_factor
    rate_variance = spread**2 * combination.structure_rate_variance
    noise = tuning.roughness_noise_m * sight.ionosphere_slant[0]
    step = history.phases[0] - history.phases[1] - (before.phases[0] - before.phases[1])
    slipped = first.slip or second.slip or (conditions.dt < 5 and abs(step) > tuning.geometry_free_slip_m)
    history.geometry_free_s += conditions.dt
    if pair == before.geometry_free_signals and not (slipped or conditions.source_changed):
        if history.geometry_free_s < tuning.roughness_interval_s:
            return
        change = rate_variance * history.geometry_free_s**2
        square = (difference - history.geometry_free_m) ** 2 / (change + noise**2)
        redundancy = (change / (change + noise**2)) ** 2 / min(max(conditions.dt, 0.01), 1.0)
        level = BASE_IONOSPHERE_LEVEL if conditions.source == BASE else ROUGHNESS_LEVEL
        accumulate(evidence, level, capped(square, cap_at(tuning.roughness_cap)), redundancy)
    history.geometry_free_signals = pair
    history.geometry_free_m = difference
    history.geometry_free_s = 0.0


@leaf
def _follow_noise(
    combination: Combination, fit: Fit, history: SatelliteHistory, conditions: Conditions, tuning: Tuning
) -> None:
    """Satellites differ in their clocks and in what lies along their signals' paths, so each has its own
    levels."""
    kind = combination.kind
    if kind == DOPPLER:
        share = -math.expm1(-conditions.dt / tuning.doppler_misfit_s)
        history.doppler_misfit += share * (min(fit.w**2, tuning.max_doppler_misfit) - history.doppler_misfit)
    level = history.noise_levels[kind]
    square = min(fit.w**2 * math.exp(-min(level, tuning.satellite_noise_chance)), tuning.open_sky_cap)
    step = tuning.satellite_noise_gain * min(combination.variance * fit.weight, 1.0) * min(conditions.dt, 1.0)
    level = level * (1 - step * tuning.satellite_noise_pull) + math.log1p(step * (square - 1))
    history.noise_levels[kind] = min(level, 2 * math.log(tuning.max_satellite_noise_factor))


@leaf
def _follow_drift(
    combination: Combination, fit: Fit, history: SatelliteHistory, bar: float, probation: int, tuning: Tuning
) -> None:
    """The test for a drift: the fading sum of the pseudorange's w."""
    if history.drifting:
        variance = combination.range_error_variance + combination.multipath_variance + combination.variance
        history.drifting = history.drifting - 1 if fit.residual**2 < 4 * variance else probation
        history.drift_sum = 0.0
    elif fit.kept:
        fading = tuning.drift_fading
        history.drift_sum = fading * history.drift_sum + math.sqrt(1 - fading**2) * fit.w
        history.drifting = probation if abs(history.drift_sum) > bar else 0


@leaf
def _follow_multipath(
    combination: Combination,
    fit: Fit,
    estimate: float,
    error_variance: float,
    history: SatelliteHistory,
    conditions: Conditions,
    tuning: Tuning,
) -> None:
    """Reflections have heavy tails: as for Student's t, the scale follows the error.

    Diffuse multipath is normal.
    """
    if fit.withheld:
        history.multipath_scale = 1.0
        return
    error = estimate - fit.common
    if not fit.kept:
        error += tuning.excluded_error_share * (fit.residual - error)
    variance = combination.multipath_variance
    own = min((error**2 + error_variance) / variance, tuning.max_multipath_scale / tuning.own_error_share)
    reflected = conditions.nlos_weight * variance / (variance + tuning.diffuse_multipath_m**2)
    history.multipath_scale = 1 + tuning.own_error_share * (own - 1) * reflected


@leaf
def _follow_groups(data: EpochData, fits: Table[Fit], groups: Table[SignalGroup]) -> None:
    """Count the epochs in a row in which a group had several pseudoranges, and none passed."""
    tried = tried_twice = passed = 0  # a bit for each group
    for k in range(len(fits)):
        combination = data.combinations[k]
        if combination.kind != CODE:
            continue
        for i in range(combination.count):
            bit = 1 << data.signals[combination.signals[i]].slot
            tried_twice |= tried & bit
            tried |= bit
            # A bias that has jumped could also pass as multipath on every satellite.
            plausible = abs(fits[k].residual) < data.tuning[0].max_plausible_residual_m
            if combination.weights[i] != 0 and fits[k].kept and plausible:
                passed |= bit
    for slot in range(len(groups)):
        groups[slot].id = data.groups[slot].id
        if not passed >> slot & 1:
            groups[slot].consecutive_rejections = data.groups[slot].consecutive_rejections + (
                tried_twice >> slot & 1
            )

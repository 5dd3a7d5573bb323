"""The values and variances of an epoch's rows, from each satellite's signals.

Without corrections, a satellite's bands become one pseudorange, one range rate and one change of phase, which
is far cheaper and loses little. The weights are those of least variance under each signal's own noise and the
ionosphere that the states leave. They tend to the ionosphere-free combination at a quiet station, and to a
plain mean in a street. With corrections, only the Dopplers are combined.
"""

import math

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Integers, Table
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.estimation.covariance.rows import NO_STATE
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE
from recursive_lsq.gnss.corrections.correction import BROADCAST
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.measurements.signals import (
    CODE,
    DOPPLER,
    MAX_BANDS,
    MAX_COMBINED,
    PHASE,
    Satellite,
    Signal,
)
from recursive_lsq.gnss.models.ranges import reduced
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE
from recursive_lsq.gnss.states.layout import find_state
from recursive_lsq.gnss.states.signal_biases import SIGNAL_BIAS
from recursive_lsq.gnss.states.troposphere import TROPOSPHERE
from recursive_lsq.gnss.stochastic.ionosphere_structure import (
    prior_structure,
    structure_factors,
)
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import (
    CARRIER,
    MULTIPATH_LEVEL,
    RANGE_ERROR_LEVEL,
    Level,
    factor,
    knots_of,
    signal_variance,
    white_level,
)


@writer
def combine_signals(
    data: EpochData, combinations: Table[Combination], biases: Integers, scratch: Floats
) -> int:
    """Write the combinations over zeros, and count them. `data` does not have them yet.

    `biases` has room for an index for each group, and `scratch` for a number for each satellite.
    """
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    for slot in range(len(data.groups)):
        biases[slot] = find_state(data.old_states, SIGNAL_BIAS, data.groups[slot].id, 0)
    ionosphere = find_state(data.old_states, IONOSPHERE, 0, 0)
    count = _gather(data, combinations, biases, ionosphere)

    ranges = 0
    for k in range(count):
        if combinations[k].kind == CODE:
            scratch[ranges] = combinations[k].values[0]
            ranges += 1
    clock = median(scratch, ranges)
    vertical_variance = 0.0 if ionosphere == NO_STATE else data.old_covariance[ionosphere, ionosphere]
    for k in range(count):
        combination = combinations[k]
        row = combination.satellite
        if combination.count > 1:
            common = data.sights[row].ionosphere_slant[0] ** 2 * vertical_variance
            _drop_contradictions(
                combination,
                data.signals,
                conditions,
                data.old_covariance,
                biases,
                common,
                clock,
                tuning.geometry_free_slip_m,
            )
        _weigh(combination, data.signals, data.sights[row].ionosphere_slant[0], conditions.dt, tuning)
        _sum_up(
            combination,
            data.satellites[row],
            data.sights[row].elevation,
            data.history[row],
            data.signals,
            data.levels,
            conditions,
            tuning,
        )
    return count


@leaf
def _gather(data: EpochData, combinations: Table[Combination], biases: Integers, ionosphere: int) -> int:
    """List each combination's signals, with their values and noise."""
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    x = data.old_x
    troposphere = find_state(data.old_states, TROPOSPHERE, 0, 0)
    anomaly = data.point[0].anomaly
    size_factor, rate_factor = structure_factors(data.levels, conditions, tuning)
    count = 0
    for row in range(len(data.satellites)):
        satellite = data.satellites[row]
        sight = data.sights[row]
        if not sight.used:
            continue
        history = data.history[row]
        delay = 0.0
        if ionosphere != NO_STATE:
            for k in range(3):
                delay += sight.ionosphere_slant[k] * x[ionosphere + k]
        wet_delay = 0.0 if troposphere == NO_STATE else sight.troposphere_slant[0] * x[troposphere]
        vertical = 0.0 if ionosphere == NO_STATE else x[ionosphere]
        size, rate = prior_structure(sight, vertical, anomaly, conditions, tuning)
        # In a street, a satellite whose Doppler keeps missing comes off a wall.
        code_variance_scale = 1.0
        if conditions.nlos_weight:
            power = tuning.doppler_misfit_power * conditions.nlos_weight
            code_variance_scale = ((history.doppler_misfit + 1) / 2) ** power

        for measure in range(3):
            alone = conditions.source != BROADCAST and measure != DOPPLER
            kind = CARRIER if alone and measure == PHASE else measure
            first = count
            for k in range(satellite.count):
                signal = data.signals[satellite.signals[k]]
                if not signal.has[measure]:
                    continue
                value = reduced(signal, sight, measure)
                if kind == CODE:
                    bias = biases[signal.slot]
                    value -= signal.ionosphere_factor * delay + (0.0 if bias == NO_STATE else x[bias])
                elif kind == PHASE:
                    band = _unbroken_phase(satellite, signal, history, conditions, tuning)
                    if band < 0:
                        continue
                    value += (
                        satellite.orbit_step_m
                        - history.phases[band]
                        - wet_delay
                        + signal.ionosphere_factor * delay
                    )
                if alone or count == first:
                    combinations[count].kind = kind
                    combinations[count].satellite = row
                    combinations[count].structure_variance = size**2 * size_factor
                    combinations[count].structure_rate_variance = rate**2 * rate_factor
                    count += 1
                knots = knots_of(signal.cn0_dbhz, sight.elevation, tuning)
                noise = signal_variance(
                    data.levels, tuning, kind, signal.slot, knots, signal.stated_sigma[measure]
                )
                noise *= code_variance_scale if kind == CODE else 1.0
                _enter(combinations[count - 1], satellite.signals[k], value, noise)
    return count


@leaf
def _enter(combination: Combination, signal: int, value: float, noise: float) -> None:
    k = combination.count
    if k < MAX_COMBINED:
        combination.signals[k] = signal
        combination.weights[k] = 1.0
        combination.values[k] = value
        combination.noise[k] = noise
        combination.count += 1


@leaf
def _unbroken_phase(
    satellite: Satellite, signal: Signal, history: SatelliteHistory, conditions: Conditions, tuning: Tuning
) -> int:
    """The place in the history of the signal's phase at the previous epoch, or -1 if that is of no use."""
    broken = signal.slip or satellite.orbit_step_unknown or conditions.source_changed
    if not broken and conditions.dt < tuning.max_phase_interval_s:
        for band in range(MAX_BANDS):
            if history.phase_signals[band] == signal.id:
                return band
    return -1


@leaf
def _ionosphere_variance(combination: Combination, dt: float) -> float:
    """Of the part of L1's value that no state takes up."""
    if combination.kind == CODE:
        return combination.structure_variance
    return combination.structure_rate_variance * (dt * dt if combination.kind == PHASE else 1.0)


@leaf
def _drop_contradictions(
    combination: Combination,
    signals: Table[Signal],
    conditions: Conditions,
    covariance: Floats,
    biases: Integers,
    common_ionosphere_variance: float,
    clock: float,
    least_slip_m: float,
) -> None:
    """Of two signals that disagree, drop the pseudorange further off, the weaker Doppler, or both phases."""
    weights = combination.weights
    values = combination.values
    ionosphere = _ionosphere_variance(combination, conditions.dt)
    for i in range(combination.count):
        for j in range(i):
            a = signals[combination.signals[i]]
            b = signals[combination.signals[j]]
            spread = (a.ionosphere_factor - b.ionosphere_factor) ** 2
            variance = combination.noise[i] + combination.noise[j] + spread * ionosphere
            first_is_worse = combination.noise[i] > combination.noise[j]
            if combination.kind == PHASE:
                variance = max(variance, (least_slip_m / conditions.critical) ** 2)
            if combination.kind == CODE:
                variance += (
                    _bias_variance(covariance, biases, a.slot, b.slot) + spread * common_ionosphere_variance
                )
                variance += a.code_bias_sigma_m**2 + b.code_bias_sigma_m**2
                first_is_worse = abs(values[i] - clock) > abs(values[j] - clock)
            if weights[i] and weights[j] and (values[i] - values[j]) ** 2 > conditions.critical**2 * variance:
                if first_is_worse or combination.kind == PHASE:
                    weights[i] = 0.0
                if not first_is_worse or combination.kind == PHASE:
                    weights[j] = 0.0


@leaf
def _bias_variance(covariance: Floats, biases: Integers, first: int, second: int) -> float:
    """Of the difference between two groups' biases. The group in slot 0 has none, by definition."""
    p = biases[first]
    q = biases[second]
    if (p == NO_STATE and first > 0) or (q == NO_STATE and second > 0):
        return math.inf
    if p == NO_STATE or q == NO_STATE:
        return float(covariance[max(p, q), max(p, q)])
    return float(covariance[p, p] + covariance[q, q] - 2 * covariance[p, q])


@leaf
def _weigh(combination: Combination, signals: Table[Signal], slant: float, dt: float, tuning: Tuning) -> None:
    """The weights `C⁻¹ 1 / 1ᵀ C⁻¹ 1` for `C = diag(d) + ionosphere γ γᵀ`, with γ the ionosphere factors."""
    ionosphere = _ionosphere_variance(combination, dt)
    if combination.kind == PHASE:  # the ionosphere's changes add up over the epochs, and the noise does not
        ionosphere = combination.structure_rate_variance * dt * tuning.structure_s
    elif combination.kind == CODE:
        ionosphere += (slant * tuning.combining_structure_m) ** 2
    total = moment = inertia = 0.0
    for k in range(combination.count):
        signal = signals[combination.signals[k]]
        variance = combination.noise[k]
        if combination.kind == CODE:  # noise averages out over the epochs, and a wrong group delay does not
            variance = variance * tuning.lasting_share + signal.code_bias_sigma_m**2
        combination.weights[k] /= variance
        total += combination.weights[k]
        moment += combination.weights[k] * signal.ionosphere_factor
        inertia += combination.weights[k] * signal.ionosphere_factor**2
    if total == 0:
        return
    pull = ionosphere * moment / (1 + ionosphere * inertia)
    for k in range(combination.count):
        ionosphere_factor = signals[combination.signals[k]].ionosphere_factor
        combination.weights[k] *= (1 - pull * ionosphere_factor) / (total - pull * moment)


@leaf
def _sum_up(
    combination: Combination,
    satellite: Satellite,
    elevation: float,
    history: SatelliteHistory,
    signals: Table[Signal],
    levels: Table[Level],
    conditions: Conditions,
    tuning: Tuning,
) -> None:
    """Form the combination, and the variances of its errors. If no signal is left, its variance stays 0."""
    kind = combination.kind
    dt = conditions.dt
    system = satellite.sat // SYSTEM_STRIDE
    ionosphere = _ionosphere_variance(combination, dt)
    clock_walk = tuning.satellite_clock_walk[system] ** 2 * (
        dt if kind == PHASE else 1 / tuning.doppler_span_s
    )
    noise = biases = 0.0
    for k in range(combination.count):
        signal = signals[combination.signals[k]]
        weight = combination.weights[k]
        combination.value += weight * combination.values[k]
        combination.ionosphere_factor += weight * signal.ionosphere_factor
        noise += weight**2 * combination.noise[k]
        biases += (weight * signal.code_bias_sigma_m) ** 2
    if not noise > 0:
        return
    for k in range(combination.count):
        signal = signals[combination.signals[k]]
        if kind == CODE:  # the satellite's states have taken up what the combination holds of these
            unlike = signal.code_bias_sigma_m**2 * (1 - 2 * combination.weights[k]) + biases
            spread = signal.ionosphere_factor - combination.ionosphere_factor
            combination.other[k] = max(unlike, 0.0) + spread**2 * ionosphere
        elif kind != CARRIER:
            combination.other[k] = signal.ionosphere_factor**2 * ionosphere + clock_walk

    level = white_level(levels, kind, system, elevation)
    if kind != CARRIER and history.noise_levels[kind] > tuning.satellite_noise_chance:
        level += history.noise_levels[kind] - tuning.satellite_noise_chance
    white = math.exp(level)
    remaining = combination.ionosphere_factor**2 * ionosphere
    orbit_rate = satellite.orbit_variance * tuning.orbit_rate_radps**2
    if kind == CODE:
        combination.variance = noise * tuning.white_share * white
        combination.multipath_variance = noise * tuning.multipath_share * factor(levels, MULTIPATH_LEVEL)
        # With one band, this level is all that the residuals can teach of the ionosphere.
        lasting = tuning.orbit_sigma_m[system] ** 2 + biases + remaining
        combination.range_error_variance = (
            lasting * factor(levels, RANGE_ERROR_LEVEL + system) + satellite.orbit_variance
        )
    elif kind == DOPPLER:
        combination.variance = (noise + remaining + clock_walk) * white + orbit_rate
    elif kind == PHASE:
        orbit = orbit_rate * dt * tuning.range_error_s
        combination.variance = (noise + remaining + clock_walk) * white + orbit
    else:
        combination.variance = noise * white

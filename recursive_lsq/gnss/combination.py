"""One pseudorange, range rate and phase change for each satellite, from all its signals.

The weights are those of least variance under each signal's own noise and the ionosphere that the states
leave. They tend to the ionosphere-free combination at a quiet station, and to a plain mean in a street.
"""

import math
from typing import Any

import numpy as np

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.gnss.core.observations import SLIP
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.layout import CORE, IONOSPHERE, Array, Memory
from recursive_lsq.gnss.noise import (
    MULTIPATH_LEVEL,
    SLOW_LEVEL,
    WHITE_LEVEL,
    factor,
    knots_of,
    signal_variance,
)
from recursive_lsq.gnss.sky import CODE, DOPPLER, MAX_BANDS, PHASE, USED, Sky
from recursive_lsq.gnss.tracking import suspicion
from recursive_lsq.gnss.wander import SLOW_S

# By system: the range error of broadcast orbits and clocks, and the random walk of satellite clocks (m/√s).
_ORBIT_SIGMA_M = np.array([{"G": 0.7, "R": 1.5, "E": 0.25}.get(letter, 0.7) for letter in SYSTEMS])
_CLOCK_WALK = np.array([{"G": 0.003, "R": 0.005}.get(letter, 0.0015) for letter in SYSTEMS])
_ORBIT_RATE_RADPS = 3e-4  # at which an orbit's error changes: twice a revolution
# The ionosphere's fine structure: a vertical sigma that grows with the delay, and the time it changes in.
_STRUCTURE_M, _STRUCTURE_SHARE, _STRUCTURE_S = 0.25, 0.1, 1000.0
_WHITE_SHARE, _MULTIPATH_SHARE = 0.3, 0.6  # of a pseudorange's variance, before they are learned
_LASTING_SHARE = 0.1  # of that variance which is left after the filter's averaging
_MAX_PHASE_INTERVAL_S = 61.0


@leaf
def prepare_signals(sky: Sky, old: Memory, new: Memory, dt: float, scratch: Array) -> float:
    """Fill in each signal's values and noise. Returns the median pseudorange value: the clock, roughly."""
    count = 0
    for satellite in sky.satellites:
        if satellite.reason != USED:
            continue
        track, ionosphere = new.tracks[satellite.track], 0.0
        for k in range(3):
            ionosphere += satellite.ionosphere_slant[k] * old.x[IONOSPHERE + k]
        doubt = suspicion(track, new.noise)
        for k in range(satellite.count):
            signal = sky.signals[satellite.signals[k]]
            delay = old.x[CORE + signal.slot] if signal.slot < len(old.groups) else 0.0
            signal.value[CODE] = signal.reduced[CODE] - delay - signal.dispersion * ionosphere
            signal.value[DOPPLER], signal.value[PHASE] = signal.reduced[DOPPLER], np.nan
            for band in range(MAX_BANDS if dt < _MAX_PHASE_INTERVAL_S and not signal.flags & SLIP else 0):
                if track.phase_signals[band] == signal.id:
                    signal.value[PHASE] = signal.reduced[PHASE] + satellite.orbit_step - track.phases[band]
            knots = knots_of(signal, satellite)
            for kind in range(3):
                if math.isfinite(signal.value[kind]):
                    signal.weight[kind] = 1.0
                    signal.noise[kind] = signal_variance(
                        new.noise, kind, signal.slot, knots, signal.sigma[kind]
                    )
            signal.noise[CODE] *= doubt
            if k == 0 and signal.weight[CODE]:
                scratch[count], count = signal.value[CODE], count + 1
    return median(scratch, count)


@leaf
def combine(sky: Sky, old: Memory, noise: Array, dt: float, critical: float, centre: float) -> None:
    """Fill in the satellites' combinations and their variances, after `prepare_signals`."""
    white = (
        factor(noise, WHITE_LEVEL + CODE),
        factor(noise, WHITE_LEVEL + DOPPLER),
        factor(noise, WHITE_LEVEL + PHASE),
    )
    multipath = _MULTIPATH_SHARE * factor(noise, MULTIPATH_LEVEL)
    for satellite in sky.satellites:
        if satellite.reason != USED:
            continue
        system, slant = satellite.sat // SYSTEM_STRIDE, satellite.ionosphere_slant[0]
        delay = abs(satellite.ionosphere_m + slant * old.x[IONOSPHERE])
        structure = satellite.ionosphere_variance = (slant * _STRUCTURE_M + _STRUCTURE_SHARE * delay) ** 2
        wander, walk = structure * (dt / _STRUCTURE_S) ** 2, _CLOCK_WALK[system] ** 2 * dt
        orbit_rate = satellite.orbit_variance * _ORBIT_RATE_RADPS**2
        for kind in range(3):
            ionosphere = (structure, 0.0, wander)[kind]
            _drop_contradictions(satellite, sky.signals, old, kind, ionosphere, centre, critical)
            # The ionosphere's changes of phase add up over the epochs, and the noise of phase does not.
            _weigh(
                satellite, sky.signals, kind, structure * dt / _STRUCTURE_S if kind == PHASE else ionosphere
            )
            own, delays, dispersion = _sum_up(
                satellite, sky.signals, kind, ionosphere, walk * (kind == PHASE)
            )
            if kind == CODE:
                slow = (_ORBIT_SIGMA_M[system] ** 2 + delays + dispersion**2 * structure) * factor(
                    noise, SLOW_LEVEL + system
                )
                satellite.variance[CODE], satellite.dispersion = own * _WHITE_SHARE * white[CODE], dispersion
                satellite.multipath_variance, satellite.slow_variance = (
                    own * multipath,
                    slow + satellite.orbit_variance,
                )
            elif kind == DOPPLER:
                satellite.variance[DOPPLER] = own * white[DOPPLER] + orbit_rate
            else:
                satellite.variance[PHASE] = (own + dispersion**2 * wander + walk) * white[
                    PHASE
                ] + orbit_rate * dt * SLOW_S


@leaf
def _drop_contradictions(
    satellite: Any, signals: Any, old: Memory, kind: int, ionosphere: float, centre: float, critical: float
) -> None:
    """Of two signals that disagree, drop the pseudorange further off, the weaker Doppler, or both phases."""
    covariance = old.covariance
    for i in range(satellite.count):
        for j in range(i):
            a, b = signals[satellite.signals[i]], signals[satellite.signals[j]]
            if not (a.weight[kind] and b.weight[kind]) or max(a.slot, b.slot) >= len(old.groups):
                continue
            spread = (a.dispersion - b.dispersion) ** 2
            variance, worse = (
                a.noise[kind] + b.noise[kind] + spread * ionosphere,
                a.noise[kind] > b.noise[kind],
            )
            if kind == CODE:
                p, q = CORE + a.slot, CORE + b.slot
                variance += (
                    covariance[p, p]
                    + covariance[q, q]
                    - 2 * covariance[p, q]
                    + a.delay_sigma**2
                    + b.delay_sigma**2
                )
                variance += spread * satellite.ionosphere_slant[0] ** 2 * covariance[IONOSPHERE, IONOSPHERE]
                worse = abs(a.value[CODE] - centre) > abs(b.value[CODE] - centre)
            if (a.value[kind] - b.value[kind]) ** 2 > critical**2 * variance:
                a.weight[kind] = 0.0 if worse or kind == PHASE else 1.0
                b.weight[kind] = 0.0 if not worse or kind == PHASE else 1.0


@leaf
def _weigh(satellite: Any, signals: Any, kind: int, ionosphere: float) -> None:
    """Weights `C⁻¹ 1 / 1ᵀ C⁻¹ 1` for `C = diag(d) + ionosphere γ γᵀ`, with γ the dispersions."""
    total = moment = inertia = 0.0
    for k in range(satellite.count):
        signal = signals[satellite.signals[k]]
        if signal.weight[kind]:
            # Noise averages out over the epochs, and a wrong group delay does not.
            lasting = signal.noise[CODE] * _LASTING_SHARE + signal.delay_sigma**2
            weight = signal.weight[kind] = 1 / (lasting if kind == CODE else signal.noise[kind])
            total, moment = total + weight, moment + weight * signal.dispersion
            inertia += weight * signal.dispersion**2
    pull = ionosphere * moment / (1 + ionosphere * inertia)
    for k in range(satellite.count if total else 0):
        signal = signals[satellite.signals[k]]
        signal.weight[kind] *= (1 - pull * signal.dispersion) / (total - pull * moment)


@leaf
def _sum_up(
    satellite: Any, signals: Any, kind: int, ionosphere: float, common: float
) -> tuple[float, float, float]:
    """Form the combination. Returns its variance from noise and from group delays, and its dispersion."""
    value = own = delays = dispersion = 0.0
    for k in range(satellite.count):
        signal = signals[satellite.signals[k]]
        weight = signal.weight[kind]
        if weight:
            value, dispersion = value + weight * signal.value[kind], dispersion + weight * signal.dispersion
            own, delays = own + weight**2 * signal.noise[kind], delays + (weight * signal.delay_sigma) ** 2
    satellite.combined[kind] = value if own > 0 else np.nan
    for k in range(satellite.count):
        signal = signals[satellite.signals[k]]
        signal.other[kind] = signal.dispersion**2 * ionosphere + common
        if kind == CODE:  # the slow state has taken up what the combination holds of these
            unlike = signal.delay_sigma**2 * (1 - 2 * signal.weight[CODE]) + delays
            signal.other[CODE] = unlike + (signal.dispersion - dispersion) ** 2 * ionosphere
    return own, delays, dispersion

"""Each signal of an epoch in metres, and the choice among a satellite's signals."""

import math
from typing import Annotated, Any

import numpy as np

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Flags, Floats, Integers, Table
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import (
    BAND_HZ,
    BAND_STRIDE,
    BEIDOU,
    GLONASS,
    GLONASS_CHANNEL_STEP_HZ,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
)
from recursive_lsq.gnss.corrections.correction import SignalCorrection
from recursive_lsq.gnss.models.ionosphere import L1_HZ
from recursive_lsq.gnss.orbits.group_delays import group_delay, is_beidou_2, may_be_beidou_2

# What a receiver measures of a signal.
CODE, DOPPLER, PHASE = range(3)

MAX_BANDS = 5  # of one satellite
MAX_COMBINED = 3  # without corrections, a fourth band adds states and no accuracy
MAX_GROUPS = 32
_MAX_CORRECTED_SIGNALS = 108  # each has two states; this keeps a covariance under 1 MB

# Why a satellite or a signal is not used.
USED, NO_EPHEMERIS, UNHEALTHY, SYSTEM_OFF, BELOW_MASK, NO_FREQUENCY, SPARE, TOO_MANY, NO_CORRECTION = range(9)
REASONS = (
    "", "no ephemeris", "unhealthy", "system not selected", "below the elevation mask",
    "unknown carrier frequency", "other signals of the satellite are used", "too many satellites",
    "no correction",
)  # fmt: skip

GROUP_STRIDE = 1024  # group = system * GROUP_STRIDE + signal id, plus BEIDOU_2 for that generation
BEIDOU_2 = 512
# Attributes from best to worst within a band: open and pilot signals before semi-codeless ones.
ATTRIBUTE_RANK = np.array([("CEWQLXIPSBZDAY".find(chr(64 + k)) + 32) % 32 for k in range(BAND_STRIDE)])
# By system and band, from best to worst: first those whose group delays are broadcast.
_BAND_RANK = np.array(
    [
        [(order.find(str(band)) + 10) % 10 for band in range(10)]
        for order in ("125", "123", "15786", "26175", "1256", "15", "591", "123456789")
    ]
)


class Satellite:
    sat: int
    reason: int
    count: int
    signals: Annotated[Integers, MAX_BANDS]  # the rows of those used, the best first
    pseudorange_m: float  # any of them; 0 if there is none
    orbit: int  # its row in the ephemerides; negative if there is none
    unhealthy_bands: int  # a bit for each
    has_own_state: bool  # from the caller or from precise products
    expired: bool  # whether the orbit is used beyond its validity
    state: Annotated[Floats, 8]  # as orbits.broadcast.satellite_state writes it
    toe: float  # of the broadcast orbit in use, or 0
    orbit_step_m: float  # what a change of ephemeris has added to the modelled range
    orbit_step_unknown: bool
    orbit_variance: float  # of the range (m²): of a broadcast orbit, only what its age and accuracy add


class Signal:
    satellite: int  # its row
    reason: int
    id: int
    group: int
    slot: int  # its group's row
    wavelength_m: float
    ionosphere_factor: float  # its ionospheric delay over that of L1
    cn0_dbhz: float  # 0 if not given
    has: Annotated[Flags, 3]  # by CODE, DOPPLER and PHASE
    measured: Annotated[Floats, 3]  # in m and m/s, less the group delay and the corrections
    stated_sigma: Annotated[Floats, 3]  # the receiver's own; 0 if not given
    code_bias_sigma_m: float  # of what is left of the satellite's group delay
    slip: bool
    half_cycle: bool


class SignalGroup:
    """Signals that share their delay in the receiver, and their learned noise."""

    id: int
    consecutive_rejections: int  # epochs in which all its pseudoranges were excluded


@leaf
def convert_signals(
    observations: Any,
    states: Floats,
    orbits: Any,
    corrections: Table[SignalCorrection],
    doppler_sign: float,
    satellites: Table[Satellite],
    signals: Table[Signal],
) -> None:
    """Turn the observations into metres, and take off the group delays and the corrections."""
    for i in range(len(observations)):
        given = observations[i]
        signal = signals[i]
        satellite = satellites[signal.satellite]
        signal.id = given["signal"]
        signal.group = satellite.sat // SYSTEM_STRIDE * GROUP_STRIDE + signal.id
        if may_be_beidou_2(satellite.sat, signal.id) and (
            satellite.orbit < 0 or is_beidou_2(orbits[satellite.orbit], signal.id)
        ):
            signal.group += BEIDOU_2
        signal.cn0_dbhz = _or_zero(given["cn0_dbhz"])
        signal.slip = given["flags"] & SLIP != 0
        signal.half_cycle = given["flags"] & HALF_CYCLE != 0
        signal.has[CODE] = _or_zero(given["pseudorange_m"]) != 0
        signal.has[DOPPLER] = math.isfinite(given["doppler_hz"])
        signal.has[PHASE] = _or_zero(given["phase_cycles"]) != 0
        frequency = _frequency(satellite, signal.id, _or_zero(given["frequency_hz"]), orbits)
        signal.reason = satellite.reason or (SPARE if frequency > 0 else NO_FREQUENCY)
        if signal.reason == SPARE and satellite.unhealthy_bands >> signal.id // BAND_STRIDE & 1:
            signal.reason = UNHEALTHY
        if signal.reason != SPARE:
            continue
        signal.wavelength_m = SPEED_OF_LIGHT_MPS / frequency
        signal.ionosphere_factor = (L1_HZ / frequency) ** 2
        delay = 0.0
        if not satellite.has_own_state:
            delay, signal.code_bias_sigma_m = group_delay(
                orbits[satellite.orbit], signal.id, signal.ionosphere_factor
            )
        elif len(states) and math.isfinite(states[i, 0]):  # the caller's clock holds each signal's own delay
            delay = satellite.state[6] - states[i, 6]
        signal.measured[CODE] = _or_zero(given["pseudorange_m"]) - delay
        signal.measured[DOPPLER] = -doppler_sign * _or_zero(given["doppler_hz"]) * signal.wavelength_m
        signal.measured[PHASE] = _or_zero(given["phase_cycles"]) * signal.wavelength_m
        signal.stated_sigma[CODE] = _or_zero(given["pseudorange_sigma_m"])
        signal.stated_sigma[DOPPLER] = _or_zero(given["doppler_sigma_hz"]) * signal.wavelength_m
        signal.stated_sigma[PHASE] = _or_zero(given["phase_sigma_cycles"]) * signal.wavelength_m
        if len(corrections):
            _correct(signal, corrections[i])


@leaf
def _or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0


@leaf
def _frequency(satellite: Satellite, signal: int, stated_hz: float, orbits: Any) -> float:
    """0 if it is not known. A GLONASS ephemeris's channel wins over what the receiver states."""
    system = satellite.sat // SYSTEM_STRIDE
    band = signal // BAND_STRIDE
    if system == GLONASS and satellite.orbit >= 0:
        return _or_zero(
            BAND_HZ[system, band] + orbits[satellite.orbit].channel * GLONASS_CHANNEL_STEP_HZ[band]
        )
    if stated_hz > 0 or (system == GLONASS and band <= 2):
        return stated_hz
    return _or_zero(BAND_HZ[system, band])


@leaf
def _correct(signal: Signal, correction: SignalCorrection) -> None:
    if not correction.covered:
        signal.reason = NO_CORRECTION
        return
    signal.measured[CODE] -= correction.code_m
    signal.measured[PHASE] -= correction.phase_m
    signal.has[CODE] = signal.has[CODE] and correction.has_code
    signal.has[PHASE] = signal.has[PHASE] and correction.has_phase
    signal.code_bias_sigma_m = correction.code_bias_sigma_m
    signal.slip = signal.slip or correction.slip


@leaf
def choose_signals(satellites: Table[Satellite], signals: Table[Signal], corrected: bool) -> None:
    """List each satellite's best signal on each of its best bands.

    GLONASS gives two at most: nothing states the group delays of its third, which differ by tens of metres.
    """
    for i in range(len(signals)):
        if signals[i].reason == SPARE:
            _offer(satellites[signals[i].satellite], signals, i, corrected)
    room = _MAX_CORRECTED_SIGNALS if corrected else len(signals)
    for k in range(MAX_BANDS):  # every satellite's first band before any second one
        for satellite in satellites:
            most = (
                2 if satellite.sat // SYSTEM_STRIDE == GLONASS else MAX_BANDS if corrected else MAX_COMBINED
            )
            if k < satellite.count and room and k < most:
                signals[satellite.signals[k]].reason = USED
                room -= 1
            elif k < satellite.count:
                satellite.count = k
    for i in range(len(signals)):
        satellite = satellites[signals[i].satellite]
        if satellite.reason == USED and satellite.count == 0:
            satellite.reason = signals[i].reason


@leaf
def _rank(signal: Signal, corrected: bool) -> int:
    band, attribute = divmod(signal.id, BAND_STRIDE)
    lacking = (0 if signal.has[CODE] else 2) + (1 if corrected and not signal.has[PHASE] else 0)
    return int(
        (lacking * 10 + _BAND_RANK[signal.group // GROUP_STRIDE, band]) * 32 + ATTRIBUTE_RANK[attribute]
    )


@leaf
def _offer(satellite: Satellite, signals: Table[Signal], new: int, corrected: bool) -> None:
    """Enter a signal in the satellite's sorted list, which holds one a band."""
    listed = satellite.signals
    rank = _rank(signals[new], corrected)
    place = satellite.count
    for k in range(satellite.count):
        if signals[listed[k]].id // BAND_STRIDE == signals[new].id // BAND_STRIDE:
            place = k
    if place == satellite.count and place < MAX_BANDS:
        satellite.count += 1
    else:
        place = min(place, MAX_BANDS - 1)
        if rank >= _rank(signals[listed[place]], corrected):
            return
    while place > 0 and rank < _rank(signals[listed[place - 1]], corrected):
        listed[place] = listed[place - 1]
        place -= 1
    listed[place] = new


@leaf
def on_first_band(group: int) -> bool:
    """Whether a group's signals are near 1.57 GHz, where a receiver's delays differ least."""
    band = group % BEIDOU_2 // BAND_STRIDE
    return band == 1 or (band == 2 and group // GROUP_STRIDE == BEIDOU)

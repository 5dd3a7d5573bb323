"""From one of Android's measurements to a pseudorange, a Doppler and a phase."""

import math

from recursive_lsq.formats.android.rows import RawMeasurement
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import (
    BAND_HZ,
    BEIDOU,
    GALILEO,
    GLONASS,
    GLONASS_CHANNEL_STEP_HZ,
    GPS,
    NAVIC,
    QZSS,
    SBAS,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
    signal_id,
)
from recursive_lsq.gnss.core.time import (
    BEIDOU_OFFSET_S,
    DAY_S,
    GLONASS_OFFSET_S,
    WEEK_S,
    leap_seconds,
    newer_leap_seconds,
)

SECOND_NS = 10**9
_LIGHT_NS_M = SPEED_OF_LIGHT_MPS / SECOND_NS

# By ConstellationType: the system, what to take off Svid, the last number, and the usual signal of each
# band, first that of a log without frequencies.
_CONSTELLATIONS = {
    1: (GPS, 0, 63, {1: "C", 2: "L", 5: "Q"}),
    2: (SBAS, 100, 58, {1: "C", 5: "I"}),
    3: (GLONASS, 0, 63, {1: "C", 2: "C"}),
    4: (QZSS, 192, 10, {1: "C", 2: "L", 5: "Q"}),
    5: (BEIDOU, 0, 63, {2: "I", 1: "P", 5: "P", 7: "I", 6: "I"}),
    6: (GALILEO, 0, 63, {1: "C", 5: "Q", 7: "Q", 6: "C"}),
    7: (NAVIC, 0, 63, {5: "A", 1: "P", 9: "A"}),
}
_GLONASS_CHANNEL_SVIDS = range(93, 107)  # the channel plus 100, while the slot is unknown
_QZSS_L1CB = {203: 4, 204: 5, 205: 8, 206: 9}  # this signal has PRNs of its own: the satellite of each
_ORBIT_RADII_M = (2e7, 5e7)
_BAND_HALF_WIDTH_HZ = 5e6  # takes in all GLONASS channels

# The bits of State.
_CODE_LOCK, _SUBFRAME_SYNC, _TOW_DECODED, _MSEC_AMBIGUOUS = 1, 1 << 2, 1 << 3, 1 << 4
_GLO_STRING_SYNC, _GLO_TOD_DECODED, _BDS_D2_SUBFRAME_SYNC = 1 << 6, 1 << 7, 1 << 9
_GAL_E1BC_CODE_LOCK, _GAL_E1C_2ND_CODE_LOCK, _GAL_E1B_PAGE_SYNC = 1 << 10, 1 << 11, 1 << 12
_SBAS_SYNC, _TOW_KNOWN, _GLO_TOD_KNOWN = 1 << 13, 1 << 14, 1 << 15
_ANY_CODE_LOCK = _CODE_LOCK | _GAL_E1BC_CODE_LOCK | _GAL_E1C_2ND_CODE_LOCK
# The satellite's time is known modulo the period of the longest thing that the receiver is in step with.
_WEEK = (_TOW_DECODED | _TOW_KNOWN, WEEK_S * SECOND_NS)
_PERIODS_NS = {
    GLONASS: (
        (_GLO_TOD_DECODED | _GLO_TOD_KNOWN | _WEEK[0], DAY_S * SECOND_NS),
        (_GLO_STRING_SYNC, 2 * SECOND_NS),
    ),
    GALILEO: (_WEEK, (_GAL_E1B_PAGE_SYNC, 2 * SECOND_NS), (_GAL_E1C_2ND_CODE_LOCK, SECOND_NS // 10)),
    BEIDOU: (_WEEK, (_BDS_D2_SUBFRAME_SYNC, 6 * SECOND_NS // 10), (_SUBFRAME_SYNC, 6 * SECOND_NS)),
    SBAS: (_WEEK, (_SBAS_SYNC, SECOND_NS)),
}
_OTHER_PERIODS_NS = (_WEEK, (_SUBFRAME_SYNC, 6 * SECOND_NS))
_TRAVEL_NS = 87_000_000  # the middle of Galileo's travel times; the others' periods leave ample room

# The bits of AccumulatedDeltaRangeState.
_PHASE_VALID, _PHASE_RESET, _PHASE_SLIP, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_REPORTED = 1, 2, 4, 8, 16

# Phones mark what they did not measure with a huge uncertainty.
_MAX_TIME_SIGMA_NS = 500.0
_MAX_RATE_SIGMA_MPS = 10.0
_MAX_PHASE_SIGMA_M = 1.0
_MAX_RATE_MPS = 1e5
_MAX_PHASE_M = 1e10

Observation = tuple[int, int, int, float, float, float, float, float, float, float, float]  # of OBSERVATION


class Unusable(Exception):
    """A measurement that gives no observation. The text is what gets counted."""


def observe(row: RawMeasurement, gps_ns: int) -> Observation:
    """`gps_ns` is the epoch: the receiver's clock, in nanoseconds since 1980."""
    system, number, codes = _satellite(row)
    band, frequency_hz = _band(system, row.frequency_hz, codes)
    code = row.code if len(row.code) == 1 and "A" <= row.code <= "Z" else codes[band]
    if system == QZSS and row.svid in _QZSS_L1CB and (band, code) == (1, "C"):
        code = "E"
    if not row.state & _ANY_CODE_LOCK:
        raise Unusable("measurement(s) without code lock")
    per_metre = frequency_hz / SPEED_OF_LIGHT_MPS

    has_rate = abs(row.rate_mps) < _MAX_RATE_MPS and not row.rate_sigma_mps > _MAX_RATE_SIGMA_MPS
    rate_mps = row.rate_mps if has_rate else math.nan
    # A measurement may be taken a little after its epoch; all are brought back to that one instant.
    offset_ns = _offset_ns(row)
    moved_m = rate_mps * offset_ns / SECOND_NS if has_rate else 0.0
    range_m = (_travel_ns(row, system, gps_ns) + offset_ns) * _LIGHT_NS_M - moved_m
    has_phase = (
        row.phase_state & _PHASE_VALID
        and 0 < abs(row.phase_m) < _MAX_PHASE_M
        and not row.phase_sigma_m > _MAX_PHASE_SIGMA_M
    )
    if math.isnan(range_m) and not has_rate:
        raise Unusable("measurement(s) too uncertain to use")
    return (
        system * SYSTEM_STRIDE + number,
        signal_id(f"{band}{code}"),
        _flags(row.phase_state) if has_phase else 0,
        range_m,
        -rate_mps * per_metre,
        (row.phase_m - moved_m) * per_metre if has_phase else math.nan,
        row.cn0_dbhz if 0 < row.cn0_dbhz <= 100 else math.nan,
        _sigma(row.sv_time_sigma_ns * _LIGHT_NS_M, not math.isnan(range_m)),
        _sigma(row.rate_sigma_mps * per_metre, has_rate),
        _sigma(row.phase_sigma_m * per_metre, bool(has_phase)),
        frequency_hz if system == GLONASS else math.nan,
    )


def _offset_ns(row: RawMeasurement) -> float:
    return row.time_offset_ns if abs(row.time_offset_ns) < SECOND_NS else 0.0


def satellite_state(row: RawMeasurement) -> list[float] | None:
    """The state that the log gives for a measurement, brought back to its epoch. Zeros stand for none."""
    state = list(row.state_of_satellite)
    if not state or not _ORBIT_RADII_M[0] < math.hypot(*state[:3]) < _ORBIT_RADII_M[1]:
        return None
    if max(map(abs, (*state[3:6], state[7]))) > _MAX_RATE_MPS or abs(state[6]) > _ORBIT_RADII_M[1]:
        return None
    for axis in range(3):
        state[axis] -= state[3 + axis] * _offset_ns(row) / SECOND_NS
    return state


def stated_leap_seconds(row: RawMeasurement, gps_ns: int) -> int | None:
    """The phone's count, if it knows of a leap second that the table lacks."""
    if not math.isfinite(row.leap_seconds):
        return None
    return newer_leap_seconds(0, gps_ns // SECOND_NS, int(row.leap_seconds))


def _satellite(row: RawMeasurement) -> tuple[int, int, dict[int, str]]:
    if row.constellation in _CONSTELLATIONS:
        system, offset, last, codes = _CONSTELLATIONS[row.constellation]
        if 0 < row.svid - offset <= last:
            return system, row.svid - offset, codes
        if system == QZSS and row.svid in _QZSS_L1CB:
            return system, _QZSS_L1CB[row.svid], codes
        if system == GLONASS and row.svid in _GLONASS_CHANNEL_SVIDS:
            raise Unusable("GLONASS measurement(s) with a channel in place of the satellite's number")
    raise Unusable("measurement(s) of an unknown satellite")


def _band(system: int, logged_hz: float, codes: dict[int, str]) -> tuple[int, float]:
    """The band and its exact frequency: logs have only a float's seven digits of it.

    Without a logged frequency, GLONASS gets channel 0's, which keeps its rates and phases right in metres.
    """
    for band in codes:
        nominal_hz = float(BAND_HZ[system, band])
        if not logged_hz > 0:
            return band, nominal_hz
        if abs(logged_hz - nominal_hz) < _BAND_HALF_WIDTH_HZ:
            if system != GLONASS:
                return band, nominal_hz
            step_hz = float(GLONASS_CHANNEL_STEP_HZ[band])
            return band, nominal_hz + step_hz * round((logged_hz - nominal_hz) / step_hz)
    raise Unusable("measurement(s) on an unknown frequency")


def _travel_ns(row: RawMeasurement, system: int, gps_ns: int) -> float:
    """From the satellite's clock to the receiver's; NaN where the tracking state leaves it ambiguous."""
    periods = _PERIODS_NS.get(system, _OTHER_PERIODS_NS)
    period = next((period for bits, period in periods if row.state & bits), 0)
    if (
        not period
        or row.state & _MSEC_AMBIGUOUS
        or row.sv_time_ns is None
        or row.sv_time_sigma_ns > _MAX_TIME_SIGMA_NS
        or row.bias_sigma_ns > period / 4
    ):
        return math.nan
    received = gps_ns
    if system == BEIDOU:
        received -= BEIDOU_OFFSET_S * SECOND_NS
    elif system == GLONASS:
        leaps = stated_leap_seconds(row, gps_ns) or leap_seconds(0, gps_ns // SECOND_NS)
        received += (GLONASS_OFFSET_S - leaps) * SECOND_NS
    excess = (received - row.sv_time_ns - _TRAVEL_NS + period // 2) % period - period // 2
    return _TRAVEL_NS + excess if abs(excess) < SECOND_NS // 2 else math.nan


def _flags(state: int) -> int:
    slipped = state & (_PHASE_RESET | _PHASE_SLIP)
    unresolved = state & _HALF_CYCLE_REPORTED and not state & _HALF_CYCLE_RESOLVED
    return (SLIP if slipped else 0) | (HALF_CYCLE if unresolved else 0)


def _sigma(value: float, measured: bool) -> float:
    return value if measured and value > 0 else math.nan

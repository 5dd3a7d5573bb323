"""u-blox messages: measurements in RXM-RAWX, navigation bits in RXM-SFRBX, and the date in NAV-PVT."""

import datetime as dt
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.formats.advice import CONVERT
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import from_date
from recursive_lsq.formats.raw.signals import FOREVER_MS, LOCK, Tracked, frequencies_hz, signal_table
from recursive_lsq.formats.raw.subframes import Subframe
from recursive_lsq.gnss.core.observations import HALF_CYCLE, blank_observations
from recursive_lsq.gnss.core.signals import BEIDOU, GLONASS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.core.time import WEEK_S, normalise

RAWX, SFRBX, NAV_PVT = 0x0215, 0x0213, 0x0107
_OLD_MEASUREMENTS = {0x0210: "RXM-RAW", 0x0310: "TRK-MEAS", 0x030A: "TRK-D5"}

# By gnssId: the system's letter, and its signals by sigId.
_GNSS = {
    0: ("G", "0:1C 3:2L 4:2S 6:5I 7:5Q"),
    1: ("S", "0:1C"),
    2: ("E", "0:1C 1:1B 3:5I 4:5Q 5:7I 6:7Q 8:6B 9:6C 10:6A"),
    3: ("C", "0:2I 1:2I 2:7I 3:7I 4:6I 5:1P 6:1D 7:5P 8:5D 10:6I"),
    5: ("J", "0:1C 1:1Z 4:2S 5:2L 8:5I 9:5Q 12:1E"),
    6: ("R", "0:1C 2:2C"),
    7: ("I", "0:5A"),
}
_SYSTEMS = np.array([SYSTEMS.index(_GNSS.get(gnss, "G")[0]) for gnss in range(256)])
_SIGNALS = np.array([signal_table(_GNSS.get(gnss, ("", ""))[1], 256) for gnss in range(256)])
_SBAS, _SBAS_OFFSET = 1, 100  # RINEX calls PRN 120 S20
_MAX_NUMBER = 63  # a GLONASS satellite whose slot is not yet known has 255
_MAX_FREQUENCY_ID = 13  # the GLONASS channel plus 7
_RAWX_HEADER = struct.Struct("<dHxB4x")
_RAWX_LEAP_SECONDS = struct.Struct("<10xbxB")  # leapS, recStat
_MEASUREMENT = np.dtype(
    [
        ("range", "<f8"), ("phase", "<f8"), ("doppler", "<f4"), ("gnss", "u1"), ("sv", "u1"),
        ("signal", "u1"), ("frequency", "u1"), ("lock", "<u2"), ("cn0", "u1"), ("range_sigma", "u1"),
        ("phase_sigma", "u1"), ("doppler_sigma", "u1"), ("status", "u1"), ("reserved", "u1"),
    ]
)  # fmt: skip
_RANGE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_MAX_LOCK_MS = 64500  # where the counter stops
_NO_PHASE_SIGMA = 15
_LAST_B2I = 3  # BeiDou's sigIds up to here are B1I and B2I
_FIRST_WEEK, _LAST_WEEK = 1024, 9998  # before a receiver has the time, it counts from week 0
_PVT_DATE = struct.Struct("<4xHBBBxxB")
_RXM_RTCM, _RXM_COR = 0x0232, 0x0234
_RTCM_RECEIPT = struct.Struct("<xB2xHH")  # flags, refStation, msgType
_COR_RECEIPT = struct.Struct("<4xIH")  # statusInfo, msgType
_COR_SOUND_RTCM = 0b01_00001  # errStatus and protocol, in the low bits of statusInfo
_PVT_RESOLVED = 0b111  # date and time are valid, and fully resolved


class Receipt(NamedTuple):
    """An RTCM message that the receiver says it got."""

    station_id: int
    number: int


def refuse_old(kind: int) -> None:
    if kind in _OLD_MEASUREMENTS:
        raise BadFrame(f"UBX-{_OLD_MEASUREMENTS[kind]} message(s) of an older u-blox receiver: {CONVERT}")


def _count(payload: bytes) -> int:
    """Some firmware sets bit 7 of the count now and then, which the message's length shows."""
    count: int = _RAWX_HEADER.unpack_from(payload)[2]
    fitting = (len(payload) - _RAWX_HEADER.size) // _MEASUREMENT.itemsize
    return fitting if count == fitting | 0x80 else count


def rawx_leap_seconds(payload: bytes) -> int | None:
    """GPS time less UTC, once the receiver has it from the satellites."""
    count, status = _RAWX_LEAP_SECONDS.unpack_from(payload)
    return int(count) if status & 1 else None


def rawx_time(payload: bytes) -> tuple[int, float] | None:
    """Week and seconds; None for a message without measurements."""
    if len(payload) < _RAWX_HEADER.size:
        raise BadFrame("message(s) with fields missing")
    tow, week, _ = _RAWX_HEADER.unpack_from(payload)
    if not _count(payload):
        return None
    if week < _FIRST_WEEK:
        raise BadFrame("epoch(s) measured before the receiver knew the time")
    if week > _LAST_WEEK or not -1 < tow < WEEK_S + 1:
        raise BadFrame("observation message(s) with an impossible time")
    return normalise(week, tow)


def _where(valid: NDArray[np.generic], values: NDArray[np.generic], limit: float) -> NDArray[np.float64]:
    """NaN for values that are not valid, or lie past what a message may hold."""
    with np.errstate(invalid="ignore"):  # a signalling NaN
        numbers = values.astype(np.float64)
        return np.where((valid != 0) & (np.abs(numbers) <= limit), numbers, np.nan)


def read_rawx(payload: bytes) -> Tracked:
    count = _count(payload)
    if len(payload) < _RAWX_HEADER.size + count * _MEASUREMENT.itemsize:
        raise BadFrame("message(s) with fields missing")
    given = np.frombuffer(payload, _MEASUREMENT, count, _RAWX_HEADER.size)
    system, status = _SYSTEMS[given["gnss"]], given["status"]
    number = given["sv"] - _SBAS_OFFSET * (given["gnss"] == _SBAS)
    rows = blank_observations(count)
    rows["sat"] = system * SYSTEM_STRIDE + number
    rows["signal"] = _SIGNALS[given["gnss"], given["signal"]] * ((number > 0) & (number <= _MAX_NUMBER))

    phase_sigma = given["phase_sigma"] & 15
    has_range = status & _RANGE_VALID
    has_phase = (status & _PHASE_VALID) * (phase_sigma != _NO_PHASE_SIGMA)
    rows["pseudorange_m"] = _where(has_range, given["range"], 1e10)
    rows["phase_cycles"] = _where(has_phase, given["phase"], 1e12)
    # u-blox's phase of BeiDou's geostationary B1I and B2I is half a cycle from that of other receivers.
    geostationary = (system == BEIDOU) & ((number <= 5) | (number >= 59))
    rows["phase_cycles"][geostationary & (given["signal"] <= _LAST_B2I)] += 0.5
    rows["doppler_hz"] = _where(has_range | has_phase, given["doppler"], 1e7)
    rows["cn0_dbhz"] = _where(given["cn0"], given["cn0"], 100)
    rows["pseudorange_sigma_m"] = np.where(has_range, 0.01 * 2.0 ** (given["range_sigma"] & 15), np.nan)
    rows["phase_sigma_cycles"] = np.where(has_phase, 0.004 * np.maximum(phase_sigma, 1), np.nan)
    rows["doppler_sigma_hz"] = 0.002 * 2.0 ** (given["doppler_sigma"] & 15)
    rows["flags"] = HALF_CYCLE * ((has_phase != 0) & (status & _HALF_CYCLE_KNOWN == 0))
    has_channel = (system == GLONASS) & (given["frequency"] <= _MAX_FREQUENCY_ID)
    rows["frequency_hz"] = np.where(has_channel, frequencies_hz(rows, given["frequency"] - 7.0), np.nan)

    locks = np.empty(count, LOCK)
    locks["least_ms"], locks["state"] = given["lock"], status & _HALF_CYCLE_SUBTRACTED
    locks["most_ms"] = np.where(locks["least_ms"] >= _MAX_LOCK_MS, FOREVER_MS, locks["least_ms"])
    return Tracked(rows, locks)


def read_sfrbx(payload: bytes) -> Subframe | None:
    """None for a satellite without a name."""
    if len(payload) < 8 or len(payload) < 8 + 4 * payload[4]:
        raise BadFrame("message(s) with fields missing")
    gnss, number, signal, frequency, count = payload[:5]
    if gnss not in _GNSS or not 0 < number <= _MAX_NUMBER:
        return None
    return Subframe(
        f"{_GNSS[gnss][0]}{number:02d}", signal, frequency, struct.unpack_from(f"<{count}I", payload, 8)
    )


def read_receipt(kind: int, payload: bytes) -> Receipt | None:
    """None unless the message is an RXM-RTCM or RXM-COR that tells of a sound RTCM frame."""
    if kind == _RXM_RTCM and len(payload) >= _RTCM_RECEIPT.size:
        flags, station_id, number = _RTCM_RECEIPT.unpack_from(payload)
        return None if flags & 1 else Receipt(station_id, number)
    if kind == _RXM_COR and len(payload) >= _COR_RECEIPT.size:
        status, number = _COR_RECEIPT.unpack_from(payload)
        return Receipt(status >> 9 & 0xFFFF, number) if status & 0x7F == _COR_SOUND_RTCM else None
    return None


def read_pvt_date(payload: bytes) -> float | None:
    """The GPS time to within an hour, once the receiver has it."""
    try:
        year, month, day, hour, valid = _PVT_DATE.unpack_from(payload)
        if valid & _PVT_RESOLVED != _PVT_RESOLVED or not 2000 <= year < 2100:
            return None
        return from_date(dt.date(year, month, day), hour * 3600)
    except (struct.error, ValueError):
        return None

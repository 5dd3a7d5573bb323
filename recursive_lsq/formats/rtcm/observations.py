"""RTCM 3 observation messages: MSM4 to MSM7, and the legacy 1002, 1004, 1010 and 1012."""

import functools
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.formats.raw.bits import BadFrame, Bits, Layout
from recursive_lsq.formats.raw.signals import FOREVER_MS, LOCK, Tracked, frequencies_hz, signal_table
from recursive_lsq.gnss.core.observations import HALF_CYCLE, blank_observations
from recursive_lsq.gnss.core.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SBAS,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
    carrier_hz,
    signal_id,
)
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, DAY_S, WEEK_S

_LIGHT_MS_M = SPEED_OF_LIGHT_MPS / 1000
_MSM_SYSTEMS = {107: GPS, 108: GLONASS, 109: GALILEO, 110: SBAS, 111: QZSS, 112: BEIDOU, 113: NAVIC}
_LEGACY_SYSTEMS = {1002: GPS, 1004: GPS, 1010: GLONASS, 1012: GLONASS}
OBSERVATIONS = _LEGACY_SYSTEMS | {
    10 * tens + level: system for tens, system in _MSM_SYSTEMS.items() for level in (4, 5, 6, 7)
}
# These give ranges only modulo a millisecond or two.
_AMBIGUOUS = {1001, 1003, 1009, 1011} | {10 * tens + level for tens in _MSM_SYSTEMS for level in (1, 2, 3)}

_MSM_SIGNALS = {
    system: signal_table(names, 33)[1:]
    for system, names in {
        GPS: "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
        GLONASS: "2:1C 3:1P 8:2C 9:2P",
        GALILEO: "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X "
        "22:5I 23:5Q 24:5X",
        SBAS: "2:1C 22:5I 23:5Q 24:5X",
        QZSS: "2:1C 9:6S 10:6L 11:6X 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
        BEIDOU: "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 30:1D 31:1P 32:1X",
        NAVIC: "22:5A",
    }.items()
}
_SBAS_FIRST = 20  # PRN 120, which RINEX calls S20
_SATELLITE_MASK, _SIGNAL_MASK, _CELL_MASK = 73, 137, 169  # where they start, in bits
_POWERS = 2.0 ** np.arange(23, -1, -1)


def _lock_table(least_ms: Sequence[int], size: int) -> NDArray[np.void]:
    """Locks by indicator. Indicators past the last defined one read as that one."""
    table = np.zeros(len(least_ms), LOCK)
    table["least_ms"], table["most_ms"] = least_ms, [*(ms - 1 for ms in least_ms[1:]), FOREVER_MS]
    return table.take(np.arange(size), mode="clip")


def _doubling(first: int, run: int, count: int) -> list[int]:
    """`first` steps of one, then steps that double after every `run`."""
    return list(accumulate((1 << max(0, (i - first) // run + 1) for i in range(count - 1)), initial=0))


_COARSE_LOCKS = _lock_table([0] + [16 << i for i in range(1, 16)], 16)  # DF402
_FINE_LOCKS = _lock_table(_doubling(64, 32, 705), 1024)  # DF407
_LEGACY_LOCKS = _lock_table([1000 * s for s in [*_doubling(24, 24, 127), 937]], 128)  # DF013


class Header(NamedTuple):
    glonass: bool
    seconds: float  # of the GPS week; for GLONASS of its own week or, without `has_weekday`, day
    has_weekday: bool
    more: bool  # further messages of this epoch follow


@functools.lru_cache(maxsize=1)  # each message is looked at twice in a row
def read_header(number: int, payload: bytes) -> Header:
    bits, system = Bits.of(payload[:7]), OBSERVATIONS[number]
    legacy = number in _LEGACY_SYSTEMS
    if system == GLONASS:
        start = 24 if legacy else 27
        weekday = 7 if legacy else bits.field(24, 3)
        seconds = bits.field(start, 27) / 1000
        if seconds < DAY_S + 1:  # a day may have a leap second
            return Header(True, weekday % 7 * DAY_S + seconds, weekday < 7, bool(bits.field(start + 27, 1)))
    else:
        milliseconds = bits.field(24, 30)
        if system == BEIDOU:
            # Some senders take the 14 s off GPS time without wrapping the week, so that the field underflows.
            milliseconds = (milliseconds + BEIDOU_OFFSET_S * 1000) % 2**30
        if milliseconds < (WEEK_S + BEIDOU_OFFSET_S * (system == BEIDOU)) * 1000:
            return Header(False, milliseconds / 1000 % WEEK_S, True, bool(bits.field(54, 1)))
    raise BadFrame("observation message(s) with an impossible time")


class _Columns:
    """Reads an MSM's fields, each of which comes for all satellites or cells in a row."""

    def __init__(self, bits: NDArray[np.uint8], start: int) -> None:
        self._bits, self._start = bits, start

    def unsigned(self, count: int, width: int) -> NDArray[np.float64]:
        start, self._start = self._start, self._start + count * width
        if self._start > len(self._bits):
            raise BadFrame("message(s) with fields missing")
        values: NDArray[np.float64] = self._bits[start : self._start].reshape(count, width) @ _POWERS[-width:]
        return values

    def signed(self, count: int, width: int) -> NDArray[np.float64]:
        """The most negative value stands for "invalid"."""
        values, half = self.unsigned(count, width), 2.0 ** (width - 1)
        values[values == half] = np.nan
        values[values > half] -= 2 * half
        return values


def read_msm(number: int, payload: bytes, channels: dict[int, int]) -> Tracked:
    """`channels` holds the GLONASS channel by slot, and learns from the message."""
    system, fine, has_rates = OBSERVATIONS[number], number % 10 >= 6, number % 2 == 1
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    satellites = bits[_SATELLITE_MASK:_SIGNAL_MASK].nonzero()[0] + (_SBAS_FIRST if system == SBAS else 1)
    signals = _MSM_SIGNALS[system][bits[_SIGNAL_MASK:_CELL_MASK].nonzero()[0]]
    columns, count = _Columns(bits, _CELL_MASK), len(satellites)
    owner, signal = columns.unsigned(count * len(signals), 1).reshape(count, len(signals)).nonzero()

    rough_ms = columns.unsigned(count, 8)
    rough_ms[rough_ms == 255] = np.nan
    extra = columns.unsigned(count, 4) if has_rates else None
    rough_ms += columns.unsigned(count, 10) / 1024
    rough_rate_mps = columns.signed(count, 14) if has_rates else None

    cells, rough_ms = len(owner), rough_ms[owner]
    rows = blank_observations(cells)
    rows["sat"], rows["signal"] = system * SYSTEM_STRIDE + satellites[owner], signals[signal]
    if system == GLONASS:
        slots = satellites.tolist()
        if extra is not None:
            channels.update((slot, int(e) - 7) for slot, e in zip(slots, extra, strict=True) if e <= 13)
        known = np.array([channels.get(slot, np.nan) for slot in slots])
        frequency_hz = rows["frequency_hz"] = frequencies_hz(rows, known[owner])
    else:
        frequency_hz = frequencies_hz(rows, 0.0)
    code_ms = columns.signed(cells, 20) * 2**-29 if fine else columns.signed(cells, 15) * 2**-24
    phase_ms = columns.signed(cells, 24) * 2**-31 if fine else columns.signed(cells, 22) * 2**-29
    rows["pseudorange_m"] = (rough_ms + code_ms) * _LIGHT_MS_M
    rows["phase_cycles"] = (rough_ms + phase_ms) * frequency_hz / 1000
    indicators = columns.unsigned(cells, 10 if fine else 4).astype(np.intp)
    rows["flags"] = columns.unsigned(cells, 1) * HALF_CYCLE
    cn0_dbhz = columns.unsigned(cells, 10) / 16 if fine else columns.unsigned(cells, 6)
    cn0_dbhz[cn0_dbhz == 0] = np.nan
    rows["cn0_dbhz"] = cn0_dbhz
    if rough_rate_mps is not None:
        rate_mps = rough_rate_mps[owner] + columns.signed(cells, 15) * 1e-4
        rows["doppler_hz"] = rate_mps * frequency_hz / -SPEED_OF_LIGHT_MPS
    return Tracked(rows, (_FINE_LOCKS if fine else _COARSE_LOCKS).take(indicators))


_L1 = "phase1:s20 lock1:7 whole:{} cn1:8"
_L2 = " code2:2 range2:s14 phase2:s20 lock2:7 cn2:8"
_GPS_L1 = "sat:6 code1:1 range:24 " + _L1.format(8)
_GLONASS_L1 = "sat:6 code1:1 channel:5 range:25 " + _L1.format(7)
_LEGACY = {
    1002: Layout(_GPS_L1),
    1004: Layout(_GPS_L1 + _L2),
    1010: Layout(_GLONASS_L1),
    1012: Layout(_GLONASS_L1 + _L2),
}
_LEGACY_CODES = {(GPS, 1): "CP", (GPS, 2): "XPDW", (GLONASS, 1): "CP", (GLONASS, 2): "CPPP"}
_LEGACY_SBAS = 40  # satellite numbers from here on are SBAS, from PRN 120
_NO_PHASE, _NO_RANGE2 = -(2**19), -(2**13)
_ROLLOVER_CYCLES = 1500  # what a sender adds to a phase that has drifted out of its field


def read_legacy(number: int, payload: bytes, channels: dict[int, int], offsets: dict[int, float]) -> Tracked:
    """`offsets` remembers phase less code for each signal, to undo the senders' rollovers."""
    system, layout, bits = OBSERVATIONS[number], _LEGACY[number], Bits.of(payload)
    start, unit_m = (61, 2 * _LIGHT_MS_M) if system == GLONASS else (64, _LIGHT_MS_M)
    count, bands = bits.field(start - 9, 5), (1, 2) if number in (1004, 1012) else (1,)
    rows = blank_observations(count * len(bands))
    indicators: list[int] = []
    for index in range(count):
        fields = layout.unpack(bits, start + index * layout.size)
        slot, channel = fields["sat"], fields.get("channel", 31) - 7
        satellite = system * SYSTEM_STRIDE + slot
        if slot >= _LEGACY_SBAS:
            satellite = SBAS * SYSTEM_STRIDE + slot - _LEGACY_SBAS + _SBAS_FIRST
        elif channel <= 13:
            channels[slot] = channel
        range_m = fields["range"] * 0.02 + fields["whole"] * unit_m if slot and fields["whole"] else np.nan
        for band in bands:
            row = rows[len(indicators)]
            indicators.append(fields[f"lock{band}"])
            signal = signal_id(f"{band}{_LEGACY_CODES[system, band][fields[f'code{band}']]}")
            frequency_hz = carrier_hz(satellite, signal, channels.get(slot))
            row["sat"], row["signal"] = satellite, signal
            row["cn0_dbhz"] = fields[f"cn{band}"] / 4 or np.nan
            if system == GLONASS:
                row["frequency_hz"] = frequency_hz
            if band == 1 or fields["range2"] != _NO_RANGE2:
                row["pseudorange_m"] = range_m + (band == 2) * fields.get("range2", 0) * 0.02
            if fields[f"phase{band}"] != _NO_PHASE and frequency_hz == frequency_hz:
                per_metre, key = frequency_hz / SPEED_OF_LIGHT_MPS, 2 * satellite + band
                offset = fields[f"phase{band}"] * 0.0005 * per_metre
                offset += _ROLLOVER_CYCLES * round((offsets.get(key, offset) - offset) / _ROLLOVER_CYCLES)
                offsets[key] = offset
                row["phase_cycles"] = range_m * per_metre + offset
    return Tracked(rows, _LEGACY_LOCKS.take(np.array(indicators, np.intp)))


def is_legacy(number: int) -> bool:
    return number in _LEGACY


def refuse_ambiguous(number: int) -> None:
    if number in _AMBIGUOUS:
        raise BadFrame(f"RTCM {number} message(s), whose ranges lack their whole milliseconds")

"""The MeasEpoch block.

Each satellite has a first signal, given in full (a sub-block of type 1), and further signals that are given
as offsets from it (type 2).
"""

import struct

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.signals import FOREVER_MS, LOCK, Tracked, frequencies_hz
from recursive_lsq.formats.sbf.blocks import BODY_START, SATELLITES, require
from recursive_lsq.gnss.core.observations import HALF_CYCLE, blank_observations
from recursive_lsq.gnss.core.signals import (
    GLONASS,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
    SYSTEMS,
    satellite_id,
    signal_id,
)

Array = NDArray[np.float64]

_HEADER = struct.Struct("<BBBB2x")
_FIRST = np.dtype(
    [
        ("channel", "u1"), ("type", "u1"), ("svid", "u1"), ("code_high", "u1"), ("code_low", "<u4"),
        ("doppler", "<i4"), ("carrier_low", "<u2"), ("carrier_high", "i1"), ("cn0", "u1"), ("lock", "<u2"),
        ("info", "u1"), ("further", "u1"),
    ]
)  # fmt: skip
_FURTHER = np.dtype(
    [
        ("type", "u1"), ("lock", "u1"), ("cn0", "u1"), ("offsets_high", "i1"), ("carrier_high", "i1"),
        ("info", "u1"), ("code_low", "<u2"), ("carrier_low", "<u2"), ("doppler_low", "<u2"),
    ]
)  # fmt: skip
# By signal number: the system's letter and the RINEX name.
_SIGNAL_NAMES = (
    "G1C G1W G2W G2L G5Q G1L J1C J2L R1C R1P R2P R2C R3Q C1P C5P I5A - E1C - E6C E5Q E7Q E8Q - S1C S5I J5Q "
    "J6L C2I C7I C6I - J1L J1Z C7D - I9A I1P J1E J5P"
)
_NAMES = _SIGNAL_NAMES.split() + ["-"] * 24
_SIGNALS = np.array([signal_id(name[1:]) if name[1:] else 0 for name in _NAMES])
_SIGNAL_SYSTEMS = np.array([SYSTEMS.find(name[0]) for name in _NAMES])
_SATELLITE_IDS = np.array(
    [satellite_id(SATELLITES[svid]) if svid in SATELLITES else 0 for svid in range(256)]
)
_EXTENDED_SIGNAL = 31  # the number is 32 plus the high bits of `info`
_GPS_P_CODES, _GLONASS_FDMA, _GALILEO_E6 = (1, 2), (8, 11), 19  # signal numbers, from and to
_E6B_USED, _SCRAMBLED = 0x40, 0x80
_HALF_CYCLE_OPEN = 4
_NO_CN0 = 255
_CHANNEL_OFFSET, _LAST_CHANNEL = 8, 13


def read_measurements(block: bytes) -> Tracked:
    """The signals of the main antenna."""
    require(block, BODY_START + _HEADER.size)
    flags = _HEADER.unpack_from(block, BODY_START)[3]
    if flags & _SCRAMBLED:
        raise BadFrame("scrambled SBF epoch(s): the receiver lacks the permission for raw measurements")
    first, further = _sub_blocks(block)
    count = len(first)
    parent = np.concatenate([np.arange(count), np.repeat(np.arange(count), first["further"])])
    kind, info, cn0 = (np.concatenate([first[name], further[name]]) for name in ("type", "info", "cn0"))
    number = np.where(kind & 31 == _EXTENDED_SIGNAL, 32 + (info >> 3), kind & 31)

    rows = blank_observations(len(parent))
    rows["sat"] = _SATELLITE_IDS[first["svid"]][parent]
    system = rows["sat"] // SYSTEM_STRIDE
    rows["signal"] = _SIGNALS[number] * ((rows["sat"] > 0) & (system == _SIGNAL_SYSTEMS[number]))
    if flags & _E6B_USED:
        rows["signal"][(number == _GALILEO_E6) & (rows["signal"] > 0)] = signal_id("6B")
    frequency_hz = frequencies_hz(rows, np.where(system == GLONASS, _channels(number, info, parent), 0.0))
    rows["frequency_hz"] = np.where(system == GLONASS, frequency_hz, np.nan)

    code_mm = (first["code_high"] & 15) * 2.0**32 + first["code_low"]
    code_offset_mm = _joined(further["offsets_high"] << 5 >> 5, further["code_low"], missing_high=-4)
    range_m = (np.where(code_mm > 0, code_mm, np.nan)[parent] + _after_zeros(count, code_offset_mm)) / 1000
    rows["pseudorange_m"] = range_m
    doppler_hz = np.where(first["doppler"] == -(2**31), np.nan, first["doppler"] / 1e4)
    doppler_offset = _joined(further["offsets_high"] >> 3, further["doppler_low"], missing_high=-16)
    rows["doppler_hz"] = doppler_hz[parent] * (frequency_hz / frequency_hz[parent])
    rows["doppler_hz"] += _after_zeros(count, doppler_offset) / 1e4
    carrier = np.concatenate([_carrier_cycles(first), _carrier_cycles(further)])
    rows["phase_cycles"] = range_m * frequency_hz / SPEED_OF_LIGHT_MPS + carrier
    rows["cn0_dbhz"] = np.where(cn0 == _NO_CN0, np.nan, cn0 / 4 + 10 * ~_among(number, _GPS_P_CODES))
    half_cycle = (info & _HALF_CYCLE_OPEN > 0) & ~np.isnan(rows["phase_cycles"])
    rows["flags"] = HALF_CYCLE * half_cycle

    locks = np.concatenate([_locks(first), _locks(further)])
    locks["state"] = half_cycle  # resolving it may turn the phase by half a cycle
    main_antenna = np.flatnonzero(kind >> 5 == 0)
    return Tracked(rows.take(main_antenna), locks.take(main_antenna))


def _sub_blocks(block: bytes) -> tuple[NDArray[np.void], NDArray[np.void]]:
    count, first_bytes, further_bytes, _ = _HEADER.unpack_from(block, BODY_START)
    if count and (first_bytes < _FIRST.itemsize or further_bytes < _FURTHER.itemsize):
        raise BadFrame("message(s) with fields missing")
    firsts, furthers, position = [], [], BODY_START + _HEADER.size
    for _ in range(count):
        require(block, position + first_bytes)
        firsts.append(block[position : position + _FIRST.itemsize])
        start = position + first_bytes
        position = start + firsts[-1][-1] * further_bytes
        furthers += [block[k : k + _FURTHER.itemsize] for k in range(start, position, further_bytes)]
    require(block, position)
    return np.frombuffer(b"".join(firsts), _FIRST), np.frombuffer(b"".join(furthers), _FURTHER)


def _channels(number: NDArray[np.integer], info: NDArray[np.uint8], parent: NDArray[np.integer]) -> Array:
    """Each signal's GLONASS channel, which the satellite's first FDMA signal states; NaN if none does."""
    channel = (info >> 3) - float(_CHANNEL_OFFSET)
    stating = _among(number, _GLONASS_FDMA) & (channel > -_CHANNEL_OFFSET) & (channel <= _LAST_CHANNEL)
    by_satellite = np.full(len(parent), np.nan)
    satellites, first = np.unique(parent[stating], return_index=True)
    by_satellite[satellites] = channel[stating][first]
    return by_satellite.take(parent)


def _among(numbers: NDArray[np.integer], bounds: tuple[int, int]) -> NDArray[np.bool_]:
    return (numbers >= bounds[0]) & (numbers <= bounds[1])


def _after_zeros(count: int, offsets: Array) -> Array:
    return np.concatenate([np.zeros(count), offsets])


def _joined(high: NDArray[np.int8], low: NDArray[np.uint16], missing_high: int) -> Array:
    """A count from its two parts; NaN, as observations have it, where the receiver gives none."""
    return np.where((high == missing_high) & (low == 0), np.nan, high * 65536.0 + low)


def _carrier_cycles(given: NDArray[np.void]) -> Array:
    """The phase less the pseudorange."""
    cycles = _joined(given["carrier_high"], given["carrier_low"], missing_high=-128) / 1000
    return np.where(given["lock"] == np.iinfo(given["lock"].dtype).max, np.nan, cycles)


def _locks(given: NDArray[np.void]) -> NDArray[np.void]:
    """Lock times are in whole seconds, and stop at one less than their field's largest value."""
    locks = np.empty(len(given), LOCK)
    locks["least_ms"] = given["lock"].astype(np.int32) * 1000
    stopped = given["lock"] >= np.iinfo(given["lock"].dtype).max - 1
    locks["most_ms"] = np.where(stopped, FOREVER_MS, locks["least_ms"] + 999)
    return locks

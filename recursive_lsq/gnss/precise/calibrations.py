"""The antenna calibrations that a stream has received."""

import functools
import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.signals import LOW_ORBIT, SYSTEMS
from recursive_lsq.gnss.models.antennas import receiver_pattern, satellite_pattern
from recursive_lsq.gnss.precise.products import Antenna, antenna_key, without_radome
from recursive_lsq.gnss.precise.rows import SLOTS, SLOTS_A_SYSTEM

MAX_RECEIVER_ANTENNAS = 16
MAX_ANTENNAS_A_SATELLITE = 16  # a satellite's number passes from one spacecraft to the next
_MAX_SAVED_BYTES = 1 << 28


class SatelliteAntennas(NamedTuple):
    """The satellites' antennas from `start` to `end`."""

    start: float
    end: float
    patterns: NDArray[np.void]  # of SATELLITE_ANTENNA
    row_of_slot: NDArray[np.int64]
    antennas: dict[str, Antenna]
    model: str  # such as IGS20_2405


class Calibrations:
    """Never changed once made, so that copies of a source share it and the tables made from it."""

    def __init__(self, antennas: Sequence[Antenna] = ()) -> None:
        """Of antennas that are given twice, the later counts, band by band."""
        self._receivers: dict[str, dict[str, Antenna]] = {}  # a part for each band
        self._satellites: dict[str, dict[float, Antenna]] = {}  # by the start of validity
        for antenna in antennas:
            if antenna.sat is None:
                key = antenna_key(antenna.name)
                parts = {band.band: msgspec.structs.replace(antenna, bands=[band]) for band in antenna.bands}
                self._receivers[key] = self._receivers.pop(key, {}) | parts
            else:
                self._add_satellite(antenna.sat, antenna)
        self._receivers = dict(list(self._receivers.items())[-MAX_RECEIVER_ANTENNAS:])
        self._patterns: dict[str, NDArray[np.void]] = {}
        self._current: SatelliteAntennas | None = None

    def _add_satellite(self, sat: str, antenna: Antenna) -> None:
        periods = self._satellites.setdefault(sat, {})
        held = periods.pop(antenna.valid_from_s, None)
        if held and _without_bands(held) == _without_bands(antenna):
            bands = {band.band: band for band in held.bands + antenna.bands}
            antenna = msgspec.structs.replace(antenna, bands=list(bands.values()))
        periods[antenna.valid_from_s] = antenna
        if len(periods) > MAX_ANTENNAS_A_SATELLITE:
            del periods[next(iter(periods))]

    def __bool__(self) -> bool:
        return bool(self._receivers or self._satellites)

    def with_antennas(self, added: Sequence[Antenna]) -> "Calibrations":
        return Calibrations([*self._all(), *added]) if added else self

    def _all(self) -> list[Antenna]:
        receivers = [part for parts in self._receivers.values() for part in parts.values()]
        return receivers + [each for periods in self._satellites.values() for each in periods.values()]

    @functools.cached_property
    def packed(self) -> bytes:
        """What `unpacked` reads."""
        return zlib.compress(msgspec.msgpack.encode(self._all()), 1)

    @classmethod
    def unpacked(cls, data: bytes) -> "Calibrations":
        """Raises zlib.error or msgspec.DecodeError for damaged data."""
        text = zlib.decompressobj().decompress(data, _MAX_SAVED_BYTES)
        return cls(msgspec.msgpack.decode(text, type=list[Antenna]))

    def receiver_key(self, name: str) -> str | None:
        """The key of the calibration that serves an antenna: its own, or that without a radome."""
        key = antenna_key(name)
        return next((each for each in (key, without_radome(key)) if key and each in self._receivers), None)

    def receiver(self, key: str) -> NDArray[np.void]:
        """The rows of RECEIVER_BAND for what `receiver_key` gave."""
        if key not in self._patterns:
            self._patterns[key] = receiver_pattern(list(self._receivers[key].values()))
        return self._patterns[key]

    def satellites(self, time: float) -> SatelliteAntennas:
        current = self._current
        if current is None or not current.start <= time < current.end:
            current = self._current = self._satellites_at(time)
        return current

    def _satellites_at(self, time: float) -> SatelliteAntennas:
        every = [each for periods in self._satellites.values() for each in periods.values()]
        changes = [change for each in every for change in (each.valid_from_s, each.valid_until_s)]
        every.sort(key=lambda each: each.valid_from_s)
        valid = {each.sat or "": each for each in every if each.valid_from_s <= time < each.valid_until_s}
        patterns = [satellite_pattern(letter, None) for letter in SYSTEMS[:LOW_ORBIT]]
        row_of_slot = np.arange(SLOTS) // SLOTS_A_SYSTEM
        for sat, antenna in valid.items():
            row_of_slot[SYSTEMS.index(sat[0]) * SLOTS_A_SYSTEM + int(sat[1:])] = len(patterns)
            patterns.append(satellite_pattern(sat[0], antenna))
        return SatelliteAntennas(
            max((change for change in changes if change <= time), default=-math.inf),
            min((change for change in changes if change > time), default=math.inf),
            np.concatenate(patterns, dtype=patterns[0].dtype),
            row_of_slot,
            valid,
            max((each.model for each in valid.values()), default=""),
        )


def _without_bands(antenna: Antenna) -> Antenna:
    return msgspec.structs.replace(antenna, bands=[])

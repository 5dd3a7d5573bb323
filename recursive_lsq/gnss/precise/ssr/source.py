"""All that one source of state-space corrections has said, and what of it holds at a time."""

import functools
import math
import struct
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from recursive_lsq.gnss.core.signals import satellite_id, satellite_name, signal_name
from recursive_lsq.gnss.precise.ssr.conventions import code_bias_sign, gives_centre_of_mass
from recursive_lsq.gnss.precise.ssr.datum import ClockDatum, moved_datums
from recursive_lsq.gnss.precise.ssr.satellite import Dated, OrbitAndClock, SatelliteCorrections
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.gnss.precise.ssr_states import CORRECTION

NO_BIASES = (0.0, 0.0, False, False, False, False, 0)  # a row of SIGNAL_BIASES

# Tracking modes of one signal, whose code biases agree to a few centimetres.
_SAME_SIGNAL = {
    "G": ("1P 1W 1Y", "1S 1L 1X", "2P 2W 2Y", "2S 2L 2X", "5I 5Q 5X"),
    "R": ("3I 3Q 3X",),
    "E": ("1B 1C 1X", "5I 5Q 5X", "7I 7Q 7X", "8I 8Q 8X", "6B 6C 6X"),
    "C": ("2I 2Q 2X", "6I 6Q 6X", "7I 7Q 7X", "1D 1P 1X", "5D 5P 5X", "7D 7P 7Z", "8D 8P 8X"),
    "J": ("1S 1L 1X", "2S 2L 2X", "5I 5Q 5X", "6S 6L 6X"),
}
_PACKED = struct.Struct("<ii13dq")  # a CORRECTION
_NOTHING = SatelliteCorrections()
_NO_DATUM = ClockDatum()


class SourceCorrections(msgspec.Struct, frozen=True):
    """Replaced as a whole and never changed, so that copies of a store can share it."""

    satellites: dict[str, SatelliteCorrections] = {}
    centre_of_mass: bool = False
    code_bias_sign: int | None = None  # until the broadcast group delays show it, the standard holds
    datums: dict[str, ClockDatum] = {}  # by system letter

    def updated(
        self, messages: Sequence[CorrectionsMessage], table: NDArray[np.void], now: float
    ) -> "SourceCorrections":
        """With these messages, which are in the order of their times. `table` has the broadcast records."""
        satellites, centre_of_mass, sign = dict(self.satellites), self.centre_of_mass, self.code_bias_sign
        datums = self.datums
        for message in messages:
            datums = moved_datums(datums, message, satellites)
            _take(message, satellites, datums, now)
        if stated := [message.reference for message in messages if message.orbits]:
            centre_of_mass = (
                gives_centre_of_mass(satellites) if stated[-1] == "auto" else stated[-1] == "centre_of_mass"
            )
        if any(message.code_biases for message in messages) or (stated and sign is None):
            sign = code_bias_sign(satellites, table) or sign
        return SourceCorrections(satellites, centre_of_mass, sign, datums)

    def biases(self, sat: int, signal: int, now: float) -> tuple[Any, ...]:
        """A row of SIGNAL_BIASES."""
        name = satellite_name(sat)
        satellite, names = self.satellites.get(name, _NOTHING), _equivalent_signals(name[0], signal)
        code, phase = None, None
        if satellite.code and satellite.code.holds_at(now):
            codes, sign = satellite.code.value.biases_m, self.code_bias_sign or 1
            code = next((sign * codes[each] for each in names if each in codes), None)
        if satellite.phase and satellite.phase.holds_at(now):
            phases = satellite.phase.value.biases
            phase = next((phases[each] for each in names if each in phases), None)
        if phase is None:
            return code or 0.0, 0.0, code is not None, *NO_BIASES[3:]
        flags = phase.integer, phase.wide_lane_integer, phase.discontinuity
        return code or 0.0, phase.bias_m, code is not None, True, *flags


def _take(
    message: CorrectionsMessage,
    satellites: dict[str, SatelliteCorrections],
    datums: dict[str, ClockDatum],
    now: float,
) -> None:
    time = message.time
    stamp = time, time + message.valid_s, message.interval_s, message.iod_ssr
    kinds: dict[str, tuple[Any, ...]] = {
        "orbit": message.orbits,
        "clock": message.clocks,
        "code": message.code_biases,
        "phase": message.phase_biases,
        "accuracy": message.accuracies,
    }
    for kind, entries in kinds.items():
        for entry in entries:
            satellite = satellites.get(entry.sat, _NOTHING)
            held = getattr(satellite, kind)
            # What is held can lie ahead only if the epochs have gone back in time.
            if held is None or not time < held.time <= now:
                datum_m = datums.get(entry.sat[0], _NO_DATUM).offset_m if kind == "clock" else 0.0
                satellites[entry.sat] = replace(satellite, **{kind: Dated(entry, *stamp, datum_m)})
    for sat in {entry.sat for entry in message.orbits + message.clocks}:
        satellites[sat] = satellites[sat].paired()
    for clock in message.high_rate_clocks:
        if clock.sat in satellites:
            satellites[clock.sat] = satellites[clock.sat].with_high_rate(Dated(clock, *stamp))
    for sat in message.withdrawn:
        if sat in satellites:
            satellites[sat] = replace(satellites[sat], clock=None, pairs=())


class HeldCorrections:
    """A source's corrections at one time, in the form that the filter takes.

    They serve for later epochs too, until the first of them lapses, which saves making them again.
    """

    def __init__(self, source: SourceCorrections, centre_of_mass: bool, now: float) -> None:
        self._source, self._now, self._until = source, now, math.inf
        packed = bytearray().join(
            self._packed(pair, satellite, centre_of_mass)
            for satellite in map(source.satellites.__getitem__, sorted(source.satellites, key=satellite_id))
            for pair in satellite.pairs
            if self._holds(pair.clock) and self._holds(pair.orbit)
        )
        self.corrections = np.frombuffer(packed, CORRECTION)  # a satellite's newer pair comes first
        self._biases: dict[tuple[int, int], tuple[Any, ...]] = {}
        for satellite in source.satellites.values():
            for entry in (satellite.code, satellite.phase):
                if entry:
                    self._holds(entry)

    def biases(self, sat: int, signal: int) -> tuple[Any, ...]:
        """A row of SIGNAL_BIASES."""
        if (row := self._biases.get((sat, signal))) is None:
            row = self._biases[sat, signal] = self._source.biases(sat, signal, self._now)
        return row

    def serve(self, source: SourceCorrections, now: float) -> bool:
        return source is self._source and self._now <= now < self._until

    def _holds(self, entry: Dated[Any]) -> bool:
        """Also notes when the answer will change."""
        if self._now <= entry.until:
            self._until = min(self._until, entry.time if self._now < entry.time else entry.until)
        return entry.holds_at(self._now)

    def _packed(self, pair: OrbitAndClock, satellite: SatelliteCorrections, centre_of_mass: bool) -> bytes:
        orbit, clock, accuracy = pair.orbit.value, pair.clock.value, satellite.accuracy
        time, offset_m = pair.clock.time, clock.c0_m
        if pair.high_rate and self._holds(pair.high_rate):
            time, offset_m = pair.high_rate.time, offset_m + pair.high_rate.value.offset_m
        elif (datum := self._source.datums.get(orbit.sat[0], _NO_DATUM)).time > time:
            offset_m += datum.offset_m - pair.clock.datum_m
        ura_m = accuracy.value.ura_m if accuracy and self._holds(accuracy) else 0.0
        return _PACKED.pack(
            satellite_id(orbit.sat), orbit.iode, time, pair.orbit.origin, pair.clock.origin,
            *orbit.offset_m, *orbit.rate_mps, offset_m, clock.c1_mps, clock.c2_mps2, ura_m, centre_of_mass,
        )  # fmt: skip


@functools.lru_cache(maxsize=1024)
def _equivalent_signals(system: str, signal: int) -> tuple[str, ...]:
    """The signal's own name, and then those whose bias can stand in for it."""
    name = signal_name(signal)
    groups = map(str.split, _SAME_SIGNAL.get(system, ()))
    return name, *next((group for group in groups if name in group), ())

"""An observation header, turned into the places of each signal's fields."""

import re

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.formats.rinex.fields import CODE, DOPPLER, KINDS, MAX_NUMBER, SIGNAL_LAYOUT
from recursive_lsq.formats.rinex.header import HeaderLine, Version, stated_leap_seconds
from recursive_lsq.formats.rinex.station import POSITION, read_station, station_lines
from recursive_lsq.gnss.core.observations import Station
from recursive_lsq.gnss.core.signals import GLONASS, SYSTEM_STRIDE, SYSTEMS, carrier_hz, signal_id
from recursive_lsq.streams.messages.inputs import Observation

_RINEX_SYSTEMS = "GRECJSI"
_DEFAULT_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}
_TYPE = re.compile(r"[CPLDS][1-9][A-Z]?")
_SLOT = re.compile(r"R([ \d]\d) +([-+]?\d+)")
_CHANNELS = range(-7, 14)

# RINEX 2 names no tracking mode. These are the usual ones, by system and code type.
_RINEX2_SIGNALS = {
    "G": {"C1": "1C", "P1": "1W", "P2": "2W", "C2": "2X", "C5": "5X"},
    "R": {"C1": "1C", "P1": "1P", "P2": "2P", "C2": "2C", "C3": "3X"},
    "E": {"C1": "1X", "C5": "5X", "C6": "6X", "C7": "7X", "C8": "8X"},
    "C": {"C1": "2I", "C2": "2I", "C6": "6I", "C7": "7I"},
    "J": {"C1": "1C", "C2": "2X", "C5": "5X", "C6": "6X"},
    "S": {"C1": "1C", "C5": "5X"},
    "I": {"C5": "5A"},
}

Signals = list[tuple[str, dict[str, str]]]  # each signal's name, and its observation type of each kind


def _wire_limits(field: str) -> tuple[float, float]:
    """The range that a message allows, so that a replay sees what a service would."""
    described = msgspec.inspect.type_info(Observation)
    assert isinstance(described, msgspec.inspect.StructType)
    optional = next(each.type for each in described.fields if each.name == field)
    assert isinstance(optional, msgspec.inspect.UnionType)
    number = getattr(optional.types[0], "type", optional.types[0])
    return number.ge, number.le  # type: ignore[union-attr]


_LIMITS = [_wire_limits(name) for name in ("pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz")]


class ObservationHeader:
    """What the header says, and what event records later change of it."""

    def __init__(self, version: Version, lines: list[HeaderLine]) -> None:
        self.version = version
        self.time_system = _DEFAULT_TIME_SYSTEM.get(version.system, "GPS")
        self.rinex2_types: list[str] = []
        self._types: dict[str, list[str]] = {}
        self._scales: dict[tuple[str, str], float] = {}  # by system and type; "" for all types
        self._channels: dict[int, int] = {}
        self._station_lines: dict[str, str] = {}
        self.station: Station | None = None
        self.leap_seconds: int | None = None
        self.update(lines)
        if not (self.layout["field"][self.layout["signal"] > 0][:, [CODE, DOPPLER]] >= 0).any():
            label = "SYS / # / OBS TYPES" if version.number >= 3 else "# / TYPES OF OBSERV"
            raise InputError(
                f"the header has no usable signal: it lists no pseudorange or Doppler under {label}"
            )

    def update(self, lines: list[HeaderLine]) -> None:
        system, factor = "", 1.0  # continuation lines leave them out
        for number, text, label in lines:
            if label == "# / TYPES OF OBSERV":
                self.rinex2_types = ([] if text[:6].strip() else self.rinex2_types) + text[6:].upper().split()
            elif label == "SYS / # / OBS TYPES":
                if text[0] != " ":
                    system = text[0].upper()
                    self._types[system] = []
                self._types.setdefault(system, []).extend(text[6:].upper().split())
            elif label == "SYS / SCALE FACTOR":
                if text[0] != " ":
                    system, factor = text[0].upper(), _scale_factor(number, text[1:6])
                self._scales |= {(system, name): factor for name in text[10:].upper().split() or [""]}
            elif label == "GLONASS SLOT / FRQ #":
                slots = ((int(slot), int(channel)) for slot, channel in _SLOT.findall(text))
                self._channels |= {slot: channel for slot, channel in slots if channel in _CHANNELS}
            elif label == "TIME OF FIRST OBS" and (named := re.search(r"[A-Za-z]{3}", text)):
                self.time_system = named[0].upper()
        self.layout = self._layout()
        self.leap_seconds = stated_leap_seconds(lines) or self.leap_seconds
        self._describe_station(station_lines(lines))

    def leave_site(self) -> None:
        """The antenna moves, or stands somewhere else: the position given so far no longer holds."""
        self._describe_station({POSITION: ""})

    def _describe_station(self, lines: dict[str, str]) -> None:
        self._station_lines |= lines
        if (station := read_station(self._station_lines)) != self.station:
            self.station = station

    def _layout(self) -> NDArray[np.void]:
        signals = {system: self._signals(system) for system in _RINEX_SYSTEMS}
        layout = np.zeros((len(SYSTEMS), max(1, *map(len, signals.values()))), SIGNAL_LAYOUT)
        layout["lowest"], layout["highest"] = zip(*_LIMITS, strict=True)
        layout["frequency_hz"] = np.nan
        for system, listed in signals.items():
            types = self._types.get(system, []) if self.version.number >= 3 else self.rinex2_types
            for entry, (name, by_kind) in zip(layout[SYSTEMS.index(system)], listed, strict=False):
                entry["signal"] = signal_id(name)
                names = [by_kind.get(kind, "") for kind in KINDS]
                entry["field"] = [types.index(each) if each in types else -1 for each in names]
                common = self._scales.get((system, ""), 1.0)
                entry["scale"] = [self._scales.get((system, each), common) for each in names]
                if system == "R" and name[0] in "12":
                    for slot in self._channels.keys() & range(MAX_NUMBER + 1):
                        satellite = GLONASS * SYSTEM_STRIDE + slot
                        entry["frequency_hz"][slot] = carrier_hz(
                            satellite, signal_id(name), self._channels[slot]
                        )
        return layout

    def _signals(self, system: str) -> Signals:
        if self.version.number < 3:
            return _rinex2_signals(system, self.rinex2_types)
        signals: dict[str, dict[str, str]] = {}
        for name in filter(_TYPE.fullmatch, self._types.get(system, [])):
            signal = name[1:]
            # RINEX 3.02 put BeiDou's B1I in band 1, which since 3.04 is B1C, with attributes D, P and X.
            if system == "C" and (signal in ("1I", "1Q") or (signal == "1X" and self.version.number < 3.04)):
                signal = "2" + signal[1]
            signals.setdefault(signal, {}).setdefault(name[0], name)
        return list(signals.items())


def _rinex2_signals(system: str, types: list[str]) -> Signals:
    """A band's phase, Doppler and strength go with the first of its codes that the file has."""
    signals: Signals = []
    known = _RINEX2_SIGNALS[system]
    for band in sorted({code[1] for code in known}):
        codes = [code for code in known if code[1] == band]
        shared = {kind: kind + band for kind in "LDS" if kind + band in types}
        for code in [code for code in codes if code in types] or codes[: bool(shared)]:
            signals.append((known[code], {"C": code, **shared}))
            shared = {}
    return signals


def _scale_factor(line: int, text: str) -> float:
    if text.strip() not in ("1", "10", "100", "1000"):
        raise InputError(f"line {line}: the scale factor must be 1, 10, 100 or 1000")
    return float(text)

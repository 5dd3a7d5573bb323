"""The orbits and ionosphere coefficients of a navigation file."""

import itertools
import math
import re
import statistics
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from recursive_lsq.formats.files.schedule import NavigationData, Orbit, reference_time
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import decode
from recursive_lsq.formats.rinex.header import (
    VERSION_LABEL,
    HeaderLine,
    NumberedLines,
    Version,
    calendar_time,
    read_header,
    stated_leap_seconds,
)
from recursive_lsq.gnss.core.time import DAY_S, WEEK_S, from_utc, leap_seconds, newer_leap_seconds, normalise
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar

_WIDTH = 19  # of a field; a line has four, and a record's first is its time
_LINE = 4 * _WIDTH
# The fields that a record must have, its time included. Those after them are spare, or can be done without.
_KEPLER_LENGTH, _GLONASS_LENGTH, _IONOSPHERE_LENGTH = 28, 15, 9
_EXPONENTS = bytes.maketrans(b"Dd", b"ee")
_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:[DE][-+]?\d\d?)?", re.IGNORECASE)

_RINEX2_SYSTEMS = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "C": "C"}  # by file type
_SOURCES = {"G": "LNAV", "J": "LNAV", "C": "D1D2", "E": "INAV"}
_RINEX4_ORBITS = (b"LNAV", b"INAV", b"FNAV", b"D1", b"D2", b"FDMA")
_RINEX4_IONOSPHERES = (b"LNAV", b"D1D2")
# The bits of Galileo's "data sources" for F/NAV and for I/NAV: whose clock it is, and what it was sent on.
_GALILEO_SOURCE_BITS = ((0b01_0000_0000, 0b10_0000_0000), (0b010, 0b101))
_IONOSPHERE_SYSTEMS = {"GPS": "G", "QZS": "J", "BDS": "C"}
_GLONASS_STEP_S = 900  # its reference times are whole quarters of an hour
_MAX_SENT_LEAD_S = 6 * 3600  # a transmission time further than this from the orbit's is a placeholder

# A Kepler record's fields, from the second on.
_KEPLER_FIELDS = (
    "af0_s", "af1_sps", "af2_sps2",
    "iode", "crs_m", "delta_n_radps", "m0_rad",
    "cuc_rad", "eccentricity", "cus_rad", "sqrt_a_sqrtm",
    "toe_s", "cic_rad", "omega0_rad", "cis_rad",
    "i0_rad", "crc_m", "omega_rad", "omega_dot_radps",
    "i_dot_radps", "source", "week", "spare",
    "accuracy_m", "health", "tgd_s", "tgd2_s",
    "sent_s",
)  # fmt: skip


class NavigationReader:
    """Records that are damaged or hold impossible values are skipped and counted."""

    def __init__(self) -> None:
        self._skipped = Skipped()

    def notes(self) -> list[str]:
        return self._skipped.notes()

    def read(self, lines: Iterable[bytes]) -> NavigationData:
        numbered = enumerate(lines, 1)
        self._version, header = read_header(numbered)
        self._leap_seconds = stated_leap_seconds(header)
        broadcast = NavigationData()
        for number, kind, record in self._records(numbered):
            try:
                self._add(broadcast, kind, record)
            except msgspec.ValidationError as error:
                self._skipped.add("unusable navigation record(s)", number, _impossible(error))
            except ValueError as error:
                self._skipped.add("unusable navigation record(s)", number, str(error))
        # A header has no time. Files cover a day or less, so this is when a series passes to this one.
        times = [reference_time(orbit) for orbit in broadcast.orbits]
        start = statistics.median(times) - DAY_S / 2 if times else 0.0
        broadcast.ionosphere[:0] = [(start, each) for each in self._header_ionosphere(header)]
        return broadcast

    def _records(self, lines: NumberedLines) -> Iterator[tuple[int, list[bytes], list[bytes]]]:
        """Each record's line number, the words of its RINEX 4 title, and its lines."""
        start, title, record = 0, list[bytes](), list[bytes]()
        for number, line in lines:
            if line.startswith(b"   ") and line[60:80] != VERSION_LABEL.encode():
                if not line.isspace():
                    record.append(line)
                continue
            if not line.strip():
                continue
            if record:
                yield start, title, record
                title = []
            if line[60:80] == VERSION_LABEL.encode():  # files joined end to end
                self._version, _ = read_header(itertools.chain([(number, line)], lines))
                record = []
            elif line.startswith(b">"):
                start, title, record = number, line[1:].upper().split(), []
            else:
                start, record = number, [line]
        if record:
            yield start, title, record

    def _add(self, broadcast: NavigationData, title: list[bytes], record: list[bytes]) -> None:
        if title:
            if len(title) < 3:
                raise ValueError("its title lacks the satellite or the kind of message")
            kind, satellite, message = title[:3]
            system = satellite[:1].decode("latin-1")
            if kind == b"ION" and message in _RINEX4_IONOSPHERES and system in "GJC":
                (week, tow), values = _fields(record, 4, _IONOSPHERE_LENGTH)
                broadcast.ionosphere.append((week * WEEK_S + tow, _klobuchar(system, values[:8])))
            if kind != b"EPH" or message not in _RINEX4_ORBITS:
                return
        if (orbit := _orbit(self._version, record, b"".join(title[2:3]), self._leap_seconds)) is not None:
            broadcast.orbits.append(orbit)

    def _header_ionosphere(self, header: list[HeaderLine]) -> Iterator[Klobuchar]:
        found: dict[str, list[float]] = {}
        for number, text, label in header:
            name = {"ION ALPHA": "GPSA", "ION BETA": "GPSB", "IONOSPHERIC CORR": text[:4].upper()}.get(
                label, ""
            )
            if name[:3] not in _IONOSPHERE_SYSTEMS or name in found:
                continue
            found[name] = [float(each.encode().translate(_EXPONENTS)) for each in _NUMBER.findall(text)]
            alpha, beta = found.get(name[:3] + "A"), found.get(name[:3] + "B")
            if alpha and beta and any(alpha):  # zeros stand for "not received"
                try:
                    yield _klobuchar(_IONOSPHERE_SYSTEMS[name[:3]], alpha + beta)
                except msgspec.ValidationError as error:
                    self._skipped.add(
                        "unusable set(s) of ionosphere coefficients", number, _impossible(error)
                    )


def _klobuchar(system: str, values: list[float]) -> Klobuchar:
    return msgspec.convert({"system": system, "alpha": values[:4], "beta": values[4:]}, Klobuchar)


def _fields(record: list[bytes], indent: int, length: int) -> tuple[tuple[int, float], list[float]]:
    """A record's time and its numbers. A blank field is zero."""
    lines = length // 4 + 1
    if len(record) < lines:
        raise ValueError(f"it has {len(record)} of {lines} lines")
    text = b"".join([line[indent : indent + _LINE].ljust(_LINE) for line in record[:lines]]).rstrip()
    whole = len(text) // _WIDTH  # numbers stand at the right of their fields, so the rest of one is a cut
    if whole < length:
        raise ValueError("it is cut off")
    text = text[: whole * _WIDTH].ljust(lines * _LINE)
    time, *fields = struct.unpack(f"{_WIDTH}s" * (4 * lines), text.translate(_EXPONENTS))
    return calendar_time(time), _numbers(fields)


def _numbers(fields: list[bytes]) -> list[float]:
    numbers = []
    for field in fields:
        try:
            number = 0.0 if field.isspace() else float(field)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"{decode(field).strip()!r} is not a number")
        numbers.append(number)
    return numbers


def _impossible(error: msgspec.ValidationError) -> str:
    field = re.search(r"`\$\.(\w+)", str(error))
    return f"its {field[1] if field else 'content'} is impossible"


def _orbit(version: Version, record: list[bytes], message: bytes, leaps: int | None) -> Orbit | None:
    """None for the systems whose orbits are not used. `message` is what RINEX 4 calls the record."""
    first = record[0]
    if first[:1].isalpha():
        system, indent = first[:1].decode().upper(), 4
    else:
        system, indent = _RINEX2_SYSTEMS.get(version.kind, "G"), 3
    if not (number := first[indent - 3 : indent - 1].strip()).isdigit():
        raise ValueError(f"{decode(first[: indent - 1])!r} is no satellite")
    name = f"{system}{int(number):02d}"
    if system == "R":
        return _glonass_orbit(name, *_fields(record, indent, _GLONASS_LENGTH), leaps)
    if system in _SOURCES:
        return _kepler_orbit(name, *_fields(record, indent, _KEPLER_LENGTH), message)
    return None


def _kepler_orbit(name: str, toc: tuple[int, float], values: list[float], message: bytes) -> KeplerOrbit:
    fields: dict[str, Any] = dict(zip(_KEPLER_FIELDS, values, strict=False))
    del fields["spare"]
    system = name[0]
    fnav = message == b"FNAV" if message else system == "E" and _is_fnav(fields)
    # Writers disagree on how to number weeks; the calendar time of the clock leaves no doubt.
    week, toe = normalise(toc[0] + round((toc[1] - fields["toe_s"]) / WEEK_S), fields["toe_s"])
    fields.update(
        sat=name,
        source="FNAV" if fnav else _SOURCES[system],
        week=week,
        toe_s=toe,
        toc_s=toc[1],
        iode=int(fields["iode"]),
        health=int(fields["health"]),
        sent_s=_sent(fields["sent_s"], toe, WEEK_S),
    )
    if system in "GJ":
        del fields["tgd2_s"]  # their IODC stands there
    return msgspec.convert(fields, KeplerOrbit)


def _is_fnav(fields: dict[str, Any]) -> bool:
    """Which of Galileo's messages a record is from. Their clocks differ by the group delays."""
    bits = int(fields["source"])
    for fnav_bits, inav_bits in _GALILEO_SOURCE_BITS:
        if bool(bits & fnav_bits) != bool(bits & inav_bits):
            return bool(bits & fnav_bits)
    # The field says neither or both. Only I/NAV carries the group delay of E5b.
    return bool(fields["tgd_s"] and not fields["tgd2_s"])


def _glonass_orbit(name: str, utc: tuple[int, float], values: list[float], leaps: int | None) -> GlonassOrbit:
    newer = None if leaps is None else newer_leap_seconds(*utc, leaps)
    week, toe = from_utc(utc[0], float(round(utc[1] / _GLONASS_STEP_S) * _GLONASS_STEP_S), newer)
    position, velocity, acceleration = ([1000 * km for km in values[first:15:4]] for first in (3, 4, 5))
    channel = int(values[10])
    fields = {
        "sat": name,
        "week": week,
        "toe_s": toe,
        "position_m": position,
        "velocity_mps": velocity,
        "acceleration_mps2": acceleration,
        "af0_s": values[0],
        "af1_sps": values[1],
        "channel": channel - 256 if channel > 127 else channel,  # some write the byte unsigned
        "health": int(values[6]),
        # Seconds of the UTC day in RINEX 2, and of the week since.
        "sent_s": _sent(values[2] and values[2] + leap_seconds(week, toe), toe, DAY_S),
    }
    return msgspec.convert(fields, GlonassOrbit)


def _sent(given: float, toe: float, period: int) -> float | None:
    """The transmission time in the orbit's week, if the file knows it: 0 and 0.9999e9 say it does not."""
    if not 0 < abs(given) <= 2 * WEEK_S:
        return None
    sent = given + period * round((toe - given) / period)
    return sent if abs(sent - toe) <= _MAX_SENT_LEAD_S else None

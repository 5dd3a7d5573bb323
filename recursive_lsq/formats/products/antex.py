"""ANTEX 1.x: absolute calibrations of satellite and receiver antennas.

A full file holds about a thousand receiver antennas, so only their names are kept until one is asked for.
Of a satellite's variations only the mean over all azimuths is kept.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import line_blocks
from recursive_lsq.formats.products.contents import Contents, calendar_seconds, quoted
from recursive_lsq.gnss.core.signals import BAND_HZ, SYSTEMS
from recursive_lsq.gnss.precise.products import Antenna, antenna_key

_START, _END = b"START OF ANTENNA", b"END OF ANTENNA"
_MAX_ENTRY_BYTES = 1 << 24
_MAX_GRID_VALUES = 8000  # finer grids lose azimuths, so that a band fits a message
_NAME_LABEL = b"TYPE / SERIAL NO"
_SATELLITE = re.compile(rb"[GRECJSI]\d\d")
_LABEL = re.compile(
    rb"(DAZI|ZEN1 / ZEN2 / DZEN|VALID FROM|VALID UNTIL|SINEX CODE|START OF FREQUENCY|END OF FREQUENCY"
    rb"|NORTH / EAST / UP|COMMENT)$"
)


class _AntennaText(NamedTuple):
    """The text of one antenna, from the end of its START OF ANTENNA line."""

    line: int
    text: bytes
    name: str
    serial: bytes

    @property
    def of_satellite(self) -> bool:
        return bool(_SATELLITE.fullmatch(self.serial))


def read_antennas(blocks: Iterable[bytes]) -> Contents:
    """The satellites' antennas, and the names of the receivers'."""
    contents, skipped = Contents(), Skipped()
    for entry in _entries(blocks, skipped):
        if not entry.of_satellite:
            contents.receiver_antennas.add(antenna_key(entry.name))
        elif antenna := _antenna(entry, skipped):
            contents.satellite_antennas.append(antenna)
    contents.notes = skipped.notes()
    if not contents.satellite_antennas and not contents.receiver_antennas:
        raise InputError("; ".join(["the ANTEX file holds no antenna", *contents.notes]))
    return contents


def read_receiver_antenna(blocks: Iterable[bytes], key: str, skipped: Skipped) -> Antenna | None:
    """The type's mean calibration or, failing that, the first of a single unit. None if it is unreadable."""
    entries = [
        entry
        for entry in _entries(blocks, Skipped())
        if not entry.of_satellite and antenna_key(entry.name) == key
    ]
    entries.sort(key=lambda entry: bool(entry.serial))
    return next(filter(None, (_antenna(entry, skipped) for entry in entries)), None)


def _entries(blocks: Iterable[bytes], skipped: Skipped) -> Iterator[_AntennaText]:
    line, in_header = 1, True
    for text in _pieces(blocks):
        if in_header:
            _check_header(text)
            in_header = False
        else:
            label = text.find(_NAME_LABEL)
            fields = text[text.rfind(b"\n", 0, label) + 1 : label].expandtabs()
            if label < 0 or _END not in text:
                skipped.add("incomplete antenna(s)", line)
            elif len(fields) != 60 or not fields[:20].strip():
                skipped.add("unreadable antenna(s)", line, "its name and serial number must fill 60 columns")
            else:
                name = fields[:20].decode("latin-1").strip()
                yield _AntennaText(line, text[: text.find(_END)], name, fields[20:40].strip())
        line += text.count(b"\n")


def _pieces(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The header, and then what follows each START OF ANTENNA."""
    rest = b""
    for block in line_blocks(blocks):
        first, *others = block.split(_START)
        *whole, rest = rest + first, *others
        yield from whole
        if len(rest) > _MAX_ENTRY_BYTES:
            raise InputError(f"an antenna's entry is longer than {_MAX_ENTRY_BYTES >> 20} MiB")
    yield rest


def _check_header(text: bytes) -> None:
    for number, line in enumerate(text.split(b"\n"), 1):
        if b"ANTEX VERSION" in line and not line.lstrip().startswith(b"1."):
            raise InputError(
                f"line {number}: ANTEX {quoted(line[:8])} is not read: use a file of version 1.4"
            )
        if b"PCV TYPE" in line[40:] and line.lstrip().startswith(b"R"):
            raise InputError(f"line {number}: these calibrations are relative: use absolute ones (igs20.atx)")


def _antenna(entry: _AntennaText, skipped: Skipped) -> Antenna | None:
    reader = _AntennaReader(entry)
    number = entry.line
    try:
        for line in entry.text.split(b"\n"):
            reader.take(line.strip())
            number += 1
        number = entry.line
        return msgspec.convert(reader.fields, Antenna)
    except (ValueError, msgspec.ValidationError) as error:
        skipped.add("unreadable antenna(s)", number, f"{entry.name!r}: {str(error)[:120]}")
        return None


class _AntennaReader:
    """Gathers the fields of an Antenna from its lines."""

    def __init__(self, entry: _AntennaText) -> None:
        self.fields: dict[str, Any] = {"name": entry.name, "bands": []}
        self._of_satellite = entry.of_satellite
        if entry.of_satellite:
            self.fields["sat"] = entry.serial.decode()
        self._angles = 0
        self._azimuth_step = 0.0
        self._band: dict[str, Any] | None = None
        self._rows: list[list[float]] = []
        self._frequencies: set[float] = set()

    def take(self, line: bytes) -> None:
        if line[-1:].isalpha() and (label := _LABEL.search(line, max(len(line) - 20, 0))):
            self._labelled(label[1], line[: label.start()])
        elif self._band is None or not line:
            return
        elif line.startswith(b"NOAZI"):
            self._band["variations_mm"] = [_numbers(line[5:], self._angles)]
        elif not self._of_satellite:
            azimuth, *row = _numbers(line, self._angles + 1)
            if abs(azimuth - len(self._rows) * self._azimuth_step) > 0.06:
                raise ValueError(f"azimuth {azimuth} is out of its turn")
            self._rows.append(row)

    def _labelled(self, label: bytes, text: bytes) -> None:
        match label:
            case b"DAZI":
                (self._azimuth_step,) = _numbers(text, 1)
            case b"ZEN1 / ZEN2 / DZEN":
                first, last, step = _numbers(text, 3)
                if not (step >= 0.01 and 0 <= first <= last <= 180):
                    raise ValueError(f"{quoted(text)} is no range of angles")
                self.fields |= {"first_angle_deg": first, "angle_step_deg": step}
                self._angles = round((last - first) / step) + 1
            case b"VALID FROM":
                self.fields["valid_from_s"] = calendar_seconds(text)
            case b"VALID UNTIL":
                self.fields["valid_until_s"] = calendar_seconds(text)
            case b"SINEX CODE":
                self.fields["model"] = text.strip()[:20].decode("ascii", "replace").upper()
            case b"START OF FREQUENCY":
                code = text.strip().decode("ascii", "replace").replace(" ", "0")
                self._band, self._rows = {"band": code}, []
            case b"NORTH / EAST / UP" if self._band is not None:
                self._band["offset_mm"] = _numbers(text, 3)
            case b"END OF FREQUENCY" if self._band is not None:
                self._end_band(self._band)
                self._band = None

    def _end_band(self, band: dict[str, Any]) -> None:
        if self._rows:
            steps = len(self._rows) - 1
            if abs(steps * self._azimuth_step - 360) > 0.06:
                raise ValueError("the azimuths do not reach 360 degrees")
            least = math.ceil(steps * self._angles / _MAX_GRID_VALUES)
            stride = next((n for n in range(least, steps) if steps % n == 0), steps)
            band["variations_mm"] = self._rows[::stride]
        code = band["band"]
        if not _SATELLITE.fullmatch(code.encode()):
            raise ValueError(f"{code[:20]!r} is no frequency")
        frequency = float(BAND_HZ[SYSTEMS.index(code[0]), int(code[2])]) if code[1] == "0" else math.nan
        # Systems that share a frequency share its calibration.
        if not math.isnan(frequency) and frequency not in self._frequencies:
            self._frequencies.add(frequency)
            self.fields["bands"].append(band)


def _numbers(text: bytes, count: int) -> list[float]:
    try:
        numbers = [float(word) for word in text.replace(b"-", b" -").split()]
    except ValueError:
        numbers = []
    if len(numbers) != count or not math.isfinite(sum(numbers)):
        raise ValueError(f"{quoted(text)} should be {count} number(s)")
    return numbers

"""SP3 orbit files, versions a to d."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import byte_lines
from recursive_lsq.formats.products.contents import (
    CLOCK_ROW,
    MAX_CLOCK_OFFSET_S,
    ORBIT_ROW,
    Contents,
    in_order,
    quoted,
    sample_time,
    satellite_of,
    time_scale,
)
from recursive_lsq.formats.products.recognition import FIRST_LINES

_LOWEST_KM, _HIGHEST_KM = 15000.0, 60000.0  # from the Earth's centre: every navigation satellite lies between
_NO_CLOCK_US = 999999.0
_WORST_ACCURACY = 26  # the exponent of 2 in millimetres; 99 and the like mean "too large to state"
_FIELD = re.compile(rb" *[-+]?\d*\.\d+")
_ANTENNA_MODEL = re.compile(rb"PCV:([!-~]{1,10})")
_LISTED = range(9, 60, 3)  # the columns of the header's satellites and accuracies


def read_sp3(blocks: Iterable[bytes]) -> Contents:
    """The positions and clocks of a file, or of several that were joined. Absent values are left out."""
    return _Sp3Reader().read(blocks)


class _Sp3Reader:
    def __init__(self) -> None:
        self._skipped = Skipped()
        self._orbits: list[tuple[Any, ...]] = []
        self._clocks: list[tuple[Any, ...]] = []
        self._antenna_model = ""
        self._begin_file()

    def _begin_file(self) -> None:
        self._names: list[bytes] = []
        self._exponents: list[bytes] = []
        self._sigmas_m: dict[bytes, float] = {}
        self._scale = time_scale(b"GPS", 0)
        self._scale_named = self._ended = False
        self._time: float | None = None
        self._seen: set[int] = set()

    def read(self, blocks: Iterable[bytes]) -> Contents:
        begun = False
        for number, line in enumerate(byte_lines(blocks), 1):
            if line.startswith(b"P") and begun and not self._ended:
                try:
                    self._position(line)
                except ValueError as error:
                    self._skipped.add("unreadable record(s)", number, str(error))
            elif FIRST_LINES["sp3"].match(line):
                begun = True
                self._begin_file()
            elif begun and not self._ended:
                self._other(number, line.strip())
        notes = self._skipped.notes()
        if not self._orbits:
            raise InputError("; ".join(["the SP3 file holds no position of a navigation satellite", *notes]))
        if not self._ended:
            notes.append("it does not end with EOF, so it may have been cut short")
        return Contents(
            orbits=in_order(np.array(self._orbits, ORBIT_ROW)),
            clocks=in_order(np.array(self._clocks, CLOCK_ROW)),
            antenna_model=self._antenna_model,
            notes=notes,
        )

    def _other(self, number: int, line: bytes) -> None:
        if line.startswith(b"*"):
            self._seen = set()
            try:
                self._time = sample_time(line[1:], self._scale)
            except ValueError as error:
                self._time = None
                self._skipped.add("unreadable epoch(s)", number, str(error))
        elif line.startswith(b"++"):
            self._exponents += [line[at : at + 3].strip() for at in _LISTED]
            self._sigmas_m = {
                name: 2.0 ** min(int(exponent), _WORST_ACCURACY) / 1000
                for name, exponent in zip(self._names, self._exponents, strict=False)
                if exponent.isdigit() and int(exponent)
            }
        elif line.startswith(b"+"):
            self._names += [line[at : at + 3] for at in _LISTED]
        elif line.startswith(b"%c") and not self._scale_named:
            self._scale, self._scale_named = time_scale(b"".join(line.split()[3:4]), number), True
        elif line.startswith(b"/*") and (model := _ANTENNA_MODEL.search(line)):
            self._antenna_model = model[1].decode().upper()
        elif line.startswith(b"EOF"):
            self._ended = True
        elif line and not line.startswith((b"V", b"EP", b"EV", b"##", b"%", b"/*")):
            self._skipped.add("unreadable record(s)", number, quoted(line))

    def _position(self, line: bytes) -> None:
        if self._time is None or line[1:2] == b"L":  # L is a satellite in low orbit
            return
        sat = satellite_of(line[1:4])
        if sat in self._seen:
            # The epoch's line was lost, so that what follows belongs to an unknown time.
            self._time = None
            raise ValueError(f"{quoted(line[1:4])} stands twice in one epoch")
        self._seen.add(sat)
        x, y, z = _number(line, 4), _number(line, 18), _number(line, 32)
        if x and y and z:
            if not _LOWEST_KM < math.hypot(x, y, z) < _HIGHEST_KM:
                raise ValueError(f"{quoted(line[1:4])} is {math.hypot(x, y, z):.0f} km from the geocentre")
            position = round(x * 1000, 4), round(y * 1000, 4), round(z * 1000, 4)
            sigma = self._sigmas_m.get(line[1:4], 0.0)
            self._orbits.append((self._time, sat, line[78:79] == b"M", line[79:80] == b"P", position, sigma))
        if line[46:60].strip() and not line[46:60].lstrip().startswith(b"%d" % _NO_CLOCK_US):
            offset = _number(line, 46) / 1e6
            if 0 < abs(offset) <= MAX_CLOCK_OFFSET_S:
                self._clocks.append((self._time, sat, line[74:75] == b"E", line[75:76] == b"P", offset))


def _number(line: bytes, start: int) -> float:
    """A field must fill its 14 columns: one that was cut short would read as another number."""
    field = line[start : start + 14]
    if len(field) < 14 or not _FIELD.fullmatch(field):
        raise ValueError(f"{quoted(field)} in columns {start + 1} to {start + 14} is no number")
    return float(field)

"""Clock RINEX, versions 2 to 3.04. Only the satellites' clocks are read."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import line_blocks
from recursive_lsq.formats.products.contents import (
    CLOCK_ROW,
    MAX_CLOCK_OFFSET_S,
    Contents,
    in_order,
    quoted,
    sample_time,
    satellite_of,
    time_scale,
)

# The versions differ in their columns, not in the order of their fields. A value must end in its exponent:
# one that was cut short would read as another number.
_RECORD = re.compile(
    rb"\nAS[ \t]{1,9}([A-Z][ \d]\d)[ \t]+(\d{4}[ \t\d]{8,24}\.\d+)[ \t]+[1-6][ \t]+"
    rb"([-+]?\d?\.\d{1,20}[EeDd][-+]\d\d\d?)(?!\S)"
)
_TIME_SYSTEM = re.compile(rb"\n([^\n]{0,70})TIME SYSTEM ID")


def read_clocks(blocks: Iterable[bytes]) -> Contents:
    """The satellite clocks of a file, or of several that were joined."""
    return _ClockReader().read(blocks)


class _ClockReader:
    def __init__(self) -> None:
        self._skipped = Skipped()
        self._scale = time_scale(b"GPS", 0)

    def read(self, blocks: Iterable[bytes]) -> Contents:
        parts = [np.empty(0, CLOCK_ROW)]
        first_line = 1
        for block in line_blocks(blocks):
            text = b"\n" + block
            if b"TIME SYSTEM ID" in text and (named := _TIME_SYSTEM.search(text)):
                self._scale = time_scale(named[1], first_line + text.count(b"\n", 0, named.start()))
            try:
                parts.append(self._rows(text))
            except ValueError:
                parts.append(self._rows(self._readable_lines(block, first_line)))
            first_line += block.count(b"\n")
        rows = np.concatenate(parts)
        if not len(rows):
            raise InputError("; ".join(["the clock file holds no satellite clock", *self._skipped.notes()]))
        return Contents(clocks=in_order(rows), notes=self._skipped.notes())

    def _rows(self, text: bytes) -> NDArray[np.void]:
        """Raises ValueError if any satellite's record in the text is unreadable."""
        records = _RECORD.findall(text)
        if len(records) != text.count(b"\nAS ") + text.count(b"\nAS\t"):
            raise ValueError(f"{quoted(text)} is no satellite, time and clock offset")
        rows = np.zeros(len(records), CLOCK_ROW)
        if not records:
            return rows
        names, dates, values = zip(*records, strict=True)
        sats = {name: satellite_of(name) for name in set(names)}
        times = {date: sample_time(date, self._scale) for date in set(dates)}
        rows["sat"] = list(map(sats.__getitem__, names))
        rows["time"] = list(map(times.__getitem__, dates))
        rows["offset_s"] = list(map(float, b" ".join(values).upper().replace(b"D", b"E").split()))
        if (abs(rows["offset_s"]) > MAX_CLOCK_OFFSET_S).any():
            raise ValueError(f"the clock is off by more than {MAX_CLOCK_OFFSET_S} s")
        return rows

    def _readable_lines(self, block: bytes, first_line: int) -> bytes:
        kept = []
        for number, line in enumerate(block.split(b"\n"), first_line):
            try:
                self._rows(b"\n" + line)
            except ValueError as error:
                self._skipped.add("unreadable record(s)", number, str(error))
            else:
                kept.append(b"\n" + line)
        return b"".join(kept)

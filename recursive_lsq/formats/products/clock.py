"""Clock RINEX, versions 2 to 3.04. Only the satellites' clocks are read."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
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
_WIDEST = 100  # columns up to the end of a record's first value
# Bytes that play the same part in a number map to one of them.
_SHAPE = np.frombuffer(bytes.maketrans(b"123456789+\n", b"000000000- "), np.uint8)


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
            parts.append(self._block_rows(text, first_line))
            first_line += block.count(b"\n")
        rows = np.concatenate(parts)
        if not len(rows):
            raise InputError("; ".join(["the clock file holds no satellite clock", *self._skipped.notes()]))
        return Contents(clocks=in_order(rows), notes=self._skipped.notes())

    def _block_rows(self, text: bytes, first_line: int) -> NDArray[np.void]:
        for read in self._aligned_rows, self._rows:
            with contextlib.suppress(ValueError):
                return read(text)
        return self._rows(self._readable_lines(text[1:], first_line))

    def _aligned_rows(self, text: bytes) -> NDArray[np.void]:
        """As `_rows`, several times faster, for records that all have the columns of the first."""
        data = np.frombuffer(text + b"\n" * _WIDEST, np.uint8)
        starts = np.flatnonzero(data[: len(text)] == ord("\n"))
        starts = starts[(data[starts + 1] == ord("A")) & (data[starts + 2] == ord("S"))]
        first = _RECORD.match(text, starts[0]) if len(starts) else None
        if first is None or first.end() - first.start() >= _WIDEST:
            raise ValueError("there is no record to take the columns from")
        name_at, value_end = first.start(1) - first.start(), first.end() - first.start()
        value_at = text.rindex(b".", 0, first.end()) - first.start() - len(b"-0")
        grid = sliding_window_view(data, value_end + 1)[starts]
        if not (_SHAPE[grid[:, value_at + 2 :]] == _SHAPE[grid[0, value_at + 2 :]]).all():
            raise ValueError("the values differ in their columns")

        # Records of one time follow each other, and only the first needs reading.
        dates = _texts(grid[:, name_at + 3 : value_at])
        firsts = np.flatnonzero(np.concatenate([[True], dates[1:] != dates[:-1]]))
        times = self._rows(b"".join(line.tobytes().rstrip() for line in grid[firsts]))["time"]
        names, which = np.unique(grid[:, name_at : name_at + 3] @ [1 << 16, 1 << 8, 1], return_inverse=True)
        rows = np.zeros(len(grid), CLOCK_ROW)
        rows["time"] = np.repeat(times, np.diff(firsts, append=len(grid)))
        rows["sat"] = np.array([satellite_of(name.to_bytes(3)) for name in names.tolist()])[which]
        rows["offset_s"] = _texts(grid[:, value_at:value_end]).astype(float)
        return _possible(rows)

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
        return _possible(rows)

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


def _texts(columns: NDArray[np.uint8]) -> NDArray[np.bytes_]:
    return np.ascontiguousarray(columns).view(f"S{columns.shape[1]}")[:, 0]


def _possible(rows: NDArray[np.void]) -> NDArray[np.void]:
    if (abs(rows["offset_s"]) > MAX_CLOCK_OFFSET_S).any():
        raise ValueError(f"the clock is off by more than {MAX_CLOCK_OFFSET_S} s")
    return rows

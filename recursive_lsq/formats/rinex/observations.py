"""The epochs of an observation file."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.formats.advice import leap_seconds_note
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.rinex.cursor import Cursor
from recursive_lsq.formats.rinex.fields import FIELD_WIDTH, NAME_WIDTH, VALUE_WIDTH, line_starts, read_fields
from recursive_lsq.formats.rinex.header import (
    VERSION_LABEL,
    calendar_time,
    header_line,
    read_header,
)
from recursive_lsq.formats.rinex.layout import ObservationHeader
from recursive_lsq.gnss.core.observations import OBSERVATION, SLIP, Epoch, blank_observations
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, from_utc, newer_leap_seconds, normalise
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS

_POWER_FAILURE, _CYCLE_SLIPS = 1, 6  # the flags between them are events, followed by header lines
_MOVING, _NEW_SITE = 2, 3
_BLOCK_ROWS = 8192  # more than a block of text holds as a rule; what is beyond goes line by line
_MAX_LINES = 20_000  # of one record: its count has three digits, and RINEX 2 gives a satellite several

_NAMES = frozenset(f"{letter}{number:02d}".encode() for letter in "GRECJSI" for number in range(100))
_TIME = rb"(?: +\d{1,2}){4} +[\d.]+"
_EPOCH_LINE = re.compile(
    rb">(?: *(\d{2,4}" + _TIME + rb") +| +(?=[2-5](?:\s|$)))([0-6])([ \d]{2}\d| *\d{1,3}|\s*$)"
)
# Observation lines cannot match: they have a decimal point, or nothing, where this has the hour.
_RINEX2_EPOCH_LINE = re.compile(
    rb"(?:( [ \d]\d(?: [ \d]\d){4}[ \d.]{11})  | {28}(?=[2-5]))([0-6])([ \d]{2}\d|\s*$)"
)
_RINEX2_FIELDS = 5  # on a line
_RINEX2_NAMES = slice(32, 68)
_RINEX2_NAMES_A_LINE = 12

# Seconds to add for GPS time. GLO, which in RINEX means UTC, has leap seconds instead.
_TIME_OFFSETS_S = {
    "GPS": 0,
    "GAL": 0,
    "GST": 0,
    "QZS": 0,
    "IRN": 0,
    "BDT": BEIDOU_OFFSET_S,
    "BDS": BEIDOU_OFFSET_S,
}
_UTC_NAMES = ("GLO", "UTC")


class _Record(NamedTuple):
    """An epoch line, and the lines up to the next."""

    number: int
    line: bytes
    body: list[bytes]
    last: bool = False


class _Parsed(NamedTuple):
    """A block's lines, each read as if it were a satellite's."""

    text: bytes
    layout: NDArray[np.void]
    rows: NDArray[np.void]
    tally: NDArray[np.int64]  # as `read_fields` gives it


class ObservationReader:
    """A damaged record is skipped and counted; reading goes on at the next epoch line.

    A record ends at the next epoch line, which shows whether one was lost. With `live`, it ends as soon as
    it has the lines that it announces.
    """

    def __init__(self, *, live: bool = False) -> None:
        self._live = live
        self._skipped = Skipped()
        self._notes: list[str] = []
        self._bytes = bytearray(blank_observations(1).tobytes() * _BLOCK_ROWS)
        self._rows = np.frombuffer(self._bytes, OBSERVATION)
        self._parsed: _Parsed | None = None

    def notes(self) -> list[str]:
        return self._notes + self._skipped.notes()

    def read(self, blocks: Iterable[bytes]) -> Iterator[Epoch]:
        cursor = Cursor(blocks)
        self._header = ObservationHeader(*read_header(cursor.lines))
        for record in self._records(cursor):
            if isinstance(record, list):
                yield from record
                continue
            try:
                epoch = self._epoch(record)
            except InputError:
                raise
            except ValueError as error:
                cause = "cut-off last record" if record.last else "damaged record(s)"
                self._skipped.add(cause, record.number, "" if record.last else str(error))
            else:
                if epoch is not None:
                    yield epoch

    def _records(self, cursor: Cursor) -> Iterator[_Record | list[Epoch]]:
        start, first, body = 0, b"", list[bytes]()
        label, lines = VERSION_LABEL.encode(), cursor.lines
        for number, line in lines:
            if line[:3] in _NAMES and first and number - start < _MAX_LINES:
                body.append(line)  # a satellite's line, as nearly all are
            elif (joined := line[60:80] == label) or self._opens_record(line):  # files may be joined
                if first:
                    yield _Record(start, first, body)
                start, first, body = number, line, []
                if joined:
                    self._header = ObservationHeader(*read_header(itertools.chain([(number, line)], lines)))
                    first = b""
                elif self._header.version.number >= 3 and (epochs := self._plain_epochs(cursor)):
                    yield epochs
                    first = b""
            elif first and len(body) < _MAX_LINES:
                body.append(line)
            elif line.strip():
                self._skipped.add("line(s) outside any epoch", number)
            if self._live and first and not cursor.unterminated and self._is_complete(first, body):
                yield _Record(start, first, body)
                first = b""
        if first:
            yield _Record(start, first, body, last=True)

    def _opens_record(self, line: bytes) -> bool:
        opens = line[:1] == b">" if self._header.version.number >= 3 else _RINEX2_EPOCH_LINE.match(line)
        return bool(opens) and b"COMMENT" not in line

    def _epoch_line(self, line: bytes) -> re.Match[bytes] | None:
        return (_EPOCH_LINE if self._header.version.number >= 3 else _RINEX2_EPOCH_LINE).match(line)

    def _is_complete(self, first: bytes, body: list[bytes]) -> bool:
        """Whether these are all the lines of a record of observations."""
        match = self._epoch_line(first)
        if match is None or int(match[2]) > _POWER_FAILURE or not (count := int(match[3].strip() or 0)):
            return False
        if self._header.version.number >= 3:
            return len(body) >= count and sum(bool(line.strip()) for line in body) == count
        return len(body) == (count - 1) // _RINEX2_NAMES_A_LINE + count * self._rinex2_lines_a_satellite()

    def _rinex2_lines_a_satellite(self) -> int:
        return -(-len(self._header.rinex2_types) // _RINEX2_FIELDS)

    def _plain_epochs(self, cursor: Cursor) -> list[Epoch]:
        """Take the faultless records from the line just read on, with no Python for each satellite."""
        parsed, layout = self._parsed, self._header.layout
        if parsed is None or parsed.text is not cursor.text or parsed.layout is not layout:
            tally = read_fields(np.frombuffer(cursor.text, np.uint8), cursor.starts, layout, self._rows)
            parsed = self._parsed = _Parsed(cursor.text, layout, self._first_rows(tally[0, -1]), tally)
        epochs, rows, faults = [], parsed.tally[0].item, parsed.tally[1].item
        index, line = cursor.next - 1, cursor.line(cursor.next - 1)
        while (match := _EPOCH_LINE.match(line)) and match[2] == b"0" and match[3].strip().isdigit():
            after = index + 1 + int(match[3])
            if after >= len(cursor.starts) - 1 or faults(after) != faults(index + 1):
                break
            line, first, last = cursor.line(after), rows(index + 1), rows(after)
            if line[:1] != b">" or b"COMMENT" in line or last - first > MAX_OBSERVATIONS:
                break
            try:
                week, tow = self._gps_time(*calendar_time(match[1] or b""))
            except ValueError:
                break
            epochs.append(self._described(week, tow, parsed.rows[first:last]))
            index = cursor.next = after
        return epochs

    def _first_rows(self, count: int) -> NDArray[np.void]:
        """Copied as bytes: numpy copies records field by field, ten times slower."""
        return np.frombuffer(self._bytes[: count * OBSERVATION.itemsize], OBSERVATION)

    def _epoch(self, record: _Record) -> Epoch | None:
        modern = self._header.version.number >= 3
        match = self._epoch_line(record.line)
        if match is None:
            raise ValueError("the epoch line is unreadable")
        flag, count = int(match[2]), int(match[3].strip() or 0)
        if flag > _POWER_FAILURE:
            if flag in (_MOVING, _NEW_SITE):
                self._header.leave_site()
            if flag != _CYCLE_SLIPS and record.body:
                self._header.update(
                    [header_line(*each) for each in enumerate(record.body, record.number + 1)]
                )
            return None
        week, tow = self._gps_time(*calendar_time(match[1] or b""))
        lines = _satellite_lines(record, count) if modern else self._rinex2_satellite_lines(record, count)
        if record.last and lines and _ends_within_a_field(lines[-1].rstrip()):
            raise ValueError("cut off")
        text = b"\n".join([*lines, b""])
        filled, faults = read_fields(
            np.frombuffer(text, np.uint8),
            line_starts(text),
            self._header.layout,
            self._rows[:MAX_OBSERVATIONS],
        )
        if faults[-1]:
            satellite = lines[faults.argmax() - 1][:NAME_WIDTH].decode("latin-1")
            self._skipped.add(
                "unreadable or impossible value(s)",
                record.number,
                f"{satellite!r} of that epoch",
                int(faults[-1]),
            )
        rows = self._first_rows(filled[-1])
        if flag == _POWER_FAILURE:
            rows["flags"] |= SLIP
        return self._described(week, tow, rows)

    def _described(self, week: int, tow: float, rows: NDArray[np.void]) -> Epoch:
        return Epoch(week, tow, rows, None, self._header.station, self._newer_leap_seconds(week, tow))

    def _newer_leap_seconds(self, week: int, tow: float) -> int | None:
        stated = self._header.leap_seconds
        if stated is None or (count := newer_leap_seconds(week, tow, stated)) is None:
            return None
        self._notes = [leap_seconds_note(count)]
        return count

    def _rinex2_satellite_lines(self, record: _Record, count: int) -> list[bytes]:
        """The record as RINEX 3 has it: one line a satellite, which begins with its name."""
        continued = max(count - 1, 0) // _RINEX2_NAMES_A_LINE
        names = b"".join(
            line[_RINEX2_NAMES].ljust(NAME_WIDTH * _RINEX2_NAMES_A_LINE)
            for line in [record.line, *record.body[:continued]]
        )
        each = self._rinex2_lines_a_satellite()
        body = record.body[continued:]
        # An editor drops a file's last lines when they are blank, which a satellite's first never is.
        missing = count * each - len(body)
        if missing >= (each if record.last else 1) or any(map(bytes.strip, body[count * each :])):
            raise ValueError(f"{len(body)} lines follow where {count * each} are due")
        width = _RINEX2_FIELDS * FIELD_WIDTH
        default = b"G" if self._header.version.system in ("", "M") else self._header.version.system.encode()
        lines = []
        for index in range(count):
            name = names[NAME_WIDTH * index : NAME_WIDTH * (index + 1)]
            fields = b"".join([line[:width].ljust(width) for line in body[each * index : each * (index + 1)]])
            lines.append((name[:1].strip() or default) + name[1:] + fields.rstrip())
        return lines

    def _gps_time(self, week: int, tow: float) -> tuple[int, float]:
        name = self._header.time_system
        if name in _UTC_NAMES:
            return from_utc(week, tow, self._newer_leap_seconds(week, tow))
        if name not in _TIME_OFFSETS_S:
            known = ", ".join([*_TIME_OFFSETS_S, *_UTC_NAMES])
            raise InputError(f"TIME OF FIRST OBS names the time system {name}, which is none of {known}")
        return normalise(week, tow + _TIME_OFFSETS_S[name])


def _ends_within_a_field(line: bytes) -> bool:
    return len(line) < NAME_WIDTH or 0 < (len(line) - NAME_WIDTH) % FIELD_WIDTH < VALUE_WIDTH


def _satellite_lines(record: _Record, count: int) -> list[bytes]:
    lines = record.body
    if len(lines) != count:
        lines = [line for line in lines if line.strip()]
        # Fewer lines are safe, since each names its satellite. More may be those of a lost epoch line.
        if len(lines) > count or (record.last and len(lines) < count):
            raise ValueError(f"{len(lines)} satellites follow where {count} are announced")
    return lines

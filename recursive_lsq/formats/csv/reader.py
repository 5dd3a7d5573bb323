"""A table's rows, gathered into messages."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.gnss import GnssRows, is_gnss_header
from recursive_lsq.formats.csv.linear import LinearRows
from recursive_lsq.formats.csv.table import CsvTable, NoHeaderError, NumberedRow
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.files.pauses import EpochGrouper, Pause
from recursive_lsq.formats.files.recognition import READABLE, UnknownFormatError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.spelling import listed, plain, suggestion
from recursive_lsq.streams.messages.inputs import Message

_HAS_VALUE = re.compile(r"\W*\d(?!/[a-z])", re.IGNORECASE)  # 1/s is a unit
_TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


class _Rows(Protocol):
    max_rows: int

    def time(self, cells: list[str]) -> Any: ...

    def row(self, cells: list[str]) -> Any: ...

    def message(self, time: Any, rows: list[Any]) -> Message: ...


class TableReader:
    """A table holds linear rows if a response column is named, and otherwise GNSS observations."""

    def __init__(self, options: InputConfig) -> None:
        self.line = 0  # the first of the latest message
        self._options = options
        self._skipped = Skipped()
        self._grouper = EpochGrouper()
        self._notes: list[str] = []

    def notes(self) -> list[str]:
        return self._notes + self._grouper.notes + self._skipped.notes()

    def read(self, lines: Iterable[str | Pause]) -> Iterator[Message]:
        table = self._table(lines)
        kind: _Rows
        if self._options.response is not None:
            kind = LinearRows(table, self._options)
        else:
            kind = GnssRows(table, self._options)
            if kind.unused:
                self._notes = [f"these columns are not used: {listed(kind.unused)}"]
        for group in self._grouper.groups(self._rows(table, kind), kind.max_rows):
            if len(group) > kind.max_rows:
                raise InputError(f"line {group[-1][0]}: more than {kind.max_rows} rows have the same time")
            self.line = group[0][0]
            try:
                yield kind.message(group[0][1], [row for _, _, row in group])
            except InputError as error:
                self._skipped.bad_line(self.line, error, self._options.skip_bad)

    def _rows(self, table: CsvTable, kind: _Rows) -> Iterator[tuple[int, Any, Any] | Pause]:
        latest = None
        for each in self._data(table):
            if isinstance(each, Pause):
                if isinstance(kind, GnssRows):  # linear rows of one time may come at any pace
                    yield each
                continue
            line, cells = each
            try:
                fitted = table.fitted(cells)
                if (row := kind.row(fitted)) is None:
                    self._skipped.add("row(s) with a missing value or no weight", line)
                    if not (
                        self._options.keep_gaps and isinstance(kind, LinearRows) and kind.has_epoch(fitted)
                    ):
                        continue
                time = kind.time(fitted)
                if latest is not None and time < latest:
                    raise InputError("its time is earlier than that of the row before: sort the rows by time")
                yield line, (latest := time), row
            except InputError as error:
                self._skipped.bad_line(line, error, self._options.skip_bad)

    def _data(self, table: CsvTable) -> Iterator[NumberedRow | Pause]:
        """The rows but for a first one of units, and a last one of totals or that is cut off.

        A row that may be one of those is held until it is known whether another follows.
        """
        shortest = 0
        held: NumberedRow | None = None
        units, cause = False, ""
        for each in table.with_pauses():
            if isinstance(each, Pause):
                if held is None:
                    yield each
                continue
            if held and units:
                self._skipped.add("row of units", held[0])
            elif held:
                yield held
            cells = each[1]
            units = not shortest and not any(_HAS_VALUE.match(cell) for cell in cells)
            cause = _cause_if_last(cells, shortest)
            shortest = min(shortest or len(table.headings), len(cells))
            held = each if units or cause else None
            if held is None:
                yield each
        if held and cause:
            self._skipped.add(cause, held[0])
        elif held:
            yield held

    def _table(self, lines: Iterable[str | Pause]) -> CsvTable:
        options, response = self._options, self._options.response

        def is_header(headings: list[str]) -> bool:
            if response is None:
                return is_gnss_header(headings, options)
            return any(each == response or plain(each) == (plain(response) or None) for each in headings)

        try:
            return CsvTable(
                lines,
                is_header,
                delimiter=options.delimiter,
                decimal=options.decimal,
                date_order=options.date_order,
            )
        except NoHeaderError as error:
            headings = error.headings
        if response is not None:
            advice = suggestion(response, headings) if headings else "the table needs a row of headings"
            raise UnknownFormatError(f"no column is headed {response!r}: {advice}")
        if not headings:
            raise UnknownFormatError(f"its format is none of {READABLE} with a row of headings")
        raise UnknownFormatError(
            "for linear rows, name the response column with --response; GNSS observations need columns "
            f"headed sat, and pseudorange_m or doppler_hz. Here there are {listed(headings)}"
        )


def _cause_if_last(cells: list[str], shortest: int) -> str:
    """Why the row is skipped if no other follows it. Empty for one that is kept."""
    if _TOTALS.fullmatch(next(filter(None, cells))):
        return "row of totals"
    if len(cells) < shortest:  # its last cell may have lost digits
        return "cut-off last record"
    return ""

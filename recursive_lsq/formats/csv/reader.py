"""A table's rows, gathered into messages."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.gnss import GnssRows, is_gnss_header
from recursive_lsq.formats.csv.linear import LinearRows
from recursive_lsq.formats.csv.table import CsvTable, NoHeaderError, NumberedRow
from recursive_lsq.formats.files.config import InputConfig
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
        self._notes: list[str] = []

    def notes(self) -> list[str]:
        return self._notes + self._skipped.notes()

    def read(self, lines: Iterable[str]) -> Iterator[Message]:
        table = self._table(lines)
        kind: _Rows
        if self._options.response is not None:
            kind = LinearRows(table, self._options)
        else:
            kind = GnssRows(table, self._options)
            if kind.unused:
                self._notes = [f"these columns are not used: {listed(kind.unused)}"]
        for line, time, rows in self._groups(table, kind):
            self.line = line
            try:
                yield kind.message(time, rows)
            except InputError as error:
                self._skipped.bad_line(self.line, error, self._options.skip_bad)

    def _groups(self, table: CsvTable, kind: _Rows) -> Iterator[tuple[int, Any, list[Any]]]:
        first, group_time, group = 0, None, list[Any]()
        for line, time, row in self._rows(table, kind):
            if time is None or time != group_time:
                if group:
                    yield first, group_time, group
                first, group_time, group = line, time, []
            elif len(group) == kind.max_rows:
                raise InputError(f"line {line}: more than {kind.max_rows} rows have the same time")
            group.append(row)
        if group:
            yield first, group_time, group

    def _rows(self, table: CsvTable, kind: _Rows) -> Iterator[tuple[int, Any, Any]]:
        latest = None
        for line, cells in self._data(table):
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

    def _data(self, table: CsvTable) -> Iterator[NumberedRow]:
        """The rows but for a first one of units, and a last one of totals or that is cut off."""
        shortest = 0
        for (line, cells), (following, _) in itertools.pairwise(itertools.chain(table, [(0, [""])])):
            if not shortest and following and not any(_HAS_VALUE.match(cell) for cell in cells):
                self._skipped.add("row of units", line)
            elif not following and _TOTALS.fullmatch(next(filter(None, cells))):
                self._skipped.add("row of totals", line)
            elif not following and len(cells) < shortest:  # its last cell may have lost digits
                self._skipped.add("cut-off last record", line)
            else:
                yield line, cells
            shortest = min(shortest or len(table.headings), len(cells))

    def _table(self, lines: Iterable[str]) -> CsvTable:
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

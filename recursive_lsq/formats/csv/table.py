"""A table of text: its delimiter, the header below any title, and its rows."""

import contextlib
import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.cells import Numbers, Times, is_missing, is_number
from recursive_lsq.formats.files.pauses import LIVE_S, Pause
from recursive_lsq.formats.files.recognition import UnknownFormatError
from recursive_lsq.formats.spelling import plain, suggestion

if TYPE_CHECKING:
    from _csv import Reader

_Value = TypeVar("_Value")
NumberedRow = tuple[int, list[str]]  # the line number, and the trimmed cells

_DELIMITERS = ("\t", ";", ",", "|", " ")  # a space stands for runs of spaces
_HEADER_WITHIN = 200  # lines
_SAMPLE_ROWS = 20_000  # looked at for the decimal mark and the order of day and month
_SAMPLE_CHARACTERS = 1 << 23


class NoHeaderError(UnknownFormatError):
    """No line is the header that was looked for. `headings` are those of the line most like a header."""

    headings: tuple[str, ...] = ()


class CsvTable:
    """Iterating gives the rows below the header, once, without empty rows, comments and repeated headers."""

    def __init__(
        self,
        lines: Iterable[str | Pause],
        is_header: Callable[[list[str]], bool],
        *,
        delimiter: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
    ) -> None:
        lines = iter(lines)
        head, pauses = _head(lines, delimiter, is_header)
        self._delimiter, index, self.headings = _find_header(head, delimiter, is_header)
        self._decimal, self._date_order = decimal, date_order
        self._rows = self._read(itertools.chain(head[index + 1 :], pauses, lines), index + 1)
        self._sample: list[NumberedRow] = []
        self._take_sample()

    def _take_sample(self) -> None:
        """A live source is not waited for."""
        size = 0
        for row in self._rows:
            if not isinstance(row, Pause):
                self._sample.append(row)
                size += sum(map(len, row[1])) + len(row[1])
                if len(self._sample) == _SAMPLE_ROWS or size >= _SAMPLE_CHARACTERS:
                    return
            elif any(map(is_number, self._sample[-1][1] if self._sample else ())) and row.lasts(LIVE_S):
                self._rows = itertools.chain([row], self._rows)
                return

    def __iter__(self) -> Iterator[NumberedRow]:
        return (row for row in self.with_pauses() if not isinstance(row, Pause))

    def with_pauses(self) -> Iterator[NumberedRow | Pause]:
        return itertools.chain(self._sample, self._rows)

    def column(self, name: str) -> int:
        """The column under a heading. Case and punctuation count only where they tell two apart."""
        for spell in (str, str.casefold, plain):
            found = [
                i for i, heading in enumerate(self.headings) if heading and spell(heading) == spell(name)
            ]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are headed {name!r}: rename all but one")
            if found:
                return found[0]
        raise InputError(f"no column is headed {name!r}: {suggestion(name, filter(None, self.headings))}")

    def sample(self, *columns: int) -> Iterator[str]:
        """The first few thousand rows' cells in some columns, but for the missing ones."""
        cells = (row[column] for _, row in self._sample for column in columns if column < len(row))
        return itertools.filterfalse(is_missing, cells)

    def numbers(self, *columns: int) -> Numbers:
        """A reader for the numbers of these columns."""
        doubtful = self._delimiter == ";" or any("," in cell for cell in self.sample(*columns))
        return Numbers(self._decimal or (None if doubtful else "."), self.sample(*columns))

    def times(self, column: int) -> Times:
        return Times(self._date_order, dict.fromkeys(self.sample(column)))

    def read(self, reader: Callable[[str], _Value], cells: list[str], column: int) -> _Value:
        """A cell's value, or an error that names its column."""
        try:
            return reader(cells[column])
        except InputError as error:
            raise InputError(f"under {self.headings[column]!r}, {error}") from None

    def fitted(self, cells: list[str]) -> list[str]:
        """The row with a cell for each heading."""
        width = len(self.headings)
        if any(cells[width:]):
            hint = ": quote numbers that have commas in them" if self._delimiter == "," else ""
            raise InputError(f"it has {len(cells)} cells under {width} headings{hint}")
        return cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def _read(self, lines: Iterator[str | Pause], before: int) -> Iterator[NumberedRow | Pause]:
        pause = None

        def texts() -> Iterator[str]:
            """A pause passes the parser as an empty line that is not counted."""
            nonlocal pause, before
            for line in lines:
                pause = line if isinstance(line, Pause) else None
                before -= pause is not None
                yield "" if isinstance(line, Pause) else line

        reader = _reader(texts(), self._delimiter)
        number = before + 1
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and not _is_comment(cells[0]) and not self._repeats_header(cells):
                    yield number, cells
                elif pause is not None:
                    yield pause
                number = before + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"line {number}: a quote is not closed, or is misplaced ({error})") from None

    def _repeats_header(self, cells: list[str]) -> bool:
        return cells[0].lstrip("\ufeff") == self.headings[0] and _headings(cells) == self.headings


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _is_comment(cell: str) -> bool:
    return cell.startswith(("#", "//")) and not re.match(
        r"#(N/A|[A-Z/0]+[!?])$", cell
    )  # spreadsheets' errors


def _headings(cells: list[str]) -> list[str]:
    headings = [" ".join(cell.replace("\ufeff", "").split()) for cell in cells]
    if headings and headings[0] != "#":
        headings[0] = headings[0].lstrip("#% ")
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _head(
    lines: Iterator[str | Pause], delimiter: str | None, is_header: Callable[[list[str]], bool]
) -> tuple[list[str], list[Pause]]:
    """The lines among which the header is sought, and the pause that ended them, if one did."""
    head: list[str] = []
    for line in lines:
        if not isinstance(line, Pause):
            head.append(line)
            if len(head) == _HEADER_WITHIN:
                break
        elif line.lasts(LIVE_S):
            with contextlib.suppress(NoHeaderError):
                below = head[_find_header(head, delimiter, is_header)[1] + 1 :]
                if any(re.search(r"\d", each) for each in below):
                    return head, [line]
    return head, []


def _find_header(
    head: list[str], given: str | None, is_header: Callable[[list[str]], bool]
) -> tuple[str, int, list[str]]:
    """The delimiter, the header's index and its headings.

    A title may happen to hold a column's name, so the line wins whose width most lines below it have.
    """
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\1*', head[0].strip(" "), re.IGNORECASE)):
        given, head = given or declared[1], ["", *head[1:]]
    candidates, likeliest = [], (0, list[str]())
    for rank, delimiter in enumerate([given] if given else _DELIMITERS):
        try:
            rows = [next(_reader([line], delimiter), []) for line in head]
        except csv.Error:
            continue
        rows = [row[1:] if delimiter == " " and row[:1] in (["#"], ["%"]) else row for row in rows]
        numeric = [_headings(row) if any(is_number(cell.strip()) for cell in row) else [] for row in rows]
        for index, headings in enumerate(map(_headings, rows)):
            if not any(headings) or all(is_number(each) or not each for each in headings):
                continue
            below = [len(row) for row in numeric[index + 1 :] if row]
            fitting = sum(width == len(headings) for width in below)
            likeliest = max(likeliest, (fitting * (len(headings) > 1), headings), key=lambda each: each[0])
            if is_header(headings):
                candidates.append(((fitting, -rank, not numeric[index], -index), delimiter, index, headings))
    if not candidates:
        error = NoHeaderError("no line has the headings that are needed")
        error.headings = tuple(filter(None, likeliest[1]))
        raise error
    return max(candidates)[1:]

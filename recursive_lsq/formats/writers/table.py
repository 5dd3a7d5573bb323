"""Solutions as rows of a table, and the CSV file of them."""

import csv
import functools
import io
import itertools
import math
import tempfile
from typing import NamedTuple

import msgspec
from msgspec import UNSET

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.streams.messages.outputs import ModelTest, Solution

Cell = str | float | int | bool | None

# Covariance columns grow with the square of the states. Eight are a receiver's position, velocity and clock.
COVARIANCE_STATES = 8

_FIELDS = Solution.__struct_fields__
_GNSS_FIELDS = _FIELDS[_FIELDS.index("week") :]
_TESTS = {
    test: tuple(f"{test}_{field}" for field in ModelTest.__struct_fields__)
    for test in ("test", "window_test")
}
_SUMS = ("wrss", "redundancy", "variance_factor")
_COMMON = ("stream", "epoch", "status", "time", "excluded", "reason", *_SUMS)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class _StateColumns(NamedTuple):
    values: list[str]
    sigmas: list[str]
    covariances: list[tuple[str, int, int]]


def flat_row(solution: Solution) -> dict[str, Cell]:
    """A solution as one row of scalars. What it lacks is None, so that a stream's rows have the same keys."""
    row: dict[str, Cell] = {"stream": solution.stream, "epoch": solution.epoch, "status": solution.status}
    gnss = solution.week is not UNSET
    for field in _GNSS_FIELDS if gnss else ("time",):
        value = getattr(solution, field)
        row[field] = None if value is UNSET else " ".join(value) if isinstance(value, list) else value
    _add_states(row, solution, gnss)
    for field in _SUMS:
        row[field] = getattr(solution, field)
    for field, columns in _TESTS.items():
        test = getattr(solution, field)
        row.update(
            zip(columns, msgspec.structs.astuple(test) if test else itertools.repeat(None), strict=False)
        )
    row["excluded"] = "; ".join(solution.excluded)
    row["reason"] = solution.reason or None
    return row


def _add_states(row: dict[str, Cell], solution: Solution, gnss: bool) -> None:
    columns = _state_columns(tuple(solution.names), gnss)
    x, covariance = solution.x, solution.covariance
    for i, column in enumerate(columns.values):
        row[column] = x[i] if x else None
    for i, column in enumerate(columns.sigmas):
        row[column] = math.sqrt(max(covariance[i][i], 0.0)) if covariance else None
    for column, i, j in columns.covariances:
        row[column] = covariance[i][j] if covariance else None


@functools.lru_cache(maxsize=64)
def _state_columns(names: tuple[str, ...], gnss: bool) -> _StateColumns:
    taken = {*_COMMON, *itertools.chain(*_TESTS.values()), *(_GNSS_FIELDS if gnss else ())}

    def claim(column: str) -> str:
        # Users name their states, and may call one "epoch".
        while column in taken:
            column += "_"
        taken.add(column)
        return column

    pairs = itertools.combinations(enumerate(names[:COVARIANCE_STATES]), 2)
    return _StateColumns(
        [claim(name) for name in names],
        [claim(f"sigma_{name}") for name in names],
        [(claim(f"cov_{first}_{second}"), i, j) for (i, first), (j, second) in pairs],
    )


def _as_text(cell: Cell) -> Cell:
    """The cell, marked as text where a spreadsheet would run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


class CsvWriter(Writer):
    """States can appear at any epoch and the header must name them all, so rows wait in a temporary file."""

    def _begin(self) -> None:
        self._columns: dict[str, Cell] = {}
        self._rows = tempfile.TemporaryFile()  # noqa: SIM115  closed by _end

    def write(self, solution: Solution) -> None:
        row = flat_row(solution)
        self._columns.update(row)
        self._rows.write(msgspec.json.encode(row) + b"\n")

    def _end(self) -> None:
        columns = list(self._columns) or _COMMON
        text = io.TextIOWrapper(self._file, encoding="utf-8", newline="")
        try:
            table = csv.writer(text)
            table.writerow(map(_as_text, columns))
            self._rows.seek(0)
            for row in map(msgspec.json.decode, self._rows):
                table.writerow(map(_as_text, map(row.get, columns)))
        finally:
            self._rows.close()
            text.detach()

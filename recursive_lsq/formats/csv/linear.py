"""Rows of a regression, as linear messages."""

from collections.abc import Callable

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.cells import is_missing, is_number
from recursive_lsq.formats.csv.table import CsvTable
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.streams.messages.linear import (
    MAX_ROWS,
    MAX_STATES,
    MAX_VARIANCE,
    MIN_VARIANCE,
    LinearMessage,
)

INTERCEPT = "intercept"

Equation = tuple[list[float], float, float]  # a row of the design, the response and its variance


def _if_named(column: int | None) -> list[int]:
    return [] if column is None else [column]


class LinearRows:
    """Rows that follow each other with one time make one message; without a time column, each row does."""

    max_rows = MAX_ROWS

    def __init__(self, table: CsvTable, options: InputConfig) -> None:
        assert options.response is not None
        self._table, self._options = table, options
        self._response = table.column(options.response)
        spread = options.weight if options.sigma is None else options.sigma
        self._spread = None if spread is None else table.column(spread)
        self._time = None if options.time is None else table.column(options.time)
        self._regressors = self._find_regressors()
        self._names = [INTERCEPT] * options.intercept + [table.headings[each] for each in self._regressors]
        if not 1 <= len(self._names) <= MAX_STATES:
            raise InputError(
                f"there are {len(self._names)} regressors, and 1 to {MAX_STATES} are needed: "
                "name them with --regressors, or add --intercept"
            )
        self._needed = [self._response, *self._regressors, *_if_named(self._spread)]
        if self._time is None or any(map(is_number, table.sample(self._time))):
            self._number = table.numbers(*self._needed, *_if_named(self._time))
            self._read_time: Callable[[str], float] = self._number
        else:
            self._number, times = table.numbers(*self._needed), table.times(self._time)
            self._read_time = lambda cell: times(cell).unix_time()

    def _find_regressors(self) -> list[int]:
        if self._options.regressors is not None:
            columns = [self._table.column(name) for name in self._options.regressors]
            if self._response in columns or len(set(columns)) < len(columns):
                raise InputError("name each regressor once, and the response not among them")
            return columns
        taken = (self._response, self._spread, self._time)
        return [i for i, heading in enumerate(self._table.headings) if heading and i not in taken]

    def time(self, cells: list[str]) -> float | None:
        return None if self._time is None else self._table.read(self._read_time, cells, self._time)

    def has_epoch(self, cells: list[str]) -> bool:
        """Whether a row that gives no equation still says which epoch it belongs to."""
        return self._time is None or not is_missing(cells[self._time])

    def row(self, cells: list[str]) -> Equation | None:
        """None where a value is missing, or the weight is zero."""
        if any(is_missing(cells[column]) for column in self._needed):
            return None
        response, *design = (self._table.read(self._number, cells, column) for column in self._needed)
        variance = 1.0
        if self._spread is not None:
            spread, weighted = design.pop(), self._options.weight is not None
            if spread == 0 and weighted:
                return None
            if spread <= 0:
                raise InputError(f"{self._table.headings[self._spread]!r} must be above zero, not {spread:g}")
            variance = 1 / spread if weighted else spread * spread
            if not MIN_VARIANCE <= variance <= MAX_VARIANCE:
                raise InputError(f"the variance must lie between {MIN_VARIANCE:g} and {MAX_VARIANCE:g}")
        return [1.0] * self._options.intercept + design, response, variance

    def message(self, time: float | None, rows: list[Equation | None]) -> LinearMessage:
        """An epoch whose rows are all gaps has no equations, and only moves the states on."""
        equations = [row for row in rows if row is not None]
        design, responses, variances = zip(*equations, strict=True) if equations else ((), (), ())
        fields = {"type": "linear", "time": time, "A": design, "y": responses, "names": self._names}
        if self._spread is not None:
            fields["variances"] = variances
        try:
            return msgspec.convert(fields, LinearMessage)
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from None

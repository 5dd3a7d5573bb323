"""Uncorrelated observation equations, of which only the non-zero partial derivatives are held."""

from typing import Annotated

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats, Integers, Table
from recursive_lsq.estimation.covariance.median import median

MAX_TERMS = 24
NO_STATE = -1


class Row:
    """`E{observed} = Σ partials[k] x[states[k]]` over the first `terms`, and `D{observed} = variance`."""

    source: int  # the caller's own mark
    withheld: bool  # it gets a predicted residual, and has no part in the update
    observed: float
    variance: float
    terms: int
    states: Annotated[Integers, MAX_TERMS]
    partials: Annotated[Floats, MAX_TERMS]


@leaf
def begin_row(row: Row, source: int, observed: float, variance: float) -> None:
    row.source = source
    row.withheld = False
    row.observed = observed
    row.variance = variance
    row.terms = 0


@leaf
def add_term(row: Row, state: int, partial: float) -> None:
    """Let the row depend on one more state. A zero partial or NO_STATE adds nothing."""
    if state == NO_STATE or partial == 0:
        return
    if row.terms == MAX_TERMS:
        raise IndexError("a row has more terms than MAX_TERMS")
    row.states[row.terms] = state
    row.partials[row.terms] = partial
    row.terms += 1


@leaf
def residual_of(row: Row, x: Floats) -> float:
    residual = row.observed
    for k in range(row.terms):
        residual -= row.partials[k] * x[row.states[k]]
    return residual


@leaf
def remove_median(rows: Table[Row], x: Floats, residuals: Floats) -> None:
    """Take the median residual off all rows. A free state that they share then needs no huge prior.

    `residuals` is to work in.
    """
    for i in range(len(rows)):
        residuals[i] = residual_of(rows[i], x)
    common = median(residuals, len(rows))
    for i in range(len(rows)):
        rows[i].observed -= common

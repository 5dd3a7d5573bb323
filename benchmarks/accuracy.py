"""Accuracy and honesty on the public recordings, beside the best peer: `python -m benchmarks.accuracy`.

RECURSIVE_LSQ_DATA names the folder of recordings. Absent cases are skipped, and absent figures left blank.
"""

import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from benchmarks.cases import (
    OPEN_SKY,
    STREETS,
    WITH_BASE,
    WITH_PRODUCTS,
    figures_of,
    load,
    peer_figures,
    present,
    print_table,
)
from tests.support import DATA

FILTER, SMOOTHER, PEER = "filter", "smoother", "peer"


class Column(NamedTuple):
    heading: str
    figure: str  # its name in benchmarks.scoring
    decimals: int
    source: str = FILTER


COVERAGE = (
    Column("inside95", "inside95", 3),
    Column("inside95_up", "inside95_up", 3),
    Column("Beyond protection", "beyond_protection", 4),
)
ONE_RECEIVER = (
    Column("h95, m", "h95", 2),
    Column("RTKLIB's h95, m", "h95", 2, PEER),
    Column("Smoothed h95, m", "h95", 2, SMOOTHER),
    Column("available", "available", 3),
    Column("radius95, m", "radius95", 2),
    *COVERAGE,
)
RTK = (
    Column("h95, m", "h95", 3),
    Column("RTKLIB's h95, m", "h95", 3, PEER),
    Column("fixed", "fixed", 3),
    Column("RTKLIB's fixed", "fixed", 3, PEER),
    Column("wrong_fixed", "wrong_fixed", 3),
    Column("First fix, s", "first_fix_s", 0),
    *COVERAGE,
)
PPP = (
    Column("h95, m", "h95", 3),
    Column("Peer's h95, m", "h95", 3, PEER),
    Column("v95, m", "v95", 3),
    Column("Peer's v95, m", "v95", 3, PEER),
    Column("Converged, min", "converged_min", 1),
    Column("Peer's, min", "converged_min", 1, PEER),
    *COVERAGE,
)
TABLES = ((STREETS + OPEN_SKY, ONE_RECEIVER), (WITH_BASE, RTK), (WITH_PRODUCTS, PPP))


def row(case: str, columns: Sequence[Column]) -> list[str]:
    figures = {FILTER: figures_of(case), PEER: peer_figures().get(case, {})}
    if any(column.source == SMOOTHER for column in columns):
        figures[SMOOTHER] = figures_of(case, smooth=True)
    load.cache_clear()  # one recording in memory at a time
    cells = [case]
    for column in columns:
        value = figures[column.source].get(column.figure)
        cells.append("" if value is None else f"{value:.{column.decimals}f}")
    return cells


def print_cases(cases: Iterable[str], columns: Sequence[Column]) -> None:
    headings = " | ".join(["Case", *(column.heading for column in columns)])
    print_table(headings, (row(case, columns) for case in cases))


def main() -> None:
    tables = [(found, columns) for cases, columns in TABLES if (found := present(cases))]
    if not tables:
        sys.exit(f"error: no recordings in {DATA}: see docs/recordings.md")
    for cases, columns in tables:
        print_cases(cases, columns)


if __name__ == "__main__":
    main()

"""`recursive-lsq report`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from recursive_lsq.cli.options import AttributionOption, TilesOption
from recursive_lsq.errors import InputError


def report(
    solutions: Annotated[
        Path,
        Argument(
            metavar="SOLUTIONS.jsonl", help="Solutions, one a line; residuals and events may be among them."
        ),
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="The page. Default: beside the solutions.")
    ] = None,
    truth: Annotated[
        str | None,
        Option(
            metavar="CSV|POINT", help="The true track as a CSV file, or a point: LAT,LON,HEIGHT or X,Y,Z."
        ),
    ] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="Report this stream only.")] = None,
    decimal: Annotated[
        Literal[".", ","] | None,
        Option(metavar=".|,", help="The true track's decimal mark, where its file leaves it open."),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        Option(metavar="dmy|mdy", help="The true track's order of day and month, likewise."),
    ] = None,
    tiles: TilesOption = None,
    attribution: AttributionOption = None,
) -> None:
    """Write one self-contained page with the plots and the summary of a run."""
    from recursive_lsq.dashboard.report.solutions_file import write_report
    from recursive_lsq.dashboard.report.truth import load_truth
    from recursive_lsq.dashboard.tiles import tile_source

    if not solutions.name:
        raise InputError(f"{solutions} is a folder: name a file of solutions")
    out = out or solutions.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report is a web page, so its name must end in .html")
    true = None if truth is None else load_truth(truth, decimal, date_order)
    notes = write_report(solutions, out, true, stream, tile_source(tiles, attribution))
    print(*notes, f"Wrote {out}", sep="\n", file=sys.stderr)

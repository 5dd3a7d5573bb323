"""`recursive-lsq replay`."""

import atexit
import datetime as dt
import functools
import gc
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from recursive_lsq.cli.options import (
    CORRECTIONS,
    AntennaOption,
    AttributionOption,
    BasePositionOption,
    TilesOption,
)
from recursive_lsq.errors import InputError

_MANY, _CSV = "Many recordings", "CSV input"
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _option(metavar: str, help: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel, show_default=False, **more)


def _flag(name: str, help: str, panel: str | None = None) -> Any:
    return typer.Option(name, help=help, rich_help_panel=panel)


_FILES = typer.Argument(
    metavar="FILE...",
    help="RINEX, RTCM 3, UBX, Android, JSON Lines or CSV, in any order, plain or compressed; "
    "a folder of them; or - for standard input.",
    readable=False,
)
_OUT = _option(
    "PATH",
    "Where to write: .jsonl, .csv, .pos, .nmea, .gpx, .geojson, .kml, or .html for a report. "
    "May be repeated. Without it, a pipe gets JSON Lines and a terminal a summary.",
)
_BASE = _option("FILE", "A base station's observations, for RTK. May be repeated.", CORRECTIONS)
_DATE = _option("YYYY-MM-DD", "The day of a recording whose times lack a week.", formats=["%Y-%m-%d"])
_OUT_DIR = _option("DIR", "Solve each file on its own, into this folder. Navigation files serve all.", _MANY)


def replay(
    files: Annotated[list[Path], _FILES],
    out: Annotated[list[Path] | None, _OUT] = None,
    config: Annotated[Path | None, _option("FILE", "Settings, in TOML.")] = None,
    profile: Annotated[str | None, _option("NAME", "static, pedestrian or vehicle (the default).")] = None,
    date: Annotated[dt.datetime | None, _DATE] = None,
    smooth: Annotated[bool, _flag("--smooth", "Let each solution rest on later epochs too.")] = False,
    format: Annotated[str | None, _option("NAME", "The output format, where no suffix names it.")] = None,
    events: Annotated[Path | None, _option("PATH", "Also write the events, as JSON Lines.")] = None,
    residuals: Annotated[Path | None, _option("PATH", "Also write the residuals, as JSON Lines.")] = None,
    truth: Annotated[str | None, _option("CSV|POINT", "For a report: a track, lat,lon,h or x,y,z.")] = None,
    stream: Annotated[str, _option("NAME", "The stream's name, in output and settings.")] = "replay",
    doppler_sign: Annotated[str | None, _option("NAME", "auto (the default), rinex or reversed.")] = None,
    skip_bad: Annotated[bool, _flag("--skip-bad", "Go on past bad lines of a log or table.")] = False,
    quiet: Annotated[bool, _flag("--quiet", "Print only warnings and errors.")] = False,
    base: Annotated[list[Path] | None, _BASE] = None,
    base_position: BasePositionOption = None,
    antenna: AntennaOption = None,
    tiles: TilesOption = None,
    attribution: AttributionOption = None,
    out_dir: Annotated[Path | None, _OUT_DIR] = None,
    jobs: Annotated[int | None, _option("N", "Processes; by default one a core.", _MANY, min=1)] = None,
    response: Annotated[str | None, _option("COLUMN", "Read linear rows, with this as y.", _CSV)] = None,
    regressors: Annotated[list[str] | None, _option("A,B,...", "By default all other columns.", _CSV)] = None,
    intercept: Annotated[bool, _flag("--intercept", "Add a constant regressor.", _CSV)] = False,
    weight: Annotated[str | None, _option("COLUMN", "Each row's weight, 1 / variance.", _CSV)] = None,
    sigma: Annotated[str | None, _option("COLUMN", "Each row's standard deviation.", _CSV)] = None,
    time: Annotated[str | None, _option("COLUMN", "Rows with the same time are one epoch.", _CSV)] = None,
    time_scale: Annotated[str | None, _option("gps|utc", "The scale of GNSS dates and times.", _CSV)] = None,
    date_order: Annotated[str | None, _option("dmy|mdy", "How to read 01/02/2024.", _CSV)] = None,
    decimal: Annotated[
        str | None, _option(".|,", "The decimal mark, if the file leaves doubt.", _CSV)
    ] = None,
    delimiter: Annotated[str | None, _option("CHAR", "The character between cells, or tab.", _CSV)] = None,
) -> None:
    """Solve recorded files, with the very step that the service runs."""
    _spare_the_collector()
    # numba first: from deep in other imports its set-up straddles CPython's stack chunks, ten times slower.
    from recursive_lsq.compiled import announce_compilation

    # isort: split
    from recursive_lsq.cli import replay_output as output
    from recursive_lsq.config import load_config
    from recursive_lsq.formats.files.inputs import open_inputs
    from recursive_lsq.formats.files.pipe import with_pipe
    from recursive_lsq.replaying.base_options import antennas_of, gnss_settings
    from recursive_lsq.replaying.run import Replay, check_outputs

    reading = _given(
        skip_bad=skip_bad,
        response=response,
        regressors=[name.strip() for names in regressors or [] for name in names.split(",")],
        intercept=intercept,
        weight=weight,
        sigma=sigma,
        time=time,
        time_scale=time_scale,
        date_order=date_order,
        decimal=decimal,
        delimiter="\t" if delimiter in ("\\t", "tab") else delimiter,
    )
    gnss = _given(doppler_sign=doppler_sign) | gnss_settings(base_position, antenna)
    settings = load_config(config, profile, overrides={"input": reading, "gnss": gnss})
    day = date.date() if date else None
    paths = [None if str(path) == "-" else path for path in out or [Path("-")]]
    formats = [output.output_format(path, format) for path in paths]
    report = output.report_options(formats, truth, tiles, attribution)
    antennas = antennas_of(settings.for_stream(stream))
    announce_compilation()
    if out_dir is not None:
        from recursive_lsq.replaying.archives import Archive, Treatment

        if out or events or residuals:
            raise InputError("--out-dir gives one output a recording: omit --out, --events and --residuals")
        sink = functools.partial(output.archive_sink, format=formats[0], report=report)
        treatment = Treatment(
            sink,
            settings,
            day,
            smooth,
            residuals=output.REPORT in formats,
            base=tuple(base or ()),
            antennas=antennas,
        )
        output.replay_many(Archive(files, out_dir, formats[0], treatment), jobs, quiet)
    else:
        if Path("-") in files and Path("-") in (base or []):
            raise InputError("standard input cannot be both the rover and the base")
        inputs = open_inputs(
            with_pipe(files), settings.input, date=day, base=with_pipe(base or []), antennas=antennas
        )
        job = Replay(inputs, settings.for_stream(stream), stream, smooth)
        unasked = not out and format is None and sys.stdout.isatty()
        solutions = [] if unasked else list(zip(paths, formats, strict=True))
        to = output.Destinations(solutions, events, residuals, replace(report, files=job.file_names))
        read = [*(each.file.path for each in inputs.recordings), config, truth]
        check_outputs(to.files, [Path(each) for each in read if each])
        output.replay_one(job, to, quiet)


def _spare_the_collector() -> None:
    """numba's import makes a large heap without garbage. Searching it, at exit above all, takes 0.6 s."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _given(**options: object) -> dict[str, object]:
    return {key: value for key, value in options.items() if value}

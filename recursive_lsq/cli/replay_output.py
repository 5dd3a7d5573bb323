"""Where `recursive-lsq replay` writes, and what it says meanwhile."""

import contextlib
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import UNSET

from recursive_lsq.dashboard.tiles import TileSource, tile_source
from recursive_lsq.errors import InputError
from recursive_lsq.formats.writers import FORMATS
from recursive_lsq.replaying.progress import progress_bar, say
from recursive_lsq.replaying.run import Replay, Sink, log_sink, solution_sink
from recursive_lsq.streams.messages.outputs import Event, Output, Residuals, Solution

if TYPE_CHECKING:
    from recursive_lsq.dashboard.report.truth import TrueTrack
    from recursive_lsq.replaying.archives import Archive

REPORT = "html"


def output_format(path: Path | None, chosen: str | None) -> str:
    """The format that the suffix names, or else `--format`. No path is standard output."""
    known = [*FORMATS, REPORT]
    for name in (path.suffix if path else "", chosen or ("" if path else "jsonl")):
        if (format := name.lower().removeprefix(".")) in known:
            return format
    what = f"--format {chosen}" if chosen else f"the suffix of {path}"
    raise InputError(f"{what} names no output format: use one of {', '.join(known)}")


@dataclass(frozen=True)
class ReportOptions:
    truth: "TrueTrack | None" = None
    tiles: TileSource | None = None
    files: tuple[str, ...] = ()


def report_options(
    formats: list[str], truth: str | None, tiles: str | None, attribution: str | None
) -> ReportOptions:
    for flag, value in (("--truth", truth), ("--tiles", tiles)):
        if value is not None and REPORT not in formats:
            raise InputError(f"{flag} is for a report: add --out report.html")
    options = ReportOptions(tiles=tile_source(tiles, attribution))
    if truth is None:
        return options
    from recursive_lsq.dashboard.report.truth import load_truth

    return replace(options, truth=load_truth(truth))


@contextlib.contextmanager
def open_sink(
    path: Path | None,
    format: str,
    report: ReportOptions,
    note: Callable[[str], None] | None = None,
    *,
    live: bool = False,
) -> Iterator[Sink]:
    if format != REPORT:
        with solution_sink(path, format, live=live) as sink:
            yield sink
        return
    if path is None:
        raise InputError("a report needs a file: add --out report.html")
    from recursive_lsq.dashboard.report.writer import ReportWriter

    with ReportWriter(path, report.truth, files=report.files, tiles=report.tiles) as writer:
        yield writer.write
    if note:
        for text in writer.notes():
            note(text)


def archive_sink(
    path: Path, files: tuple[str, ...], *, format: str, report: ReportOptions
) -> contextlib.AbstractContextManager[Sink]:
    return open_sink(path, format, replace(report, files=files))


@contextlib.contextmanager
def status_line() -> Iterator[Sink]:
    """Keeps the latest solution on one line of the terminal."""

    def show(output: Output) -> None:
        if isinstance(output, Solution):
            text = "".join(each if each.isprintable() else "?" for each in _status_text(output))
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{text[:width]:{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print(file=sys.stderr)


def _status_text(solution: Solution) -> str:
    state = " ".join(word for word in (solution.status, solution.fix) if word)
    if solution.lat_deg is UNSET:
        return f"epoch {solution.epoch} {state} {solution.reason or ''}"
    place = f"{solution.lat_deg:.8f} {solution.lon_deg:.8f} {solution.height_m:.3f} m"
    return f"epoch {solution.epoch} {state} {place} +/- {solution.ellipse_major_m:.3g} m"


@dataclass(frozen=True)
class Destinations:
    solutions: list[tuple[Path | None, str]]  # each with its format
    events: Path | None
    residuals: Path | None
    report: ReportOptions

    @property
    def files(self) -> list[Path]:
        paths = [*(path for path, _ in self.solutions), self.events, self.residuals]
        return [path for path in paths if path]


def replay_one(job: Replay, to: Destinations, quiet: bool) -> None:
    started = time.perf_counter()
    paths, formats = [path for path, _ in to.solutions], [format for _, format in to.solutions]
    notes: list[str] = []
    live = bool(job.pipes)
    with contextlib.ExitStack() as stack:
        sinks = [
            stack.enter_context(open_sink(*each, to.report, notes.append, live=live)) for each in to.solutions
        ]
        if to.events:
            sinks.append(stack.enter_context(log_sink(to.events, Event, live=live)))
        if to.residuals:
            sinks.append(stack.enter_context(log_sink(to.residuals, Residuals, live=live)))
        on_screen = None in paths and sys.stdout.isatty()
        if live and not quiet and not on_screen and sys.stderr.isatty():
            sinks.append(stack.enter_context(status_line()))
        with progress_bar(lambda: job.inputs.progress, not (quiet or on_screen or live)):
            summary = job.run(sinks, residuals=to.residuals is not None or REPORT in formats)
    for warning in summary.warnings():
        say(f"warning: {warning}")
    if failure := summary.failure():
        raise InputError(failure)
    if not quiet:
        for line in (*summary.lines(), *notes):
            say(line)
        if written := ", ".join(map(str, to.files)) or ("standard output" if paths else ""):
            say(f"wrote {written} in {time.perf_counter() - started:.1f} s")
    if not paths:
        say(
            "the solutions were not kept: add --out FILE, such as run.pos or run.html, or --out - to see them"
        )


def replay_many(archive: "Archive", jobs: int | None, quiet: bool) -> None:
    for warning in archive.warnings:
        say(f"warning: {warning}")
    done = solved = 0
    with progress_bar(lambda: done / len(archive.outputs), not quiet):
        for outcome in archive.replay(jobs):
            done, solved = done + 1, solved + outcome.solved
            for warning in outcome.warnings:
                say(f"warning: {warning}")
            if not outcome.solved:
                say(f"failed: {outcome.text}")
            elif not quiet:
                say(outcome.text)
    if solved < done:
        raise InputError(f"{done - solved} of {done} recordings failed, and {solved} were written")

"""Where `recursive-lsq replay` writes, and what it says meanwhile."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from recursive_lsq.errors import InputError
from recursive_lsq.formats.writers import FORMATS
from recursive_lsq.replaying.progress import progress_bar, say
from recursive_lsq.replaying.run import Replay, Sink, log_sink, solution_sink
from recursive_lsq.streams.messages.outputs import Event, Residuals

if TYPE_CHECKING:
    from recursive_lsq.dashboard.truth import Truth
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


def read_truth(text: str | None, formats: list[str]) -> "Truth | None":
    if text is None:
        return None
    if REPORT not in formats:
        raise InputError("--truth is for a report: add --out report.html")
    from recursive_lsq.dashboard.truth import load_truth

    return load_truth(text)


@contextlib.contextmanager
def open_sink(
    path: Path | None, format: str, truth: "Truth | None", note: Callable[[str], None] | None = None
) -> Iterator[Sink]:
    if format != REPORT:
        with solution_sink(path, format) as sink:
            yield sink
        return
    if path is None:
        raise InputError("a report needs a file: add --out report.html")
    from recursive_lsq.dashboard.report import ReportWriter

    with ReportWriter(path, truth) as report:
        yield report.write
    if note:
        for text in report.notes():
            note(text)


@dataclass(frozen=True)
class Destinations:
    solutions: list[tuple[Path | None, str]]  # each with its format
    events: Path | None
    residuals: Path | None
    truth: "Truth | None"

    @property
    def files(self) -> list[Path]:
        paths = [*(path for path, _ in self.solutions), self.events, self.residuals]
        return [path for path in paths if path]


def replay_one(job: Replay, to: Destinations, quiet: bool) -> None:
    started = time.perf_counter()
    paths, formats = zip(*to.solutions, strict=True)
    notes: list[str] = []
    with contextlib.ExitStack() as stack:
        sinks = [stack.enter_context(open_sink(*each, to.truth, notes.append)) for each in to.solutions]
        if to.events:
            sinks.append(stack.enter_context(log_sink(to.events, Event)))
        if to.residuals:
            sinks.append(stack.enter_context(log_sink(to.residuals, Residuals)))
        on_screen = None in paths and sys.stdout.isatty()
        with progress_bar(lambda: job.inputs.progress, not quiet and not on_screen):
            summary = job.run(sinks, residuals=to.residuals is not None or REPORT in formats)
    for warning in summary.warnings():
        say(f"warning: {warning}")
    if failure := summary.failure():
        raise InputError(failure)
    if not quiet:
        written = ", ".join(map(str, to.files)) or "standard output"
        for line in (*summary.lines(), *notes, f"wrote {written} in {time.perf_counter() - started:.1f} s"):
            say(line)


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

"""Outputs in, one self-contained page out."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from pathlib import Path, PurePath
from types import TracebackType
from typing import Any, Self

import msgspec

from recursive_lsq.dashboard.events import EventLog
from recursive_lsq.dashboard.history import MAX_LISTED_PARAMETERS
from recursive_lsq.dashboard.marks import to_marks
from recursive_lsq.dashboard.pages import report_page
from recursive_lsq.dashboard.report.figures import RunFigures
from recursive_lsq.dashboard.report.thinning import ThinnedMarks, ThinnedSamples
from recursive_lsq.dashboard.report.truth import TrueTrack
from recursive_lsq.dashboard.samples import (
    MAX_MESSAGE_CHARACTERS,
    Quantity,
    Sample,
    Sampler,
    gps_seconds,
    is_gnss,
    parameters,
    shortened,
)
from recursive_lsq.dashboard.tiles import TileSource
from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.outputs import Event, Output, Residuals, Solution
from recursive_lsq.version import __version__

MAX_STREAMS = 16
MAX_EVENTS_OF_A_KIND = 500  # listed; all are counted. By kind, so that a flood hides no rare event
_MAX_REASONS = 100  # they may have numbers in them
_REPEAT_WINDOW = 1024  # epochs; a restarted service repeats its last few solutions


class _Run:
    """What is kept of one stream."""

    def __init__(self, name: str, truth: TrueTrack | None) -> None:
        self._name = name
        self._truth = truth
        self._gnss = False
        self._sampler = Sampler()
        self.summary = RunFigures()
        self._samples = ThinnedSamples()
        self._marks = ThinnedMarks()
        self._latest: Sample | None = None
        self._parameters: tuple[Quantity, ...] = ()
        self._recent: deque[tuple[int, float | None, float]] = deque(maxlen=_REPEAT_WINDOW)
        self._events = EventLog()
        self._base = ""
        self._reasons: Counter[str] = Counter()  # why epochs have no estimate, or no better kind of fix

    def add_solution(self, solution: Solution) -> None:
        sample = self._sampler.sample(solution)
        if self._is_repeat(sample):
            return
        if self._latest and self._gnss != is_gnss(solution):
            raise InputError(f"stream {self._name!r} has both GNSS and linear solutions: report them apart")
        self._gnss, self._latest = is_gnss(solution), sample
        if not self._gnss:
            self._parameters = parameters(solution, MAX_LISTED_PARAMETERS)
        elif self._truth and sample.position:
            sample.error = self._truth.error(gps_seconds(solution), *sample.position)
        self.summary.add(sample)
        self._samples.add(sample)
        self._events.date(sample)
        self._base = shortened(solution.base or self._base)
        reason = solution.reason if sample.status == "waiting" else solution.fix_reason
        if reason and (reason in self._reasons or len(self._reasons) < _MAX_REASONS):
            self._reasons[reason] += 1

    def _is_repeat(self, sample: Sample) -> bool:
        key = (sample.epoch, sample.time, sample.wrss)
        if self._latest and sample.epoch <= self._latest.epoch and key in self._recent:
            return True
        self._recent.append(key)
        return False

    def add_residuals(self, residuals: Residuals) -> None:
        latest = self._latest
        score = (latest.test_ratio if latest and latest.epoch == residuals.epoch else None) or -math.inf
        if self._marks.wants(score):
            self._marks.keep(score, to_marks(residuals))

    def add_event(self, event: Event) -> None:
        self._events.keep_first(event, self._latest, MAX_EVENTS_OF_A_KIND)

    def content(self) -> dict[str, Any]:
        return {
            "name": shortened(self._name),
            "gnss": self._gnss,
            "origin": self._sampler.map.origin if self._sampler.map else None,
            "summary": self.summary.figures(),
            "samples": self._samples.samples(),
            "parameters": self._parameters,
            "snapshots": self._marks.marks(),
            "events": self._events.entries,
            "event_counts": self._events.counts.most_common(),
            "base": self._base,
            "reason": next(
                (shortened(text, MAX_MESSAGE_CHARACTERS) for text, _ in self._reasons.most_common(1)), ""
            ),
        }


class ReportWriter:
    """Collects outputs, and writes the page on leaving its `with` block.

    An existing file is replaced only by a finished page. After Ctrl-C the page shows the run so far.
    """

    def __init__(
        self,
        path: Path,
        truth: TrueTrack | None = None,
        *,
        files: Sequence[str] = (),
        tiles: TileSource | None = None,
    ) -> None:
        """`files` are the inputs. The page names them without their folders, since it may be passed on."""
        self._path = path
        self._files = list(
            dict.fromkeys(_printable(name if "://" in name else PurePath(name).name) for name in files)
        )
        self._tiles = tiles
        self._truth = truth
        self._runs: dict[str, _Run] = {}

    def __enter__(self) -> Self:
        # Fail now, not after a long run.
        existed = self._path.exists()
        self._path.open("ab").close()
        if not existed:
            self._path.unlink()
        return self

    def write(self, output: Output) -> None:
        run = self._run(output.stream)
        if isinstance(output, Solution):
            run.add_solution(output)
        elif isinstance(output, Residuals):
            run.add_residuals(output)
        else:
            run.add_event(output)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None or isinstance(error, KeyboardInterrupt):
            runs = [run.content() for run in self._runs.values()]
            data = {
                "version": __version__,
                "truth": self._truth is not None,
                "files": self._files,
                "runs": runs,
            }
            subject = [*self._files, *(run["name"] for run in runs)][:1]
            title = " · ".join([*subject, "recursive-lsq report"])
            self._path.write_bytes(report_page(title, msgspec.json.encode(data), self._tiles).encode())

    def notes(self) -> list[str]:
        """Which streams there are, if several, and how each compares with the truth."""
        runs = {repr(shortened(name)): run for name, run in self._runs.items()}
        notes = [f"the report holds {len(runs)} streams: {', '.join(runs)}"] if len(runs) > 1 else []
        if self._truth:
            notes += [f"stream {name}: {run.summary.accuracy_text()}" for name, run in runs.items()]
        return notes

    def _run(self, name: str) -> _Run:
        if name not in self._runs:
            if len(self._runs) == MAX_STREAMS:
                raise InputError(f"a report holds at most {MAX_STREAMS} streams: choose one with --stream")
            self._runs[name] = _Run(name, self._truth)
        return self._runs[name]


def _printable(name: str) -> str:
    """A file's name need not be valid Unicode."""
    return shortened("".join(each if each.isprintable() else "?" for each in name))

"""The recent past of one live stream."""

import itertools
import math
import statistics
from collections import deque
from typing import Any

import msgspec

from recursive_lsq.dashboard.events import LogEntry, date_entries, to_entry
from recursive_lsq.dashboard.marks import Marks, to_marks
from recursive_lsq.dashboard.samples import (
    MAX_MESSAGE_CHARACTERS,
    Quantity,
    Sample,
    Sampler,
    is_gnss,
    parameters,
    shortened,
)
from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.codec import decode_output
from recursive_lsq.streams.messages.outputs import Event, Residuals, Solution

MAX_EVENTS = 100
MAX_LISTED_PARAMETERS = 200
STALE_AFTER_S = 5.0
STALE_AFTER_INTERVALS = 3  # so that a station at 30 s is not stale between its epochs
_TREND_EPOCHS = 24
_MARKS_LAST_EPOCHS = 10  # older residuals would pass for the present sky
_ENCODER = msgspec.json.Encoder()


class History:
    """`now` is always a reading of one monotonic clock, in seconds."""

    def __init__(self, name: str, capacity: int, now: float) -> None:
        self.name = name
        self.heard_at = now  # when anything last came, or the stream was first seen
        self.watched_at = -math.inf  # when a browser last asked for it
        self._gnss = False
        self._sampler = Sampler()
        self._latest: Sample | None = None
        self._reason = ""
        self._parameters: tuple[Quantity, ...] = ()
        # Samples are kept as JSON: a quarter of the memory, and nothing to do for each browser.
        self._samples: deque[tuple[int, bytes]] = deque(maxlen=capacity)
        # Changes when samples that a browser may hold are withdrawn, and differs from any earlier history's.
        self._generation = round(now * 1e6)
        self._trend: deque[float | None] = deque(maxlen=_TREND_EPOCHS)
        self._events: deque[LogEntry] = deque(maxlen=MAX_EVENTS)
        self._residuals: bytes | Marks | None = None
        self._solved_at: float | None = None
        self._intervals: deque[float] = deque(maxlen=9)

    def resize(self, capacity: int) -> None:
        self._samples = deque(self._samples, maxlen=capacity)

    def add_solution(self, solution: Solution, now: float, *, retained: bool = False) -> None:
        """A retained solution may be of any age, so it does not make the stream fresh."""
        gnss = is_gnss(solution)
        listed = () if gnss else parameters(solution, MAX_LISTED_PARAMETERS)
        sample = self._sampler.sample(solution)
        if not retained:
            self._note_arrival(now)
        if sample == self._latest:
            return
        if self._starts_afresh(sample, gnss):
            self._withdraw_from(None)
            self._sampler = Sampler()
            sample = self._sampler.sample(solution)
        elif self._latest and sample.epoch <= self._latest.epoch:
            self._withdraw_from(sample.epoch)  # a restarted service repeats its last epochs
        self._gnss, self._latest, self._parameters = gnss, sample, listed
        self._reason = shortened(solution.reason or "", MAX_MESSAGE_CHARACTERS)
        self._samples.append((sample.epoch, _ENCODER.encode(sample)))
        ratio = sample.test_ratio
        self._trend.append(None if ratio is None else round(ratio, 2))
        date_entries(self._events, sample)

    def add_event(self, event: Event, now: float) -> None:
        self.heard_at = now
        self._events.append(to_entry(event, self._latest))

    def add_residuals(self, payload: bytes) -> None:
        """These are large, and wanted only while somebody looks at this stream: they are decoded then."""
        self._residuals = payload

    def row(self, now: float) -> dict[str, Any]:
        """The stream's line in the fleet view."""
        latest = self._latest
        age = None if self._solved_at is None else now - self._solved_at
        usual = statistics.median(self._intervals) if self._intervals else 0.0
        return {
            "name": self.name,
            "gnss": self._gnss,
            "status": latest.status if latest else "waiting",
            "reason": self._reason,
            "epoch": latest.epoch if latest else 0,
            "age_s": None if age is None else round(age, 1),
            "stale": latest is not None
            and (age is None or age > max(STALE_AFTER_S, STALE_AFTER_INTERVALS * usual)),
            "accuracy": self._accuracy(),
            "satellites": latest.satellites if latest else None,
            "test": latest.test if latest else None,
            "trend": list(self._trend),
            "event": self._recent_event(),
        }

    def view(self, now: float, generation: int | None, after: int | None) -> dict[str, Any]:
        """All that the stream view shows, less the samples up to epoch `after` of the same generation."""
        since = after if generation == self._generation else None
        newer = itertools.takewhile(lambda kept: since is None or kept[0] > since, reversed(self._samples))
        return self.row(now) | {
            "generation": self._generation,
            "capacity": self._samples.maxlen,
            "append": since is not None,
            "samples": [msgspec.Raw(text) for _, text in newer][::-1],
            "origin": self._sampler.map.origin if self._sampler.map else None,
            "parameters": self._parameters,
            "marks": self._marks(),
            "events": list(self._events),
        }

    def _note_arrival(self, now: float) -> None:
        if self._solved_at is not None:
            self._intervals.append(now - self._solved_at)
        self._solved_at = self.heard_at = now

    def _starts_afresh(self, sample: Sample, gnss: bool) -> bool:
        """Whether this is another run under the same name: a reset, or a different recording."""
        latest = self._latest
        if latest is None:
            return False
        if gnss != self._gnss or sample.epoch <= min(1, latest.epoch):
            return True
        if sample.time is None or latest.time is None:
            return False
        return (sample.epoch > latest.epoch) != (sample.time > latest.time) and sample.time != latest.time

    def _withdraw_from(self, epoch: int | None) -> None:
        while self._samples and (epoch is None or self._samples[-1][0] >= epoch):
            self._samples.pop()
        self._trend.clear()
        self._generation += 1

    def _recent_event(self) -> str | None:
        epoch = self._latest.epoch if self._latest else 0
        return (
            self._events[-1].kind if self._events and epoch - self._events[-1].epoch < _TREND_EPOCHS else None
        )

    def _accuracy(self) -> float | None:
        """The 95% ellipse's major semi-axis, or a linear stream's largest standard deviation."""
        if self._gnss:
            return self._latest.ellipse[0] if self._latest and self._latest.ellipse else None
        return max((sigma for _, _, sigma in self._parameters if sigma is not None), default=None)

    def _marks(self) -> Marks | None:
        if isinstance(self._residuals, bytes):
            try:
                output = decode_output(self._residuals)
            except InputError:
                output = None
            self._residuals = to_marks(output) if isinstance(output, Residuals) else None
        marks, latest = self._residuals, self._latest
        return marks if marks and latest and abs(latest.epoch - marks.epoch) <= _MARKS_LAST_EPOCHS else None

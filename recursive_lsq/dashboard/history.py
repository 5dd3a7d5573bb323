"""The recent past of one live stream."""

import itertools
import math
import statistics
from collections import deque
from typing import Any

import msgspec

from recursive_lsq.dashboard.events import EventLog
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
# Events that say that input came and gave no solution.
_DISCARDING = frozenset(
    {"refused", "late", "duplicate", "no_epochs", "internal_error", "overload", "stalled"}
)
# Events that the filter deals with by itself, and of which a street gives several an epoch.
_ROUTINE = frozenset({"outlier", "cycle_slip", "manoeuvre"})
_DISCARDS_OF_A_STALL = 10  # in a row; one bad message among good ones is no stall
_STALL_LASTS_S = 300.0  # after so long a silence, the stream is merely stale
_ENCODER = msgspec.json.Encoder()


class StreamHistory:
    """`now` is always a reading of one monotonic clock, in seconds."""

    def __init__(self, name: str, capacity: int, now: float) -> None:
        self.name = name
        self.heard_at = now  # when anything last came, or the stream was first seen
        self.watched_at = -math.inf  # when a browser last asked for it
        self._gnss = False
        self._sampler = Sampler()
        self._latest: Sample | None = None
        self._reason = self._base = ""
        self._discards = 0  # messages thrown away since the last solution
        self._discard_cause = ""
        self._parameters: tuple[Quantity, ...] = ()
        # Samples are kept as JSON: a quarter of the memory, and nothing to do for each browser.
        self._samples: deque[tuple[int, bytes]] = deque(maxlen=capacity)
        # Changes when samples that a browser may hold are withdrawn, and differs from any earlier history's.
        self._generation = round(now * 1e6)
        self._trend: deque[tuple[float | None, bool]] = deque(maxlen=_TREND_EPOCHS)  # ratio; unreliable
        self._events = EventLog()
        self._notable: tuple[int, str] | None = None  # epoch and kind of the last event that is not routine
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
        self._reason = shortened(solution.reason or solution.fix_reason or "", MAX_MESSAGE_CHARACTERS)
        self._base = shortened(solution.base or "")
        self._samples.append((sample.epoch, _ENCODER.encode(sample)))
        ratio = sample.test_ratio
        self._trend.append((None if ratio is None else round(ratio, 2), sample.status == "unreliable"))
        self._events.date(sample)

    def add_event(self, event: Event, now: float) -> None:
        self.heard_at = now
        self._events.keep_last(event, self._latest, MAX_EVENTS)
        if event.kind not in _ROUTINE:
            self._notable = (event.epoch, shortened(event.kind))
        if event.kind in _DISCARDING:
            self._discards += 1
            self._discard_cause = shortened(event.message, MAX_MESSAGE_CHARACTERS)

    def add_residuals(self, payload: bytes) -> None:
        """These are large, and wanted only while somebody looks at this stream: they are decoded then."""
        self._residuals = payload

    def row(self, now: float, stall: str | None = None) -> dict[str, Any]:
        """The stream's line in the fleet view. `stall` is the cause of a stall that its service reports."""
        latest = self._latest
        age = None if self._solved_at is None else now - self._solved_at
        usual = statistics.median(self._intervals) if self._intervals else 0.0
        stale = latest is not None and (
            age is None or age > max(STALE_AFTER_S, STALE_AFTER_INTERVALS * usual)
        )
        stall = stall or self._stall(now)
        status = latest.status if latest else "waiting"
        return {
            "name": self.name,
            "gnss": self._gnss,
            "status": status if stall is None else "stalled",
            "reason": stall or (self._reason if latest else "no epoch has been solved yet"),
            "fix": latest.fix if latest and latest.position else None,
            "position": latest.position if latest else None,
            "epoch": latest.epoch if latest else 0,
            "age_s": None if age is None else round(age, 1),
            "stale": stale and stall is None,
            "accuracy": self._accuracy(),
            "satellites": latest.satellites if latest else None,
            "test": latest.test if latest else None,
            "trend": [ratio for ratio, _ in self._trend],
            "unreliable": [index for index, (_, unreliable) in enumerate(self._trend) if unreliable],
            "event": self._recent_event(),
        }

    def view(
        self, now: float, generation: int | None, after: int | None, stall: str | None
    ) -> dict[str, Any]:
        """All that the stream view shows, less the samples up to epoch `after` of the same generation."""
        since = after if generation == self._generation else None
        newer = itertools.takewhile(lambda kept: since is None or kept[0] > since, reversed(self._samples))
        return self.row(now, stall) | {
            "generation": self._generation,
            "capacity": self._samples.maxlen,
            "append": since is not None,
            "samples": [msgspec.Raw(text) for _, text in newer][::-1],
            "origin": self._sampler.map.origin if self._sampler.map else None,
            "parameters": self._parameters,
            "marks": self._marks(),
            "events": self._events.entries,
            "event_counts": self._events.counts.most_common(),
            "base": self._base,
        }

    def _stall(self, now: float) -> str | None:
        """Why the events show the stream to be sending in vain, if they do."""
        if self._latest is None:
            return self._discard_cause if self._discards else None
        lasting = self._discards >= _DISCARDS_OF_A_STALL and now - self.heard_at < _STALL_LASTS_S
        return self._discard_cause if lasting else None

    def _note_arrival(self, now: float) -> None:
        if self._solved_at is not None:
            self._intervals.append(now - self._solved_at)
        self._solved_at = self.heard_at = now
        self._discards = 0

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
        return self._notable[1] if self._notable and abs(epoch - self._notable[0]) < _TREND_EPOCHS else None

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

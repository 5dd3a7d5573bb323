"""Counting and logging what the service puts out."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from typing import get_args

from recursive_lsq.service.monitoring.stalls import StallWatch
from recursive_lsq.service.mqtt.status import Counters
from recursive_lsq.streams.messages.outputs import Event, Output, Solution, Status

log = logging.getLogger("recursive_lsq.service.events")

LOG_LINES_PER_S = 20  # the events topics and the metrics have them all
_LEVELS = {
    "internal_error": logging.ERROR,
    "conflict": logging.ERROR,
    "unpublished": logging.ERROR,
    "unrecorded": logging.ERROR,
    "input": logging.WARNING,
    "receiver_fix": logging.WARNING,
    "stalled": logging.WARNING,
    **dict.fromkeys(
        ("refused", "overload", "wild_time", "time_reset", "no_epochs", "config_kept"), logging.WARNING
    ),
    **dict.fromkeys(("reset", "idle", "config_changed", "resumed", "base_chosen"), logging.INFO),
}
# These are counted from zero, since Prometheus sees no increase in a series that first appears at one.
EVENT_KINDS = (
    *_LEVELS,
    *("duplicate", "late", "gap", "time_jump", "outlier", "cycle_slip", "drift", "restart", "lost"),
    *("test_failed", "constraint_failed", "clock_jump", "frequency_jump", "manoeuvre", "doppler_sign"),
)
DROP_REASONS = ("overload", "paused", "too_large", "too_many_streams", "invalid", "internal_error")


class OutputCounter:
    def __init__(self) -> None:
        self.counters = Counters()
        self.solutions: Counter[str] = Counter(dict.fromkeys(get_args(Status), 0))
        self.events = Counter(dict.fromkeys(EVENT_KINDS, 0))
        self.dropped = Counter(dict.fromkeys(DROP_REASONS, 0))
        self.stalls = StallWatch()
        # Each is shown every solution, and the Unix time at which its input arrived.
        self.listeners: list[Callable[[Solution, float], None]] = []
        self._second, self._lines = 0, 0

    def observe(self, outputs: list[Output], arrival: float) -> None:
        counters = self.counters
        self.stalls.observe(outputs)
        for output in outputs:
            if isinstance(output, Solution):
                counters.epochs += 1
                self.solutions[output.status] += 1
                self._show(output, arrival)
            elif isinstance(output, Event):
                counters.refused += output.kind == "refused"
                counters.duplicates += output.kind == "duplicate"
                counters.late += output.kind in ("late", "wild_time")
                counters.internal_errors += output.kind == "internal_error"
                self.note_event(output)

    def note_drop(self, reason: str) -> None:
        self.counters.dropped += 1
        self.dropped[reason] += 1

    def note_event(self, event: Event) -> None:
        self.events[event.kind] += 1
        level = _LEVELS.get(event.kind, logging.DEBUG)
        if not log.isEnabledFor(level):
            return
        if (second := int(time.monotonic())) != self._second:
            self._second, self._lines = second, 0
        self._lines += 1
        if self._lines <= LOG_LINES_PER_S:
            log.log(level, "%s", event.message, extra={"stream": event.stream, "kind": event.kind})
        elif self._lines == LOG_LINES_PER_S + 1:
            log.warning("further events of this second are not logged")

    def _show(self, solution: Solution, arrival: float) -> None:
        for listener in self.listeners:
            try:
                listener(solution, arrival)
            except Exception:  # a side output must not stop the service
                log.exception("a solution could not be passed on", extra={"stream": solution.stream})

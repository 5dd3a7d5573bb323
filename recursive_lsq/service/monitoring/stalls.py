"""Finding the streams that are sending while all of it is dropped or refused."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from recursive_lsq.streams.messages.outputs import Event, Output, Solution

LOSING_EVENTS = frozenset(("refused", "duplicate", "late", "wild_time", "internal_error"))
STALL_MESSAGES = 10  # lost in a row
# A slow stream is stalled sooner: after this many losses, spread over this time.
SLOW_STALL_MESSAGES, SLOW_STALL_S = 3, 30.0
SILENCE_S = 300.0  # after which a stream no longer counts as sending
MAX_WATCHED = 10_000


@dataclass
class _Losses:
    first_at: float
    last_at: float = 0.0
    count: int = 0
    cause: str = ""


class StallReport(NamedTuple):
    stream: str
    kind: str  # "stalled" or "resumed"
    message: str


class StallWatch:
    def __init__(self) -> None:
        self.stalled: dict[str, str] = {}  # the cause, by stream
        self._losses: dict[str, _Losses] = {}  # since each stream's last solution
        self._reports: list[StallReport] = []

    def observe(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Solution):
                if self._losses.pop(output.stream, None) and self.stalled.pop(output.stream, None):
                    self._reports.append(StallReport(output.stream, "resumed", "the stream is solved again"))
            elif isinstance(output, Event) and output.kind in LOSING_EVENTS:
                self.note_loss(output.stream, output.message)
            elif isinstance(output, Event) and output.kind == "no_epochs":
                self.note_loss(output.stream, output.message, STALL_MESSAGES)

    def note_loss(self, stream: str, cause: str, count: int = 1) -> None:
        now = time.monotonic()
        if stream not in self._losses and len(self._losses) >= MAX_WATCHED:
            return
        losses = self._losses.setdefault(stream, _Losses(now))
        losses.last_at, losses.count, losses.cause = now, losses.count + count, cause

    def review(self, heard_at: Callable[[str], float] = lambda _: 0.0) -> list[StallReport]:
        """What has changed since the last review. `heard_at` gives the time of a stream's last message."""
        now = time.monotonic()
        for stream, losses in list(self._losses.items()):
            slow = losses.count >= SLOW_STALL_MESSAGES and losses.last_at - losses.first_at >= SLOW_STALL_S
            if now - max(losses.last_at, heard_at(stream)) > SILENCE_S:
                del self._losses[stream]
                self.stalled.pop(stream, None)
            elif slow or losses.count >= STALL_MESSAGES:
                cause = f"the stream is sending, but none of it is solved. The latest: {losses.cause}"
                if stream not in self.stalled:
                    self._reports.append(StallReport(stream, "stalled", cause))
                self.stalled[stream] = cause
        reports, self._reports = self._reports, []
        return reports

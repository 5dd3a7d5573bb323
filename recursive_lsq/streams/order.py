"""The order of a stream's epochs: duplicates, late ones, gaps and wild times."""

import bisect
import math
import operator

import msgspec

from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.streams.messages.linear import LinearMessage

Measurement = Epoch | LinearMessage

MAX_HELD = 256  # epochs in the reorder window
REMEMBERED = 8  # times of the latest epochs
GAP_INTERVALS = 2.5  # two missing epochs make a gap; one, or jitter, does not
JUMP_INTERVALS = 10  # a slow stream's ordinary step is no jump
# A stream goes back in time once this many late epochs follow each other, provided that waiting for them to
# catch up would lose more than WILD_INTERVALS epochs.
LATE_RUN = 3
WILD_INTERVALS = 100


def time_of(message: Measurement) -> float | None:
    return message.week * WEEK_S + message.tow if isinstance(message, Epoch) else message.time


def time_text(message: Measurement) -> str:
    return (
        f"week {message.week}, {message.tow:.3f} s" if isinstance(message, Epoch) else f"time {message.time}"
    )


class Timeline(msgspec.Struct):
    """The times that a stream has accepted lately."""

    recent: list[float] = []
    late_run: list[float] = []  # rising times that were dropped since the last accepted one

    @property
    def last(self) -> float:
        return self.recent[-1] if self.recent else -math.inf

    def accept(self, time: float) -> None:
        self.recent = [*self.recent[1 - REMEMBERED :], time]
        self.late_run = []

    def rewinds_to(self, time: float) -> bool:
        """Note a late epoch. If it shows that the latest times were wild, forget those and return True.

        A repeat of old input never does: its times are remembered, or earlier than all that are.
        """
        if len(self.recent) == REMEMBERED and time < self.recent[0]:
            return False
        rising = not self.late_run or time > self.late_run[-1]
        self.late_run = [*self.late_run[1 - LATE_RUN :], time] if rising else [time]
        if len(self.late_run) < LATE_RUN:
            return False
        if self.last - time <= WILD_INTERVALS * (time - self.late_run[-2]):
            return False
        self.recent = [earlier for earlier in self.recent if earlier < time]
        return True

    def is_jump(self, time: float, max_jump_s: float) -> bool:
        if not self.recent or time - self.last <= max_jump_s:
            return False
        intervals = self._intervals()
        return not intervals or time - self.last > JUMP_INTERVALS * intervals[(len(intervals) - 1) // 2]

    def is_gap(self, time: float, regular: bool) -> bool:
        """Whether epochs are missing before `time`. Unless known to be `regular`, the stream must look so."""
        intervals = self._intervals()
        if not intervals or not (regular or (len(intervals) > 2 and intervals[-1] < 1.5 * intervals[0])):
            return False
        return time - self.last > GAP_INTERVALS * intervals[(len(intervals) - 1) // 2]

    def _intervals(self) -> list[float]:
        return sorted(map(operator.sub, self.recent[1:], self.recent))


class ReorderWindow:
    """Holds each epoch until one arrives that is `window_s` later, and lets them go in order of time."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self.held: list[Measurement] = []

    @property
    def idle(self) -> bool:
        """Whether `push` would give its message straight back, and nothing else."""
        return not (self._window_s or self.held)

    def push(self, message: Measurement) -> list[Measurement]:
        time = time_of(message)
        if time is None or not self._window_s:
            return [*self.flush(), message]
        bisect.insort(self.held, message, key=_held_time)
        # Measured from this epoch and not from the latest ever seen, which may be wild.
        due = bisect.bisect_right(self.held, time - self._window_s, key=_held_time)
        count = max(due, len(self.held) - MAX_HELD)
        released, self.held = self.held[:count], self.held[count:]
        return released

    def flush(self) -> list[Measurement]:
        released, self.held = self.held, []
        return released


def _held_time(message: Measurement) -> float:
    return time_of(message) or 0.0

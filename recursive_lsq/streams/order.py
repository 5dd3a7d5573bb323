"""The order of a stream's epochs: duplicates, late ones, gaps and wild times."""

import bisect
import math
import operator
import zlib

import msgspec
import numpy as np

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
MAX_SPANS = 32
REMEMBERED_MESSAGES = 64  # of a linear stream that may restart its clock, to tell a repeat from a restart
_FIRST_GAP_S = 600.0  # ends a span whose interval is not known yet
# Slower data cannot show that an epoch follows another: the GPS sky repeats after a day less four minutes.
_MAX_FOLLOWING_INTERVAL_S = 60.0
_MAX_FOLLOWING_STEPS = 3.5  # intervals
_FOLLOWING_MISFIT = 0.2  # as a share of the ranges' change
_MIN_COMMON_SATELLITES = 4


def time_of(message: Measurement) -> float | None:
    return message.week * WEEK_S + message.tow if isinstance(message, Epoch) else message.time


def time_text(message: Measurement) -> str:
    return (
        f"week {message.week}, {message.tow:.3f} s" if isinstance(message, Epoch) else f"time {message.time}"
    )


def checksum_of(message: Measurement) -> int:
    if isinstance(message, Epoch):
        return zlib.crc32(_ranges_of(message).ranges_m)
    return zlib.crc32(msgspec.msgpack.encode(message))


class TimeSpan(msgspec.Struct, array_like=True):
    """Times that a GNSS stream has been through without a long gap."""

    start: float
    end: float
    checksum: int  # of the epoch at `start`


class EpochRanges(msgspec.Struct, array_like=True):
    """The satellite and the pseudorange of each of an epoch's observations, as the bytes of two arrays."""

    satellites: bytes
    ranges_m: bytes

    def by_satellite(self) -> dict[int, float]:
        pairs = zip(np.frombuffer(self.satellites, np.int32), np.frombuffer(self.ranges_m), strict=True)
        return {int(satellite): float(range_m) for satellite, range_m in pairs if math.isfinite(range_m)}


def _ranges_of(epoch: Epoch) -> EpochRanges:
    return EpochRanges(epoch.observations["sat"].tobytes(), epoch.observations["pseudorange_m"].tobytes())


class Timeline(msgspec.Struct):
    """The times that a stream has accepted."""

    recent: list[float] = []
    late_run: list[float] = []  # rising times that were dropped since the last accepted one
    # Of a GNSS stream:
    spans: list[TimeSpan] = []  # the last is the present one
    ranges: list[EpochRanges] = []  # of the last two epochs
    relabelled: bool = False  # the late run goes on from the last epoch in all but its times
    unrepeated: tuple[float, float] | None = None  # what is left of a span that is being sent again
    # Of a linear stream that may restart its clock:
    checksums: list[int] = []

    @property
    def last(self) -> float:
        return self.recent[-1] if self.recent else -math.inf

    def accept(self, time: float, message: Measurement) -> None:
        if isinstance(message, Epoch):
            self._extend_spans(time, message)
            self.ranges = [*self.ranges[-1:], _ranges_of(message)]
        self.recent = [*self.recent[1 - REMEMBERED :], time]
        self.late_run = []

    def assume_past(self) -> None:
        """For a GNSS state without spans: an epoch is a repeat unless it is nearer to another week."""
        if self.recent:
            self.spans = [TimeSpan(self.last - WEEK_S / 2, self.last, 0)]

    def rewinds_to(self, time: float, message: Measurement) -> bool:
        """Note a late epoch. If it shows that the latest times were wrong, forget those and return True.

        A repeat of old input never does. A GNSS one lies within a span, and does not go on from the last
        epoch. A linear one has a time that is remembered, or earlier than all that are.
        """
        rising = not self.late_run or time > self.late_run[-1]
        if isinstance(message, Epoch):
            if not self.late_run:
                self.relabelled = self._is_followed_by(message)
            elif not rising:
                self.relabelled = False
            if not self.relabelled and any(span.start <= time <= span.end for span in self.spans):
                self.late_run = [math.inf]  # no run can rise from it
                return False
        elif len(self.recent) == REMEMBERED and time < self.recent[0]:
            return False
        self.late_run = [*self.late_run[1 - LATE_RUN :], time] if rising else [time]
        if len(self.late_run) < LATE_RUN:
            return False
        if self.last - time <= WILD_INTERVALS * (time - self.late_run[-2]):
            return False
        is_epoch = isinstance(message, Epoch)
        self.recent = [] if is_epoch else [earlier for earlier in self.recent if earlier < time]
        self.ranges = []
        return True

    def repeats_span(self, time: float, epoch: Epoch) -> bool:
        """Follow a span that is sent again from its start. A wrong one may reach past the last time."""
        rest = self.unrepeated
        self.unrepeated = (time, rest[1]) if rest and rest[0] < time <= rest[1] else None
        for span in self.spans:
            if span.start == time and span.checksum == checksum_of(epoch):
                self.unrepeated = (time, span.end)
        return self.unrepeated is not None

    def _extend_spans(self, time: float, epoch: Epoch) -> None:
        longest_s = WILD_INTERVALS * (self.last - self.recent[-2]) if len(self.recent) > 1 else _FIRST_GAP_S
        if self.spans and time - self.last <= longest_s:
            self.spans[-1].end = time
            return
        if len(self.spans) == MAX_SPANS:
            spans = sorted(self.spans, key=lambda span: span.start)
            nearest = min(range(1, MAX_SPANS), key=lambda index: spans[index].start - spans[index - 1].end)
            spans[nearest - 1].end = max(spans[nearest - 1].end, spans[nearest].end)
            self.spans = spans[:nearest] + spans[nearest + 1 :]
        self.spans.append(TimeSpan(time, time, checksum_of(epoch)))

    def _is_followed_by(self, epoch: Epoch) -> bool:
        """Whether the epoch was measured just after the last one, whatever its time says.

        Its ranges have then changed as they did in the last step, but for the receiver's clock.
        """
        if len(self.ranges) < 2 or self.last - self.recent[-2] > _MAX_FOLLOWING_INTERVAL_S:
            return False
        series = [ranges.by_satellite() for ranges in (*self.ranges, _ranges_of(epoch))]
        common = sorted(set(series[0]).intersection(*series[1:]))
        if len(common) < _MIN_COMMON_SATELLITES:
            return False
        changes_m = np.diff([[ranges[satellite] for satellite in common] for ranges in series], axis=0)
        before_m, after_m = changes_m - changes_m.mean(axis=1, keepdims=True)
        if not before_m @ before_m > 0:
            return False
        steps = after_m @ before_m / (before_m @ before_m)
        misfit_m = np.linalg.norm(after_m - steps * before_m)
        fits = misfit_m < _FOLLOWING_MISFIT * np.linalg.norm(after_m)
        return bool(fits and 0.5 < steps < _MAX_FOLLOWING_STEPS)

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

"""Several files of one receiver as one series, in time order."""

import heapq
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.recording import Recording, message_time
from recursive_lsq.gnss.core.observations import SATELLITE_STATE_COLUMNS, Epoch
from recursive_lsq.gnss.core.time import utc_text
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS, Message

_SAME_TIME_S = 1e-6
_SAME_RANGE_M = 1.0  # formats round a pseudorange differently, by far less than this
_TURNS_OF_TWO_RECEIVERS = 20  # files of one receiver follow each other, or share their epochs
_APART = "to solve each on its own, use --out-dir"


@dataclass(order=True)
class _Head:
    """A recording's next message; None until the file is opened."""

    time: float
    rank: int
    recording: Recording = field(compare=False)
    messages: Generator[Message, None, None] = field(compare=False)
    message: Message | None = field(compare=False, default=None)


class Merger:
    """Each file keeps its own order, and is open only from its first epoch to its last.

    An epoch that stands in several files is given once, with the signals of all of them.
    """

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self.current: Recording | None = None  # the source of the latest message
        self._recordings = recordings
        self._turns = 0

    def notes(self) -> list[str]:
        if self._turns < len(self._recordings) + _TURNS_OF_TWO_RECEIVERS:
            return []
        return [f"the files' epochs alternate, as those of different receivers would: {_APART}"]

    def __iter__(self) -> Iterator[Message]:
        self._turns = 0
        heads = [
            _Head(
                each.start - _SAME_TIME_S, rank, each, each.messages()
            )  # opened just ahead of its first epoch
            for rank, each in enumerate(self._recordings)
        ]
        heap, latest = sorted(heads), None
        try:
            while heap:
                due = [heapq.heappop(heap)]
                message = due[0].message
                while isinstance(message, Epoch) and heap and heap[0].time < due[0].time + _SAME_TIME_S:
                    if not isinstance(twin := heap[0].message, Epoch):
                        break
                    message = _united(message, twin, due[0].recording, heap[0].recording)
                    due.append(heapq.heappop(heap))
                if message is not None:
                    if isinstance(message, Epoch) and len(due) == 1:
                        self._turns, latest = self._turns + (due[0] is not latest), due[0]
                    self.current = due[0].recording
                    yield message
                for head in due:
                    _advance(head, heap)
        finally:
            for head in heads:
                head.messages.close()


def _advance(head: _Head, heap: list[_Head]) -> None:
    head.message = next(head.messages, None)
    if head.message is not None:
        head.time = message_time(head.message)
        heapq.heappush(heap, head)


def _united(first: Epoch, second: Epoch, first_file: Recording, second_file: Recording) -> Epoch:
    rows = np.concatenate([first.observations, second.observations])
    keys = rows["sat"].astype(np.int64) << 16 | rows["signal"]
    _, kept, twin = np.unique(keys, return_index=True, return_inverse=True)
    ranges = rows["pseudorange_m"]
    if (abs(ranges - ranges[kept][twin])[len(first.observations) :] > _SAME_RANGE_M).any():
        raise InputError(
            f"{first_file.file.name} and {second_file.file.name} give different pseudoranges at "
            f"{utc_text(first.week, first.tow)}, so they come from different receivers: {_APART}"
        )
    kept = np.sort(kept)[:MAX_OBSERVATIONS]
    united = Epoch(first.week, first.tow, rows[kept], station=first.station or second.station)
    united.leap_seconds = first.leap_seconds or second.leap_seconds
    united.receiver_fix_deg = first.receiver_fix_deg or second.receiver_fix_deg
    if first.satellite_states is not None or second.satellite_states is not None:
        states = [
            np.full((len(each.observations), SATELLITE_STATE_COLUMNS), math.nan)
            if each.satellite_states is None
            else each.satellite_states
            for each in (first, second)
        ]
        united.satellite_states = np.concatenate(states)[kept]
    return united

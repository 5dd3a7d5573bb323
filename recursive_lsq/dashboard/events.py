"""Events as the log on the page shows them."""

from collections import Counter

import msgspec

from recursive_lsq.dashboard.samples import MAX_MESSAGE_CHARACTERS, Sample, shortened
from recursive_lsq.streams.messages.outputs import Event

_MAX_KINDS = 32


class LogEntry(msgspec.Struct, gc=False):
    epoch: int
    time: float | None  # that of the epoch's sample, once it is known
    kind: str
    message: str


class EventLog:
    """Counts every event and lists some. A flood of one kind pushes out no event of a rarer one."""

    def __init__(self) -> None:
        self.entries: list[LogEntry] = []
        self.counts: Counter[str] = Counter()

    def keep_first(self, event: Event, latest: Sample | None, of_a_kind: int) -> None:
        entry = self._count(event, latest)
        if self.counts[entry.kind] <= of_a_kind:
            self.entries.append(entry)

    def keep_last(self, event: Event, latest: Sample | None, in_all: int) -> None:
        self.entries.append(self._count(event, latest))
        if len(self.entries) > in_all:
            kinds = [entry.kind for entry in self.entries]
            ((commonest, _),) = Counter(kinds).most_common(1)
            del self.entries[kinds.index(commonest)]

    def date(self, sample: Sample) -> None:
        """Give its time to the events that came ahead of their solution."""
        for entry in reversed(self.entries):
            if entry.epoch < sample.epoch or entry.time is not None or sample.time is None:
                return
            if entry.epoch == sample.epoch:
                entry.time = sample.time

    def _count(self, event: Event, latest: Sample | None) -> LogEntry:
        kind = shortened(event.kind)
        if kind not in self.counts and len(self.counts) >= _MAX_KINDS:
            kind = "other"
        self.counts[kind] += 1
        time = latest.time if latest and latest.epoch == event.epoch else None
        return LogEntry(event.epoch, time, kind, shortened(event.message, MAX_MESSAGE_CHARACTERS))

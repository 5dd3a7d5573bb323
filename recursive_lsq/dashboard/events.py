"""Events as the log on the page shows them."""

from collections.abc import Reversible

import msgspec

from recursive_lsq.dashboard.samples import MAX_MESSAGE_CHARACTERS, Sample, shortened
from recursive_lsq.streams.messages.outputs import Event


class LogEntry(msgspec.Struct, gc=False):
    epoch: int
    time: float | None  # that of the epoch's sample, once it is known
    kind: str
    message: str


def to_entry(event: Event, latest: Sample | None) -> LogEntry:
    time = latest.time if latest and latest.epoch == event.epoch else None
    return LogEntry(
        event.epoch, time, shortened(event.kind), shortened(event.message, MAX_MESSAGE_CHARACTERS)
    )


def date_entries(log: Reversible[LogEntry], sample: Sample) -> None:
    """Give its time to the events that came ahead of their solution."""
    for entry in reversed(log):
        if entry.epoch < sample.epoch or entry.time is not None:
            return
        if entry.epoch == sample.epoch:
            entry.time = sample.time
        if sample.time is None:
            return

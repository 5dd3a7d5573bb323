"""What one stream passes on to others: a base's epochs to its rovers, and raw corrections to all.

A source's record takes its place in each reader's queue as it arrives, so the order of a rover's input is the
order of arrival, however far behind either stream is. What it decodes to is known only once the source has
applied it. That goes into the journal too, since the source's checkpoint may get ahead of a reader's.
"""

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from recursive_lsq.service.engine.stream_queue import StreamQueue
from recursive_lsq.service.persistence.journal import Journal, Kind, Record

_SOURCE = struct.Struct("<Q")  # before each relayed message: the position of the record that it came from


@dataclass
class Relay:
    """One record of a source, on its way to the streams that read it."""

    source: str
    time: float  # of its arrival
    readers: int  # that have yet to apply it
    complete: bool  # the source has applied it
    messages: list[int | bytes] = field(default_factory=list)  # journal positions; on a full disk, themselves
    decoded: int = 0  # in this run; those that an earlier run wrote are in `messages` already
    waiting: list[StreamQueue] = field(default_factory=list)  # readers that got to it before the source


class Relays:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._rovers: dict[str, dict[str, StreamQueue]] = {}  # by base, then by name
        self._base_of: dict[str, str] = {}
        self.pending: dict[int, Relay] = {}  # by the position of the source's record

    def rovers_of(self, base: str) -> list[StreamQueue]:
        return list(rovers.values()) if (rovers := self._rovers.get(base)) else []

    def follow(self, rover: StreamQueue, base: str) -> None:
        """From here on in the journal, the rover reads that base; none for an empty name."""
        if before := self._base_of.pop(rover.name, None):
            del self._rovers[before][rover.name]
            if not self._rovers[before]:
                del self._rovers[before]
        if base and base != rover.name:
            self._base_of[rover.name] = base
            self._rovers.setdefault(base, {})[rover.name] = rover

    def write(self, position: int, relay: Relay, message: bytes) -> None:
        """Keep a message that the source's record at `position` decoded to."""
        relay.decoded += 1
        if relay.decoded > len(relay.messages):
            relay.messages.append(message)
            with contextlib.suppress(OSError):
                record = Record(Kind.RELAYED, _SOURCE.pack(position) + message)
                relay.messages[-1] = self._journal.append(record, limited=False)

    def recover(self, position: int, record: Record) -> None:
        """Note a message that an earlier run wrote."""
        if relay := self.pending.get(_SOURCE.unpack_from(record.payload)[0]):
            relay.messages.append(position)

    def read(self, relay: Relay) -> Iterator[bytes]:
        for entry in relay.messages:
            yield entry if isinstance(entry, bytes) else self._journal.read(entry).payload[_SOURCE.size :]

    def release(self, position: int) -> None:
        """One more reader has applied the record."""
        self.pending[position].readers -= 1
        if not self.pending[position].readers:
            del self.pending[position]

"""Outputs on their way out. One leaves only when the broker has acknowledged it."""

from collections import deque
from collections.abc import Callable

import msgspec

CAPACITY = 256  # beyond it the streams pause, and their input waits in the journal


class Outgoing(msgspec.Struct, array_like=True, gc=False):
    stream: str
    leaf: str  # the topic below the stream's
    payload: bytes
    position: int = 0  # of the journal record that caused it; 0 if none did
    last: bool = False  # of that record's outputs


class Outbox:
    def __init__(self) -> None:
        self._waiting: deque[Outgoing] = deque()
        self._sent: deque[tuple[int, Outgoing]] = deque()
        self._acknowledged: set[int] = set()
        # For each stream, the last record whose outputs have all arrived. The journal collects these.
        self.progress: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._waiting) + len(self._sent)

    @property
    def waiting(self) -> bool:
        return bool(self._waiting)

    @property
    def full(self) -> bool:
        return len(self) >= CAPACITY

    @property
    def overfull(self) -> bool:
        """Whether even the service's own events must wait, which a busy outbox does not hold up."""
        return len(self) >= 2 * CAPACITY

    def put(self, item: Outgoing) -> None:
        self._waiting.append(item)

    def mark_last(self, item: Outgoing) -> None:
        """Note that an item, which may have arrived already, has turned out to be its record's last."""
        item.last = True
        is_waiting = any(each is item for each in reversed(self._waiting))
        if not is_waiting and not any(each is item for _, each in self._sent):
            self.progress[item.stream] = item.position

    def send(self, publish: Callable[[Outgoing], int], window: int) -> None:
        """Publish until `window` are in flight. `publish` returns the packet's identifier."""
        while self._waiting and len(self._sent) < window:
            self._sent.append((publish(self._waiting[0]), self._waiting[0]))
            self._waiting.popleft()

    def acknowledge(self, packet_id: int) -> None:
        self._acknowledged.add(packet_id)
        while self._sent and self._sent[0][0] in self._acknowledged:
            oldest, item = self._sent.popleft()
            self._acknowledged.remove(oldest)
            if item.last:
                self.progress[item.stream] = item.position

    def connection_lost(self) -> None:
        """What was in flight goes out again, first."""
        self._waiting.extendleft(item for _, item in reversed(self._sent))
        self._sent.clear()
        self._acknowledged.clear()

    def of(self, stream: str) -> list[Outgoing]:
        """The stream's unacknowledged outputs, in order."""
        items = [*(item for _, item in self._sent), *self._waiting]
        return [item for item in items if item.stream == stream and item.position]

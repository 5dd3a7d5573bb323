"""What the service itself has to report: events about messages that reach no stream, and lasting faults."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator

from recursive_lsq.service.engine.engine import Engine
from recursive_lsq.service.mqtt.topics import CORRECTIONS, SERVICE
from recursive_lsq.streams.messages.outputs import Event

log = logging.getLogger(__name__)

MAX_PENDING = 200  # distinct notices; more are only counted in the metrics


class Notices:
    """Events that no journal record causes. Repeats are merged, so that a flood cannot fill the memory."""

    def __init__(self, engine: Engine, service_id: str) -> None:
        self._engine, self._service_id = engine, service_id
        self._pending: Counter[tuple[str, int, str, str]] = Counter()

    def add(self, stream: str, kind: str, message: str) -> None:
        """A notice for one stream's events topic or, with the name "_service", for the service's."""
        if stream != SERVICE and (stream == CORRECTIONS or not self._engine.served.match(stream)):
            stream, message = SERVICE, f"{stream}: {message}"  # its own topic is not ours to write to
        queue = self._engine.queues.get(stream)
        key = (stream, queue.channel.stream.epoch if queue else 0, kind, message)
        if len(self._pending) < MAX_PENDING or key in self._pending:
            self._pending[key] += 1

    def post(self) -> list[Event]:
        """Put the pending notices into the outbox, and return them."""
        if self._engine.outbox.overfull:
            return []
        pending, self._pending = self._pending, Counter()
        events = []
        for (stream, epoch, kind, message), count in pending.items():
            text = message if count == 1 else f"{message} ({count} times)"
            events.append(Event(stream=stream, epoch=epoch, kind=kind, message=text))
            leaf = f"{self._service_id}/events" if stream == SERVICE else "events"
            self._engine.post(stream, leaf, events[-1])
        return events


class Troubles:
    """Faults that last: each is logged when it begins and when it ends, and fails the health check."""

    def __init__(self) -> None:
        self.present: dict[str, str] = {}

    def begin(self, key: str, text: str, level: int = logging.ERROR) -> None:
        if self.present.get(key) != text:
            log.log(level, "%s", text, extra={"kind": key})
        self.present[key] = text

    def end(self, key: str, text: str | None = None) -> None:
        if self.present.pop(key, None) and text:
            log.info("%s", text, extra={"kind": key})

    @contextlib.contextmanager
    def watching(self, key: str, text: str) -> Iterator[None]:
        """An OSError in the block begins a trouble, and is swallowed; success ends it."""
        try:
            yield
        except OSError as error:
            self.begin(key, f"{text}: {error.strerror or error}")
        else:
            self.end(key, f"{key} works again")

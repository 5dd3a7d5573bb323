"""What becomes of a message that the broker delivers: journalled, turned away, or left with the broker."""

import re
import time

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.service.engine.engine import Engine
from recursive_lsq.service.engine.notices import Notices, Troubles
from recursive_lsq.service.engine.stream_queue import decode_shared
from recursive_lsq.service.monitoring.counters import OutputCounter
from recursive_lsq.service.mqtt.deliveries import Delivery, delivery_of
from recursive_lsq.service.mqtt.topics import (
    CORRECTIONS,
    EPHEMERIS,
    SERVICE,
    Topics,
    check_stream_name,
    is_literal,
)
from recursive_lsq.service.persistence.journal import Kind, Record
from recursive_lsq.streams.bases import NEAREST
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.stream import describe_error

# Under overload, a stream with fewer messages waiting than this is not the cause, and loses none.
QUIET_BACKLOG = 100
SHARED_BACKLOG_FACTOR = 8  # a shared record costs each stream a pointer, a fraction of what its own does
MAX_REPLY_NAME = 1024  # a refusal goes to the events topic of a bad name, if it is no longer than this

_KINDS = {"in": Kind.MESSAGE, "raw": Kind.RAW, "command": Kind.COMMAND}
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_EVENT_KINDS = {"overload": "overload", "paused": "overload", "internal_error": "internal_error"}


class _Dropped(Exception):
    """The arguments are the reason, a word for the metrics, and the event's text."""


class Intake:
    def __init__(self, engine: Engine, notices: Notices, troubles: Troubles, counter: OutputCounter) -> None:
        self._engine, self._notices, self._troubles, self._counter = engine, notices, troubles, counter
        self._config = engine.config
        self._topics = Topics(engine.config.prefix)
        self._bases = self._named_bases()
        self._unwritten_bytes: int | None = None
        self._closed = False
        # Once a message is left with the broker, so must all after it be, or they would overtake it.
        self.paused = False

    def subscriptions(self) -> list[str]:
        """MQTT has no partial wildcards: with any pattern we get all streams, and choose here."""
        patterns = self._config.streams
        names = dict.fromkeys(
            [*patterns, *self._bases, CORRECTIONS] if all(map(is_literal, patterns)) else ["+"]
        )
        topics = [f"{self._topics.prefix}/{name}/{leaf}" for name in names for leaf in _KINDS]
        return [self._topics.ephemeris("#"), self._topics.corrections(), *topics]

    def is_vital(self, subscription: str) -> bool:
        """Whether there is no point in serving without it."""
        name, leaf = self._topics.split(subscription) or ("", "")
        return leaf == "in" and (name == "+" or name in self._config.streams)

    def reconfigure(self) -> bool:
        """Take up the streams' new settings, and return whether the subscriptions have changed."""
        before, self._bases = self.subscriptions(), self._named_bases()
        return self.subscriptions() != before

    def _named_bases(self) -> list[str]:
        """A base is read even if it is another service's stream."""
        bases = {self._engine.stream_config(pattern).gnss.base for pattern in self._config.streams}
        return sorted(bases - {"", NEAREST})

    def resume(self) -> None:
        """A new connection begins with all that was left with the broker."""
        self.paused = self._closed

    def close(self) -> None:
        self.paused = self._closed = True

    def receive(self, delivery: Delivery) -> bool:
        """Return whether the message is dealt with, and may be acknowledged."""
        name, leaf = self._topics.split(delivery.topic) or ("", "")
        kind = self._kind(name, leaf, delivery.payload)
        if kind is None:
            return not self.paused
        if not self.paused:
            try:
                self._take(kind, name, delivery)
            except _Dropped as drop:
                self._drop(name, *drop.args)
            except InputError as error:
                self._drop(name, "invalid", str(error))
            except OSError as error:
                self._pause(error, len(delivery.payload))
            except Exception as error:  # unacknowledged, the message would be back at every connection
                self._drop(name, "internal_error", f"{describe_error(error)}; the message is skipped")
        if self.paused and not delivery.packet_id:
            self._drop(name, "paused", "dropped a QoS 0 message while no input could be taken")
        return not self.paused

    def has_room_again(self) -> bool:
        """Whether a journal that failed takes a record again. The broker must then be made to resend."""
        if self._unwritten_bytes is None:
            return False
        try:
            self._engine.take(Record(Kind.FILLER, bytes(self._unwritten_bytes)))
        except OSError:
            return False
        self._unwritten_bytes = None
        self._troubles.end("journal", "the journal takes messages again")
        return True

    def _kind(self, name: str, leaf: str, payload: bytes) -> Kind | None:
        """The kind of record that a message becomes, or None if it is not for this service."""
        if name == EPHEMERIS:
            return Kind.SHARED
        if name == CORRECTIONS:
            is_json = leaf == "in" or (not leaf and _JSON.match(payload))
            return Kind.SHARED if is_json else _KINDS.get(leaf or "raw")
        wanted = self._engine.served.match(name) or name in self._bases or self._engine.relays.rovers_of(name)
        return _KINDS.get(leaf) if wanted else None

    def _take(self, kind: Kind, name: str, delivery: Delivery) -> None:
        engine, payload = self._engine, delivery.payload
        number = delivery_of(delivery.packet_id, delivery.topic, payload)
        if delivery.duplicate and number in engine.deliveries:
            self._counter.counters.redelivered += 1
            return
        if len(payload) > self._config.max_payload_bytes:
            limit = f"the limit is {self._config.max_payload_bytes} (max_payload_bytes)"
            raise _Dropped("too_large", f"the payload is too large, with {len(payload)} bytes: {limit}")
        shared = kind == Kind.SHARED
        if self._admits_shared(delivery) if shared else self._admits(kind, name, delivery):
            engine.take(Record(kind, payload, "" if shared else name, time.time(), number))
            self._counter.counters.received += 1

    def _admits_shared(self, delivery: Delivery) -> bool:
        if not delivery.payload:  # someone cleared a retained message
            return False
        message = decode_shared(delivery.payload)
        if delivery.retained and (
            (isinstance(message, EphemerisMessage) and self._engine.orbits.holds(message))
            or (isinstance(message, ProductsMessage) and self._engine.products.holds(message))
        ):
            return False
        if self._engine.shared_backlog > SHARED_BACKLOG_FACTOR * self._config.max_backlog or (
            self._journal_half_full()
            and self._engine.shared_backlog > QUIET_BACKLOG * len(self._engine.queues)
        ):
            raise _Dropped(
                "overload", "dropped messages for all streams, which arrive faster than they are applied"
            )
        return True

    def _admits(self, kind: Kind, name: str, delivery: Delivery) -> bool:
        engine = self._engine
        queue = engine.queues.get(name)
        # Every subscription brings the retained messages again, so one may only ever begin a stream.
        if delivery.retained and (queue or kind == Kind.COMMAND or self._has_checkpoint(name)):
            return False
        if queue is None:
            if name != CORRECTIONS:
                check_stream_name(name)
            if len(engine.queues) >= self._config.max_streams:
                raise _Dropped(
                    "too_many_streams", f"too many streams: max_streams is {self._config.max_streams}"
                )
        elif queue.backlog >= QUIET_BACKLOG and (
            engine.backlog >= self._config.max_backlog or self._journal_half_full()
        ):
            raise _Dropped(
                "overload", "dropped a message: the service is overloaded, and this stream is behind"
            )
        return True

    def _has_checkpoint(self, name: str) -> bool:
        return self._engine.folder is not None and self._engine.folder.checkpoint_path(name).exists()

    def _journal_half_full(self) -> bool:
        return 2 * self._engine.journal.size > self._config.max_journal_bytes

    def _drop(self, name: str, reason: str, text: str) -> None:
        self._counter.note_drop(reason)
        if name in (EPHEMERIS, CORRECTIONS):
            name, text = SERVICE, f"{self._topics.prefix}/{name}: {text}"
        elif len(name) > MAX_REPLY_NAME or not name.isprintable():
            name = SERVICE
        else:
            self._counter.stalls.note_loss(name, text)
        self._notices.add(name, _EVENT_KINDS.get(reason, "refused"), text)

    def _pause(self, error: OSError, size: int) -> None:
        self.paused, self._unwritten_bytes = True, size
        place = self._engine.folder.journal if self._engine.folder else "the temporary folder"
        cause = f"cannot write the journal in {place}: {error.strerror or error}"
        self._troubles.begin(
            "journal", f"{cause}. Input stays with the broker until there is room on the disk"
        )

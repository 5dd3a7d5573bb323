"""The streams of one input partition. Their outputs depend on its records alone, in their order."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from recursive_lsq.config import Config
from recursive_lsq.errors import InputError
from recursive_lsq.formats.channel import Channel
from recursive_lsq.kafka.corrections import BaseRecord, CorrectionLog
from recursive_lsq.kafka.orbits import OrbitLog
from recursive_lsq.kafka.store import Store
from recursive_lsq.service.engine.stream_queue import SharedMessage, decode_shared
from recursive_lsq.service.mqtt.topics import CORRECTIONS, EPHEMERIS, SERVICE, check_stream_name
from recursive_lsq.streams.bases import NEAREST, for_rovers, may_be_nearest, nearer_base
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.outputs import Event, Output

_log = logging.getLogger(__name__)

CORRECTION_LOG = f"{SERVICE}/corrections"  # its name in the store, which no stream can have


class InputRecord(NamedTuple):
    key: bytes | None
    value: bytes | None  # None asks to forget the stream
    offset: int
    timestamp_ms: int = -1
    kind: bytes = b"in"  # the last level of the MQTT topic: in, raw or command


class SharedRecord(NamedTuple):
    """What the worker must copy into every partition, under the key `_ephemeris`."""

    value: bytes
    kind: str | None = None  # "base" for a `BaseRecord`; else it is a message for all streams


@dataclass
class _LoadedStream:
    channel: Channel | None  # None: forgotten, or not yet begun
    offset: int


class Partition:
    """Streams stay in memory from record to record, and go to the store once a checkpoint."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store = config, store
        self._offset = store.offset(SERVICE)
        self._streams: dict[str, _LoadedStream] = {}
        self._changed: set[str] = set()
        self._orbits_offset = store.offset(EPHEMERIS)
        self._orbits = OrbitLog.from_bytes(store.read(EPHEMERIS)) if self._orbits_offset >= 0 else OrbitLog()
        self._corrections_offset = store.offset(CORRECTION_LOG)
        self._corrections = CorrectionLog()
        if self._corrections_offset >= 0:
            self._corrections = CorrectionLog.from_bytes(store.read(CORRECTION_LOG))
        self._bases = config.bases()
        self._warned = False
        self.to_share: list[SharedRecord] = []  # from the last record

    def resume(self, store: Store) -> bool:
        """Go on in the next checkpoint. False if what is in memory is no longer what the store holds."""
        self._store = store
        return not self._changed and store.offset(SERVICE) == self._offset

    def take(self, record: InputRecord) -> list[Output]:
        self._offset, self.to_share = max(self._offset, record.offset), []
        name = SERVICE
        try:
            if record.key == EPHEMERIS.encode():
                self._share(record)
                return []
            if record.key == CORRECTIONS.encode():
                return _troubles_only(self._step(CORRECTIONS, record))
            name = _stream_name(record.key)
            return self._step(name, record)
        except InputError as error:
            return [refusal(name, str(error))]

    def save(self) -> None:
        """Write what changed since the last time, and let go of the streams that were idle."""
        self._streams = {name: live for name, live in self._streams.items() if name in self._changed}
        for name, live in self._streams.items():
            self._store.write(name, live.offset, live.channel.to_bytes() if live.channel else b"")
        # These go last: if the writing is cut short, no stream must find shared input from its own future.
        if EPHEMERIS in self._changed:
            self._store.write(EPHEMERIS, self._orbits_offset, self._orbits.to_bytes())
        if CORRECTION_LOG in self._changed:
            self._store.write(CORRECTION_LOG, self._corrections_offset, self._corrections.to_bytes())
        self._store.write(SERVICE, self._offset, b"")
        self._changed.clear()

    def _share(self, record: InputRecord) -> None:
        message = None if record.kind == b"base" else decode_shared(record.value or b"")
        if isinstance(message, EphemerisMessage):
            if not self._redelivered(record, self._orbits_offset):
                self._orbits.add(record.offset, message)
                self._orbits_offset = record.offset
                self._changed.add(EPHEMERIS)
        elif not self._redelivered(record, self._corrections_offset):
            if message is None:
                self._corrections.add_base(record.offset, record.value or b"")
            else:
                self._corrections.add_shared(record.offset, message)
            self._corrections_offset = record.offset
            self._changed.add(CORRECTION_LOG)

    def _step(self, name: str, record: InputRecord) -> list[Output]:
        live = self._streams.get(name)
        if self._redelivered(record, live.offset if live else self._store.offset(name)):
            return []
        if record.value is None:
            self._streams[name] = _LoadedStream(None, record.offset)
            self._changed.add(name)
            return [Event(stream=name, epoch=0, kind="forgotten", message="the stream's state is deleted")]
        if record.kind not in (b"in", b"raw", b"command"):
            raise InputError(f"the header `kind` is {record.kind[:20]!r}: give in, raw or command")
        live = self._streams[name] = live or self._load(name)
        last = live.offset if live.channel else -1
        channel = live.channel = live.channel or self._new_channel(name)
        live.offset = record.offset
        self._changed.add(name)
        outputs = [] if name == CORRECTIONS else self._catch_up(channel, last)
        if self._bases or name == CORRECTIONS:
            channel.forward = lambda message: self._forward(channel, record.offset, message)
        if record.kind == b"raw":
            # The record's own time, not the clock's, so that a redelivery finds the same week.
            now = record.timestamp_ms / 1000 if record.timestamp_ms > 0 else None
            return outputs + channel.raw(record.value, now)
        return outputs + (channel.message if record.kind == b"in" else channel.command)(record.value)

    def _catch_up(self, channel: Channel, last: int) -> list[Output]:
        """Give a stream what was shared after its record at the offset `last`; -1 for a new one."""
        outputs = [output for message in self._orbits.since(last) for output in channel.share(message)]
        stream, corrections = channel.stream, self._corrections
        if self._corrections_offset <= last or stream.kind == "linear":
            return outputs
        if corrections.has_forgotten(last):
            outputs += channel.share_products(corrections.products)
        base = stream.config.gnss.base
        if base == NEAREST:
            if choice := nearer_base(
                channel.whereabouts, corrections.bases(stream.name), channel.nearest_base
            ):
                channel.nearest_base = choice.name
                outputs.append(stream.event("base_chosen", str(choice)))
            base = channel.nearest_base
        if last >= 0:
            for message in corrections.since(last, "" if base == stream.name else base):
                outputs += channel.share(message)
        return outputs

    def _forward(self, channel: Channel, offset: int, message: Message) -> None:
        """Rovers may be in any partition, so a base's messages go to all."""
        stream = channel.stream
        if stream.name == CORRECTIONS:
            if isinstance(message, SharedMessage):
                self.to_share.append(SharedRecord(encode_message(message)))
            return
        is_station = NEAREST in self._bases and may_be_nearest(
            channel.whereabouts, bool(stream.config.gnss.base)
        )
        if (is_station or stream.name in self._bases) and (passed := for_rovers(message, stream.name)):
            record = BaseRecord(stream.name, (offset, len(self.to_share)), encode_message(passed))
            self.to_share.append(SharedRecord(msgspec.msgpack.encode(record), "base"))

    def _new_channel(self, name: str) -> Channel:
        return Channel(name, self._config.for_stream(name), residuals=self._config.service.residuals)

    def _load(self, name: str) -> _LoadedStream:
        config, residuals = self._config.for_stream(name), self._config.service.residuals
        try:
            state = self._store.read(name)
            channel = Channel.from_bytes(state, config, residuals=residuals) if state else None
        except InputError as error:
            raise InputError(
                f"{error}; the state is kept until a record with a null value deletes it"
            ) from None
        return _LoadedStream(channel, self._store.offset(name))

    def _redelivered(self, record: InputRecord, applied: int) -> bool:
        if record.offset <= applied and not self._warned:
            self._warned = True
            _log.warning(
                "Skipping records from offset %d that the state already reflects."
                " If the input topic is a new one, use a new --group.",
                record.offset,
            )
        return record.offset <= applied


def refusal(stream: str, cause: str) -> Event:
    return Event(stream=stream, epoch=0, kind="refused", message=cause)


def _troubles_only(outputs: list[Output]) -> list[Output]:
    """The source of corrections is no stream, so what is wrong with it is told as the service's."""
    events = (output for output in outputs if isinstance(output, Event))
    return [msgspec.structs.replace(e, stream=SERVICE, message=f"{CORRECTIONS}: {e.message}") for e in events]


def _stream_name(key: bytes | None) -> str:
    if not key:
        raise InputError("a record has no key: give it the stream's name")
    try:
        return check_stream_name(key.decode())
    except UnicodeError:
        raise InputError(f"the key {key[:40]!r} is not UTF-8: give the stream's name") from None

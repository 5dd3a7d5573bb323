"""One stream inside the service: its channel, its queue of journal positions and its log."""

import functools
import time
from collections import deque
from pathlib import Path

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.mqtt.outbox import Outgoing
from recursive_lsq.service.persistence.journal import Kind, Record
from recursive_lsq.service.persistence.recorder import LogPlace, Recorder
from recursive_lsq.service.persistence.state_folder import Checkpoint
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import decode_message
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.messages.outputs import Output
from recursive_lsq.streams.service_config import ServiceConfig


@functools.lru_cache(maxsize=8)  # every stream reads the same record, at about the same time
def decode_shared(payload: bytes) -> EphemerisMessage:
    message = decode_message(payload)
    if not isinstance(message, EphemerisMessage):
        raise InputError('the topic for all streams takes only messages of "type":"ephemeris"')
    return message


def decode_config(record: Record) -> StreamConfig:
    try:
        return msgspec.msgpack.decode(record.payload, type=StreamConfig)
    except msgspec.DecodeError as error:
        raise InputError(f"the journal holds settings of another release: {error}") from None


class StreamQueue:
    def __init__(
        self, name: str, config: StreamConfig, service: ServiceConfig, saved: Checkpoint | None = None
    ) -> None:
        """A new stream under `config`, or the `saved` one under the settings that it had."""
        self.name = name
        self.positions: deque[int] = deque()
        self.backlog = 0  # those in the queue that are its own, and not shared
        self.position = saved.position if saved else 0  # of the last record applied
        self.published = 0  # outputs of records up to here went out in an earlier run
        self.changed = not saved or bool(saved.unsent)  # since its checkpoint
        self.heard = time.monotonic()
        self._wanted = saved.wanted if saved else config
        self.latest_config = self._wanted  # once the queue is worked off
        self._residuals = service.residuals
        self._recorder = None
        if service.record_dir:
            self._recorder = Recorder(Path(service.record_dir), name, saved.log if saved else LogPlace())
        if saved:
            self._attach(Channel.from_bytes(saved.channel, saved.config, residuals=self._residuals))
        else:
            self._attach(Channel(name, config, residuals=self._residuals))

    def open(self, position: int, record: Record, orbits: EphemerisMessage | None) -> None:
        """Begin just before `record`, with the orbits that were shared until then."""
        self._advance(position - 1, record)
        if orbits:
            self.channel.share(orbits)

    def apply(self, position: int, record: Record) -> list[Output]:
        self._advance(position, record)
        match record.kind:
            case Kind.MESSAGE:
                return self.channel.message(record.payload)
            case Kind.RAW:
                return self.channel.raw(record.payload, record.time)
            case Kind.SHARED:
                return self.channel.share(decode_shared(record.payload))
            case Kind.RELEASE:
                return self.channel.step([Command(command="flush")])
            case Kind.COMMAND:
                return self.channel.command(record.payload) + self._adopt_config()
        self._wanted = decode_config(record)
        return self._adopt_config()

    def checkpoint(self, unsent: list[Outgoing], idle: bool = False) -> Checkpoint:
        return Checkpoint(
            stream=self.name,
            position=self.position,
            channel=self.channel.to_bytes(),
            config=self.channel.stream.config,
            wanted=self._wanted,
            unsent=unsent,
            log=self._recorder.place if self._recorder else LogPlace(),
            idle=idle,
        )

    def _advance(self, position: int, record: Record) -> None:
        self.position, self.changed = position, True
        if self._recorder:
            self._recorder.time = record.time

    def _attach(self, channel: Channel) -> None:
        self.channel = channel
        channel.tap = self._recorder.write if self._recorder else None

    def _adopt_config(self) -> list[Output]:
        stream = self.channel.stream
        if self._wanted == stream.config:
            return []
        changes = ", ".join(_differences(stream.config, self._wanted))
        try:
            self._attach(Channel.from_bytes(self.channel.to_bytes(), self._wanted, residuals=self._residuals))
        except InputError as error:
            cause = (
                f"the config changed ({changes}), but {error}: the old one holds until the stream is reset"
            )
            return [stream.event("config_kept", cause)]
        return [stream.event("config_changed", f"the config changed ({changes}); the estimate goes on")]


def _differences(old: StreamConfig, new: StreamConfig) -> list[str]:
    before, after = msgspec.to_builtins(old), msgspec.to_builtins(new)
    return [
        f"{table}.{key}" for table in after for key in after[table] if before[table][key] != after[table][key]
    ]

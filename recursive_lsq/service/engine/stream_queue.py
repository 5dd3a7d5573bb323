"""One stream inside the service: its channel, its queue of journal positions and its log."""

import functools
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.channel import Channel
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.service.engine.workers import Workers, WorkOrder, WorkResult, carry_out
from recursive_lsq.service.mqtt.outbox import Outgoing
from recursive_lsq.service.mqtt.topics import CORRECTIONS
from recursive_lsq.service.persistence.journal import Kind, Record
from recursive_lsq.service.persistence.recorder import LogPlace, Recorder
from recursive_lsq.service.persistence.state_folder import Checkpoint
from recursive_lsq.streams.bases import NEAREST, BaseChoice
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.messages.outputs import Output, Solution
from recursive_lsq.streams.service_config import ServiceConfig
from recursive_lsq.streams.shared_products import SharedProducts

# A linear message beyond either of these is applied in a worker process.
LARGE_PAYLOAD_BYTES = 1 << 15
MANY_STATES = 64
_FLUSH = Command(command="flush")

SharedMessage = EphemerisMessage | CorrectionsMessage | ProductsMessage
# The work on one record, in steps between which other streams get their turn. A future is to be waited for.
Steps = Iterator[list[Output] | Future[WorkResult | None]]

# Every stream that gets a shared or relayed message reads it at about the same time.
_decode_once = functools.lru_cache(maxsize=32)(decode_message)


def decode_shared(payload: bytes) -> SharedMessage:
    message = _decode_once(payload)
    if not isinstance(message, SharedMessage):
        raise InputError(
            'a topic for all streams takes only the types "ephemeris", "corrections" and "products"'
        )
    return message


def decode_config(record: Record) -> StreamConfig:
    try:
        return msgspec.msgpack.decode(record.payload, type=StreamConfig)
    except msgspec.DecodeError as error:
        raise InputError(f"the journal holds settings of another release: {error}") from None


def decode_choice(record: Record) -> BaseChoice:
    return msgspec.msgpack.decode(record.payload, type=BaseChoice)


class StreamQueue:
    def __init__(
        self, name: str, config: StreamConfig, service: ServiceConfig, saved: Checkpoint | None = None
    ) -> None:
        """A new stream under `config`, or the `saved` one under the settings that it had."""
        self.name = name
        self.positions: deque[int] = deque()  # the first stays until its last step
        self.backlog = 0  # those that are its own, and not shared
        self.position = saved.position if saved else 0  # of the last record begun
        self.published = 0  # outputs of records up to here went out in an earlier run
        self.changed = not saved or bool(saved.unsent)  # since its checkpoint
        self.heard = time.monotonic()
        self.served = True  # else it is only read for the sake of others, and publishes nothing
        self.steps: Steps | None = None  # what is left of the record at hand
        self.arrival = 0.0  # of that record, in Unix time
        self.last_output: Outgoing | None = None  # of that record so far
        self.is_own = True  # that record is the stream's own, and neither shared nor relayed
        self.chose_at = 0  # the epoch at which it last looked for the nearest base
        self.saved_position = self.position  # that of its checkpoint on the disk
        # A stream cannot be saved within a record. One that is found so takes a checkpoint at its end.
        self.checkpoint_asked = False
        self.checkpoint_taken: Checkpoint | None = None
        self._wanted = saved.wanted if saved else config
        self._residuals = service.residuals
        self._states = 0  # in its last solution
        self._holds_large = False  # in its reorder window
        self.recorder = None
        if service.record_dir and name != CORRECTIONS:
            self.recorder = Recorder(Path(service.record_dir), name, saved.log if saved else LogPlace())
        if saved:
            self._attach(Channel.from_bytes(saved.channel, saved.config, residuals=self._residuals))
        else:
            self._attach(Channel(name, config, residuals=self._residuals))
        # These two hold once the queue is worked off.
        self.latest_config = self._wanted
        self.latest_nearest = self.channel.nearest_base

    @property
    def latest_base(self) -> str:
        base = self.latest_config.gnss.base
        return self.latest_nearest if base == NEAREST else base

    def open(
        self, position: int, record: Record, orbits: EphemerisMessage | None, products: SharedProducts
    ) -> None:
        """Begin just before `record`, with the orbits and products that were shared until then."""
        self._advance(position - 1, record.time)
        self.saved_position = self.position
        if orbits:
            self.channel.share(orbits)
        self.channel.share_products(products)

    def apply(self, position: int, record: Record, workers: Workers) -> Steps:
        self._advance(position, record.time)
        match record.kind:
            case Kind.MESSAGE if self._is_large(record.payload):
                yield from self._in_worker(record.payload, workers)
            case Kind.MESSAGE:
                yield from map(self._counted, self.channel.message_in_steps(record.payload))
            case Kind.RAW:
                yield from self.channel.raw_in_steps(record.payload, record.time)
            case Kind.SHARED:
                yield self.channel.share(decode_shared(record.payload))
            case Kind.RELEASE if self._holds_large:
                yield from self._in_worker(encode_message(_FLUSH), workers)
            case Kind.RELEASE:
                yield from self.channel.in_steps(_FLUSH)
            case Kind.COMMAND:
                if self._holds_large:
                    yield from self._in_worker(record.payload, workers, is_command=True)
                else:
                    yield from self.channel.command_in_steps(record.payload)
                yield self._adopt_config()
            case Kind.BASE:
                choice = decode_choice(record)
                self.channel.nearest_base = choice.name
                yield [self.channel.stream.event("base_chosen", str(choice))]
            case _:
                self._wanted = decode_config(record)
                yield self._adopt_config()

    def apply_relayed(self, position: int, arrival: float, payloads: Iterable[bytes]) -> Steps:
        """Take what another stream's record at `position` decoded to."""
        self._advance(position, arrival)
        for payload in payloads:
            yield self.channel.share(_decode_once(payload))

    def checkpoint(self, unsent: list[Outgoing], idle: bool = False) -> Checkpoint:
        return Checkpoint(
            stream=self.name,
            position=self.position,
            channel=self.channel.to_bytes(),
            config=self.channel.stream.config,
            wanted=self._wanted,
            unsent=unsent,
            log=self.recorder.place if self.recorder else LogPlace(),
            idle=idle,
        )

    def _is_large(self, payload: bytes) -> bool:
        kind = self.channel.stream.kind
        if len(payload) > LARGE_PAYLOAD_BYTES:
            return kind == "linear" or (kind is None and b'"A"' in payload)
        return self._holds_large or (kind == "linear" and self._states > MANY_STATES)

    def _in_worker(self, payload: bytes, workers: Workers, is_command: bool = False) -> Steps:
        config = self.channel.stream.config
        order = WorkOrder(self.channel.to_bytes(), config, self._residuals, payload, is_command)
        future = workers.submit(order)
        yield future
        result = future.result() or carry_out(order)
        self._attach(Channel.from_bytes(result.channel, config, residuals=self._residuals))
        self._holds_large = self.channel.stream.holding
        if self.recorder:
            for line in result.lines:
                self.recorder.write_line(line)
        yield self._counted(result.outputs)

    def _counted(self, outputs: list[Output]) -> list[Output]:
        if outputs and isinstance(outputs[0], Solution):
            self._states = len(outputs[0].names)
        return outputs

    def _advance(self, position: int, arrival: float) -> None:
        self.position, self.arrival, self.changed = position, arrival, True
        if self.recorder:
            self.recorder.time = arrival

    def _attach(self, channel: Channel) -> None:
        self.channel = channel
        channel.tap = self.recorder.write if self.recorder else None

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

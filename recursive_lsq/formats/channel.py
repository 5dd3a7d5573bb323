"""A stream as a transport sees it: payloads in, outputs out, and its state to bytes and back. No I/O."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.streams.bases import Whereabouts
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import decode_message
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.messages.outputs import Event, Output, Solution
from recursive_lsq.streams.shared_orbits import SharedOrbits
from recursive_lsq.streams.shared_products import SharedProducts
from recursive_lsq.streams.stream import StreamSolver, describe_error

if TYPE_CHECKING:
    from recursive_lsq.formats.raw import RawDecoder

STATE_VERSION = 1
# Raw input that has given no epoch after so many bytes is reported, and again each time the count doubles.
FIRST_RAW_WARNING_BYTES = 1 << 14
RAW_SLICE_BYTES = 1 << 10  # decoded in one step: some milliseconds, even if every byte may start a frame

# The outputs of some input, a little work at a time. A channel must not be saved or used before the last.
OutputSteps = Iterator[list[Output]]

_REJECTIONS = ("refused", "duplicate", "late")
_COMMAND = msgspec.json.Decoder(Command)


class _SavedChannel(msgspec.Struct):
    version: int
    stream: bytes
    decoder: bytes | None
    shared: bytes
    barren_bytes: int
    products: list[tuple[bytes, bool]] = []
    whereabouts: Whereabouts = msgspec.field(default_factory=Whereabouts)
    nearest_base: str = ""


class Channel:
    """No method that takes input raises: what is wrong with the input comes back as an event.

    `tap`, if set, is shown every message that reaches the stream, decoded. `forward` is shown those of
    the stream's own that it did not reject.
    """

    def __init__(self, name: str, config: StreamConfig | None = None, *, residuals: bool = False) -> None:
        self.stream = StreamSolver(name, config, residuals=residuals)
        self.tap: Callable[[Message], None] | None = None
        self.forward: Callable[[Message], None] | None = None
        self.whereabouts = Whereabouts()
        self.nearest_base = ""  # the transport's choice, where the config leaves it open
        self._decoder: RawDecoder | None = None
        # These two are kept until the stream turns out to be a GNSS one.
        self._shared = SharedOrbits()
        self._products = SharedProducts()
        self._barren_bytes = 0

    def message(self, payload: bytes) -> list[Output]:
        """Take one JSON message."""
        return _joined(self.message_in_steps(payload))

    def raw(self, data: bytes, now: float | None = None) -> list[Output]:
        """Take RTCM 3, UBX or SBF bytes, cut anywhere. `now` is the Unix time of their arrival."""
        return _joined(self.raw_in_steps(data, now))

    def command(self, payload: bytes) -> list[Output]:
        """Take a command: a bare word, or JSON."""
        return _joined(self.command_in_steps(payload))

    def step(self, messages: Iterable[Message]) -> list[Output]:
        """Take messages that are already decoded."""
        return [output for message in messages for outputs in self.in_steps(message) for output in outputs]

    def message_in_steps(self, payload: bytes) -> OutputSteps:
        try:
            message = decode_message(payload)
        except InputError as error:
            yield [self.stream.event("refused", str(error))]
        except Exception as error:
            yield [self.stream.event("internal_error", f"{describe_error(error)}; the message is skipped")]
        else:
            yield from self.in_steps(message)

    def raw_in_steps(self, data: bytes, now: float | None) -> OutputSteps:
        if self.stream.kind == "linear":
            yield [self.stream.event("refused", "this is a linear stream: send raw bytes to another")]
            return
        epoch, corrected = self.stream.epoch, False
        for start in range(0, len(data), RAW_SLICE_BYTES):
            decoder = self._decoder = self._decoder or _decoder_class()()
            failures: list[Output] = []
            piece = data[start : start + RAW_SLICE_BYTES]
            for message in self._decoded(functools.partial(decoder.feed_lazily, piece, now), failures):
                corrected |= isinstance(message, CorrectionsMessage)
                yield from self.in_steps(message)
            yield failures + [self.stream.event("input", text) for text in decoder.new_warnings()]
        before = self._barren_bytes
        self._barren_bytes = before + len(data) if self.stream.epoch == epoch and not corrected else 0
        if self._barren_bytes >= FIRST_RAW_WARNING_BYTES and self._barren_bytes >> before.bit_length():
            notes = self._decoder.notes() if self._decoder else []
            causes = "; ".join(notes) or "is it RTCM 3 MSM, UBX RAWX or SBF MeasEpoch, with orbits?"
            yield [self.stream.event("no_epochs", f"{self._barren_bytes} raw bytes gave none: {causes}")]

    def command_in_steps(self, payload: bytes) -> OutputSteps:
        word = payload.strip()
        try:
            command = _COMMAND.decode(
                word if word.startswith(b"{") else b'{"command":"%b"}' % word.strip(b'"')
            )
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            yield [self.stream.event("refused", 'unknown command: send reset, flush or {"command":"reset"}')]
            return
        if self._decoder and command.command == "flush":
            failures: list[Output] = []
            for message in self._decoded(self._decoder.flush_lazily, failures):
                yield from self.in_steps(message)
            yield failures
        if command.command == "reset":
            self._decoder, self._barren_bytes = None, 0
        yield from self.in_steps(command)

    def in_steps(self, message: Message) -> OutputSteps:
        """Take one of the stream's own messages, decoded."""
        is_new, rejected = self.stream.kind is None, False
        if is_new and not isinstance(message, Command | LinearMessage):
            if orbits := self._shared.message():
                yield self._apply_shared(orbits)
            yield from map(self._apply_shared, self._products.messages())
        if self.tap:
            self.tap(message)
        for outputs in self.stream.in_steps(message) if self.stream.holding else [self.stream.step(message)]:
            if isinstance(message, Epoch):
                self._locate(message, outputs)
            if self.forward:
                rejected |= any(isinstance(each, Event) and each.kind in _REJECTIONS for each in outputs)
            yield outputs
        if is_new and self.stream.kind:
            self._shared, self._products = SharedOrbits(), SharedProducts()
        if self.forward and not rejected:
            self.forward(message)

    def share(self, message: Message) -> list[Output]:
        """Take what is sent to many streams. Unlike its own messages, that does not make it a GNSS one."""
        if self.stream.kind == "GNSS":
            return self._apply_shared(message)
        if self.stream.kind is None and isinstance(message, EphemerisMessage):
            self._shared.add(message)
        elif self.stream.kind is None and isinstance(message, ProductsMessage):
            self._products.add(message)
        return []

    def share_products(self, products: SharedProducts) -> list[Output]:
        """As `share` for each message, which a new stream does not decode until it needs them."""
        if self.stream.kind == "GNSS":
            return [output for message in products.messages() for output in self._apply_shared(message)]
        if self.stream.kind is None:
            self._products = SharedProducts(products.to_list())
        return []

    def _apply_shared(self, message: Message) -> list[Output]:
        if self.tap:
            self.tap(message)
        return self.stream.step(message)

    def _locate(self, epoch: Epoch, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Solution):
                position_m = output.x[:3] if output.x else self.whereabouts.position_m
                self.whereabouts = Whereabouts(epoch.week * WEEK_S + epoch.tow, position_m, epoch.station)

    def _decoded(self, decode: Callable[[], Iterable[Message]], failures: list[Output]) -> Iterator[Message]:
        """The decoder's messages. If it fails, an event is added to `failures`."""
        try:
            yield from decode()
        except InputError as error:
            failures.append(self.stream.event("refused", str(error)))
        except Exception as error:
            self._decoder = None
            cause = f"{describe_error(error)}; the decoder restarts"
            failures.append(self.stream.event("internal_error", cause))

    def to_bytes(self) -> bytes:
        decoder = self._decoder.to_bytes() if self._decoder else None
        saved = _SavedChannel(
            version=STATE_VERSION,
            stream=self.stream.to_bytes(),
            decoder=decoder,
            shared=self._shared.to_bytes(),
            barren_bytes=self._barren_bytes,
            products=self._products.to_list(),
            whereabouts=self.whereabouts,
            nearest_base=self.nearest_base,
        )
        return msgspec.msgpack.encode(saved)

    @classmethod
    def from_bytes(
        cls, data: bytes, config: StreamConfig | None = None, *, residuals: bool = False
    ) -> "Channel":
        """Raises InputError if the bytes are no channel's state, or cannot go on under `config`."""
        try:
            saved = msgspec.msgpack.decode(data, type=_SavedChannel)
        except msgspec.DecodeError as error:
            raise InputError(f"this is not a stream's state: {error}") from None
        if saved.version != STATE_VERSION:
            raise InputError(f"the stream's state has version {saved.version}: upgrade recursive-lsq")
        channel = cls("")
        channel.stream = StreamSolver.from_bytes(saved.stream, config, residuals=residuals)
        channel._decoder = None if saved.decoder is None else _decoder_class().from_bytes(saved.decoder)
        channel._shared = SharedOrbits.from_bytes(saved.shared)
        channel._barren_bytes = saved.barren_bytes
        channel._products = SharedProducts(saved.products)
        channel.whereabouts, channel.nearest_base = saved.whereabouts, saved.nearest_base
        return channel


def _joined(steps: OutputSteps) -> list[Output]:
    return [output for outputs in steps for output in outputs]


def _decoder_class() -> "type[RawDecoder]":
    from recursive_lsq.formats.raw import RawDecoder  # only streams of raw bytes need it

    return RawDecoder

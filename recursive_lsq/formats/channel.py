"""A stream as a transport sees it: payloads in, outputs out, and its state to bytes and back. No I/O."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import decode_message
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.messages.outputs import Output
from recursive_lsq.streams.shared_orbits import SharedOrbits
from recursive_lsq.streams.stream import Stream, describe_error

if TYPE_CHECKING:
    from recursive_lsq.formats.raw import RawDecoder

STATE_VERSION = 1
# Raw input that has given no epoch after so many bytes is reported, and again each time the count doubles.
FIRST_RAW_WARNING_BYTES = 1 << 14

_COMMAND = msgspec.json.Decoder(Command)


class _SavedChannel(msgspec.Struct):
    version: int
    stream: bytes
    decoder: bytes | None
    shared: bytes
    barren_bytes: int


class Channel:
    """No method that takes input raises: what is wrong with the input comes back as an event.

    `tap`, if set, is shown every message that reaches the stream, decoded.
    """

    def __init__(self, name: str, config: StreamConfig | None = None, *, residuals: bool = False) -> None:
        self.stream = Stream(name, config, residuals=residuals)
        self.tap: Callable[[Message], None] | None = None
        self._decoder: RawDecoder | None = None
        self._shared = SharedOrbits()  # until the stream turns out to be a GNSS one
        self._barren_bytes = 0

    def message(self, payload: bytes) -> list[Output]:
        """Take one JSON message."""
        try:
            message = decode_message(payload)
        except InputError as error:
            return [self.stream.event("refused", str(error))]
        except Exception as error:
            return [self.stream.event("internal_error", f"{describe_error(error)}; the message is skipped")]
        return self.step([message])

    def raw(self, data: bytes, now: float | None = None) -> list[Output]:
        """Take RTCM 3 or UBX bytes, cut anywhere. `now` is the Unix time of their arrival."""
        if self.stream.kind == "linear":
            return [self.stream.event("refused", "this is a linear stream: send raw bytes to another")]
        decoder = self._decoder = self._decoder or _decoder_class()()
        epoch = self.stream.epoch
        outputs = self._decoded(lambda: decoder.feed(data, now))
        before = self._barren_bytes
        self._barren_bytes = before + len(data) if self.stream.epoch == epoch else 0
        if self._barren_bytes >= FIRST_RAW_WARNING_BYTES and self._barren_bytes >> before.bit_length():
            causes = "; ".join(decoder.notes()) or "is it RTCM 3 MSM or UBX RAWX, with orbits?"
            outputs.append(
                self.stream.event("no_epochs", f"{self._barren_bytes} raw bytes gave none: {causes}")
            )
        return outputs

    def command(self, payload: bytes) -> list[Output]:
        """Take a command: a bare word, or JSON."""
        word = payload.strip()
        try:
            command = _COMMAND.decode(
                word if word.startswith(b"{") else b'{"command":"%b"}' % word.strip(b'"')
            )
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return [self.stream.event("refused", 'unknown command: send reset, flush or {"command":"reset"}')]
        outputs = self._decoded(self._decoder.flush) if self._decoder and command.command == "flush" else []
        if command.command == "reset":
            self._decoder, self._barren_bytes = None, 0
        return outputs + self.step([command])

    def share(self, message: EphemerisMessage) -> list[Output]:
        """Take orbits that are sent to all streams. Unlike a stream's own, they do not make it a GNSS one."""
        if self.stream.kind == "GNSS":
            return self.step([message])
        if self.stream.kind is None:
            self._shared.add(message)
        return []

    def step(self, messages: Iterable[Message]) -> list[Output]:
        """Take messages that are already decoded."""
        outputs: list[Output] = []
        for message in messages:
            if self.stream.kind is None and not isinstance(message, Command | LinearMessage):
                seed, self._shared = self._shared.message(), SharedOrbits()
                outputs += self._step(seed) if seed else []
            outputs += self._step(message)
        if self.stream.kind == "linear" and self._shared:
            self._shared = SharedOrbits()
        return outputs

    def _step(self, message: Message) -> list[Output]:
        if self.tap:
            self.tap(message)
        return self.stream.step(message)

    def _decoded(self, decode: Callable[[], list[Message]]) -> list[Output]:
        try:
            messages = decode()
        except InputError as error:
            return [self.stream.event("refused", str(error))]
        except Exception as error:
            self._decoder = None
            return [self.stream.event("internal_error", f"{describe_error(error)}; the decoder restarts")]
        return self.step(messages)

    def to_bytes(self) -> bytes:
        decoder = self._decoder.to_bytes() if self._decoder else None
        saved = _SavedChannel(
            STATE_VERSION, self.stream.to_bytes(), decoder, self._shared.to_bytes(), self._barren_bytes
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
        channel.stream = Stream.from_bytes(saved.stream, config, residuals=residuals)
        channel._decoder = None if saved.decoder is None else _decoder_class().from_bytes(saved.decoder)
        channel._shared = SharedOrbits.from_bytes(saved.shared)
        channel._barren_bytes = saved.barren_bytes
        return channel


def _decoder_class() -> "type[RawDecoder]":
    from recursive_lsq.formats.raw import RawDecoder  # only streams of raw bytes need it

    return RawDecoder

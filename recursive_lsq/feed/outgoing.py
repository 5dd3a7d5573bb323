"""What the feeder publishes, and how bytes from a pipe or a receiver become that."""

import datetime as dt
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from recursive_lsq.errors import InputError
from recursive_lsq.feed.base_decoder import BaseDecoder
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import MAX_LINE_BYTES, decode
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.framing import Framer
from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.service.mqtt.topics import Topics
from recursive_lsq.streams.bases import for_rovers
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from recursive_lsq.streams.messages.inputs import Message
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.order import time_text

_RAW_PAYLOAD_BYTES = 1 << 14


class OutgoingMessage(NamedTuple):
    payload: bytes
    message: Message | None  # what the payload is; for raw bytes, the epoch that they complete
    topic: Callable[[Topics, str], str] = Topics.input

    @classmethod
    def of(cls, message: Message) -> "OutgoingMessage":
        return cls(encode_message(message), message)

    @property
    def description(self) -> str:
        if isinstance(self.message, Epoch | LinearMessage):
            return f"the epoch at {time_text(self.message)}"
        return "a message"


class Packer(Protocol):
    """Turns bytes, cut anywhere, into outgoing messages."""

    def feed(self, data: bytes) -> Iterable[OutgoingMessage]: ...
    def flush(self) -> Iterable[OutgoingMessage]: ...
    def notes(self) -> list[str]: ...
    def new_warnings(self) -> list[str]: ...


class DecodingPacker:
    """RTCM, UBX and SBF in, JSON messages out."""

    def __init__(self, date: dt.date | None) -> None:
        self._decoder = RawDecoder(date)
        self.notes, self.new_warnings = self._decoder.notes, self._decoder.new_warnings

    def feed(self, data: bytes) -> list[OutgoingMessage]:
        return [OutgoingMessage.of(message) for message in self._decoder.feed(data, time.time())]

    def flush(self) -> list[OutgoingMessage]:
        return [OutgoingMessage.of(message) for message in self._decoder.flush()]


class BasePacker:
    """A base station's RTCM, UBX and SBF in, JSON messages for its rover out."""

    def __init__(self, date: dt.date | None, name: str, rovers_date: Callable[[], dt.date | None]) -> None:
        decoder = RawDecoder(date, base=True)
        self._decoder, self._name, self._rovers_date = BaseDecoder(decoder), name, rovers_date
        self.notes, self.new_warnings = decoder.notes, decoder.new_warnings

    def feed(self, data: bytes) -> list[OutgoingMessage]:
        return self._packed(self._decoder.feed(data, time.time(), self._rovers_date()))

    def flush(self) -> list[OutgoingMessage]:
        return self._packed(self._decoder.flush())

    def _packed(self, messages: list[Message]) -> list[OutgoingMessage]:
        passed = (m if isinstance(m, CorrectionsMessage) else for_rovers(m, self._name) for m in messages)
        return [OutgoingMessage.of(message) for message in passed if message]


class RawPacker:
    """RTCM, UBX and SBF in, the same frames out, an epoch at a time.

    Payloads hold whole frames, so that one which is sent twice, or another source's, tears none.
    """

    def __init__(self, date: dt.date | None, live: bool) -> None:
        self._framer = Framer()
        self._decoder = RawDecoder(date)  # for the epochs' times
        self._live = live
        self._frames = bytearray(date_frame(date) if date else b"")  # tells the service the date
        self.notes, self.new_warnings = self._decoder.notes, self._decoder.new_warnings

    def feed(self, data: bytes, last: bool = False) -> list[OutgoingMessage]:
        now, messages = time.time() if self._live else None, []
        for frame in self._framer.split(data, self._decoder.skipped, last=last):
            self._frames += frame
            epoch = _last_epoch(self._decoder.feed(frame, now))
            if epoch or len(self._frames) >= _RAW_PAYLOAD_BYTES:
                messages.append(self._outgoing(epoch))
        return [*messages, self._outgoing(None)] if self._frames and (self._live or last) else messages

    def flush(self) -> list[OutgoingMessage]:
        messages = self.feed(b"", last=True)
        # The service cannot see that the input has ended.
        return (
            [*messages, OutgoingMessage(b"flush", None, Topics.command)]
            if self._decoder.flush()
            else messages
        )

    def _outgoing(self, epoch: Epoch | None) -> OutgoingMessage:
        payload, self._frames = bytes(self._frames), bytearray()
        return OutgoingMessage(payload, epoch, Topics.raw)


def _last_epoch(messages: list[Message]) -> Epoch | None:
    return next((message for message in reversed(messages) if isinstance(message, Epoch)), None)


class LinePacker:
    """JSON Lines in, each checked and out as soon as its line ends."""

    def __init__(self, skip_bad: bool) -> None:
        self._rest = b""
        self._line = 0
        self._skip_bad = skip_bad
        self._skipped = Skipped()
        self.notes = self._skipped.notes

    def new_warnings(self) -> list[str]:
        return []

    def feed(self, data: bytes) -> Iterator[OutgoingMessage]:
        *lines, self._rest = (self._rest + data).split(b"\n")
        if len(self._rest) > MAX_LINE_BYTES:
            raise InputError(f"a line is longer than {MAX_LINE_BYTES >> 20} MiB")
        for line in lines:
            self._line += 1
            try:
                if line.strip():
                    yield OutgoingMessage.of(decode_message(decode(line).removeprefix("\ufeff")))
            except InputError as error:
                self._skipped.bad_line(self._line, error, self._skip_bad)

    def flush(self) -> Iterator[OutgoingMessage]:
        self._skip_bad = True  # the last line may be cut off
        return self.feed(b"\n")

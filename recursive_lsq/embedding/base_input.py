"""A base station's own messages or bytes, turned into what its rover's stream takes."""

import datetime as dt

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.feed.base_decoder import BaseDecoder
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.framing import Framer
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.streams.messages.codec import decode_message
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import Message
from recursive_lsq.streams.messages.linear import LinearMessage


class BaseInput:
    """Its methods raise `InputError` for what no base station sends."""

    def __init__(self) -> None:
        self._raw = BaseDecoder(RawDecoder(base=True))

    def message(self, payload: bytes) -> list[Message]:
        message = decode_message(payload)
        if isinstance(message, Command | LinearMessage):
            raise InputError("a base sends epochs and orbits: give other messages to push")
        return [_of_base(message)]

    def raw(self, data: bytes, now: float | None, rovers_date: dt.date | None) -> list[Message]:
        return [_of_base(message) for message in self._raw.feed(data, now, rovers_date)]

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode((self._raw.decoder.to_bytes(), self._raw.framer, self._raw.dated))

    @classmethod
    def from_bytes(cls, data: bytes) -> "BaseInput":
        base = cls()
        try:
            decoder, framer, dated = msgspec.msgpack.decode(data, type=tuple[bytes, Framer, bool])
        except msgspec.DecodeError as error:
            raise InputError(f"the saved state of the base's input is damaged: {error}") from None
        base._raw = BaseDecoder(RawDecoder.from_bytes(decoder), framer, dated)
        return base


def _of_base(message: Message) -> Message:
    return BaseEpoch(message) if isinstance(message, Epoch) else message

"""A base station's own messages or bytes, turned into what its rover's stream takes."""

import datetime as dt

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.framing import Framer
from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.streams.messages.codec import decode_message
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import Message
from recursive_lsq.streams.messages.linear import LinearMessage


class BaseInput:
    """Its methods raise `InputError` for what no base station sends."""

    def __init__(self) -> None:
        self._decoder = RawDecoder(base=True)
        self._framer = Framer()  # so that the date can be put between two frames
        self._dated = False

    def message(self, payload: bytes) -> list[Message]:
        message = decode_message(payload)
        if isinstance(message, Command | LinearMessage):
            raise InputError("a base sends epochs and orbits: give other messages to push")
        return [_of_base(message)]

    def raw(self, data: bytes, now: float | None, rovers_date: dt.date | None) -> list[Message]:
        """Most casters send no week, so the decoder is told the rover's as soon as that is known."""
        frames = b"".join(self._framer.split(data, self._decoder.skipped))
        if rovers_date and not self._dated:
            frames, self._dated = date_frame(rovers_date) + frames, True
        return [_of_base(message) for message in self._decoder.feed(frames, now)]

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode((self._decoder.to_bytes(), self._framer, self._dated))

    @classmethod
    def from_bytes(cls, data: bytes) -> "BaseInput":
        base = cls()
        try:
            decoder, base._framer, base._dated = msgspec.msgpack.decode(data, type=tuple[bytes, Framer, bool])
        except msgspec.DecodeError as error:
            raise InputError(f"the saved state of the base's input is damaged: {error}") from None
        base._decoder = RawDecoder.from_bytes(decoder)
        return base


def _of_base(message: Message) -> Message:
    return BaseEpoch(message) if isinstance(message, Epoch) else message

"""`recursive_lsq.Stream`: messages in, solutions out, with no broker and no thread."""

import datetime as dt
import json
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np

from recursive_lsq.embedding.base_input import BaseInput
from recursive_lsq.embedding.outputs import PublicOutput, with_arrays
from recursive_lsq.errors import InputError
from recursive_lsq.formats.channel import Channel
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.gnss.core.time import to_calendar
from recursive_lsq.replaying.arguments import ConfigSource, as_date, settings_from
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.outputs import Event, Output, Solution

if TYPE_CHECKING:
    from recursive_lsq.streams.gnss.gain import Gain

STATE_VERSION = 1
# No run of receiver bytes that a read could return is a whole JSON object with this key in it.
_JSON_MESSAGE = re.compile(rb'(\xef\xbb\xbf)?\s*\{(?=.*"type"\s*:).*\}\s*', re.DOTALL)

MessageSource = Mapping[str, Any] | str | bytes | bytearray | memoryview


class _StateVersion(msgspec.Struct):
    embedded_version: int


class _SavedEmbedding(_StateVersion):
    config: dict[str, Any]
    residuals: bool
    gain: bool
    channel: bytes
    base: bytes | None
    date: dt.date | None
    dated: bool


class Stream:
    """One receiver's filter, or one linear model's. It reads no clock and does no I/O.

    The same messages give the same solutions as `replay` and the service, bit for bit. `config` is a TOML
    file, or its tables as a dictionary: `{"gnss": {"profile": "static"}}`. With `residuals`, each solution
    is followed by the tests of its observations, and with `gain`, the method of that name works. `date` is
    the day of RTCM data that do not give their week.

    Use a stream from one thread at a time.
    """

    def __init__(
        self,
        name: str,
        config: ConfigSource = None,
        *,
        residuals: bool = False,
        gain: bool = False,
        date: dt.date | str | None = None,
    ) -> None:
        self._residuals = residuals
        self._channel = Channel(name, settings_from(config).for_stream(name), residuals=residuals)
        self._channel.stream.keeps_gain = gain
        self._base: BaseInput | None = None
        self._date = as_date(date)  # moves on with the solutions, to date a base that comes later
        self._dated = self._date is None  # whether the rover's decoder needs no telling
        RawDecoder(self._date)  # refuses an impossible day now, and not at the first bytes

    @property
    def name(self) -> str:
        return self._channel.stream.name

    @property
    def epoch(self) -> int:
        """The number of the last solution; 0 before the first."""
        return self._channel.stream.epoch

    def push(self, message: MessageSource, *, received_at: float | None = None) -> list[PublicOutput]:
        """Apply a message, and return the solutions, residuals and events that it completes.

        `message` is a dictionary, in which numpy arrays may stand for lists; the same as JSON text; or a
        receiver's bytes, cut anywhere. `received_at` is the Unix time at which live bytes came, which dates
        RTCM that gives no week. A bad message raises nothing: it gives an event of the kind `refused`, and
        leaves the state as it was.
        """
        data, is_json = _payload(message)
        if is_json:
            return self._given(self._channel.message(data))
        if not self._dated and self._date:
            data, self._dated = date_frame(self._date) + data, True
        return self._given(self._channel.raw(data, received_at))

    def push_base(self, message: MessageSource, *, received_at: float | None = None) -> list[PublicOutput]:
        """As `push`, for the epochs, orbits or bytes of the base station that corrects this receiver."""
        data, is_json = _payload(message)
        base = self._base = self._base or BaseInput()
        try:
            messages = base.message(data) if is_json else base.raw(data, received_at, self._date)
        except InputError as error:
            return [self._channel.stream.event("refused", f"of the base: {error}")]
        return self._given(self._channel.step(messages))

    def flush(self) -> list[PublicOutput]:
        """Apply what is still held back, as the last epoch of raw bytes may be. Call it when input ends."""
        return self._given([*self._channel.command(b"flush"), *self._channel.stream.flush()])

    def gain(self) -> "Gain | None":
        """The Kalman gain of the last GNSS epoch, or None if that had no update.

        Its `matrix` has a row for each of the solution's `names`, and a column for each of its
        `observations`. It is not saved: a restored stream has none until its next epoch.
        """
        if not self._channel.stream.keeps_gain:
            raise InputError("this stream keeps no gain: make it with Stream(name, gain=True)")
        return self._channel.stream.gain()

    def to_bytes(self) -> bytes:
        """All that `from_bytes` needs to go on: the estimate, the settings and any half-read frame."""
        saved = _SavedEmbedding(
            embedded_version=STATE_VERSION,
            config=msgspec.to_builtins(self._channel.stream.config),
            residuals=self._residuals,
            gain=self._channel.stream.keeps_gain,
            channel=self._channel.to_bytes(),
            base=self._base.to_bytes() if self._base else None,
            date=self._date,
            dated=self._dated,
        )
        return msgspec.msgpack.encode(saved)

    @classmethod
    def from_bytes(cls, data: bytes, config: ConfigSource = None) -> Self:
        """Go on from `to_bytes`, under the saved settings or under `config`.

        Raises `InputError` for bytes that are no saved stream, and for settings that its state cannot take.
        """
        try:
            version = msgspec.msgpack.decode(data, type=_StateVersion).embedded_version
            if version != STATE_VERSION:
                raise InputError(f"the stream's state has version {version}: upgrade recursive-lsq")
            saved = msgspec.msgpack.decode(data, type=_SavedEmbedding)
            settings = msgspec.convert(saved.config, StreamConfig)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"these bytes are not what Stream.to_bytes gives: {error}") from None
        channel = Channel.from_bytes(saved.channel, settings, residuals=saved.residuals)
        if config is not None:
            settings = settings_from(config).for_stream(channel.stream.name)
            channel = Channel.from_bytes(saved.channel, settings, residuals=saved.residuals)
        stream = cls(channel.stream.name, residuals=saved.residuals)
        channel.stream.keeps_gain = saved.gain
        stream._channel, stream._date, stream._dated = channel, saved.date, saved.dated
        stream._base = None if saved.base is None else BaseInput.from_bytes(saved.base)
        return stream

    def _given(self, outputs: Iterable[Output]) -> list[PublicOutput]:
        given = list(map(with_arrays, outputs))
        for output in given:
            if isinstance(output, Solution) and output.week and output.x is not None:
                self._date = to_calendar(output.week, output.tow or 0.0).date()
            elif isinstance(output, Event) and output.kind == "reset":
                self._base = self._date = None  # what follows may be of any day
        return given


def _payload(message: MessageSource) -> tuple[bytes, bool]:
    """A message's bytes, and whether they are JSON."""
    if isinstance(message, Mapping):
        # Unlike msgspec, this encoder does not turn NaN into null, which would pass for "not given".
        return json.dumps(message, default=_builtin).encode(), True
    if isinstance(message, str):
        return message.encode(errors="surrogatepass"), True
    if isinstance(message, bytes | bytearray | memoryview):
        data = bytes(message)
        return data, _JSON_MESSAGE.fullmatch(data) is not None
    raise TypeError(
        f"a message is a dictionary, JSON text or a receiver's bytes, not {type(message).__name__}"
    )


def _builtin(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    raise TypeError(f"a message cannot hold {type(value).__name__}: use numbers, text, lists or arrays")

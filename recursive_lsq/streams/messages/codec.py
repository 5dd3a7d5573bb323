"""Messages to JSON and back, and to the bytes in which a stream's state holds them."""

import codecs
import re

import msgspec
import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import (
    OBSERVATION,
    SATELLITE_STATE_COLUMNS,
    BaseEpoch,
    Epoch,
    Station,
)
from recursive_lsq.streams.messages.inputs import (
    BaseMessage,
    EpochMessage,
    Message,
    WireMessage,
    from_epoch,
    to_epoch,
)
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.messages.outputs import Output

MAX_CAUSE_LENGTH = 300  # an error may quote a key or a value of any length

_INPUT = msgspec.json.Decoder(WireMessage)
_OUTPUT = msgspec.json.Decoder(Output)
_ENCODER = msgspec.json.Encoder()
_NOT_FINITE = re.compile(rb"[\[:,]\s*-?(NaN|nan|Infinity|inf)\s*[\]},]")


def decode_message(payload: bytes | str) -> Message:
    try:
        data = (payload.encode() if isinstance(payload, str) else payload).removeprefix(codecs.BOM_UTF8)
        message = _wire_message(data)
    except msgspec.ValidationError as error:
        raise InputError(_shortened(str(error))) from None
    except msgspec.DecodeError as error:
        raise InputError(_why_not_json(data) or str(error)) from None
    except UnicodeError:
        raise InputError("the message is not UTF-8 text") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply: no message has more than a few levels") from None
    if isinstance(message, BaseMessage):
        return BaseEpoch(to_epoch(message))
    return to_epoch(message) if isinstance(message, EpochMessage) else message


def _wire_message(data: bytes) -> WireMessage:
    try:
        message: WireMessage = _INPUT.decode(data)
    except msgspec.ValidationError as error:
        if "got `float`" not in str(error):
            raise
        # JSON has one kind of number, and MATLAB and others write a whole one as 1.0.
        message = msgspec.convert(_WHOLE_NUMBERS.decode(data), WireMessage)
    return message


def _whole_if_possible(text: str) -> int | float:
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


_WHOLE_NUMBERS = msgspec.json.Decoder(float_hook=_whole_if_possible)


def _why_not_json(data: bytes) -> str | None:
    if not data.strip():
        return "the message is empty"
    if found := _NOT_FINITE.search(data):
        return f"{found[1].decode()} is not a JSON number (byte {found.start(1)}): leave the value out"
    if data.startswith((b"\xd3", b"\xb5\x62", b"$@")):
        return "this is SBF, RTCM 3 or UBX, not JSON: send it to the stream's raw topic"
    return None


def _shortened(text: str) -> str:
    half = MAX_CAUSE_LENGTH // 2
    return text if len(text) <= MAX_CAUSE_LENGTH else f"{text[:half]}...{text[-half:]}"


def encode_message(message: Message) -> bytes:
    if isinstance(message, BaseEpoch):
        return _ENCODER.encode(from_epoch(message.epoch, BaseMessage))
    return _ENCODER.encode(from_epoch(message) if isinstance(message, Epoch) else message)


def decode_output(payload: bytes | str) -> Output:
    try:
        output: Output = _OUTPUT.decode(payload)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(_shortened(str(error))) from None
    return output


def encode_output(output: Output) -> bytes:
    return _ENCODER.encode(output)


class _PackedEpoch(msgspec.Struct, tag="epoch", omit_defaults=True):
    week: int
    tow: float
    observations: bytes
    satellite_states: bytes | None
    station: Station | None = None
    leap_seconds: int | None = None
    receiver_fix_deg: tuple[float, float] | None = None


def pack_measurement(message: Epoch | LinearMessage) -> bytes:
    if isinstance(message, LinearMessage):
        return msgspec.msgpack.encode(message)
    states = None if message.satellite_states is None else message.satellite_states.tobytes()
    packed = _PackedEpoch(
        int(message.week),
        float(message.tow),
        message.observations.tobytes(),
        states,
        message.station,
        message.leap_seconds,
        message.receiver_fix_deg,
    )
    return msgspec.msgpack.encode(packed)


def unpack_measurement(data: bytes) -> Epoch | LinearMessage:
    packed: _PackedEpoch | LinearMessage = msgspec.msgpack.decode(data, type=_PackedEpoch | LinearMessage)
    if isinstance(packed, LinearMessage):
        return packed
    epoch = Epoch(packed.week, packed.tow, np.frombuffer(packed.observations, OBSERVATION).copy())
    epoch.station, epoch.leap_seconds = packed.station, packed.leap_seconds
    epoch.receiver_fix_deg = packed.receiver_fix_deg
    if packed.satellite_states is not None:
        states = np.frombuffer(packed.satellite_states)
        epoch.satellite_states = states.reshape(-1, SATELLITE_STATE_COLUMNS).copy()
    return epoch

"""RTCM 3 messages that describe a station: 1005 and 1006 its position, 1007, 1008 and 1033 its equipment."""

import functools
from collections.abc import Mapping
from typing import Any

from recursive_lsq.formats.raw.bits import BadFrame, Bits, Layout
from recursive_lsq.formats.stations import antenna_name, equipment_name, is_on_earth

DESCRIPTIONS = (1005, 1006, 1007, 1008, 1033)

# The antenna reference point itself: the height that follows in 1006 only tells where the marker is.
_POSITION = Layout("_:34 x:s38 _:2 y:s38 _:2 z:s38")
_COMPUTED_BIT = 33  # the reference station indicator, DF141
_UNITS_PER_M = 10_000
_FIRST_TEXT = 3  # bytes of message number and station ID


def station_id(payload: bytes) -> int:
    """The reference station ID of an observation message or a description."""
    if len(payload) < _FIRST_TEXT:
        raise BadFrame("message(s) with fields missing")
    return (payload[1] & 15) << 8 | payload[2]


@functools.lru_cache(maxsize=256)  # some stations repeat theirs every second
def read_description(number: int, payload: bytes) -> Mapping[str, Any]:
    """The fields of `Station` that the message gives."""
    if number in (1005, 1006):
        position_m = tuple(value / _UNITS_PER_M for value in _POSITION.unpack(Bits.of(payload)).values())
        if not is_on_earth(position_m):
            return {"position_m": None, "position_source": ""}
        return {"position_m": position_m, "position_source": f"RTCM {number}"}
    antenna, end = _text(payload, _FIRST_TEXT)
    fields = {"antenna": antenna_name(antenna)}
    if number == 1033:
        _, end = _text(payload, end + 1)  # the antenna's serial number, after its setup ID
        fields["receiver"] = equipment_name(_text(payload, end)[0])
    return {name: text for name, text in fields.items() if text}


def is_computed(number: int, payload: bytes) -> bool | None:
    """Whether the station is a network's virtual one. None for a message that does not say."""
    return bool(Bits.of(payload).field(_COMPUTED_BIT, 1)) if number in (1005, 1006) else None


def _text(payload: bytes, start: int) -> tuple[str, int]:
    """The characters that follow their count, and where they end."""
    if start >= len(payload) or (end := start + 1 + payload[start]) > len(payload):
        raise BadFrame("message(s) with fields missing")
    return payload[start + 1 : end].decode("latin-1"), end

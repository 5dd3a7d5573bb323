"""The binary frames of NovAtel and Unicore receivers. Only their bounds and the receiver's fix are read.

A frame is passed over whole, because it may hold the corrections that the receiver got.
"""

import struct
import zlib
from typing import NamedTuple

FIRST_BYTE = 0xAA
HEADER_BYTES = 10  # enough to give the length

_LONG, _SHORT, _UNICORE = 0x12, 0x13, 0xB5  # the third byte
_MAX_BODY_BYTES = 1 << 15
_CRC_BYTES = 4
_POSITIONS = {_LONG: 42, _UNICORE: 2118}  # BESTPOS and BESTNAV, which begin alike
_POSITION = struct.Struct("<IIdd")  # status, type, latitude, longitude
_RTK_TYPES = (32, 33, 34, 48, 49, 50, 55, 56)


class BestPosition(NamedTuple):
    lat_deg: float
    lon_deg: float
    rtk: bool


def _header_length(header: bytes) -> int:
    return {_LONG: header[3], _SHORT: 12, _UNICORE: 24}.get(header[2], 0)


def stated_length(header: bytes) -> int | None:
    """The length of the frame that these bytes begin; None if they can begin none."""
    field = {_LONG: header[8:10], _SHORT: header[3:4]}.get(header[2], header[6:8])
    body = int.from_bytes(field, "little")
    if _header_length(header) < HEADER_BYTES or body > _MAX_BODY_BYTES:
        return None
    return _header_length(header) + body + _CRC_BYTES


def checksum_holds(frame: bytes) -> bool:
    """zlib's CRC-32, without its inversions at the start and the end."""
    return zlib.crc32(frame, 0xFFFFFFFF) == 0xFFFFFFFF


def maker(frame: bytes) -> str:
    return "Unicore" if frame[2] == _UNICORE else "NovAtel"


def read_position(frame: bytes) -> BestPosition | None:
    """Returns None unless the frame holds a computed position. Raises struct.error if it is too short."""
    if int.from_bytes(frame[4:6], "little") != _POSITIONS.get(frame[2]):
        return None
    status, kind, latitude, longitude = _POSITION.unpack_from(frame, _header_length(frame))
    return None if status or not kind else BestPosition(latitude, longitude, kind in _RTK_TYPES)

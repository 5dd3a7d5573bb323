"""The position that a receiver reports for itself, beside whatever else it sends."""

import math
import re
import struct
from typing import NamedTuple

from recursive_lsq.formats import novatel
from recursive_lsq.formats.raw.framing import NMEA, UBX, is_sbf, ubx_payload, ubx_type
from recursive_lsq.formats.sbf.blocks import block_number
from recursive_lsq.gnss.core.frames import to_ecef, to_geodetic

_ANGLES = rb"(?:(\d\d)(\d\d\.?\d*),([NS]),(\d{3})(\d\d\.?\d*),([EW])|,[NS]?,,[EW]?)"
_GGA = re.compile(rb"\$..GGA,[^,]*," + _ANGLES + rb",(\d?)")
_RMC = re.compile(rb"\$..RMC,[^,]*,[AV]," + _ANGLES + rb"(?:(?:,[^,*]*){5},([A-Z]))?")
_NMEA_RTK = (b"4", b"5", b"R", b"F")  # GGA's quality and RMC's mode
_NAV_POSLLH, _NAV_SOL, _NAV_PVT, _NAV_HPPOSLLH = 0x0102, 0x0106, 0x0107, 0x0114
_PVT = struct.Struct("<20xBB2xii")  # fixType, flags, lon, lat
_SOL = struct.Struct("<10xBxiii")  # gpsFix, ECEF in cm
_LLH = {_NAV_POSLLH: struct.Struct("<4xii8xI"), _NAV_HPPOSLLH: struct.Struct("<8xii12xI")}  # lon, lat, hAcc
_MAX_ACCURACY = 100_000  # 100 m in NAV-POSLLH and 10 m in NAV-HPPOSLLH, which have no fix type
_CARRIER_SOLUTION = 0xC0
_UBX_DEGREES = 1e-7
_PVT_GEODETIC = 4007
_GEODETIC = struct.Struct("<14xBxdd")  # mode, latitude, longitude
_SBF_RTK = (4, 5, 7, 8)


class ReceiverFix(NamedTuple):
    place: tuple[float, float] | None  # latitude and longitude in degrees; None if it says that it has no fix
    rtk: bool = False  # float or fixed, so the receiver is getting a base's corrections

    def distance_m(self, position_m: tuple[float, float, float]) -> float:
        """The horizontal distance to an ECEF position; infinite without a fix."""
        if self.place is None:
            return math.inf
        height = to_geodetic(*position_m)[2]
        latitude, longitude = map(math.radians, self.place)
        return math.dist(to_ecef(latitude, longitude, height), position_m)


def read_fix(frame: bytes) -> ReceiverFix | None:
    """Returns None for a frame of another kind."""
    try:
        if frame[0] == UBX:
            return _ubx_fix(ubx_type(frame), ubx_payload(frame))
        if frame[0] == NMEA:
            return _sbf_fix(frame) if is_sbf(frame) else _nmea_fix(frame)
        position = novatel.read_position(frame) if frame[0] == novatel.FIRST_BYTE else None
    except struct.error:
        return None
    return _at(position.lat_deg, position.lon_deg, position.rtk) if position else None


def _sbf_fix(block: bytes) -> ReceiverFix | None:
    if block_number(block) != _PVT_GEODETIC:
        return None
    mode, latitude, longitude = _GEODETIC.unpack_from(block)
    if not (kind := mode & 15):
        return ReceiverFix(None)
    return _at(math.degrees(latitude), math.degrees(longitude), kind in _SBF_RTK)


def _nmea_fix(sentence: bytes) -> ReceiverFix | None:
    if not (match := _GGA.match(sentence) or _RMC.match(sentence)):
        return None
    if match[1] is None:
        return ReceiverFix(None)
    latitude = (int(match[1]) + float(match[2]) / 60) * (-1 if match[3] == b"S" else 1)
    longitude = (int(match[4]) + float(match[5]) / 60) * (-1 if match[6] == b"W" else 1)
    return _at(latitude, longitude, match[7] in _NMEA_RTK)


def _ubx_fix(kind: int, payload: bytes) -> ReceiverFix | None:
    if kind == _NAV_PVT:
        fix_type, flags, longitude, latitude = _PVT.unpack_from(payload)
        if not fix_type:
            return ReceiverFix(None)
        return _at(latitude * _UBX_DEGREES, longitude * _UBX_DEGREES, bool(flags & _CARRIER_SOLUTION))
    if kind == _NAV_SOL:
        fix_type, *position_cm = _SOL.unpack_from(payload)
        latitude, longitude, _ = to_geodetic(*(each / 100 for each in position_cm))
        return _at(math.degrees(latitude), math.degrees(longitude)) if fix_type else ReceiverFix(None)
    if kind in _LLH:
        longitude, latitude, accuracy = _LLH[kind].unpack_from(payload)
        return _at(latitude * _UBX_DEGREES, longitude * _UBX_DEGREES) if accuracy < _MAX_ACCURACY else None
    return None


def _at(latitude_deg: float, longitude_deg: float, rtk: bool = False) -> ReceiverFix | None:
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180):
        return None
    # Some receivers give zeros for "no position".
    return ReceiverFix((latitude_deg, longitude_deg) if latitude_deg or longitude_deg else None, rtk)

"""The position that a receiver reports for itself, beside whatever else it sends."""

import math
import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

from recursive_lsq.formats import novatel
from recursive_lsq.formats.raw.framing import NMEA, UBX, is_sbf, ubx_payload, ubx_type
from recursive_lsq.formats.sbf.blocks import block_number
from recursive_lsq.formats.stations import is_on_earth
from recursive_lsq.gnss.core.frames import to_ecef, to_geodetic

_ANGLES = rb"(?:(\d\d)(\d\d\.?\d*),([NS]),(\d{3})(\d\d\.?\d*),([EW])|,[NS]?,,[EW]?)"
# By a sentence's name. After the angles comes its quality or mode, in GNS a letter for each system.
_SENTENCES = {
    name: re.compile(before + _ANGLES + after)
    for name, before, after in (
        (b"GGA", rb",[^,]*,", rb",(\d?)"),
        (b"RMC", rb",[^,]*,[AV],", rb"(?:(?:,[^,*]*){5},([A-Z]))?"),
        (b"GNS", rb",[^,]*,", rb",([A-Z]*)"),
        (b"GLL", rb",", rb"(?:,[^,*]*,[AV],([A-Z]))?"),
    )
}
_NAME = slice(3, 6)  # after the dollar sign and the talker
_NMEA_RTK = frozenset(b"45RF")
_NAV_POSECEF, _NAV_POSLLH, _NAV_SOL, _NAV_PVT = 0x0101, 0x0102, 0x0106, 0x0107
_NAV_HPPOSECEF, _NAV_HPPOSLLH = 0x0113, 0x0114
_PVT = struct.Struct("<20xBB2xii")  # fixType, flags, lon, lat
_SOL = struct.Struct("<10xBxiii")  # gpsFix, ECEF in cm
_LLH = {_NAV_POSLLH: struct.Struct("<4xii8xI"), _NAV_HPPOSLLH: struct.Struct("<8xii12xI")}  # lon, lat, hAcc
_ECEF = {_NAV_POSECEF: struct.Struct("<4xiiiI"), _NAV_HPPOSECEF: struct.Struct("<8xiii4xI")}  # in cm; pAcc
# These have no fix type, so their accuracy stands in for it. The worst that counts is 100 m, in their units.
_MAX_ACCURACY = {_NAV_POSECEF: 10**4, _NAV_POSLLH: 10**5, _NAV_HPPOSECEF: 10**6, _NAV_HPPOSLLH: 10**6}
_CARRIER_SOLUTION = 0xC0
_UBX_DEGREES = 1e-7
_PVT_CARTESIAN, _PVT_GEODETIC = 4006, 4007
_SBF_PVT = struct.Struct("<14xBxddd")  # mode, then x, y, z or latitude, longitude, height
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
    if (number := block_number(block)) not in (_PVT_CARTESIAN, _PVT_GEODETIC):
        return None
    mode, *position = _SBF_PVT.unpack_from(block)
    if not (kind := mode & 15):
        return ReceiverFix(None)
    if number == _PVT_CARTESIAN:
        return _at_ecef(position, kind in _SBF_RTK)
    return _at(math.degrees(position[0]), math.degrees(position[1]), kind in _SBF_RTK)


def _nmea_fix(sentence: bytes) -> ReceiverFix | None:
    pattern = _SENTENCES.get(sentence[_NAME])
    if not (pattern and (match := pattern.match(sentence, _NAME.stop))):
        return None
    if match[1] is None:
        return ReceiverFix(None)
    latitude = (int(match[1]) + float(match[2]) / 60) * (-1 if match[3] == b"S" else 1)
    longitude = (int(match[4]) + float(match[5]) / 60) * (-1 if match[6] == b"W" else 1)
    return _at(latitude, longitude, not _NMEA_RTK.isdisjoint(match[7] or b""))


def _ubx_fix(kind: int, payload: bytes) -> ReceiverFix | None:
    if kind == _NAV_PVT:
        fix_type, flags, longitude, latitude = _PVT.unpack_from(payload)
        if not fix_type:
            return ReceiverFix(None)
        return _at(latitude * _UBX_DEGREES, longitude * _UBX_DEGREES, bool(flags & _CARRIER_SOLUTION))
    if kind == _NAV_SOL:
        fix_type, *position_cm = _SOL.unpack_from(payload)
        return _at_ecef([each / 100 for each in position_cm]) if fix_type else ReceiverFix(None)
    if kind in _ECEF:
        *position_cm, accuracy = _ECEF[kind].unpack_from(payload)
        return _at_ecef([each / 100 for each in position_cm]) if accuracy < _MAX_ACCURACY[kind] else None
    if kind in _LLH:
        longitude, latitude, accuracy = _LLH[kind].unpack_from(payload)
        if accuracy < _MAX_ACCURACY[kind]:
            return _at(latitude * _UBX_DEGREES, longitude * _UBX_DEGREES)
    return None


def _at_ecef(position_m: Sequence[float], rtk: bool = False) -> ReceiverFix | None:
    if not is_on_earth(position_m):
        return ReceiverFix(None)
    latitude, longitude, _ = to_geodetic(*position_m)
    return _at(math.degrees(latitude), math.degrees(longitude), rtk)


def _at(latitude_deg: float, longitude_deg: float, rtk: bool = False) -> ReceiverFix | None:
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180):
        return None
    # Some receivers give zeros for "no position".
    return ReceiverFix((latitude_deg, longitude_deg) if latitude_deg or longitude_deg else None, rtk)

"""The SBF blocks with ephemerides and ionosphere coefficients that the receiver has decoded.

Ephemerides are turned back into the integers that were broadcast, so that an orbit is the same to the last
bit whether it comes from here, from the raw navigation bits or from RTCM.
"""

import math
from typing import Any

import msgspec
import numpy as np

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import nearest
from recursive_lsq.formats.raw.orbits import Broadcast, unit
from recursive_lsq.formats.sbf.blocks import BODY_START, SATELLITES, require
from recursive_lsq.gnss.core.time import BEIDOU_FIRST_WEEK, GALILEO_FIRST_WEEK, WEEK_S
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar


def _record(text: str) -> np.dtype[np.void]:
    """From fields written as `name:type`. Those without a name are passed over."""
    fields = [item.split(":") for item in text.split()]
    return np.dtype([(name or f"_{place}", "<" + kind) for place, (name, kind) in enumerate(fields)])


_CLOCK_AND_ORBIT = (
    "toc:u4 af2:f4 af1:f4 af0:f4 crs:f4 delta_n:f4 m0:f8 cuc:f4 e:f8 cus:f4 sqrt_a:f8 toe:u4 cic:f4 "
    "omega0:f8 cis:f4 i0:f8 crc:f4 omega:f8 omega_dot:f4 i_dot:f4"
)
_LNAV = _record(f"svid:u1 :V4 accuracy:u1 health:u1 :V3 iode:u1 iode3:u1 :V2 tgd:f4 {_CLOCK_AND_ORBIT}")
_BEIDOU = _record(f"svid:u1 :V3 accuracy:u1 health:u1 :V1 iode:u1 :V2 tgd:f4 tgd2:f4 {_CLOCK_AND_ORBIT}")
_GALILEO = _record(
    "svid:u1 source:u1 sqrt_a:f8 m0:f8 e:f8 i0:f8 omega:f8 omega0:f8 omega_dot:f4 i_dot:f4 delta_n:f4 cuc:f4 "
    "cus:f4 crc:f4 crs:f4 cic:f4 cis:f4 toe:u4 toc:u4 af2:f4 af1:f4 af0:f8 :V4 iode:u2 flags:u2 :V1 "
    "sisa_e5a:u1 sisa_e5b:u1 :V1 tgd:f4 tgd2:f4"
)
_GLONASS = _record(
    "svid:u1 channel:u1 x:f8 y:f8 z:f8 vx:f4 vy:f4 vz:f4 ax:f4 ay:f4 az:f4 gamma:f4 tau:f4 :V13 health:u1 "
    "minutes:u2 :V2 ln:u1 :V1 day:u2"
)
_IONOSPHERE = np.dtype([("svid", "u1"), ("_", "u1"), ("alpha", "<f4", 4), ("beta", "<f4", 4)])

# By block number.
EPHEMERIDES = {
    5891: ("G", _LNAV),
    4095: ("J", _LNAV),
    4081: ("C", _BEIDOU),
    4002: ("E", _GALILEO),
    4004: ("R", _GLONASS),
}
IONOSPHERES = {5893: "G", 4120: "C"}

_SEMICIRCLES = ("m0", "i0", "omega", "omega0", "omega_dot", "i_dot", "delta_n")
_SI_UNITS = ("toe", "toc", "sqrt_a", "e", "cuc", "cus", "cic", "cis", "crc", "crs", "af0", "af1", "af2")
# The counts in a kilometre, and in a second.
_GLONASS_COUNTS = {"gamma": 2**40, "tau": 2**30} | {
    prefix + axis: counts for prefix, counts in (("", 2**11), ("v", 2**20), ("a", 2**30)) for axis in "xyz"
}
_GALILEO_SOURCES = {2: "INAV", 16: "FNAV"}
_GALILEO_SIGNALS = {"INAV": {"e1": 0, "e5b": 4}, "FNAV": {"e5a": 8}}  # where their flags stand
_FIRST_WEEKS = {"E": GALILEO_FIRST_WEEK, "C": BEIDOU_FIRST_WEEK}
_NOT_GIVEN = -2e10
_MAX_COUNT = 2**33
_IMPOSSIBLE = "ephemeris message(s) with impossible values"


def read_ephemeris(number: int, block: bytes, time: float) -> Broadcast | None:
    """`time` is the block's, in GPS seconds since 1980. None for a satellite without a name."""
    system, layout = EPHEMERIDES[number]
    given = _fields(block, layout)
    sat = SATELLITES.get(given["svid"], "")
    if not sat.startswith(system):
        return None
    if system == "R":
        return Broadcast(sat, "FDMA", _glonass_fields(given))
    if given.get("iode3", given["iode"]) != given["iode"]:
        raise BadFrame(_IMPOSSIBLE)
    fields = {name: _count(given[name] / unit(system, name)) for name in _SI_UNITS}
    fields |= {name: _count(given[name] * math.pi / unit(system, name)) for name in _SEMICIRCLES}
    for name in ("tgd", "tgd2"):
        if given.get(name, _NOT_GIVEN) != _NOT_GIVEN:
            fields[name] = _count(given[name] / unit(system, name))
    fields["week"] = int(nearest(given["toe"], WEEK_S, time) // WEEK_S) - _FIRST_WEEKS.get(system, 0)
    fields["iode"] = given["iode"]
    if system == "E":
        return _galileo(sat, given, fields)
    fields |= {"accuracy": given["accuracy"], "health": given["health"]}
    return Broadcast(sat, "D1D2" if system == "C" else "LNAV", fields)


def read_ionosphere(number: int, block: bytes) -> tuple[str, Klobuchar]:
    """The satellite that sent the coefficients, and those."""
    given, system = _fields(block, _IONOSPHERE), IONOSPHERES[number]
    values = {"system": system, "alpha": given["alpha"].tolist(), "beta": given["beta"].tolist()}
    try:
        return SATELLITES.get(given["svid"], system + "00"), msgspec.convert(values, Klobuchar)
    except msgspec.ValidationError:
        raise BadFrame("ionosphere message(s) with impossible values") from None


def _fields(block: bytes, layout: np.dtype[np.void]) -> dict[str, Any]:
    require(block, BODY_START + layout.itemsize)
    return dict(zip(layout.names or (), np.frombuffer(block, layout, 1, BODY_START).item(), strict=True))


def _count(value: float) -> int:
    if not abs(value) < _MAX_COUNT:
        raise BadFrame(_IMPOSSIBLE)
    return round(value)


def _galileo(sat: str, given: dict[str, Any], fields: dict[str, int]) -> Broadcast:
    if (source := _GALILEO_SOURCES.get(given["source"])) is None:
        raise BadFrame(_IMPOSSIBLE)
    for signal, shift in _GALILEO_SIGNALS[source].items():
        flags = given["flags"] >> shift
        if flags & 1:  # the next three are known
            fields |= {f"{signal}_dvs": flags >> 1 & 1, f"{signal}_hs": flags >> 2 & 3}
    if source == "FNAV":
        fields.pop("tgd2", None)
    fields["accuracy"] = given["sisa_e5b" if source == "INAV" else "sisa_e5a"]
    return Broadcast(sat, source, fields)


def _glonass_fields(given: dict[str, Any]) -> dict[str, int]:
    fields = {name: _count(given[name] * counts) for name, counts in _GLONASS_COUNTS.items()}
    return fields | {
        "channel": given["channel"] - 1,
        "bn": given["health"] >> 2 & 1,
        "ln": int(given["ln"] == 1),
        "tb": given["minutes"] // 15,
        "hour": given["minutes"] // 60,
        "day": given["day"],
    }

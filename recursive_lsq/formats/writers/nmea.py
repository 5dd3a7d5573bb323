"""NMEA 0183 version 4.11: RMC, GGA, GSA and GST for each epoch."""

import functools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import UNSET, UnsetType

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.formats.writers.places import Place, place_of
from recursive_lsq.streams.messages.outputs import Solution

_KNOT_MPS = 1852 / 3600
_ELLIPSE_SIGMAS = math.sqrt(-2 * math.log(0.05))  # in a semi-axis of the 95% ellipse
_MAX_DOP = 99.9
_GSA_SLOTS = 12
# GGA's quality, RMC's status and RMC's mode. Coasting is an estimate, which RMC does not call valid.
_COASTING, _INVALID = ("6", "V", "E"), ("0", "V", "N")
_FIX_FLAGS = {
    "single": ("1", "A", "A"),
    "differential": ("2", "A", "D"),
    "float": ("5", "A", "F"),
    "fixed": ("4", "A", "R"),
    "precise": ("5", "A", "P"),
}
# GSA's system, and what is added to the RINEX number. Low-orbit satellites have no place in NMEA.
_NUMBERING = {"G": (1, 0), "S": (1, 13), "R": (2, 64), "E": (3, 0), "C": (4, 0), "J": (5, 0), "I": (6, 0)}


class _Decimals(NamedTuple):
    minutes: int
    metres: int


# The first keeps a sentence within 82 characters. Carrier phase needs the second, as in survey receivers.
_STANDARD, _HIGH_PRECISION = _Decimals(6, 2), _Decimals(7, 4)


class NmeaWriter(Writer):
    def write(self, solution: Solution) -> None:
        self._file.write(sentences(solution))


def sentences(solution: Solution) -> bytes:
    """One epoch's sentences. RMC leads, because it alone has the date."""
    place, utc = place_of(solution), solution.utc or ""
    time, date = utc[11:23].replace(":", ""), utc[8:10] + utc[5:7] + utc[2:4]
    quality, status, mode = _flags(solution)
    decimals = _HIGH_PRECISION if solution.fix in ("float", "fixed", "precise") else _STANDARD
    where, heights = _position(place, decimals.minutes), _heights(place, decimals.metres)
    used = min(solution.satellites_used or 0, 99)
    bodies = [
        f"GNRMC,{time},{status},{where},{_speed_and_course(solution)},{date},,,{mode},V",
        f"GNGGA,{time},{where},{quality},{used:02d},{_dop(solution.hdop)},{heights},{_corrections(solution)}",
        *_gsa(solution, fixed=quality != "0"),
    ]
    if place:
        bodies.append(_gst(solution, time, decimals.metres))
    return b"".join(map(_framed, bodies))


def _framed(body: str) -> bytes:
    data = body.encode("ascii")
    return b"$%b*%02X\r\n" % (data, functools.reduce(operator.xor, data))


def _flags(solution: Solution) -> tuple[str, str, str]:
    if solution.status in ("ok", "adapted"):
        return _FIX_FLAGS[solution.fix or "single"]
    return _COASTING if solution.status == "coasting" else _INVALID


def _corrections(solution: Solution) -> str:
    """GGA's last two fields: the age of the corrections, and the station that they come from."""
    if solution.correction_age_s is UNSET or solution.fix in (UNSET, "single"):
        return ","
    station = "" if solution.base_id is UNSET else f"{solution.base_id:04d}"
    return f"{max(0.0, solution.correction_age_s):.1f},{station}"


def _position(place: Place | None, decimals: int) -> str:
    if place is None:
        return ",,,"
    return f"{_angle(place.lat_deg, 2, decimals, 'NS')},{_angle(place.lon_deg, 3, decimals, 'EW')}"


def _angle(degrees: float, digits: int, decimals: int, hemispheres: str) -> str:
    # In integers, so that rounding carries into the degrees and never gives 60 minutes.
    minutes, fraction = divmod(round(abs(degrees) * 60 * 10**decimals), 10**decimals)
    return f"{minutes // 60:0{digits}d}{minutes % 60:02d}.{fraction:0{decimals}d},{hemispheres[degrees < 0]}"


def _speed_and_course(solution: Solution) -> str:
    east, north = solution.velocity_east_mps, solution.velocity_north_mps
    if east is UNSET or north is UNSET:
        return ","
    course = round(math.degrees(math.atan2(east, north)), 1) % 360
    return f"{math.hypot(east, north) / _KNOT_MPS:.3f},{course:.1f}"


def _heights(place: Place | None, decimals: int) -> str:
    if place is None:
        return ",,,"
    altitude_m, geoid_m = place.altitude_and_geoid_m()
    return f"{altitude_m:.{decimals}f},M,{geoid_m:.1f},M"


def _dop(value: float | UnsetType) -> str:
    return "" if value is UNSET else f"{min(value, _MAX_DOP):.1f}"


def _gsa(solution: Solution, fixed: bool) -> Iterator[str]:
    systems: dict[int, list[str]] = {}
    for name in sorted(solution.satellites or ()):
        if name[0] in _NUMBERING and int(name[1:]) < 100:
            system, offset = _NUMBERING[name[0]]
            systems.setdefault(system, []).append(f"{int(name[1:]) + offset:02d}")
    dops = ",".join(map(_dop, (solution.pdop, solution.hdop, solution.vdop)))
    for system, numbers in sorted(systems.items()) or [(1, [""])]:
        for first in range(0, len(numbers), _GSA_SLOTS):
            slots = [*numbers[first:], *[""] * _GSA_SLOTS][:_GSA_SLOTS]
            yield f"GNGSA,A,{3 if fixed else 1},{','.join(slots)},{dops},{system}"


def _gst(solution: Solution, time: str, decimals: int) -> str:
    """One-sigma errors. The first field, the RMS of the ranges, has no counterpart in a solution."""
    axes = (solution.ellipse_major_m, solution.ellipse_minor_m)
    values = (
        *(axis if axis is UNSET else axis / _ELLIPSE_SIGMAS for axis in axes),
        solution.ellipse_azimuth_deg, solution.sigma_north_m, solution.sigma_east_m, solution.sigma_up_m,
    )  # fmt: skip
    return f"GNGST,{time},," + ",".join("" if value is UNSET else f"{value:.{decimals}f}" for value in values)

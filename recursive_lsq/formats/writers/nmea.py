"""NMEA 0183 version 4.11: RMC, GGA, GSA and GST for each epoch."""

import functools
import math
import operator
from collections.abc import Iterator

from msgspec import UNSET, UnsetType

from recursive_lsq.formats.writers.base import Writer
from recursive_lsq.formats.writers.places import Place, place_of
from recursive_lsq.streams.messages.outputs import Solution

_KNOT_MPS = 1852 / 3600
_ELLIPSE_SIGMAS = math.sqrt(-2 * math.log(0.05))  # in a semi-axis of the 95% ellipse
_MINUTE_UNITS = 1_000_000  # 2 mm; more digits would pass the 82 characters of a sentence
_MAX_DOP = 99.9
_GSA_SLOTS = 12
# GGA's quality, RMC's status and RMC's mode. Coasting is an estimate, which RMC does not call valid.
_VALID, _INVALID = ("1", "A", "A"), ("0", "V", "N")
_FLAGS = {"ok": _VALID, "adapted": _VALID, "coasting": ("6", "V", "E")}
# GSA's system, and what is added to the RINEX number. Low-orbit satellites have no place in NMEA.
_NUMBERING = {"G": (1, 0), "S": (1, 13), "R": (2, 64), "E": (3, 0), "C": (4, 0), "J": (5, 0), "I": (6, 0)}


class NmeaWriter(Writer):
    def write(self, solution: Solution) -> None:
        self._file.write(sentences(solution))


def sentences(solution: Solution) -> bytes:
    """One epoch's sentences. RMC leads, because it alone has the date."""
    place, utc = place_of(solution), solution.utc or ""
    time, date = utc[11:23].replace(":", ""), utc[8:10] + utc[5:7] + utc[2:4]
    quality, status, mode = _FLAGS.get(solution.status, _INVALID)
    where = f"{_angle(place.lat_deg, 2, 'NS')},{_angle(place.lon_deg, 3, 'EW')}" if place else ",,,"
    used = min(solution.satellites_used or 0, 99)
    bodies = [
        f"GNRMC,{time},{status},{where},{_speed_and_course(solution)},{date},,,{mode},V",
        f"GNGGA,{time},{where},{quality},{used:02d},{_dop(solution.hdop)},{_heights(place)},,",
        *_gsa(solution, fixed=quality != "0"),
    ]
    if place:
        bodies.append(_gst(solution, time))
    return b"".join(map(_framed, bodies))


def _framed(body: str) -> bytes:
    data = body.encode("ascii")
    return b"$%b*%02X\r\n" % (data, functools.reduce(operator.xor, data))


def _angle(degrees: float, digits: int, hemispheres: str) -> str:
    # In integers, so that rounding carries into the degrees and never gives 60 minutes.
    minutes, fraction = divmod(round(abs(degrees) * 60 * _MINUTE_UNITS), _MINUTE_UNITS)
    return f"{minutes // 60:0{digits}d}{minutes % 60:02d}.{fraction:06d},{hemispheres[degrees < 0]}"


def _speed_and_course(solution: Solution) -> str:
    east, north = solution.velocity_east_mps, solution.velocity_north_mps
    if east is UNSET or north is UNSET:
        return ","
    course = round(math.degrees(math.atan2(east, north)), 1) % 360
    return f"{math.hypot(east, north) / _KNOT_MPS:.3f},{course:.1f}"


def _heights(place: Place | None) -> str:
    return "{:.2f},M,{:.1f},M".format(*place.altitude_and_geoid_m()) if place else ",,,"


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


def _gst(solution: Solution, time: str) -> str:
    """One-sigma errors. The first field, the RMS of the ranges, has no counterpart in a solution."""
    axes = (solution.ellipse_major_m, solution.ellipse_minor_m)
    values = (
        *(axis if axis is UNSET else axis / _ELLIPSE_SIGMAS for axis in axes),
        solution.ellipse_azimuth_deg, solution.sigma_north_m, solution.sigma_east_m, solution.sigma_up_m,
    )  # fmt: skip
    return f"GNGST,{time},," + ",".join("" if value is UNSET else f"{value:.2f}" for value in values)

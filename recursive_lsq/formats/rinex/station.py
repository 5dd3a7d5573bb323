"""The station that an observation header describes."""

import math

from recursive_lsq.formats.rinex.header import HeaderLine
from recursive_lsq.formats.stations import antenna_name, equipment_name, is_on_earth
from recursive_lsq.gnss.core.frames import enu_rotation, to_geodetic
from recursive_lsq.gnss.core.observations import Station

POSITION = "APPROX POSITION XYZ"
_NAME, _RECEIVER, _ANTENNA = "MARKER NAME", "REC # / TYPE / VERS", "ANT # / TYPE"
_ECCENTRICITY = "ANTENNA: DELTA H/E/N"
_MAX_ECCENTRICITY_M = 1000.0
_WIDTH = 14


def station_lines(lines: list[HeaderLine]) -> dict[str, str]:
    """The text of the lines that describe the station, by label."""
    wanted = (_NAME, _RECEIVER, _ANTENNA, POSITION, _ECCENTRICITY)
    return {line.label: line.text for line in lines if line.label in wanted}


def read_station(lines: dict[str, str]) -> Station | None:
    """Returns None if the lines say nothing. The header's position is the marker's, not the antenna's."""
    position_m = _antenna_reference_point(lines)
    station = Station(
        name=equipment_name(lines.get(_NAME, "")),
        position_m=position_m,
        position_source="RINEX header" if position_m else "",
        antenna=antenna_name(lines.get(_ANTENNA, "")[20:40]),
        receiver=equipment_name(lines.get(_RECEIVER, "")[20:40]),
    )
    return None if station == Station() else station


def _antenna_reference_point(lines: dict[str, str]) -> tuple[float, float, float] | None:
    marker_m, offset_m = (_three_numbers(lines.get(label, "")) for label in (POSITION, _ECCENTRICITY))
    if marker_m is None or offset_m is None:
        return None
    if not is_on_earth(marker_m) or not math.hypot(*offset_m) < _MAX_ECCENTRICITY_M:
        return None
    up, east, north = offset_m
    latitude, longitude, _ = to_geodetic(*marker_m)
    x, y, z = (enu_rotation(latitude, longitude).T @ (east, north, up) + marker_m).tolist()
    return x, y, z


def _three_numbers(text: str) -> list[float] | None:
    """A blank field is zero. Returns None for unreadable ones."""
    fields = text.split()
    if len(fields) != 3:  # some are blank, or they touch
        fields = [text[start : start + _WIDTH].strip() or "0" for start in range(0, 3 * _WIDTH, _WIDTH)]
    try:
        return [float(field) for field in fields]
    except ValueError:
        return None

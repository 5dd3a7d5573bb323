"""Where a receiver truly was, and how far a solution is from there."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.dashboard.report.track_file import TrackFile
from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.text import text_lines
from recursive_lsq.gnss.core.frames import enu_rotation, to_ecef

_SAME_TIME_S = 0.06  # receivers tag their epochs up to some milliseconds off the round second
_BRIDGED_STEPS = 2.5  # the track is interpolated across one missing row, and not across a longer gap
_ECEF_RADII_M = (6.3e6, 5e7)  # from below the poles to beyond the geostationary orbit
_FORMS = "a CSV file, LAT,LON,HEIGHT (degrees, metres; the height is optional) or X,Y,Z (ECEF metres)"

Position = tuple[float, float, float]


class TrueTrack:
    """ECEF positions at increasing GPS seconds or, without times, one position for all time."""

    def __init__(
        self, positions: ArrayLike, times: ArrayLike | None = None, *, has_height: bool = True
    ) -> None:
        self._positions = np.asarray(positions, float).reshape(-1, 3)
        self._times = None if times is None else np.asarray(times, float)
        self._has_height = has_height
        steps = np.diff(self._times) if self._times is not None else np.empty(0)
        self._longest_step = _BRIDGED_STEPS * float(np.median(steps)) if len(steps) else 0.0

    def error(
        self, gps_seconds: float, lat_deg: float, lon_deg: float, height_m: float
    ) -> tuple[float, float, float | None] | None:
        """A position less the truth: east, north and up. None where the track says nothing."""
        true = self._at(gps_seconds)
        if true is None:
            return None
        latitude, longitude = math.radians(lat_deg), math.radians(lon_deg)
        offset = enu_rotation(latitude, longitude) @ (to_ecef(latitude, longitude, height_m) - true)
        east, north, up = offset.round(4).tolist()
        return east, north, up if self._has_height else None

    def _at(self, time: float) -> np.ndarray | None:
        times, positions = self._times, self._positions
        if times is None:
            return np.asarray(positions[0])
        after = int(np.searchsorted(times, time))
        if 0 < after < len(times) and (step := times[after] - times[after - 1]) <= self._longest_step:
            share = (time - times[after - 1]) / step
            return np.asarray(positions[after - 1] + share * (positions[after] - positions[after - 1]))
        near = [k for k in (after - 1, after) if 0 <= k < len(times) and abs(times[k] - time) <= _SAME_TIME_S]
        return np.asarray(positions[near[0]]) if near else None


def _from_geodetic(lat_deg: float, lon_deg: float, height_m: float = 0.0) -> Position:
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
        raise InputError(f"{lat_deg}, {lon_deg} is no latitude and longitude in degrees")
    if not -1e4 <= height_m <= _ECEF_RADII_M[1]:
        raise InputError(f"{height_m} is no height in metres")
    return to_ecef(math.radians(lat_deg), math.radians(lon_deg), height_m)


def _from_ecef(x: float, y: float, z: float) -> Position:
    if not _ECEF_RADII_M[0] <= math.hypot(x, y, z) <= _ECEF_RADII_M[1]:
        raise InputError(f"{x}, {y}, {z} is no ECEF position in metres: it is far from the Earth's surface")
    return x, y, z


def load_truth(text: str, decimal: str | None = None, date_order: str | None = None) -> TrueTrack:
    """The truth that a `--truth` option names. The other arguments settle what a file leaves open."""
    try:
        numbers = [float(part) for part in re.split(r"[\s,;]+", text.strip(" ()[]"))]
    except ValueError:
        numbers = []
    try:
        return _point(numbers) if numbers else _track(Path(text), decimal, date_order)
    except FileNotFoundError:
        raise InputError(f"--truth {text}: no such file. Give {_FORMS}") from None
    except InputError as error:
        raise InputError(f"--truth {text}: {error}") from None


def _point(numbers: list[float]) -> TrueTrack:
    if len(numbers) not in (2, 3):
        raise InputError(f"give {_FORMS}, with decimal points")
    is_ecef = len(numbers) == 3 and max(map(abs, numbers[:2])) > 360
    return TrueTrack(
        _from_ecef(*numbers) if is_ecef else _from_geodetic(*numbers), has_height=len(numbers) == 3
    )


def _track(path: Path, decimal: str | None, date_order: str | None) -> TrueTrack:
    positions: dict[float | None, Position] = {}
    with path.open("rb") as file:
        track = TrackFile(text_lines(file), decimal, date_order)
        for line, time, coordinates in track:
            try:
                position = _from_ecef(*coordinates) if track.is_ecef else _from_geodetic(*coordinates)
                if positions.setdefault(time, position) != position:
                    raise InputError("an earlier row has this time and another position")
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
    if not positions:
        raise InputError("it has headings and no positions")
    if None in positions:
        return TrueTrack(positions[None], has_height=track.has_height)
    times = sorted(time for time in positions if time is not None)
    return TrueTrack([positions[time] for time in times], times, has_height=track.has_height)

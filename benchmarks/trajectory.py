"""A run's solutions as arrays for the scorer, from Solution objects, a .pos file or JSON Lines."""

import codecs
import datetime as dt
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.frames import enu_rotation, to_ecef, to_geodetic
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.streams.messages.codec import decode_output
from recursive_lsq.streams.messages.outputs import Output, Solution

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_GPS_START = dt.datetime(1980, 1, 6)
_FIXED_QUALITY = 1
_UNSOUND_QUALITIES = (0, 7)  # unreliable and coasting
_POS_COLUMNS = "time latitude longitude height quality count sdn sde sdu sdne sdeu sdun age ratio vn ve vu"
_POS_ROW = np.dtype([(name, np.float64) for name in _POS_COLUMNS.split()])
_COLUMNS_WITHOUT_VELOCITY = 14


def local_axes(positions_m: Array) -> Array:
    """For each ECEF position, the matrix that turns an ECEF vector into east, north and up."""
    axes = [enu_rotation(*to_geodetic(*position)[:2]) for position in positions_m.tolist()]
    return np.array(axes).reshape(-1, 3, 3)


@dataclass(frozen=True, kw_only=True)
class Trajectory:
    """Each array has a row for each solution that has a position."""

    time_s: Array  # GPS seconds since 1980
    position_m: Array  # ECEF
    covariance_m2: Array  # 3 by 3 for each solution, in east, north and up
    velocity_mps: Array | None = None  # east, north, up
    fixed: Mask | None = None  # the integer ambiguities are fixed
    sound: Mask | None = None  # the status is ok or adapted
    protection_m: Array | None = None  # the horizontal protection level

    def rows(self, index: NDArray[np.intp]) -> Self:
        return type(self)(**{name: array[index] for name, array in vars(self).items() if array is not None})

    @classmethod
    def from_solutions(cls, outputs: Iterable[Output]) -> Self:
        """Takes all that a stream gave: events, residuals and solutions without a position are left out."""
        kept = [each for each in outputs if isinstance(each, Solution) and each.lat_deg is not UNSET]
        positions = np.array([each.x[:3] for each in kept]).reshape(-1, 3)
        covariances = np.array([[row[:3] for row in each.covariance[:3]] for each in kept]).reshape(-1, 3, 3)
        velocities = [(s.velocity_east_mps, s.velocity_north_mps, s.velocity_up_mps) for s in kept]
        axes = local_axes(positions)
        return cls(
            time_s=np.array([each.week * WEEK_S + each.tow for each in kept]),
            position_m=positions,
            covariance_m2=axes @ covariances @ axes.mT,
            velocity_mps=np.array(velocities).reshape(-1, 3),
            fixed=np.array([each.fix == "fixed" for each in kept], bool),
            sound=np.array([each.status in ("ok", "adapted") for each in kept], bool),
            # A solution that states no level promises nothing, so it cannot be beyond one.
            protection_m=np.array([each.horizontal_protection_m or math.inf for each in kept]),
        )

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """Reads JSON Lines, or RTKLIB's .pos in degrees of latitude and longitude and in GPS time."""
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
        is_json = text.lstrip().startswith("{")
        records = []
        for number, line in enumerate(map(str.strip, text.splitlines()), 1):
            try:
                if line.startswith("%"):
                    _check_pos_heading(line)
                elif line:
                    records.append(decode_output(line) if is_json else _pos_row(line))
            except (InputError, ValueError) as error:
                raise InputError(f"{path}, line {number}: {error}") from None
        return cls.from_solutions(records) if is_json else cls._from_pos(records)

    @classmethod
    def _from_pos(cls, rows: Sequence[list[float]]) -> Self:
        width = len(_POS_ROW)
        table = np.array([tuple((row + [0.0] * width)[:width]) for row in rows], _POS_ROW)
        places = zip(
            np.radians(table["latitude"]), np.radians(table["longitude"]), table["height"], strict=True
        )
        # The file holds the square root of each covariance, with the covariance's sign.
        names = [["sde", "sdne", "sdeu"], ["sdne", "sdn", "sdun"], ["sdeu", "sdun", "sdu"]]
        roots = np.array([[table[name] for name in row] for row in names]).transpose(2, 0, 1)
        velocities = np.column_stack([table["ve"], table["vn"], table["vu"]])
        return cls(
            time_s=table["time"],
            position_m=np.array([to_ecef(*place) for place in places]).reshape(-1, 3),
            covariance_m2=roots * abs(roots),
            velocity_mps=velocities if all(len(row) >= width for row in rows) else None,
            fixed=table["quality"] == _FIXED_QUALITY,
            sound=~np.isin(table["quality"], _UNSOUND_QUALITIES),
        )


def _check_pos_heading(line: str) -> None:
    """The other layouts of .pos have as many numbers, so only the heading tells them apart."""
    words = line[1:].split()
    if "Q" in words and "ns" in words and words[:2] != ["GPST", "latitude(deg)"]:
        raise InputError(f"the columns are {' '.join(words[:2])}: write GPST and latitude(deg)")


def _pos_row(line: str) -> list[float]:
    cells = line.split()
    if len(cells) <= _COLUMNS_WITHOUT_VELOCITY:
        raise InputError(f"a row of .pos has 15 or more columns between spaces, and this has {len(cells)}")
    day, time, *values = cells
    if "/" in day:
        hours, minutes, seconds = map(float, time.split(":"))
        midnight_s = (dt.datetime(*map(int, day.split("/", 2))) - _GPS_START).total_seconds()
        time_s = midnight_s + (hours * 3600 + minutes * 60 + seconds)
    else:
        time_s = int(day) * WEEK_S + float(time)
    row = [time_s, *map(float, values)]
    if not all(map(math.isfinite, row)):
        raise InputError("a value is not a finite number")
    if abs(row[1]) > 90:
        raise InputError(f"{values[0]} is no latitude: write degrees of latitude and longitude, not ECEF")
    return row

"""RTKLIB's solution file: latitude, longitude and ellipsoidal height in GPS time, with velocity."""

import datetime as dt
import functools
from math import cos, radians, sin, sqrt

from msgspec import UNSET

from recursive_lsq.formats.writers.base import Writer, require_gnss
from recursive_lsq.gnss.core.time import DAY_S, GPS_EPOCH
from recursive_lsq.streams.messages.outputs import Solution
from recursive_lsq.version import __version__

# RTKLIB's codes: for dead reckoning and no valid solution, and otherwise for the kind of fix.
_STATUS_QUALITY = {"coasting": 7, "unreliable": 0}
_FIX_QUALITY = {"fixed": 1, "float": 2, "differential": 4, "single": 5, "precise": 6}

# RTKLIB's readers take the time scale and the layout from the last of these lines.
_HEADER = (
    f"% program   : recursive-lsq {__version__}\n"
    "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,4:dgps,5:single,6:ppp,7:coasting,0:unreliable,"
    "ns=# of satellites)\n"
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns"
    "   sdn(m)   sde(m)   sdu(m)  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio"
    "    vn(m/s)    ve(m/s)    vu(m/s)      sdvn     sdve     sdvu    sdvne    sdveu    sdvun\n"
).encode()
_ROW = (
    b"%s %02d:%02d:%02d.%03d %14.9f %14.9f %10.4f %3d %3d %8.4f %8.4f %8.4f %8.4f %8.4f %8.4f %6.2f    0.0"
    b" %10.5f %10.5f %10.5f %9.5f %8.5f %8.5f %8.5f %8.5f %8.5f\n"
)


class PosWriter(Writer):
    def _begin(self) -> None:
        self._file.write(_HEADER)

    def write(self, solution: Solution) -> None:
        week, tow, covariance = solution.week, solution.tow, solution.covariance
        lat_deg, lon_deg = solution.lat_deg, solution.lon_deg
        if week is UNSET or tow is UNSET or lat_deg is UNSET or lon_deg is UNSET or covariance is None:
            require_gnss(solution)
            return
        seconds, milliseconds = divmod(round(tow * 1000), 1000)
        day, seconds = divmod(seconds, DAY_S)
        latitude, longitude = radians(lat_deg), radians(lon_deg)
        frame = sin(latitude), cos(latitude), sin(longitude), cos(longitude)
        quality = _STATUS_QUALITY.get(solution.status, _FIX_QUALITY[solution.fix or "single"])
        self._file.write(
            _ROW
            % (
                _date(week * 7 + day), seconds // 3600, seconds // 60 % 60, seconds % 60, milliseconds,
                lat_deg, lon_deg, solution.height_m, quality, solution.satellites_used or 0,
                *_local_deviations(covariance, 0, frame), solution.correction_age_s or 0.0,
                solution.velocity_north_mps, solution.velocity_east_mps, solution.velocity_up_mps,
                *_local_deviations(covariance, 3, frame),
            )
        )  # fmt: skip


@functools.lru_cache(maxsize=4)
def _date(days: int) -> bytes:
    return f"{GPS_EPOCH + dt.timedelta(days=days):%Y/%m/%d}".encode()


def _local_deviations(
    covariance: list[list[float]], first: int, frame: tuple[float, float, float, float]
) -> list[float]:
    """Signed roots of the nn, ee, uu, ne, eu and un terms of the ECEF block that starts at `first`.

    Two plane rotations on scalars: numpy's overhead alone would cost more than the whole row.
    """
    sin_lat, cos_lat, sin_lon, cos_lon = frame
    xx, xy, xz = covariance[first][first : first + 3]
    yy, yz = covariance[first + 1][first + 1 : first + 3]
    zz = covariance[first + 2][first + 2]
    # About z, into east (e) and outward in the equator's plane (r).
    rr = cos_lon * (cos_lon * xx + 2 * sin_lon * xy) + sin_lon * sin_lon * yy
    re = sin_lon * cos_lon * (yy - xx) + (cos_lon * cos_lon - sin_lon * sin_lon) * xy
    rz, ez = cos_lon * xz + sin_lon * yz, cos_lon * yz - sin_lon * xz
    # About east, into north and up.
    uu = cos_lat * (cos_lat * rr + 2 * sin_lat * rz) + sin_lat * sin_lat * zz
    un = sin_lat * cos_lat * (zz - rr) + (cos_lat * cos_lat - sin_lat * sin_lat) * rz
    terms = rr + zz - uu, xx + yy - rr, uu, cos_lat * ez - sin_lat * re, cos_lat * re + sin_lat * ez, un
    return [sqrt(term) if term >= 0 else -sqrt(-term) for term in terms]

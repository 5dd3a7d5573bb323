"""Outputs with chosen values, for testing what is shown without running a filter."""

import math

from recursive_lsq.gnss.core.frames import enu_rotation, to_ecef, to_geodetic
from recursive_lsq.streams.messages.outputs import ModelTest, Residual, Residuals, Solution

WEEK, TOW = 2400, 1000.0
ORIGIN = (math.radians(47.0), math.radians(8.0), 400.0)
_CENTRE, _ROTATION = to_ecef(*ORIGIN), enu_rotation(*ORIGIN[:2])


def ecef(east=0.0, north=0.0, up=0.0):
    return (_CENTRE + _ROTATION.T @ (east, north, up)).tolist()


def gnss_solution(epoch, east=0.0, north=0.0, up=0.0, statistic=20.0, stream="rover", **fields):
    """Epoch `epoch` of a stream at 1 Hz, so many metres from ORIGIN."""
    latitude, longitude, height = to_geodetic(*ecef(east, north, up))
    usual = {
        "status": "ok" if statistic <= 50 else "adapted",
        "names": [], "x": None, "covariance": None,
        "wrss": 20.0 * epoch, "redundancy": 20 * epoch, "variance_factor": 1.0,
        "test": ModelTest(statistic, 20, 50.0, statistic <= 50),
        "week": WEEK, "tow": TOW + epoch, "satellites_used": 9, "satellites_seen": 11,
        "lat_deg": math.degrees(latitude), "lon_deg": math.degrees(longitude), "height_m": height,
        "speed_mps": 1.0, "sigma_velocity_east_mps": 0.1, "sigma_velocity_north_mps": 0.1,
        "sigma_east_m": 0.4, "sigma_north_m": 0.8, "sigma_up_m": 1.0,
        "ellipse_major_m": 2.0, "ellipse_minor_m": 1.0, "ellipse_azimuth_deg": 0.0,
    }  # fmt: skip
    return Solution(stream=stream, epoch=epoch, **usual | fields)


def linear_solution(epoch, x=(1.0, 2.0), stream="fit", **fields):
    usual = {
        "status": "ok",
        "names": [f"x{k}" for k in range(len(x))],
        "x": list(x),
        "covariance": [[0.04 * (row == column) for column in range(len(x))] for row in range(len(x))],
        "wrss": 1.0 * epoch, "redundancy": epoch, "variance_factor": 1.0,
        "test": ModelTest(1.0, 1, 10.8, True),
    }  # fmt: skip
    return Solution(stream=stream, epoch=epoch, **usual | fields)


def residuals(epoch, stream="rover", excluded="G03"):
    def pseudorange(number):
        sat = f"G{number:02}"
        return Residual(
            name=f"{sat} 1C pseudorange", sat=sat, kind="pseudorange", used=sat != excluded,
            w=25.0 if sat == excluded else math.sin(number),
            azimuth_deg=40.0 * number, elevation_deg=9.0 * number,
        )  # fmt: skip

    return Residuals(
        stream=stream, epoch=epoch, observations=[pseudorange(number) for number in range(1, 10)]
    )

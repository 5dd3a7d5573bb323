"""Solutions with known values, for the writers."""

import math

import numpy as np

from recursive_lsq.gnss.core.frames import enu_rotation, to_ecef
from recursive_lsq.gnss.core.time import utc_text
from recursive_lsq.streams.messages.outputs import ModelTest, Solution

NAMES = ["x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "clock_m", "clock_drift_mps"]
# East, north, up.
POSITION_COVARIANCE = np.array([[4.0, -1.44, 0.25], [-1.44, 9.0, -0.81], [0.25, -0.81, 16.0]])
VELOCITY_COVARIANCE = POSITION_COVARIANCE[::-1, ::-1] / 100
VELOCITY = (-3.0, 4.0, 0.5)
SATELLITES = [*(f"G{n:02d}" for n in range(1, 15)), "R03", "E11", "C21", "J02", "S23"]


def _solution(epoch, week=2400, tow=None, **fields):
    tow = 302417.0 + epoch if tow is None else tow
    common = {"stream": "rover", "names": NAMES, "wrss": 0.0, "redundancy": 0, "variance_factor": None}
    return Solution(**common | fields, epoch=epoch, week=week, tow=tow, utc=utc_text(week, tow))


def waiting(epoch=1, **changes):
    fields = {"status": "waiting", "x": None, "covariance": None, "test": None, "reason": "no ephemerides"}
    return _solution(epoch, **fields | changes, satellites_seen=3, satellites_used=0)


def fix(epoch=1, lat=-33.856784, lon=-70.651234, height=512.25, offsets=(), **changes):
    """At 12:00:00 UTC on 7 January 2026, for epoch 1."""
    rotation = enu_rotation(math.radians(lat), math.radians(lon))
    covariance = np.eye(8 + len(offsets))
    covariance[:3, :3] = rotation.T @ POSITION_COVARIANCE @ rotation
    covariance[3:6, 3:6] = rotation.T @ VELOCITY_COVARIANCE @ rotation
    position = to_ecef(math.radians(lat), math.radians(lon), height)
    fields = {
        "status": "ok", "names": [*NAMES, *offsets], "covariance": covariance.tolist(),
        "x": [*position, *(rotation.T @ VELOCITY).tolist(), 10.0, 0.1, *[2.5] * len(offsets)],
        "test": ModelTest(3.0, 4, 18.47, True), "lat_deg": lat, "lon_deg": lon, "height_m": height,
        "velocity_east_mps": -3.0, "velocity_north_mps": 4.0, "velocity_up_mps": 0.5, "speed_mps": 5.0,
        "sigma_east_m": 2.0, "sigma_north_m": 3.0, "sigma_up_m": 4.0,
        "ellipse_major_m": 7.499, "ellipse_minor_m": 4.654, "ellipse_azimuth_deg": 165.03,
        "satellites": SATELLITES, "satellites_used": 19, "satellites_seen": 20,
        "gdop": 1.9, "pdop": 1.6, "hdop": 0.9, "vdop": 1.3,
    }  # fmt: skip
    return _solution(epoch, **fields | changes)


def linear(names=("a", "b"), **changes):
    size = len(names)
    fields = {
        "stream": "bench", "epoch": 1, "status": "ok", "names": list(names), "wrss": 1.0, "redundancy": 1,
        "x": [-1.5 * (i + 1) for i in range(size)], "covariance": (np.eye(size) * 3 + 1).tolist(),
        "variance_factor": 1.0, "test": None,
    }  # fmt: skip
    return Solution(**fields | changes)

"""WGS 84 coordinates. Plain Python, so that writers and pages need no compiler."""

import math

import numpy as np
from numpy.typing import NDArray

EARTH_RADIUS_M = 6378137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3
EARTH_ROTATION_RADPS = 7.2921151467e-5
_POLAR_RATIO = math.sqrt(1 - ECCENTRICITY_SQUARED)


def to_geodetic(x: float, y: float, z: float) -> tuple[float, float, float]:
    """Latitude and longitude (rad) and ellipsoidal height (m) of an ECEF position, by Bowring's iteration."""
    p = math.hypot(x, y)
    reduced = math.atan2(z, p * _POLAR_RATIO)
    latitude = reduced
    for _ in range(2):
        latitude = math.atan2(
            z + ECCENTRICITY_SQUARED / _POLAR_RATIO * EARTH_RADIUS_M * math.sin(reduced) ** 3,
            abs(p - ECCENTRICITY_SQUARED * EARTH_RADIUS_M * math.cos(reduced) ** 3),
        )
        reduced = math.atan2(_POLAR_RATIO * math.sin(latitude), math.cos(latitude))
    sine = math.sin(latitude)
    surface = EARTH_RADIUS_M * math.sqrt(1 - ECCENTRICITY_SQUARED * sine * sine)
    return latitude, math.atan2(y, x), p * math.cos(latitude) + z * sine - surface


def to_ecef(latitude: float, longitude: float, height: float) -> tuple[float, float, float]:
    """The ECEF position of a latitude and longitude (rad) and an ellipsoidal height (m)."""
    normal = EARTH_RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    p = (normal + height) * math.cos(latitude)
    z = (normal * (1 - ECCENTRICITY_SQUARED) + height) * math.sin(latitude)
    return p * math.cos(longitude), p * math.sin(longitude), z


def enu_rotation(latitude: float, longitude: float) -> NDArray[np.float64]:
    """The matrix that turns an ECEF vector into east, north and up."""
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    rotation = np.empty((3, 3))
    rotation[0, 0], rotation[0, 1], rotation[0, 2] = -sin_lon, cos_lon, 0.0
    rotation[1, 0], rotation[1, 1], rotation[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    rotation[2, 0], rotation[2, 1], rotation[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return rotation

"""The solid Earth tide, after section 7.1.1 of the IERS Conventions (2010), to about a millimetre.

The permanent tide is part of the displacement, so that positions are conventionally tide-free, as ITRF's are.
The terms left out are each under 0.5 mm. Ocean loading and the pole tide need data that no input gives.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.models.sun_moon import Vector, days_since_j2000, sun_and_moon

_EARTH_RADIUS_M = 6378136.6
_MASS_RATIOS = (332946.0482, 0.0123000371)  # of the Sun and the Moon to the Earth
_LOVE_3, _SHIDA_3 = 0.292, 0.015
# The mantle's lag: the imaginary parts of the Love and Shida numbers.
_LAG_DIURNAL, _LAG_SEMIDIURNAL, _LAG_SHIDA = -0.0025, -0.0022, -0.0007
_SHIDA_DIURNAL, _SHIDA_SEMIDIURNAL = 0.0012, 0.0024  # l⁽¹⁾, from the Earth's flattening and rotation
# Diurnal tides whose Love numbers differ from the nominal ones. The first three columns multiply the mean
# longitudes of the Moon and the Sun and the negated one of the lunar node; the fourth is a phase (degrees).
# Then come the radial amplitudes in and out of phase and the transverse one in phase (mm).
_DIURNAL_TIDES = (
    (-2, 0, 0, 0.0, -0.51, 0.0, -0.02),  # O1
    (0, -2, 0, 0.0, -1.23, -0.07, 0.06),  # P1
    (0, 0, -1, 0.0, -0.22, 0.01, 0.01),
    (0, 0, 0, 0.0, 12.00, -0.78, -0.67),  # K1
    (0, 0, 1, 0.0, 1.73, -0.12, -0.10),
    (0, 1, 0, -283.2, -0.50, -0.01, 0.03),  # ψ1, whose phase is that of the solar perigee
)


def solid_tide(time: float, position: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
    """The ECEF displacement (m) of the ground at an ECEF position, at GPS seconds since 1980."""
    x, y, z = map(float, position)
    return np.array(tidal_displacement(time, (x, y, z), sun_and_moon(time)))


def tidal_displacement(time: float, position: Vector, bodies: tuple[Vector, Vector]) -> Vector:
    """As `solid_tide`, for a caller that has the positions of the Sun and the Moon."""
    latitude, longitude = _spherical(position)
    east, north, up = _frequency_dependent(time, latitude, longitude)
    for mass_ratio, body in zip(_MASS_RATIOS, bodies, strict=True):
        more_east, more_north, more_up = _raised_by(body, mass_ratio, latitude, longitude)
        east, north, up = east + more_east, north + more_north, up + more_up
    outward = up * math.cos(latitude) - north * math.sin(latitude)
    return (
        outward * math.cos(longitude) - east * math.sin(longitude),
        outward * math.sin(longitude) + east * math.cos(longitude),
        up * math.sin(latitude) + north * math.cos(latitude),
    )


def _spherical(position: Vector) -> tuple[float, float]:
    x, y, z = position
    return math.atan2(z, math.hypot(x, y)), math.atan2(y, x)


def _raised_by(body: Vector, mass_ratio: float, latitude: float, longitude: float) -> Vector:
    """East, north and up of one body's tide: equations 7.5, 7.6 and 7.8 to 7.11."""
    declination, body_longitude = _spherical(body)
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_dec, cos_dec = math.sin(declination), math.cos(declination)
    sin_hour, cos_hour = math.sin(longitude - body_longitude), math.cos(longitude - body_longitude)
    cos_zenith = sin_lat * sin_dec + cos_lat * cos_dec * cos_hour
    parallax = _EARTH_RADIUS_M / math.hypot(*body)
    size = mass_ratio * _EARTH_RADIUS_M * parallax**3

    flattening = 1.5 * sin_lat**2 - 0.5
    love, shida = 0.6078 - 0.0006 * flattening, 0.0847 + 0.0002 * flattening
    up = love * (1.5 * cos_zenith**2 - 0.5) + parallax * _LOVE_3 * (2.5 * cos_zenith**2 - 1.5) * cos_zenith
    towards = 3 * shida * cos_zenith + parallax * _SHIDA_3 * (7.5 * cos_zenith**2 - 1.5)
    east = -towards * cos_dec * sin_hour
    north = towards * (cos_lat * sin_dec - sin_lat * cos_dec * cos_hour)

    diurnal, semidiurnal = 3 * sin_dec * cos_dec, 1.5 * cos_dec**2
    sin_twice, cos_twice = 2 * sin_hour * cos_hour, cos_hour**2 - sin_hour**2
    sin_cos_lat, cos_twice_lat = sin_lat * cos_lat, cos_lat**2 - sin_lat**2
    up -= _LAG_DIURNAL * diurnal * sin_cos_lat * sin_hour
    up -= _LAG_SEMIDIURNAL * semidiurnal * cos_lat**2 * sin_twice / 2
    north -= diurnal * (_LAG_SHIDA * cos_twice_lat * sin_hour + _SHIDA_DIURNAL * sin_lat**2 * cos_hour)
    north += semidiurnal * sin_cos_lat * (_LAG_SHIDA * sin_twice - _SHIDA_SEMIDIURNAL * cos_twice)
    east += diurnal * sin_lat * (_SHIDA_DIURNAL * cos_twice_lat * sin_hour - _LAG_SHIDA * cos_hour)
    east -= semidiurnal * cos_lat * (_LAG_SHIDA * cos_twice + _SHIDA_SEMIDIURNAL * sin_lat**2 * sin_twice)
    return size * east, size * north, size * up


def _frequency_dependent(time: float, latitude: float, longitude: float) -> Vector:
    """East, north and up of the corrections for the diurnal band: equation 7.12."""
    days = days_since_j2000(time)
    sidereal_deg = 280.4606 + 360.98564736629 * days
    moon_deg = 218.3166 + 13.17639648 * days
    sun_deg = 280.4665 + 0.98564736 * days
    node_deg = 234.9554 + 0.05295377 * days
    radial = along_east = along_north = 0.0
    for moon, sun, node, phase_deg, in_phase, out_of_phase, transverse in _DIURNAL_TIDES:
        argument_deg = sidereal_deg + 180 + moon * moon_deg + sun * sun_deg + node * node_deg + phase_deg
        angle = math.radians(argument_deg) + longitude
        sine, cosine = math.sin(angle), math.cos(angle)
        radial += in_phase * sine + out_of_phase * cosine
        along_east += transverse * cosine
        along_north += transverse * sine
    return (
        along_east * math.sin(latitude) / 1000,
        along_north * math.cos(2 * latitude) / 1000,
        radial * math.sin(2 * latitude) / 1000,
    )

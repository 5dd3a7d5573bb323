"""The geophysical models, against figures from pysolid 0.3.4 and cssrlib 1.2.1, and against the sky."""

import math

import numba
import numpy as np
import pytest

from recursive_lsq.gnss.core.frames import enu_rotation, to_ecef
from recursive_lsq.gnss.core.time import WEEK_S, from_calendar, from_utc
from recursive_lsq.gnss.models.attitude import (
    YAW_LIMITS,
    body_axes,
    follows_nominal_yaw,
    sun_angles,
    yaw_limits,
)
from recursive_lsq.gnss.models.mapping import (
    gradient_mapping,
    hydrostatic_coefficients,
    hydrostatic_mapping,
    wet_coefficients,
    wet_mapping,
)
from recursive_lsq.gnss.models.relativity import path_delay
from recursive_lsq.gnss.models.sun_moon import sun_and_moon
from recursive_lsq.gnss.models.tides import solid_tide
from recursive_lsq.gnss.models.wind_up import wind_up


def seconds(week_and_tow):
    return week_and_tow[0] * WEEK_S + week_and_tow[1]


def site(latitude_deg, longitude_deg):
    angles = math.radians(latitude_deg), math.radians(longitude_deg)
    return np.array(to_ecef(*angles, 0.0)), enu_rotation(*angles)


@numba.njit
def mappings(latitude, time, sine, height):
    hydrostatic = hydrostatic_mapping(hydrostatic_coefficients(latitude, time), sine, height)
    return hydrostatic, wet_mapping(wet_coefficients(latitude), sine), gradient_mapping(sine)


@numba.njit
def wind_up_and_path_delay(satellite, receiver, sight, sun, east, north, previous):
    x, y, _ = body_axes(satellite, (0.0, 0.0, 3000.0), sun)
    return wind_up(sight, x, y, east, north, previous), path_delay(satellite, receiver)


@numba.njit
def attitude(position, velocity, sun, limits):
    beta, angle = sun_angles(position, velocity, sun)
    return beta, angle, follows_nominal_yaw(limits[0], beta, angle, 26560e3)


@pytest.mark.parametrize(
    ("latitude", "height", "elevation", "date", "hydrostatic", "wet"),
    [
        (55.5, 60.0, 5, (2020, 6, 25), 10.12409, 10.73911),
        (-33, 1500.0, 7, (2026, 1, 21), 7.64929, 7.92648),
        (8, 0.0, 15, (2023, 10, 1), 3.79866, 3.83333),
        (79, 400.0, 3, (2024, 2, 1), 14.84918, 16.32350),
    ],
)
def test_niells_mapping(latitude, height, elevation, date, hydrostatic, wet):
    e = math.radians(elevation)
    got = mappings(math.radians(latitude), seconds(from_calendar(*date)), math.sin(e), height)
    assert got == pytest.approx((hydrostatic, wet, 1 / (math.sin(e) * math.tan(e) + 0.0032)), abs=2e-5)


@pytest.mark.parametrize(
    ("latitude", "longitude", "utc", "east_north_up"),
    [
        (2, 162, (2005, 2, 23, 0), (0.0264, -0.0343, 0.2229)),
        (-32, -28, (2025, 4, 23, 4), (-0.0041, 0.0047, -0.0735)),
        (-15, 18, (2006, 1, 24, 8), (-0.0159, -0.0181, 0.1618)),
        (6, -61, (2021, 6, 22, 12), (0.0571, 0.0292, 0.1479)),
        (-33, -17, (2026, 2, 11, 16), (-0.0204, 0.006, -0.0558)),
        (-50, -86, (2013, 1, 21, 20), (-0.0331, 0.0085, -0.0412)),
    ],
)
def test_the_solid_tide(latitude, longitude, utc, east_north_up):
    position, rotation = site(latitude, longitude)
    displacement = solid_tide(seconds(from_utc(*from_calendar(*utc))), position)
    assert rotation @ displacement == pytest.approx(east_north_up, abs=0.001)


def test_the_moon_covers_the_sun_in_the_eclipse_of_april_2024():
    position, rotation = site(25.29, -104.14)
    bodies = np.array(sun_and_moon(seconds(from_utc(*from_calendar(2024, 4, 8, 18, 17, 18))))) - position
    sun, moon = bodies / np.linalg.norm(bodies, axis=1, keepdims=True)
    assert math.degrees(np.linalg.norm(sun - moon)) < 0.015
    assert math.degrees(math.asin(rotation[2] @ sun)) == pytest.approx(69.8, abs=0.2)


@pytest.mark.parametrize(
    ("date", "latitude", "longitude", "satellite_km", "cycles", "delay_m"),
    [
        ((2024, 7, 5, 1), -66, -5, (20481, -1121, -16874), -0.1666, 0.01344),
        ((2024, 4, 5, 18), 73, -74, (-819, -1661, 26495), -0.2907, 0.01291),
        ((2024, 2, 5, 23), -2, -36, (10293, -22449, -9774), -0.4357, 0.01395),
        ((2024, 1, 5, 15), 49, 69, (3357, 8559, 24918), 0.4635, 0.01315),
    ],
)
def test_wind_up_and_path_delay(date, latitude, longitude, satellite_km, cycles, delay_m):
    """cssrlib was given this Sun. Its antenna points east, which is a quarter of a cycle from north."""
    receiver, rotation = site(latitude, longitude)
    satellite = 1e3 * np.array(satellite_km)
    sight = (satellite - receiver) / np.linalg.norm(satellite - receiver)
    sun, _ = sun_and_moon(seconds(from_calendar(*date)))
    vectors = map(tuple, (satellite, receiver, sight, sun, rotation[0], rotation[1]))
    got = wind_up_and_path_delay(*vectors, cycles + 7.0)
    assert got[0] == pytest.approx(cycles + 7 - 0.25, abs=1e-4)
    assert got[1] == pytest.approx(delay_m, abs=1e-5)


@pytest.mark.parametrize(
    ("block", "beta", "from_midnight", "known"),
    [
        ("BLOCK IIR-M", 1, -175, False),
        ("BLOCK IIR-M", 1, 175, True),  # it has yet to fall behind
        ("BLOCK IIR-M", 5, 0, True),  # it keeps to the law in the shadow
        ("BLOCK IIF", 5, -10, False),
        ("BLOCK IIF", 5, 179, True),
        ("GLONASS-M", -13, 2, False),
        ("GALILEO-2", -3, 8, False),
        ("GALILEO-1", -3, 8, True),
        ("BLOCK IIF", 20, 0, True),
    ],
)
def test_when_the_attitude_is_known(block, beta, from_midnight, known):
    # A polar orbit in the x-z plane, whose normal is -y. Midnight is at -x.
    angle, tilt = math.radians(from_midnight), math.radians(beta)
    position = -26560e3 * math.cos(angle), 0.0, -26560e3 * math.sin(angle)
    velocity = 3870 * math.sin(angle), -7.2921151467e-5 * position[0], -3870 * math.cos(angle)
    sun = 1.5e11 * math.cos(tilt), -1.5e11 * math.sin(tilt), 0.0
    got = attitude(position, velocity, sun, np.array([tuple(yaw_limits("G", block))], YAW_LIMITS))
    assert got == pytest.approx((beta, from_midnight, known), abs=1e-6)

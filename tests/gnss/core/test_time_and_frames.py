import math

import numpy as np
import pytest

from recursive_lsq.gnss import to_ecef, to_geodetic
from recursive_lsq.gnss.core import time
from recursive_lsq.gnss.core.frames import enu_rotation


@pytest.mark.parametrize(
    ("date", "week"), [((1980, 1, 6), 0), ((1999, 8, 22), 1024), ((2006, 1, 1), 1356), ((2019, 4, 7), 2048)]
)
def test_weeks_begin_on_their_published_days(date, week):
    assert time.from_calendar(*date) == (week, 0.0)
    assert time.to_calendar(week, 0.0).timetuple()[:3] == date


def test_utc_shows_the_leap_second_of_2016():
    assert [time.utc_text(1930, tow) for tow in (16.0, 17.5, 18.0)] == [
        "2016-12-31T23:59:59.000Z",
        "2016-12-31T23:59:60.500Z",
        "2017-01-01T00:00:00.000Z",
    ]
    assert time.from_utc(*time.from_calendar(2016, 12, 31, 23, 59, 59)) == (1930, 16.0)
    assert time.from_utc(*time.from_calendar(2017, 1, 1)) == (1930, 18.0)


def test_rounding_carries_into_the_minute_and_the_week():
    assert time.utc_text(2200, 77.9996) == "2022-03-06T00:01:00.000Z"
    assert time.normalise(2200, -1e-12) == (2200, 0.0)
    assert time.normalise(2200, 604801.0) == (2201, 1.0)


def test_the_ellipsoid_has_its_defined_axes():
    assert to_ecef(0, 0, 0) == (6378137.0, 0.0, 0.0)
    assert to_ecef(math.pi / 2, 0, 0)[2] == pytest.approx(6356752.3142, abs=1e-4)
    assert to_geodetic(0.0, 0.0, -6356852.3142) == pytest.approx((-math.pi / 2, 0, 100), abs=1e-4)


def test_coordinates_come_back_from_the_ground_to_low_orbit():
    places = np.random.default_rng(1).uniform((-1.57, -3.14, -1e3), (1.57, 3.14, 2e6), (300, 3))
    for place in places:
        assert to_ecef(*to_geodetic(*to_ecef(*place))) == pytest.approx(to_ecef(*place), abs=1e-6, rel=0)


def test_east_north_and_up_are_the_directions_in_which_the_coordinates_grow():
    place = np.array([0.9, -2.0, 100.0])
    steps = [
        np.subtract(to_ecef(*place + step), to_ecef(*place)) for step in np.diag([1e-7, 1e-7, 1])[[1, 0, 2]]
    ]
    assert enu_rotation(*place[:2]) == pytest.approx(steps / np.linalg.norm(steps, axis=1)[:, None], abs=1e-6)

import math

import pytest

from recursive_lsq.dashboard.report.figures import inside_ellipse
from recursive_lsq.dashboard.report.truth import TrueTrack, load_truth
from recursive_lsq.errors import InputError
from tests.dashboard.made_up import ecef, gnss_solution

START = 2400 * 604800 + 1000.0  # 2026-01-04 00:16:40 GPS time, 00:16:22 UTC


def error(truth, time, **offset):
    solution = gnss_solution(1, **offset)
    return truth.error(time, solution.lat_deg, solution.lon_deg, solution.height_m)


@pytest.mark.parametrize("text", ["47,8,400", " (47.0, 8.0, 400) ", "{} {} {}".format(*ecef())])
def test_a_point_holds_at_all_times(text):
    assert error(load_truth(text), 123.0, east=3, north=-4, up=5) == pytest.approx((3, -4, 5), abs=1e-3)


def test_without_a_height_there_is_no_vertical_error():
    east, north, up = error(load_truth("47,8"), 0.0, east=3, north=-4)
    assert ((east, north), up) == (pytest.approx((3, -4), abs=1e-3), None)


def test_a_track_is_interpolated_but_not_across_a_gap_nor_beyond_its_ends():
    times = [0, 1, 2, 3, 10, 11]
    truth = TrueTrack([ecef(east=10 * time) for time in times], times)
    assert error(truth, 1.25, east=12.5) == pytest.approx((0, 0, 0), abs=1e-3)
    assert error(truth, 3.001, east=30) == pytest.approx((0, 0, 0), abs=1e-3)
    assert [error(truth, time) for time in (-1, 5, 11.5)] == [None] * 3


_X, _Y, _Z = ecef()


@pytest.mark.parametrize(
    "text",
    [
        f"gps_seconds,x,y,z\n{START},{_X},{_Y},{_Z}\n",
        "Survey\r\n\r\nWeek;TOW;Latitude (deg);Longitude (deg);Height [m]\r\n2400;1000,0;47,0;8,0;400,0\r\n",
        "utc,lat,lon,alt\n2026-01-04 00:16:23,1,1,1\n2026-01-04 00:16:22,47,8,400\n2026-01-04 00:16:21,,,\n",
        "time\tlat\tlon\th\n2026-01-04T01:16:22+01:00\t47\t8\t400\n",
        "GPST,lat_deg,lon_deg,height_m\n2026/01/04 00:16:40.000,47,8,400\n",
        "lat,lon,height\n47,8,400\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them(tmp_path, text, encoding):
    path = tmp_path / "truth.csv"
    path.write_bytes(text.encode(encoding))
    assert error(load_truth(str(path)), START, north=2) == pytest.approx((0, 2, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a,b\n1,2\n", "columns headed x, y and z"),
        ("lat,lon\n", "no positions"),
        ("lat,lon\n47,8\n48,8\n", "line 3: a track needs times"),
        ("time,lat,lon\n2026-01-04 00:16:22,47,8\n", "line 2: .* GPS time or UTC"),
        ("gps_seconds,x,y,z\n1,10,20,30\n", "line 2: .* no ECEF position"),
        ("gps_seconds,lat,lon\n1,120,8\n", "line 2: .* no latitude"),
        ("gps_seconds,lat,lon\n1,47,8\n2,47,east\n", "line 3: under 'lon', 'east' is not a number"),
        ("gps_seconds,lat,lon\n1,47,8\n1,48,8\n", "line 3: an earlier row has this time"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, complaint):
    path = tmp_path / "truth.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=f"truth.csv: .*{complaint}"):
        load_truth(str(path))


@pytest.mark.parametrize("text", ["47", "47,5 8,5", "nan,8", "47,8,inf", "1000,2000,3000", "no-such.csv"])
def test_a_bad_point_is_refused(text):
    with pytest.raises(InputError, match="--truth"):
        load_truth(text)


def test_the_ellipses_azimuth_runs_clockwise_from_north():
    east, north = 9.9 * math.sin(math.radians(30)), 9.9 * math.cos(math.radians(30))
    assert inside_ellipse(east, north, (10, 1, 30))
    assert not inside_ellipse(-east, north, (10, 1, 30))
    assert not inside_ellipse(north, east, (10, 1, 30))

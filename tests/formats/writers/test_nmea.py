import datetime as dt

import pytest
from pynmeagps import VALCKSUM, NMEAReader

from recursive_lsq.formats.writers import open_writer
from recursive_lsq.formats.writers.geoid import geoid_height_m
from recursive_lsq.formats.writers.nmea import sentences
from tests.formats.solutions import fix, waiting


def parsed(solution):
    lines = sentences(solution).splitlines(keepends=True)
    assert all(len(line) <= 82 and line.endswith(b"\r\n") for line in lines)
    return [NMEAReader.parse(line, validate=VALCKSUM) for line in lines]


def test_pynmeagps_reads_every_value_back():
    rmc, gga, *gsas, gst = parsed(fix())
    assert (rmc.date, rmc.time, gga.time, gst.time) == (dt.date(2026, 1, 7), *[dt.time(12)] * 3)
    for sentence in (rmc, gga):
        assert (sentence.lat, sentence.lon) == pytest.approx((-33.856784, -70.651234), abs=2e-8)
    assert (rmc.spd * 1852 / 3600, rmc.cog) == pytest.approx((5.0, 323.1), abs=1e-3)
    assert (gga.numSV, gga.HDOP) == (19, 0.9)
    assert gga.sep == pytest.approx(geoid_height_m(-33.856784, -70.651234), abs=0.05)
    assert gga.alt + gga.sep == pytest.approx(512.25)
    assert (gst.stdLat, gst.stdLong, gst.stdAlt) == (3, 2, 4)
    assert (gst.stdMajor, gst.stdMinor, gst.orient) == (3.06, 1.90, 165.03)
    used = [(int(gsa.systemId), getattr(gsa, f"svid_{slot:02d}")) for gsa in gsas for slot in range(1, 13)]
    others = [(1, 36), (2, 67), (3, 11), (4, 21), (5, 2)]
    assert [each for each in used if each[1]] == [*((1, number) for number in range(1, 15)), *others]
    assert {(gsa.PDOP, gsa.HDOP, gsa.VDOP) for gsa in gsas} == {(1.6, 0.9, 1.3)}


@pytest.mark.parametrize(
    ("solution", "flags"),
    [
        (fix(), (1, "A", "A", 3)),
        (fix(status="adapted"), (1, "A", "A", 3)),
        (fix(status="coasting", satellites=[], satellites_used=0), (6, "V", "E", 3)),
        (fix(status="unreliable"), (0, "V", "N", 1)),
        (waiting(), (0, "V", "N", 1)),
    ],
)
def test_only_a_tested_solution_is_called_valid(solution, flags):
    rmc, gga, gsa, *_ = parsed(solution)
    assert (gga.quality, rmc.status, rmc.posMode, gsa.navMode) == flags
    assert (gga.lat == "") == (solution.status == "waiting")


def test_rounding_carries_and_long_values_fit():
    solution = fix(
        lat=9.9999999999, lon=-179.9999999999, height=12345.678, hdop=1234.5,
        velocity_east_mps=-1e-6, velocity_north_mps=300.0,
    )  # fmt: skip
    assert b",1000.000000,N,18000.000000,W," in sentences(solution)
    rmc, gga, *_ = parsed(solution)
    assert (rmc.cog, gga.HDOP) == (0, 99.9)


def test_a_leap_second_is_the_sixty_first():
    assert sentences(fix(week=1930, tow=17.25)).startswith(b"$GNRMC,235960.250,")


def test_the_file_holds_the_same_sentences(tmp_path):
    with open_writer(tmp_path / "a.nmea") as writer:
        writer.write(waiting(1))
        writer.write(fix(2))
    assert (tmp_path / "a.nmea").read_bytes() == sentences(waiting(1)) + sentences(fix(2))


@pytest.mark.parametrize(
    ("kind", "quality", "mode"),
    [("differential", 2, "D"), ("float", 5, "F"), ("fixed", 4, "R"), ("precise", 5, "P")],
)
def test_a_corrected_solution_gives_its_kind_age_and_station(kind, quality, mode):
    solution = fix(lat=-33.856784123, height=512.2534, fix=kind, correction_age_s=1.24, base_id=7)
    rmc, gga, *_ = (
        NMEAReader.parse(line, validate=VALCKSUM) for line in sentences(solution).splitlines(True)
    )
    assert (gga.quality, rmc.posMode, gga.diffAge, gga.diffStation) == (quality, mode, 1.2, 7)
    if kind != "differential":
        assert gga.lat == pytest.approx(-33.856784123, abs=2e-9)  # 0.2 mm
        assert gga.alt + gga.sep == pytest.approx(512.2534, abs=1e-4)

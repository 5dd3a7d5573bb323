"""Whose measurements a stream holds: stations, the receiver's own fix, and corrections in a rover's log."""

import math
import struct

import pyrtcm
import pytest
import pyubx2
from pynmeagps import GET, NMEAMessage

from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.core.frames import to_ecef
from recursive_lsq.gnss.core.observations import SLIP
from tests.formats.raw.frames import (
    DATE,
    TOW,
    bits,
    decode,
    epochs,
    msm,
    nav_pvt,
    nmea,
    novatel,
    rawx,
    rtcm,
    station_position,
)
from tests.formats.sbf.blocks import named

LAT, LON = -33.5, -70.25
BASE_M = to_ecef(math.radians(LAT), math.radians(LON), 500.0)
METRE_DEG = 1 / 110_900


def gga(lat_deg, lon_deg, rtk=False):
    where = f"33{(-lat_deg - 33) * 60:010.7f},S,070{(-lon_deg - 70) * 60:010.7f},W"
    return nmea(f"GNGGA,120000,{where},{4 if rtk else 1},9")


def bestpos(lat_deg, lon_deg, rtk=False):
    return novatel(42, struct.pack("<IIdd48x", 0, 50 if rtk else 16, lat_deg, lon_deg))


def observed(second, station=0, **options):
    return msm(1077, (TOW + second) * 1000, station=station, **options)


def run(stream, **options):
    decoder = RawDecoder(DATE, **options)
    return epochs(decoder.feed(stream) + decoder.flush()), " | ".join(decoder.notes())


def seconds(found):
    return [round(epoch.tow - TOW) for epoch in found]


@pytest.mark.parametrize("number", [1005, 1006])
def test_a_station_is_described_by_its_messages(number):
    texts = [bytes([len(text)]) + text for text in (b"TRM59800.00 SCIS", b"1", b"SEPT POLARX5", b"5.4", b"2")]
    payload = texts[0] + b"\0" + b"".join(texts[1:])
    equipment = rtcm(bits((1033, 12), (77, 12), *((byte, 8) for byte in payload)))
    position = station_position(BASE_M, 77, number)
    found = decode(observed(0, 77) + position + equipment + observed(1, 77) + position, DATE, patience_s=60)
    station, theirs = found[0].station, pyrtcm.RTCMReader.parse(position)
    assert found[1].station is station
    assert station.position_m == pytest.approx((theirs.DF025, theirs.DF026, theirs.DF027), abs=1e-6)
    assert (station.id, station.position_source) == (77, f"RTCM {number}")
    assert (station.antenna, station.receiver) == ("TRM59800.00     SCIS", "SEPT POLARX5")
    assert len(station.receiver) == pyrtcm.RTCMReader.parse(equipment).DF227


def test_a_position_holds_from_its_message_on_and_zeros_are_none():
    moved = (BASE_M[0] + 900, *BASE_M[1:])
    stream = b"".join(station_position(at) + observed(i) for i, at in enumerate([BASE_M, moved, (0, 0, 0)]))
    first, second, third = (epoch.station.position_m for epoch in decode(stream, DATE, patience_s=60))
    assert (first, second) == (pytest.approx(BASE_M, abs=1e-4), pytest.approx(moved, abs=1e-4))
    assert third is None


@pytest.mark.parametrize("patience_s", [0, 60])
@pytest.mark.parametrize("report", [nav_pvt, gga, bestpos])
@pytest.mark.parametrize(
    ("away_m", "rtk", "own"), [(0, False, True), (8, False, True), (3, True, False), (318, False, False)]
)
def test_the_receivers_fix_tells_its_own_rtcm_from_corrections(report, away_m, rtk, own, patience_s):
    fix = report(LAT - away_m * METRE_DEG, LON, rtk=rtk)
    stream = station_position(BASE_M) + b"".join(observed(second) + fix for second in range(5))
    found, notes = run(stream, patience_s=patience_s)
    assert seconds(found) == (list(range(5)) if own else [])
    assert (f"{away_m} m from the receiver's own fix, are corrections" in notes) != own
    assert len(run(stream, base=True)[0]) == 5


def other_reports(lat_deg, lon_deg):
    """The same fix, as the makers' libraries write it."""
    x, y, z = to_ecef(math.radians(lat_deg), math.radians(lon_deg), 500.0)
    ecef_cm = {"ecefX": round(x * 100), "ecefY": round(y * 100), "ecefZ": round(z * 100)}
    angles = {"lat": lat_deg, "lon": lon_deg}
    ubx_fields = {"POSECEF": ecef_cm, "HPPOSECEF": ecef_cm, "SOL": ecef_cm | {"gpsFix": 3}}
    for name, fields in (ubx_fields | {"POSLLH": angles, "HPPOSLLH": angles}).items():
        yield pyubx2.UBXMessage("NAV", f"NAV-{name}", pyubx2.GET, **fields).serialize()
    for name in ("RMC", "GLL", "GNS"):
        yield NMEAMessage("GN", name, GET, status="A", posMode="A", **angles).serialize()
    yield named("PVTCartesian", Type=1, X=x, Y=y, Z=z)
    yield named("PVTGeodetic", Type=1, Latitude=math.radians(lat_deg), Longitude=math.radians(lon_deg))


def test_every_kind_of_report_gives_the_fix():
    for fix in other_reports(LAT - 318 * METRE_DEG, LON):
        found, notes = run(station_position(BASE_M) + fix + observed(0))
        assert found == [] and "318 m from the receiver's own fix" in notes, fix


def receipt(name, station):
    fields = {"refStation": station, "correctionId": station, "protocol": 1, "errStatus": 1}
    return pyubx2.UBXMessage("RXM", name, pyubx2.GET, msgType=1077, **fields).serialize()


@pytest.mark.parametrize("name", ["RXM-RTCM", "RXM-COR"])
def test_without_a_fix_the_receivers_receipts_show_what_it_got(name):
    def log(received):
        return b"".join(observed(second, 7) + receipt(name, received) for second in range(4))

    found, notes = run(station_position(BASE_M, 7) + log(7))
    assert found == [] and "station 7 are corrections" in notes
    assert len(run(station_position(BASE_M, 7) + log(8))[0]) == 4
    assert len(run(station_position(BASE_M, 7) + nav_pvt(LAT, LON) + log(7))[0]) == 4
    assert len(run(log(7))[0]) == 4  # the rover's own, under the same ID as its base


def test_a_virtual_station_is_named_as_one():
    position = station_position(BASE_M, computed=True)
    assert pyrtcm.RTCMReader.parse(position).DF141 == 1
    found, notes = run(position + observed(0))
    assert len(found) == 1 and "virtual station" in notes
    assert run(position + observed(0), base=True)[1] == run(station_position(BASE_M) + observed(0))[1] == ""


@pytest.mark.parametrize(("fix", "open_question"), [(b"", True), (nav_pvt(LAT, LON), False)])
def test_a_station_that_no_fix_confirms_is_left_in_question(fix, open_question):
    decoder = RawDecoder(DATE)
    decoder.feed(station_position(BASE_M) + fix + b"".join(map(observed, range(4))))
    assert any("corrections that a rover got" in each for each in decoder.caveats()) == open_question


def test_corrections_are_refused_before_the_rover_has_a_fix_or_the_base_a_position():
    stream = station_position(BASE_M) + (observed(0) + nav_pvt(0, 0, fix_type=0)) + observed(1)
    assert run(stream)[0] == []
    late = b"".join(nav_pvt(LAT - 0.1, LON, rtk=True) + observed(second) for second in range(20))
    assert run(late + station_position(BASE_M) + observed(20))[0] == []


def test_a_stray_fix_does_not_stop_a_bases_own_log():
    fixes = [nav_pvt(LAT + 0.1 * (second == 5), LON) for second in range(9)]
    stream = station_position(BASE_M) + b"".join(fix + observed(i) for i, fix in enumerate(fixes))
    assert len(run(stream)[0]) == 9


def test_without_a_stations_position_the_epochs_carry_the_fix_while_it_is_recent():
    found, _ = run(observed(0) + nav_pvt(LAT, LON) + b"".join(map(observed, range(1, 6))), patience_s=60)
    assert [epoch.receiver_fix_deg for epoch in found] == [pytest.approx((LAT, LON))] * 4 + [None] * 2


def test_a_rovers_log_with_corrections_serves_as_rover_and_as_base():
    stream = station_position(BASE_M) + b"".join(observed(s) + rawx(TOW + s - 0.004) for s in range(4))
    rover, notes = run(stream + observed(100))
    assert [epoch.tow for epoch in rover] == [TOW + second - 0.004 for second in range(4)]
    assert "--base" in notes
    base, _ = run(rawx(TOW - 1) + stream, base=True)
    assert [epoch.tow for epoch in base] == [TOW + second for second in range(4)]
    assert len(run(rawx(TOW) + rawx(TOW + 1), base=True)[0]) == 2


def test_two_stations_are_never_mixed():
    both = b"".join(observed(s, 9, sats=[9], more=True) + observed(s, 1, sats=[1]) for s in range(5))
    stream = station_position(BASE_M, 9) + both + b"".join(observed(s, 9, sats=[9]) for s in range(5, 200))
    rover, notes = run(stream, patience_s=60)
    assert [epoch.observations["sat"].tolist() for epoch in rover] == [[1]] * 5
    assert "200 observation messages of station 9" in notes
    base, _ = run(stream, patience_s=60, base=True)
    assert [epoch.observations["sat"].tolist() for epoch in base] == [[9]] * 200


def test_a_station_that_takes_over_is_followed_with_new_ambiguities():
    found, notes = run(b"".join(observed(second, 1 if second < 4 else 2) for second in range(9)), base=True)
    assert seconds(found) == [0, 1, 2, 3, 6, 7, 8]
    assert [epoch.station.id for epoch in found] == [1] * 4 + [2] * 3
    assert [epoch.observations["flags"][0] & SLIP for epoch in found] == [0, 0, 0, 0, 1, 0, 0]
    assert "station changed" in notes


@pytest.mark.parametrize("maker", ["NovAtel", "Unicore"])
def test_corrections_inside_another_protocols_frames_are_not_taken(maker):
    found, notes = run(b"".join(novatel(233, observed(s), maker == "Unicore") for s in range(3)))
    assert found == []
    assert f"3 {maker} messages: convert the log" in notes


def test_rtcm_among_bytes_of_an_unknown_protocol_is_doubted_once():
    decoder, warnings = RawDecoder(DATE), []
    for second in range(5):
        decoder.feed(bytes(900) + station_position(BASE_M) + observed(second))
        warnings += decoder.new_warnings()
        decoder = RawDecoder.from_bytes(decoder.to_bytes())
    assert len(warnings) == 1
    assert "may be corrections" in warnings[0]

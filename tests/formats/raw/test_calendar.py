import datetime as dt
import struct

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.decoder import MAX_HELD_BYTES
from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.gnss.core.time import utc_text
from tests.formats.raw.frames import (
    DATE,
    HIROSHIMA,
    ROLLOVER,
    TOW,
    WEEK,
    bits,
    decode,
    encoded,
    galileo_orbit,
    glonass_ms,
    gps_orbit,
    legacy,
    msm,
    nmea,
    orbits,
    rawx,
    rtcm,
    times,
    ubx,
)
from tests.support import data

EPOCH = msm(1077, TOW * 1000)
NOON = dt.datetime(2024, 5, 15, 12, tzinfo=dt.UTC).timestamp() - 18  # Unix time of EPOCH
YEARS_LATER = NOON + 1000 * 86400


@pytest.mark.parametrize("days", range(-3, 4))
def test_a_date_within_three_days_will_do(days):
    stream = legacy(1012, glonass_ms(TOW - 1) % 2**27) + EPOCH
    assert times(decode(EPOCH, DATE + dt.timedelta(days))) == [(WEEK, TOW)]
    assert times(decode(msm(1087, glonass_ms(TOW)), DATE + dt.timedelta(days))) == [(WEEK, TOW)]
    assert times(decode(stream, DATE + dt.timedelta(days))) == [(WEEK, TOW - 1), (WEEK, TOW)]


@pytest.mark.parametrize(
    "clue",
    [
        galileo_orbit(),
        date_frame(DATE),
        nmea("GNRMC,120000.00,A,4717.11,N,00833.91,E,0.0,,150524,,,A"),
        ubx(0x0107, struct.pack("<4xH6B80x", 2024, 5, 15, 12, 0, 0, 7)),
    ],
)
@pytest.mark.parametrize("now", [None, YEARS_LATER])
def test_the_data_give_the_week_and_nothing_before_is_lost(clue, now):
    decoder = RawDecoder()
    assert decoder.feed(gps_orbit(toe=TOW + 20000) + EPOCH, now) == []
    messages = decoder.feed(clue, now)
    assert times(messages) == [(WEEK, TOW)]
    assert (orbits(messages)[0].sat, orbits(messages)[0].week) == ("G05", WEEK)


@pytest.mark.parametrize(
    ("case", "date"), [(HIROSHIMA, dt.date(2022, 12, 13)), (ROLLOVER, dt.date(2018, 7, 14))]
)
def test_recordings_date_themselves_whatever_the_wall_clock_says(case, date):
    recording = data(*case).read_bytes()[:200000]
    expected = encoded(decode(recording, date, patience_s=60))
    assert encoded(decode(recording, patience_s=60)) == expected
    assert encoded(decode(recording, now=YEARS_LATER, patience_s=60)) == expected
    assert encoded(decode(recording, date, YEARS_LATER, patience_s=60)) == expected


def test_without_any_clue_the_error_names_the_remedy():
    with pytest.raises(InputError, match="--date"):
        decode(EPOCH)
    with pytest.raises(InputError, match="1970-01-01"):
        RawDecoder(dt.date(1970, 1, 1))


def test_ten_bit_weeks_follow_the_date_or_say_what_they_assumed():
    stream = gps_orbit() + EPOCH
    earlier = decode(stream, DATE - dt.timedelta(weeks=1024))
    assert (orbits(earlier)[0].week, times(earlier)) == (WEEK - 1024, [(WEEK - 1024, TOW)])
    decoder = RawDecoder()
    assert times(decoder.feed(stream) + decoder.flush()) == [(WEEK, TOW)]
    assert "2024-05-15" in decoder.notes()[0]
    assert "--date" in decoder.notes()[0]


def test_live_input_takes_the_wall_clock_at_once_and_after_a_long_silence():
    decoder = RawDecoder()
    assert times(decoder.feed(EPOCH, NOON + 1)) == [(WEEK, TOW)]
    assert times(decoder.feed(msm(1077, (TOW - 86400) * 1000), NOON + 6 * 86400)) == [(WEEK + 1, TOW - 86400)]


def test_a_wall_clock_that_is_off_decides_after_a_minute():
    decoder = RawDecoder()
    assert decoder.feed(EPOCH, NOON + 3000) == []
    assert times(decoder.feed(msm(1077, (TOW + 61) * 1000), NOON + 3061)) == [(WEEK, TOW), (WEEK, TOW + 61)]
    assert "wall clock" in decoder.notes()[0]


def test_a_leftover_orbit_does_not_date_the_stream():
    stream = galileo_orbit(14, WEEK - 30, TOW - 100020) + EPOCH + galileo_orbit()
    assert times(decode(stream)) == [(WEEK, TOW)]


def test_ephemerides_correct_a_wrong_date():
    decoder = RawDecoder(DATE - dt.timedelta(weeks=5))
    stream = EPOCH + galileo_orbit(1) + gps_orbit(2) + gps_orbit(3) + msm(1077, TOW * 1000 + 1000)
    assert times(decoder.feed(stream)) == [(WEEK - 5, TOW), (WEEK, TOW + 1)]
    assert "check --date" in decoder.notes()[0]


@pytest.mark.parametrize("stated", [WEEK, WEEK + 1])
def test_an_orbit_across_the_end_of_the_week_gets_the_week_of_its_reference_time(stated):
    stream = msm(1077, 604000_000) + gps_orbit(week=stated, toe=0) + galileo_orbit(week=stated, toe=603600)
    assert [orbit.week for orbit in orbits(decode(stream, dt.date(2024, 5, 18)))] == [WEEK + 1, WEEK]


def test_waiting_for_the_week_is_bounded_and_keeps_the_orbits():
    decoder = RawDecoder()
    big = msm(1077, TOW * 1000, sats=range(1, 33), signals=(2, 10))
    decoder.feed(galileo_orbit(toe=TOW - 60000) + big * (MAX_HELD_BYTES // len(big) + 5))
    assert len(decoder.to_bytes()) < 10000  # the orbit was the best clue there would be
    decoder = RawDecoder()
    decoder.feed(big * (3 * MAX_HELD_BYTES // len(big)))
    assert len(decoder.to_bytes()) < 1.1 * MAX_HELD_BYTES
    assert "unknown week" in decoder.notes()[0]


@pytest.mark.parametrize("step_s", [7200, 3 * 86400])
def test_a_source_of_orbits_alone_keeps_up_with_the_days(step_s):
    """The last orbit is for the start of the next week, and gives the week in which it is sent."""
    decoder = RawDecoder()
    for tow in range(597600 - 3 * 86400, 597601, step_s):
        decoder.feed(gps_orbit(toe=tow), NOON - TOW + tow)
    (orbit,) = orbits(decoder.feed(gps_orbit(toe=0), NOON - TOW + 598000))
    assert (orbit.week, orbit.toe_s) == (WEEK + 1, 0)


def test_a_file_of_orbits_alone_keeps_up_with_the_days():
    stream = b"".join(gps_orbit(toe=tow) for tow in range(TOW, 604800, 7200)) + gps_orbit(toe=0)
    assert orbits(decode(stream, DATE))[-1].week == WEEK + 1


@pytest.mark.parametrize("error_s", [-5 * 86400, 9 * 86400, -604800, -400 * 86400])
def test_a_stream_follows_the_wall_clock_that_dated_it_when_that_is_mended(error_s):
    decoder = RawDecoder()
    for second in (0, 61):
        wrong = times(decoder.feed(msm(1077, (TOW + second) * 1000), NOON + error_s + second))
    assert wrong[-1][0] != WEEK
    decoder = RawDecoder.from_bytes(decoder.to_bytes())
    assert times(decoder.feed(msm(1077, (TOW + 62) * 1000), NOON + 62)) == [(WEEK, TOW + 62)]


def test_a_given_date_is_not_given_up_for_the_wall_clock():
    assert times(decode(EPOCH, DATE - dt.timedelta(weeks=5), NOON + 600)) == [(WEEK - 5, TOW)]


@pytest.mark.parametrize("weeks", [-1, 0, 1, 30])
@pytest.mark.parametrize("gps_week", [WEEK, WEEK + 1])
def test_orbits_move_a_stream_to_the_right_week_just_before_its_end(weeks, gps_week):
    stream = b"".join(
        msm(1077, (604200 + sat) * 1000)
        + gps_orbit(sat, gps_week, 0)
        + galileo_orbit(sat, toe=603600) * (sat > 4)
        for sat in range(1, 10)
    )
    date = dt.date(2024, 5, 18) + dt.timedelta(weeks=weeks)
    assert times(decode(stream, date))[-1] == (WEEK, 604209)
    messages = decode(stream, date, patience_s=60)
    assert {week for week, _ in times(messages)} == {WEEK}
    assert {(orbit.sat[0], orbit.week) for orbit in orbits(messages)} == {("G", WEEK + 1), ("E", WEEK)}


def test_gps_orbits_alone_date_the_end_of_a_week():
    assert times(decode(gps_orbit(toe=0) + msm(1077, 604200_000))) == [(WEEK, 604200)]


@pytest.mark.parametrize("day", [7, 14, 19])
def test_the_recorded_rollover_finds_its_week_from_a_wrong_date(day):
    found = times(decode(data(*ROLLOVER).read_bytes()[:300000], dt.date(2018, 7, day), patience_s=60))
    assert {week for week, _ in found} == {2009}


@pytest.mark.parametrize(("stated", "taken"), [(19, 19), (18, None), (17, None), (100, None)])
def test_a_new_leap_second_is_taken_from_the_data(stated, taken):
    system_parameters = rtcm(bits((1013, 12), (0, 50), (stated, 8)))
    glonass = msm(1087, glonass_ms(TOW - (taken or 18) + 18))
    for stream in (rawx(TOW, leaps=stated), system_parameters + glonass):
        decoder = RawDecoder(DATE)
        (epoch,) = decoder.feed(stream)
        assert (epoch.tow, epoch.leap_seconds) == (TOW, taken)
        assert any("19 s ahead of UTC" in note for note in decoder.notes()) == bool(taken)
    assert utc_text(WEEK, TOW, taken) == f"2024-05-15T11:59:{60 - (taken or 18)}.000Z"

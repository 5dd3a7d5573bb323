"""Septentrio SBF, against RTKLIB, pysbf2, and the RINEX that was made from a recorded log."""

import gzip
import random

import numpy as np
import pyrtcm
import pytest

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP, Station
from recursive_lsq.gnss.core.signals import satellite_name, signal_id, signal_name
from tests.formats.has.pages import MASK, ORBITS, encode, message, page
from tests.formats.raw.frames import (
    DATE,
    TOW,
    WEEK,
    assert_same_observations,
    assert_same_orbits,
    bits,
    convbin,
    decode,
    encoded,
    epochs,
    ionosphere,
    msm,
    nmea,
    noise,
    orbits,
    put,
    times,
)
from tests.formats.raw.ssr_frames import assert_any_cut_gives_the_same, assert_valid, corrections, damaged
from tests.formats.sbf.blocks import (
    block,
    decoded_orbit,
    first,
    framed,
    further,
    measurements,
    named,
    raw_bits,
)
from tests.formats.ubx.test_ubx import MAKERS, stream_of
from tests.support import data

SKY = (
    first("G05", 0, [further(2), further(4, code_mm=200_000, carrier=-70_000, doppler=70_000)]),
    first("R07", 8, [further(11)], info=13 << 3),
    first("E11", 17, [further(20), further(21)]),
    first("C20", 28, [further(30)]),
    first("J03", 6, [further(26)], code_mm=38_000_000_000),
)
ACCURACY_INDEX = {"G": 3, "J": 3, "C": 2, "E": 107, "R": 0}


def signals(epoch):
    return [
        satellite_name(sat) + " " + signal_name(signal) for sat, signal, *_ in epoch.observations.tolist()
    ]


def test_a_recorded_log_agrees_with_its_rinex_and_its_text_of_pages():
    decoder = RawDecoder()
    ours = decoder.feed(gzip.decompress(data("ppp-has-tokyo", "G5P3162a_15m.sbf.gz").read_bytes()))
    names = "G5P3162a.obs.gz", "G5P3162a.nav.gz", "e6b_pages.txt.gz"
    theirs = list(open_inputs([data("ppp-has-tokyo", name) for name in names]))
    assert (len(epochs(ours)), len(epochs(theirs))) == (900, 899)
    for mine, other in zip(epochs(ours), epochs(theirs), strict=False):
        rows, expected = mine.observations, other.observations
        # The log says that E6 was tracked on its data component, which RTKLIB does not heed.
        names = np.where(rows["signal"] == signal_id("6B"), signal_id("6C"), rows["signal"])
        rows = rows[np.searchsorted(rows["sat"] * 512 + names, expected["sat"] * 512 + expected["signal"])]
        assert (mine.week, mine.tow) == (other.week, other.tow)
        for name in ("pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz"):
            # RINEX rounds to 0.001, and RTKLIB rounds a Doppler shift to single precision twice before that.
            assert (np.abs(rows[name] - expected[name])[~np.isnan(expected[name])] < 1e-3).all(), name
    assert assert_same_orbits(orbits(ours), orbits(theirs)) == "EG"
    assert len(corrections(ours)) == 128
    assert sorted(encoded(corrections(ours))) == sorted(encoded(corrections(theirs)))
    assert decoder.notes() == ["skipped 3 navigation subframes with wrong parity"]


@pytest.mark.parametrize("padding", [0, 4])
def test_measurements_agree_with_rtklib(tmp_path, padding):
    sky = (*SKY, first("G09", 0, [further(3)])) if not padding else [first("G09", 0, [further(2)], padding=4)]
    stream = b"".join(measurements(*sky, padding=padding, tow=TOW + k) for k in range(2))
    ours, (theirs, _) = epochs(decode(stream)), convbin(tmp_path, stream, "sbf")
    for epoch in epochs(theirs):
        epoch.observations["cn0_dbhz"] = np.nan  # version 2.4.3 gives it in the wrong unit
    assert assert_same_observations(ours, epochs(theirs)) >= 2 * 3 * (2 if padding else 9)
    assert ours[0].observations["cn0_dbhz"][:2].tolist() == [45, 30]


def test_signal_names_and_what_is_left_out():
    sky = (
        first("G05", 0, [further(2, code_mm=-4 << 16), further(3, carrier=-128 << 16), further(4, lock=255)]),
        first("G06", 0, antenna=1),
        first("G07", 17),
        first("E11", 19),
        first("C20", 31, info=2 << 3),
        first("R07", 12, [further(8, info=1 << 3)]),
    )
    decoder = RawDecoder()
    (epoch,) = decoder.feed(measurements(*sky, flags=0x40))
    assert signals(epoch) == ["G05 1C", "G05 2L", "G05 2W", "G05 5Q", "R07 1C", "R07 3Q", "E11 6B", "C20 7D"]
    assert np.isnan(epoch.observations["phase_cycles"]).tolist() == [False, *[True] * 3, *[False] * 4]
    assert np.isnan(epoch.observations["pseudorange_m"]).nonzero()[0].tolist() == [2]
    assert epoch.observations["frequency_hz"][4] == 1602e6 - 7 * 562500
    assert decoder.notes() == ["skipped 1 measurement of an unknown satellite or signal"]


def test_slips_come_from_lock_times_and_half_cycles():
    skies = [
        first("G05", 0, [further(2)]),
        first("G05", 2, [further(0)], lock=900),  # the signals change places, and so their fields' widths
        first("G05", 0, [further(2, lock=0)], lock=502, info=4),
        first("G05", 0, [further(2, lock=1)], lock=503),
    ]
    stream = b"".join(measurements(sky, tow=TOW + k) for k, sky in enumerate(skies))
    flags = [epoch.observations["flags"].tolist() for epoch in epochs(decode(stream))]
    assert flags == [[0, 0], [0, 0], [SLIP | HALF_CYCLE, SLIP], [SLIP, 0]]


@pytest.mark.parametrize(
    ("stream", "note"),
    [
        (measurements(*SKY, flags=0x80), "scrambled"),
        (measurements(*SKY, week=65535), "before the receiver knew the time"),
        (block(4109, bytes(20)), "have the receiver send MeasEpoch"),
        (measurements(*SKY[:2], SKY[2][:-8]), "fields missing"),
        (raw_bits(4017, "G05", "0" * 320, passed=False), "wrong parity"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_explained(stream, note):
    decoder = RawDecoder(DATE)
    assert decoder.feed(stream) == []
    assert note in decoder.notes()[0]


def test_the_receivers_setup_names_the_station():
    fields = [
        (b"Roof", 60),
        (b"", 100),
        (b"mosaic-X5", 20),
        (b"", 40),
        (b"TRM59800.00     SCIS", 20),
        (b"", 12),
    ]
    setup = block(5902, bytes(2) + b"".join(text.ljust(width, b"\0") for text, width in fields), week=65535)
    (epoch,) = decode(setup + measurements(*SKY))
    assert epoch.station == Station(name="Roof", receiver="mosaic-X5", antenna="TRM59800.00     SCIS")


@pytest.mark.parametrize(("stated", "expected"), [(18, None), (-128, None), (19, 19)])
def test_the_receivers_time_tells_of_a_leap_second_that_is_not_in_the_table(stated, expected):
    time = {"week": 2600}
    body = named("ReceiverTime", DeltaLS=stated)[14:]
    (epoch,) = decode(block(5914, body, **time) + measurements(*SKY, **time))
    assert epoch.leap_seconds == expected


@pytest.mark.parametrize("name", ["GPSUtc", "GALUtc"])
@pytest.mark.parametrize(("day", "expected"), [(3, 19), (4, None)])
def test_utc_parameters_tell_of_a_leap_second_once_its_day_has_ended(name, day, expected):
    utc = named(name, DEL_t_LS=18, WN_LSF=WEEK % 256, DN=day, DEL_t_LSF=19)
    assert decode(utc + measurements(*SKY))[0].leap_seconds == expected


@pytest.mark.parametrize(("number", "start"), [(4023, 62), (4022, 104)])
def test_galileos_pages_tell_of_a_leap_second(number, start):
    utc = "0" * (start - 6) + bits((18, 8), (0, 16), (WEEK, 8), (3, 3), (19, 8))
    if number == 4022:
        text = with_crc((bits((4, 6)) + utc).ljust(214, "0"))
    else:
        word = (bits((6, 6)) + utc).ljust(128, "0")
        text = with_crc(f"00{word[:112]}10{word[112:]}" + "0" * 64) + "0" * 14
    assert decode(raw_bits(number, "E11", text) + measurements(*SKY))[0].leap_seconds == 19


def test_sbf_goes_before_rtcm_observations_in_the_same_stream():
    stream = b"".join(
        measurements(*SKY, tow=TOW + k) + nmea("GPTXT,1") + msm(1074, (TOW + k) * 1000) for k in range(3)
    )
    assert times(decode(stream)) == [(WEEK, TOW + k) for k in range(3)]
    assert {len(epoch.observations) for epoch in decode(stream)} == {12}


def with_crc(text):
    return text + bits((pyrtcm.calc_crc24q(int(text, 2).to_bytes(-(-len(text) // 8))), 24))


def galileo_pages(rng, source):
    """Random pages, but for the fields that must agree or lie within bounds."""
    week, toe = (WEEK - 1024, 12), (TOW // 60, 14)
    if source == "FNAV":
        pages = {
            1: [(6, 11, 6), (12, 77, 10), (22, *toe), (94, 107, 8), (155, *week), (167, TOW, 20)],
            2: [(6, 77, 10), (104, 10, 4), (182, *week), (194, TOW + 10, 20)],
            3: [(6, 77, 10), (160, *toe), (174, *week), (186, TOW + 20, 20)],
            4: [(6, 77, 10)],
        }
    else:
        pages = {
            1: [(6, 77, 10), (16, *toe), (94, 10, 4)],
            2: [(6, 77, 10)],
            3: [(6, 77, 10), (120, 107, 8)],
            4: [(6, 77, 10), (16, 11, 6), (54, *toe)],
            5: [(73, *week), (85, TOW, 20)],
        }
    for number, places in pages.items():
        text = noise(rng, 214 if source == "FNAV" else 128)
        for start, value, width in [(0, number, 6), *places]:
            text = put(text, start, width, value)
        if source == "FNAV":
            yield raw_bits(4022, "E11", with_crc(text), source=20)
        else:
            yield raw_bits(
                4023, "E11", with_crc(f"00{text[:112]}10{text[112:]}" + noise(rng, 64)) + "0" * 14, 17
            )


def navigation_bits(kind, rng):
    if kind in ("INAV", "FNAV"):
        return list(galileo_pages(rng, kind))
    blocks = []
    for k, (_, number, words, *frequency) in enumerate(MAKERS[kind](rng)):
        text = bits(*((word, 30 if kind == "C" else 32) for word in words))[: 96 if kind == "R" else None]
        block_number = {"G": 4017, "J": 4066, "C": 4047, "R": 4026}[kind]
        channel = frequency[0] - 7 if frequency else 0
        blocks.append(raw_bits(block_number, f"{kind}{number:02d}", text, 0, channel, tow=TOW + 20 + 2 * k))
    return blocks


KINDS = ["G", "J", "C", "R", "INAV", "FNAV"]


def test_glonass_strings_agree_with_rtklib(tmp_path):
    stream = measurements(*SKY) + b"".join(navigation_bits("R", random.Random(0)))
    _, theirs = convbin(tmp_path, stream, "sbf")
    assert assert_same_orbits(orbits(decode(stream)), orbits(theirs), ignore=["health"]) == "R"


@pytest.mark.parametrize("system", MAKERS)
def test_navigation_bits_give_what_they_give_in_ubx(system):
    ours = decode(measurements(*SKY) + b"".join(navigation_bits(system, random.Random(0))))
    theirs = decode(stream_of(MAKERS[system](random.Random(0))))
    assert len(orbits(ours)) == 1
    assert (orbits(ours), ionosphere(ours)) == (orbits(theirs), ionosphere(theirs))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_a_decoded_ephemeris_is_that_of_the_navigation_bits_to_the_last_bit(kind, seed):
    start = measurements(*SKY)
    (orbit,) = orbits(decode(start + b"".join(navigation_bits(kind, random.Random(seed)))))
    assert orbits(decode(start + decoded_orbit(orbit, ACCURACY_INDEX[orbit.sat[0]]))) == [orbit]


def test_glonass_strings_of_different_frames_are_not_joined():
    *early, last = navigation_bits("R", random.Random(0))
    late = block(4026, last[14:], tow=TOW + 26 + 30)
    assert orbits(decode(measurements(*SKY) + b"".join(early) + late)) == []


def ionosphere_block(name="GPSIon", prn=5):
    return named(name, PRN=prn, alpha_0=2.0**-27, alpha_3=-(2.0**-24), beta_0=90112.0, beta_3=-65536.0)


@pytest.mark.parametrize(("name", "prn", "system"), [("GPSIon", 5, "G"), ("BDSIon", 160, "C")])
def test_decoded_ionosphere_coefficients(name, prn, system):
    (model,) = ionosphere(decode(ionosphere_block(name, prn)))
    assert (model.system, model.alpha, model.beta) == (
        system,
        (2**-27, 0, 0, -(2**-24)),
        (90112, 0, 0, -65536),
    )


def every_block():
    rng, pages = random.Random(1), encode(message(0, "110000", MASK + ORBITS) + bytes(53))
    blocks = [measurements(*SKY), ionosphere_block(), block(5902, bytes(300))]
    blocks += [named(name) for name in ("ReceiverTime", "GPSUtc", "PVTCartesian")]
    blocks += [each for kind in KINDS for each in navigation_bits(kind, rng)]
    blocks += [decoded_orbit(orbit, 1) for orbit in orbits(decode(b"".join(blocks)))]
    for number in (40, 90):
        blocks.append(raw_bits(4024, "E11", bits((int.from_bytes(page(pages[number - 1], 2, number)), 512))))
    return [*blocks, measurements(*SKY, tow=TOW + 1)]


def test_bytes_may_be_cut_anywhere_and_hold_false_starts():
    messages = assert_any_cut_gives_the_same(b"$@\0\0\0\0\x40\0$$@".join(every_block()) + bytes(64))
    assert (len(epochs(messages)), len(orbits(messages)), len(corrections(messages))) == (2, 11, 1)


def test_damaged_blocks_give_valid_messages_or_none():
    rng, blocks, decoder, count = random.Random(4), every_block(), RawDecoder(), 0
    blocks += [measurements(*SKY)] * 8
    for _ in range(60):
        messages = decoder.feed(b"".join(framed(damaged(rng, each[4:6] + each[8:])) for each in blocks))
        assert_valid(messages)
        count += len(messages)
        decoder = RawDecoder.from_bytes(decoder.to_bytes())
    assert count > 300 and decoder.skipped.total() > 300

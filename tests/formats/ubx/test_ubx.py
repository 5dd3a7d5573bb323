import contextlib
import datetime as dt
import gzip
import io
import random
from collections import Counter

import msgspec
import numpy as np
import pytest
import pyubx2
from msgspec.structs import astuple

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import Calendar
from recursive_lsq.formats.raw.checksums import bch_parity, glonass_parity, lnav_parity
from recursive_lsq.formats.raw.framing import Framer, ubx_payload, ubx_type
from recursive_lsq.formats.raw.subframes import Subframes
from recursive_lsq.formats.ubx.messages import SFRBX, read_sfrbx
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from tests.formats.raw.frames import (
    DATE,
    TOW,
    WALK,
    WEEK,
    assert_same_observations,
    assert_same_orbits,
    bits,
    convbin,
    decode,
    epochs,
    ionosphere,
    msm,
    noise,
    orbits,
    put,
    rawx,
    sfrbx,
    times,
    ubx,
)
from tests.support import data

COEFFICIENTS = int.from_bytes(bytes([11, 2, 255, 254, 44, 3, 253, 250]))
ALPHA = (11 * 2**-30, 2 * 2**-27, -(2**-24), -2 * 2**-24)
BETA = (44 * 2**11, 3 * 2**14, -3 * 2**16, -6 * 2**16)


def test_a_cold_start_agrees_with_its_rinex():
    stem = "16dBatt_no_interference_coldstart"
    ours = decode(gzip.decompress(data("formats", f"{stem}.ubx.gz").read_bytes()))
    # The RINEX goes on for longer than the UBX log does.
    theirs = epochs(open_inputs([data("formats", f"{stem}.obs.gz")]))[: len(epochs(ours))]
    assert len(theirs) == 562
    assert assert_same_observations(epochs(ours), theirs, by_band=True) > 43000
    last_s = ours[-1].tow
    navigation = [
        o for o in orbits(open_inputs([data("formats", f"{stem}.nav.gz")])) if o.sent_s < last_s - 30
    ]
    # It also has one Galileo orbit from ten minutes before the satellite began to send it.
    navigation = [o for o in navigation if o.sat[0] != "E" or o.sent_s > o.toe_s]
    assert len(navigation) == len(orbits(ours)) == 28
    assert assert_same_orbits(orbits(ours), navigation) == "EG"


def test_measurements_agree_with_pyubx2():
    recording = data(*WALK).read_bytes()[:60000]
    reader = pyubx2.UBXReader(io.BytesIO(recording), protfilter=pyubx2.UBX_PROTOCOL, quitonerror=0)
    messages = [parsed for _, parsed in reader if parsed and parsed.identity == "RXM-RAWX"]
    assert len(messages) > 10
    for epoch, theirs in zip(epochs(decode(recording)), messages, strict=True):
        assert (epoch.week, epoch.tow) == (theirs.week, theirs.rcvTow)
        rows = {row["pseudorange_m"]: row for row in epoch.observations}
        assert len(rows) == theirs.numMeas
        for index in range(1, theirs.numMeas + 1):
            given = {
                name[:-3]: value for name, value in vars(theirs).items() if name.endswith(f"_{index:02d}")
            }
            row = rows[given["prMes"]]
            assert row["sat"] % 100 == given["svId"] % 100
            assert (row["doppler_hz"], row["cn0_dbhz"]) == (given["doMes"], given["cno"])
            assert row["pseudorange_sigma_m"] == 0.01 * 2 ** given["prStd"]
            assert row["doppler_sigma_hz"] == 0.002 * 2 ** given["doStd"]
            if given["cpValid"] and given["cpStd"] < 15:
                assert (row["phase_cycles"], row["phase_sigma_cycles"]) == (
                    given["cpMes"],
                    0.004 * given["cpStd"],
                )
                assert bool(row["flags"] & HALF_CYCLE) != given["halfCyc"]
            else:
                assert np.isnan(row["phase_cycles"])


def test_recorded_subframes_agree_with_rtklib_and_with_each_other(tmp_path):
    recording = data(*WALK).read_bytes()
    ours = orbits(decode(recording))
    _, navigation = convbin(tmp_path, recording, "ubx", dt.date(2025, 8, 28))
    assert {"C", "G"} <= set(assert_same_orbits(ours, orbits(navigation)))
    # Galileo sends the same orbit, though not the same clock, in I/NAV and F/NAV.
    fnav = [msgspec.structs.replace(o, source="INAV") for o in ours if o.source == "FNAV"]
    pairs = [o for o in ours if o.source == "INAV" and (o.sat, o.toe_s) in {(f.sat, f.toe_s) for f in fnav}]
    assert len(pairs) >= 5
    assert_same_orbits(fnav, pairs, ignore=("af0_s", "af1_sps", "tgd2_s", "health"))
    clocks = {(orbit.sat, orbit.toe_s): orbit.af0_s for orbit in fnav}
    assert all(abs(clocks[orbit.sat, orbit.toe_s] - orbit.af0_s) < 1e-8 for orbit in pairs)


# Subframes of random bits, but for the few fields that must make sense. Places are the interface documents'.


def lnav(rng, gnss, sv, utc=0):
    """`utc` holds the leap seconds, the week and day of the next, and the count after it."""
    fields = {
        1: [(48, 10, WEEK), (60, 4, 3), (168, 8, 77), (176, 16, TOW // 16)],
        2: [(48, 8, 77), (184, 4, 10), (216, 16, TOW // 16)],
        3: [(216, 8, 77)],
        4: [(48, 2, 1), (50, 6, 56), (56, 64, COEFFICIENTS), (192, 32, utc)],
    }
    for number, places in fields.items():
        text = noise(rng, 240)
        for place in [(0, 8, 0x8B), (24, 17, TOW // 6 + number), (43, 3, number), *places]:
            text = put(text, *place)
        words, parity = [], 0
        for start in range(0, 240, 24):
            parity = lnav_parity(word := int(text[start : start + 24], 2), parity)
            words.append(word << 6 | parity)
        yield gnss, sv, words


def d2(rng, sv):
    toe = TOW // 8
    fields = {
        1: [(60, 4, 2), (64, 13, WEEK - 1356), (77, 5, toe >> 12), (90, 12, toe)],
        2: [(46, 6, COEFFICIENTS >> 58), (60, 22, COEFFICIENTS >> 36), (90, 22, COEFFICIENTS >> 14),
            (120, 14, COEFFICIENTS)],
        5: [(124, 1, 0)],
        6: [(76, 4, 12)],
        7: [(80, 2, toe >> 15), (90, 15, toe)],
    }  # fmt: skip
    for page in range(1, 11):
        text, sow = noise(rng, 300), TOW + 3 * (page - 1)
        for place in [(0, 11, 0x712), (15, 3, 1), (18, 8, sow >> 12), (30, 12, sow), (42, 4, page)]:
            text = put(text, *place)
        for place in fields.get(page, []):
            text = put(text, *place)
        first, *others = (int(text[start : start + 30], 2) for start in range(0, 300, 30))
        words = [w & ~0xFF | bch_parity(w >> 19) << 4 | bch_parity(w >> 8 & 0x7FF) for w in others]
        yield 3, sv, [first & ~15 | bch_parity(first >> 4 & 0x7FF), *words]


def strings(rng, sv, frame=1):
    fields = {1: [(9, 12, 15 << 7)], 2: [(9, 7, 61)], 3: [(20, 1, 0)], 4: [(59, 11, 136), (70, 5, sv)]}
    for number, places in fields.items():
        text = noise(rng, 77)
        for place in [(0, 5, number), *places]:
            text = put(text, *place)
        text += bits((glonass_parity(int(text, 2)), 8), (0, 11))
        yield 6, sv, [*(int(text[start : start + 32], 2) for start in (0, 32, 64)), 7 << 16 | frame], 10


MAKERS = {
    "G": lambda rng: lnav(rng, 0, 9),
    "J": lambda rng: lnav(rng, 5, 2),
    "C": lambda rng: d2(rng, 3),
    "R": lambda rng: strings(rng, 17),
}


def stream_of(subframes):
    return rawx(TOW) + b"".join(sfrbx(*subframe) for subframe in subframes)


@pytest.mark.parametrize("system", MAKERS)
@pytest.mark.parametrize("seed", range(4))
def test_random_subframes_agree_with_rtklib(tmp_path, system, seed):
    stream = stream_of(MAKERS[system](random.Random(seed)))
    ours = decode(stream)
    _, navigation = convbin(tmp_path, stream, "ubx")
    # RTKLIB gives all three bits of GLONASS's Bn, of which only the first tells of health.
    assert assert_same_orbits(orbits(ours), orbits(navigation), ["health"] * (system == "R")) == system
    expected = [] if system == "R" else [(system, ALPHA, BETA)]
    assert [(model.system, model.alpha, model.beta) for model in ionosphere(ours)] == expected


def test_the_newer_geostationary_satellites_send_d2_too():
    assert [orbit.sat for orbit in orbits(decode(stream_of(d2(random.Random(0), 60))))] == ["C60"]


@pytest.mark.parametrize("system", MAKERS)
def test_a_flipped_bit_spoils_no_orbit(system):
    for bit in range(30):
        subframes = list(MAKERS[system](random.Random(0)))
        subframes[2][2][1] ^= 1 << bit
        decoder = RawDecoder()
        assert orbits(decoder.feed(stream_of(subframes))) == []
        assert decoder.skipped == {"navigation subframe(s) with wrong parity": 1}


def test_a_flipped_bit_in_a_galileo_page_is_caught():
    reader = pyubx2.UBXReader(
        io.BytesIO(data(*WALK).read_bytes()), protfilter=pyubx2.UBX_PROTOCOL, parsing=False
    )
    pages = {
        frame[8]: bytearray(frame[6:-2]) for frame, _ in reader if frame[2:4] == b"\2\x13" and frame[6] == 2
    }
    decoder = RawDecoder(DATE)
    for signal in (1, 3):
        pages[signal][13] ^= 4
        decoder.feed(ubx(0x0213, bytes(pages[signal])))
    assert decoder.skipped == {"navigation subframe(s) with wrong parity": 2}


def test_pieces_of_different_frames_are_not_joined():
    first, second = list(strings(random.Random(0), 17, 1)), list(strings(random.Random(1), 17, 2))
    assert orbits(decode(stream_of(first[:2] + second[2:]))) == []
    assert orbits(decode(stream_of(first[:2] + second))) == orbits(decode(stream_of(second))) != []


def test_subframes_from_before_the_receiver_knew_the_time_are_kept():
    decoder = RawDecoder()
    assert (
        decoder.feed(rawx(18.0, week=0) + b"".join(sfrbx(*each) for each in lnav(random.Random(0), 0, 9)))
        == []
    )
    messages = decoder.feed(rawx(TOW))
    assert [(orbit.sat, orbit.week) for orbit in orbits(messages)] == [("G09", WEEK)]
    assert times(messages) == [(WEEK, TOW)]
    assert decoder.notes() == ["skipped 1 epoch measured before the receiver knew the time"]


def test_slips_come_from_lock_times_and_half_cycles():
    steps = [(64500, 7), (64500, 7), (900, 7), (1900, 3), (2900, 15), (3900, 1), (4900, 7), (5900, 7)]
    stream = b"".join(
        rawx(TOW + second, lock=lock, status=status) for second, (lock, status) in enumerate(steps)
    )
    assert [epoch.observations["flags"][0] for epoch in decode(stream)] == [
        0,
        0,
        SLIP,
        HALF_CYCLE,
        SLIP,
        0,
        SLIP,
        0,
    ]


def test_glonass_has_its_frequency_and_nameless_satellites_are_left_out():
    (epoch,) = decode(
        rawx(TOW, signals=[(6, 4, 0), (6, 4, 2), (6, 255, 0), (4, 1, 0), (0, 1, 99)], frequency=13)
    )
    assert epoch.observations["frequency_hz"].tolist() == [1602e6 + 6 * 562500, 1246e6 + 6 * 437500]


def test_rtcm_observations_beside_rawx_are_not_taken_twice():
    stream = b"".join(rawx(TOW + second - 0.002) + msm(1077, (TOW + second) * 1000) for second in range(3))
    assert times(decode(stream)) == [(WEEK, TOW + second - 0.002) for second in range(3)]
    assert times(decode(stream + msm(1077, (TOW + 100) * 1000)))[-1] == (WEEK, TOW + 100)


def test_a_count_with_bit_7_set_is_taken_from_the_length():
    payload = bytearray(rawx(TOW, signals=[(0, 5, 0), (5, 4, 12)])[6:-2])
    payload[11] |= 0x80
    (epoch,) = decode(ubx(0x0215, bytes(payload)))
    names = [(satellite_name(sat), signal_name(signal)) for sat, signal, *_ in epoch.observations.tolist()]
    assert names == [("G05", "1C"), ("J04", "1E")]


def test_the_phase_of_geostationary_beidou_agrees_with_rtklib(tmp_path):
    frame = rawx(TOW, signals=[(3, 3, 1), (3, 20, 0)])
    ours = decode(frame)
    assert assert_same_observations(ours, convbin(tmp_path, frame, "ubx")[0]) == 8
    assert (ours[0].observations["phase_cycles"] % 1).tolist() == [0.5, 0]


def test_a_gap_beyond_the_lock_counters_range_is_a_slip():
    found = decode(rawx(TOW) + rawx(TOW + 60) + rawx(TOW + 130))
    assert [epoch.observations["flags"][0] & SLIP for epoch in found] == [0, 0, SLIP]


@pytest.mark.parametrize(
    ("leaps", "weeks_ahead", "day", "future", "expected"),
    [
        (18, 0, 4, 19, [None, 19]),  # at the end of this Wednesday
        (18, 20, 4, 19, [None, None]),
        (19, -3, 7, 19, [19, 19]),
        (18, -385, 7, 18, [None, None]),
        (19, 0, 200, 19, [None, None]),
        (19, 0, 4, 23, [None, None]),
    ],
)
def test_the_satellites_announce_a_leap_second(leaps, weeks_ahead, day, future, expected):
    utc = int.from_bytes(bytes([leaps, (WEEK + weeks_ahead) % 256, day, future]))
    decoder = RawDecoder()
    decoder.feed(stream_of(lnav(random.Random(0), 0, 9, utc)))
    decoder, midnight = RawDecoder.from_bytes(decoder.to_bytes()), 4 * 86400 + 18
    found = decoder.feed(rawx(midnight - 1) + rawx(midnight + 1))
    assert [epoch.leap_seconds for epoch in found] == expected


def test_recorded_utc_parameters_are_the_same_in_every_message():
    log = gzip.decompress(data("rtk-galway-walk", "base-20181009-1220.ubx.gz").read_bytes())
    found = {}
    for frame in Framer().split(log + data(*WALK).read_bytes(), Counter()):
        if ubx_type(frame) == SFRBX and (subframe := read_sfrbx(ubx_payload(frame))):
            with contextlib.suppress(BadFrame):
                Subframes().add(subframe, 0.0, calendar := Calendar())
            if calendar.utc:
                found.setdefault((subframe.sat[0], subframe.signal), set()).add(astuple(calendar.utc))
    assert found.keys() >= {("G", 0), ("E", 1), ("E", 3)}
    assert set.union(*found.values()) == {(18, 1929 % 256, 7, 18)}  # the last day of 2016


def test_qzss_l1cb_is_signal_1e():
    (epoch,) = decode(rawx(TOW, signals=[(5, 4, 12)]))
    assert [
        (satellite_name(sat), signal_name(signal)) for sat, signal, *_ in epoch.observations.tolist()
    ] == [("J04", "1E")]

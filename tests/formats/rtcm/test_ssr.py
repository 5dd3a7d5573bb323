"""RTCM SSR and IGS SSR, against pyrtcm and on frames made to order."""

import datetime as dt
import itertools
import random
from collections import Counter

import pyrtcm
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.framing import Framer, rtcm_frame, rtcm_payload
from recursive_lsq.gnss.core.time import WEEK_S
from tests.formats.raw.frames import DATE, TOW, WEEK, bits, decode, msm, times
from tests.formats.raw.ssr_frames import (
    assert_any_cut_gives_the_same,
    assert_valid,
    code_biases,
    combined,
    corrections,
    damaged,
    random_ssr,
    ssr,
)
from tests.support import data

RTCM_ORDER = ("orbit", "clock", "code", "combined", "accuracy", "high_rate")
IGS_ORDER = ("orbit", "clock", "combined", "high_rate", "code", "phase", "accuracy")
# The first number, and the bits of a satellite and of its issue of data.
RTCM = {"G": (1057, 6, 8), "R": (1063, 5, 8), "E": (1240, 6, 10), "J": (1246, 4, 8), "C": (1258, 6, 18)}
IGS = {"G": 21, "R": 41, "E": 61, "J": 81, "C": 101}
KINDS = [
    *((s, first + k, c, *widths) for s, (first, *widths) in RTCM.items() for k, c in enumerate(RTCM_ORDER)),
    *((s, first + k, c, 6, 8) for s, first in IGS.items() for k, c in enumerate(IGS_ORDER)),
]
# pyrtcm's names in RTCM SSR and in IGS SSR, and the metres in its unit.
THEIR_FIELDS = {
    "offset_m": ("DF365 DF366 DF367", "IDF013 IDF014 IDF015", -1e-3),
    "rate_mps": ("DF368 DF369 DF370", "IDF016 IDF017 IDF018", -1e-3),
    "clock": ("DF376 DF377 DF378", "IDF019 IDF020 IDF021", 1e-3),
    "high_rate": ("DF390", "IDF022", 1e-3),
    "code": ("DF383", "IDF025", 1),
    "phase": ("", "IDF028", 1),
    "discontinuity": ("", "IDF031", 1),
    "integer": ("", "IDF029", 1),
    "iode": ("DF071 DF392 DF459 DF434 DF471", "IDF012", 1),
    "sat": ("DF068 DF384 DF252 DF429 DF488", "IDF011", 1),
}


def first_code_biases(parsed):
    """Each follows the number of its signal."""
    biases = {}
    for (_, signal), (key, bias) in itertools.pairwise(vars(parsed).items()):
        if key.startswith(("DF383", "IDF025")):
            biases.setdefault((key.split("_")[1], signal), bias)
    return list(biases.values())


def compare_with_pyrtcm(frame, message):
    """Returns the number of values compared."""
    parsed = pyrtcm.RTCMReader.parse(frame)
    phases = [bias for each in message.phase_biases for bias in each.biases.values()]
    lists = message.clocks, message.high_rate_clocks, message.code_biases, message.phase_biases
    ours = {
        "offset_m": [value for each in message.orbits for value in each.offset_m],
        "rate_mps": [value for each in message.orbits for value in each.rate_mps],
        "clock": [value for c in message.clocks for value in (c.c0_m, c.c1_mps, c.c2_mps2)],
        "high_rate": [each.offset_m for each in message.high_rate_clocks],
        "code": [bias for each in message.code_biases for bias in each.biases_m.values()],
        "phase": [each.bias_m for each in phases],
        "discontinuity": [each.discontinuity for each in phases],
        "integer": [int(each.integer) for each in phases],
        "iode": [each.iode for each in message.orbits],
        "sat": [int(each.sat[1:]) for each in message.orbits or sum(lists, message.accuracies)],
    }
    for name, (rtcm_names, igs_names, unit) in THEIR_FIELDS.items():
        names = f"{rtcm_names} {igs_names}".split()
        theirs = [unit * value for key, value in vars(parsed).items() if key.split("_")[0] in names]
        if name == "code":
            theirs = first_code_biases(parsed)
        assert ours[name] == pytest.approx(theirs, rel=1e-12), name
    return sum(map(len, ours.values()))


@pytest.mark.parametrize(("system", "number", "content", "sat_bits", "issue_bits"), KINDS)
def test_every_kind_agrees_with_pyrtcm(request, system, number, content, sat_bits, issue_bits):
    if number < 256 and content == "orbit":
        reason = "pyrtcm reads the radial rate of an IGS orbit message before the cross-track offset"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    # All are of the same instant: RTCM SSR gives GLONASS's and BeiDou's in their own time scales.
    tow = TOW if number < 256 else {"R": (TOW - 18 + 10800) % 86400, "C": TOW - 14}.get(system, TOW)
    frame = random_ssr(random.Random(number), number, content, sat_bits, issue_bits, tow)
    _, message = decode(combined(TOW) + frame, DATE)
    assert (message.week, message.tow, message.iod_ssr, message.interval_s) == (WEEK, TOW, 3, 5)
    assert message.source.endswith("SSR provider 258 solution 1")
    assert f'"{system}04"' in str(message).replace("'", '"')
    assert compare_with_pyrtcm(frame, message) >= 3


@pytest.mark.parametrize(("igs", "rtcm"), [(21, 1057), (26, 1265), (66, 1267), (106, 1270)])
def test_the_two_standards_agree_on_what_pyrtcm_cannot_check(igs, rtcm):
    content = "orbit" if igs == 21 else "phase"
    first, second = (decode(random_ssr(random.Random(1), n, content), DATE)[0] for n in (igs, rtcm))
    assert len(first.orbits or first.phase_biases) == 3
    assert (first.orbits, first.phase_biases) == (second.orbits, second.phase_biases)


@pytest.mark.parametrize(
    "name",
    [
        "formats/ssr/pygpsdata-NTRIP-4076.log",
        "formats/ssr/SSRA03IGS0_2026188140760_3epoch.rtcm3",
        "formats/ssr/idd2023229c.rtc",
        "ppp-ssr-aira/SSRA02IGS0.rtcm3",
    ],
)
def test_recordings_agree_with_pyrtcm(name):
    decoder, count = RawDecoder(DATE), 0
    for frame in Framer().split(data(name).read_bytes()[:20000], Counter()):
        count += sum(compare_with_pyrtcm(frame, message) for message in corrections(decoder.feed(frame)))
    assert count > 1000
    assert not decoder.skipped


@pytest.mark.parametrize(("index", "ura_m"), [(0, 0.0), (0b011010, 0.0395), (63, 5.4665)])
def test_user_range_accuracy(index, ura_m):
    (message,) = decode(ssr(1061, [bits((5, 6), (index, 6))]), DATE)
    assert message.accuracies[0].ura_m == pytest.approx(ura_m)


@pytest.mark.parametrize(("number", "expected"), [(1059, {"1L": 0.02}), (25, {"1L": 0.01})])
def test_the_two_standards_number_gps_l1c_differently(number, expected):
    body = bits((5, 6), (3, 5), (4, 5), (1, 14), (18, 5), (2, 14), (0, 5), (-(2**13), 14))
    assert decode(ssr(number, [body]), DATE)[0].code_biases[0].biases_m == expected


def test_of_a_signal_given_twice_the_first_counts():
    body = bits((5, 6), (3, 5), (0, 5), (179, 14), (15, 5), (96, 14), (0, 5), (105, 14))
    assert decode(ssr(1059, [body]), DATE)[0].code_biases[0].biases_m == {"1C": 1.79, "5Q": 0.96}


def test_a_satellite_whose_clock_is_not_available_gets_no_orbit_either():
    assert decode(combined(TOW, clock=-(2**21)), DATE) == []


def test_an_older_draft_with_longer_issues_of_data_is_refused():
    decoder = RawDecoder(DATE)
    assert decoder.feed(random_ssr(random.Random(0), 1258, "orbit", issue_bits=34)) == []
    assert "skipped 1 SSR message of an unknown layout" in decoder.notes()


def test_a_stream_of_corrections_alone_keeps_its_date_across_weeks():
    tows = range(TOW, TOW + 2 * WEEK_S, 86400)
    stream = b"".join(combined(tow % WEEK_S) + code_biases((tow - 43200) % WEEK_S) for tow in tows)
    expected = [WEEK * WEEK_S + tow - age for tow in tows for age in (0, 43200)]
    assert [message.time for message in decode(stream, DATE)] == expected


def test_live_corrections_are_dated_by_the_wall_clock_and_a_file_needs_a_date():
    now = dt.datetime(2024, 5, 15, 12, tzinfo=dt.UTC).timestamp()
    assert [message.week for message in RawDecoder().feed(combined(TOW + 10), now)] == [WEEK]
    with pytest.raises(InputError, match="corrections do not say their week"):
        decode(combined(TOW))


def test_a_wild_correction_does_not_move_the_observations():
    wild = b"".join(combined((TOW + days * 86400) % WEEK_S) for days in (3, 6))
    assert times(decode(msm(1074, TOW * 1000) + wild + msm(1074, TOW * 1000 + 1000), DATE)) == [
        (WEEK, TOW),
        (WEEK, TOW + 1),
    ]


def every_frame(rng):
    return [random_ssr(rng, *kind[1:], tow=TOW % 86400 if 1062 < kind[1] < 1069 else TOW) for kind in KINDS]


def test_bytes_may_be_cut_anywhere():
    assert len(assert_any_cut_gives_the_same(b"".join(every_frame(random.Random(0))))) == len(KINDS)


def test_damaged_messages_give_valid_corrections_or_none():
    rng, decoder, count = random.Random(2), RawDecoder(DATE), 0
    for _ in range(30):
        messages = decoder.feed(b"".join(rtcm_frame(damaged(rng, rtcm_payload(f))) for f in every_frame(rng)))
        assert_valid(messages)
        count += len(messages)
    assert count > 500 and decoder.skipped.total() > 100

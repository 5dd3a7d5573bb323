"""The store of state-space corrections, on orbits and messages made to order."""

import math
import random

import msgspec
import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, satellite_id, satellite_name, signal_id
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
from recursive_lsq.gnss.precise.ssr import CorrectionStore
from recursive_lsq.gnss.precise.ssr.store import MAX_WAITING
from recursive_lsq.gnss.precise.ssr_message import (
    ClockCorrection,
    CodeBiases,
    CorrectionsMessage,
    HighRateClock,
    OrbitCorrection,
    PhaseBias,
    PhaseBiases,
    RangeAccuracy,
)
from recursive_lsq.streams.messages.codec import decode_message, encode_message

WEEK, TOE = 2400, 259200.0
GPS = [f"G{number:02d}" for number in range(1, 9)]


def kepler(sat="G01", iode=7, **fields):
    zeros = "omega0_rad omega_rad delta_n_radps omega_dot_radps i_dot_radps cuc_rad cus_rad crc_m crs_m "
    values = dict.fromkeys((zeros + "cic_rad cis_rad af1_sps af2_sps2").split(), 0.0) | {
        "source": {"E": "INAV", "C": "D1D2"}.get(sat[0], "LNAV"),
        "toe_s": TOE, "toc_s": TOE, "sqrt_a_sqrtm": 5153.7, "eccentricity": 0.02, "i0_rad": 0.96,
        "m0_rad": 1.0, "af0_s": 1e-4,
    }  # fmt: skip
    return KeplerOrbit(sat=sat, iode=iode, week=WEEK, **values | fields)


def table(*orbits):
    return with_orbits(empty_table(), orbits, WEEK * WEEK_S + TOE)


TABLE = table(*map(kepler, GPS))


def message(at=0.0, source="A", **fields):
    return CorrectionsMessage(source=source, week=WEEK, tow=TOE + at, **fields)


def orbit(at=0.0, sats=("G01",), iode=7, offset_m=(0.0, 0.0, 0.0), rate_mps=(0.0, 0.0, 0.0), **fields):
    entries = (OrbitCorrection(sat=sat, iode=iode, offset_m=offset_m, rate_mps=rate_mps) for sat in sats)
    return message(at, orbits=tuple(entries), **fields)


def clock(at=0.0, c0_m=0.0, sats=("G01",), **fields):
    return message(at, clocks=tuple(ClockCorrection(sat=sat, c0_m=c0_m) for sat in sats), **fields)


def both(at=0.0, c0_m=0.0, sats=("G01",), **fields):
    return msgspec.structs.replace(orbit(at, sats, **fields), clocks=clock(at, c0_m, sats).clocks)


def stored(*messages, **options):
    store = CorrectionStore(**options)
    for each in messages:
        store.add(each)
    return store


def held(store, at, records=TABLE):
    """By satellite: the issue of data and the clock correction."""
    rows = store.advance(WEEK, TOE + at, records).corrections
    return {satellite_name(row["sat"]): (row["iode"], round(row["clock"][0], 6)) for row in rows}


def state(store, at=0.0):
    return store.advance(WEEK, TOE + at, TABLE).states(np.array([0]), WEEK, np.array([TOE + at]))[0]


def biases(store, sat, *signals):
    return store.biases(np.full(len(signals), satellite_id(sat)), np.array(list(map(signal_id, signals))))


def test_corrections_are_added_along_the_stated_axes_with_rates_from_the_middle_of_the_interval():
    plain = state(stored(both()), 30)
    position, velocity = plain[:3], plain[3:6]
    along = velocity / np.linalg.norm(velocity)
    cross = np.cross(position, velocity) / np.linalg.norm(np.cross(position, velocity))
    clocks = (ClockCorrection(sat="G01", c0_m=0.5, c1_mps=0.01, c2_mps2=0.001),)
    moved = orbit(offset_m=(1.0, 2.0, 3.0), rate_mps=(0.01, 0.02, -0.01), interval_s=20.0)
    change = state(stored(moved, message(clocks=clocks, interval_s=40.0)), 30) - plain
    np.testing.assert_allclose(
        change[:3], 1.2 * np.cross(along, cross) + 2.4 * along + 2.8 * cross, atol=1e-7
    )
    assert change[:3] @ position / np.linalg.norm(position) == pytest.approx(1.2, abs=0.1)
    np.testing.assert_allclose(change[6:], [0.5 + 0.1 + 0.1, 0.01 + 0.02], atol=1e-7)


def test_the_clock_holds_the_relativistic_term():
    anomaly = 1.0
    for _ in range(20):
        anomaly = 1.0 + 0.02 * math.sin(anomaly)
    relativity_s = -4.442807633e-10 * 0.02 * 5153.7 * math.sin(anomaly)  # IS-GPS-200, 20.3.3.3.3.1
    assert state(stored(both()))[6] == pytest.approx(SPEED_OF_LIGHT_MPS * (1e-4 + relativity_s), abs=1e-4)


def test_corrections_hold_from_their_time_until_they_age_out():
    store = stored(both(10, 1.0), both(20, 2.0, valid_s=30.0))
    seen = [held(store, at).get("G01") for at in (9, 9.999, 19, 20, 49, 51)]
    assert seen == [None, (7, 1.0), (7, 1.0), (7, 2.0), (7, 2.0), None]


def test_epochs_that_go_back_get_nothing_from_their_future_and_then_recover():
    store = stored(both(1000, 1.0))
    assert held(store, 1000) and not held(store, 0)
    store.add(both(5, 2.0))
    assert held(store, 5) == {"G01": (7, 2.0)}


def test_a_late_message_does_not_replace_a_newer_one():
    store = stored(both(10, 1.0))
    held(store, 10)
    store.add(both(0, 2.0))
    assert held(store, 11) == {"G01": (7, 1.0)}


def test_the_former_issue_serves_until_the_receiver_has_the_new_one():
    store = stored(both(0, 1.0), both(10, 2.0, iode=8))
    assert held(store, 10) == {"G01": (7, 1.0)}
    newer = table(kepler(), kepler(iode=8, toe_s=TOE + 16))
    assert held(store, 11, newer) == {"G01": (8, 2.0)}
    assert store.advance(WEEK, TOE + 11, newer).orbits["iode"].tolist() == [8]
    assert held(store, 95) == {}


@pytest.mark.parametrize(
    ("record", "iode", "matches"),
    [
        (kepler(iode=8), 7, False),
        (kepler(toe_s=TOE - 86400, toc_s=TOE - 86400), 7, False),
        (kepler(health=1), 7, False),
        (kepler("E01", 300), 300, True),
        (kepler("E01", 300), 300 - 256, True),
        (kepler("E01", 7, source="FNAV"), 7, False),
        (kepler("C20", 1, toe_s=TOE + 3600), (259200 + 3600) // 720 % 240, True),
        (kepler("C20", 1), 1, False),
    ],
)
def test_issues_of_data_by_system(record, iode, matches):
    assert bool(held(stored(both(sats=[record.sat], iode=iode)), 0, table(record))) == matches


@pytest.mark.parametrize(("tb", "matches"), [(13, True), (12, False)])
def test_glonass_is_matched_by_the_quarter_hour_of_moscow_time(tb, matches):
    record = GlonassOrbit(
        sat="R01", week=WEEK, toe_s=TOE + 900 + 18, position_m=(2.55e7, 0, 0), velocity_mps=(0, 0, 3500),
        acceleration_mps2=(0, 0, 0), af0_s=0, af1_sps=0, channel=1,
    )  # fmt: skip
    assert bool(held(stored(both(sats=["R01"], iode=tb)), 0, table(record))) == matches


def test_a_satellite_that_has_since_been_flagged_is_left_out():
    records = table(kepler(sent_s=TOE - 7000), kepler(iode=8, toe_s=TOE + 16, health=63, sent_s=TOE - 10))
    assert held(stored(both()), 0, records) == {}


def test_orbit_and_clock_of_different_solutions_are_not_mixed():
    store = stored(both(0, 1.0), clock(5, 9.0, iod_ssr=1))
    assert held(store, 5) == {"G01": (7, 1.0)}
    store.add(orbit(5, iod_ssr=1))
    assert held(store, 6) == {"G01": (7, 9.0)}


def test_a_clock_goes_with_the_orbit_of_its_time():
    records = table(kepler(), kepler(iode=8, toe_s=TOE + 16))
    store = stored(orbit(0, interval_s=60.0), clock(55, 1.0), orbit(60, iode=8, interval_s=60.0))
    assert held(store, 60, records) == {"G01": (7, 1.0)}
    store.add(clock(60, 1.7))
    assert held(store, 61, records) == {"G01": (8, 1.7)}


@pytest.mark.parametrize(("c0_m", "used_m"), [(1.02, 1.02), (1.7, 1.0)])
def test_after_a_lost_orbit_message_a_clock_that_steps_is_not_used(c0_m, used_m):
    store = stored(orbit(0, interval_s=60.0), clock(55, 1.0), clock(60, c0_m), clock(65, c0_m))
    assert held(store, 65) == {"G01": (7, used_m)}


def test_a_high_rate_clock_adds_to_its_own_clock_only_while_it_holds():
    fast = message(2, high_rate_clocks=(HighRateClock(sat="G01", offset_m=0.03),), valid_s=10.0)
    store = stored(both(0, 1.0), fast)
    assert [held(store, at)["G01"][1] for at in (1, 2, 13)] == [1.0, 1.03, 1.0]
    assert held(stored(both(0, 1.0), fast, clock(5, 2.0)), 5) == {"G01": (7, 2.0)}


def test_a_withdrawn_satellite_stops_at_once():
    assert list(held(stored(both(sats=GPS[:2]), message(5, withdrawn=("G01",))), 5)) == ["G02"]


def test_a_system_keeps_one_source_until_that_fails():
    store = stored(both(0, 1.0, GPS[:5], source="B"))
    held(store, 0)
    store.add(both(50, 2.0, GPS, source="A"))
    store.add(both(50, 3.0, ["E01"], source="C"))
    records = table(*map(kepler, [*GPS, "E01"]))
    assert held(store, 50, records) == dict.fromkeys(GPS[:5], (7, 1.0)) | {"E01": (7, 3.0)}
    assert store.sources == {"G": "B", "E": "C"}
    assert held(store, 100, records) == dict.fromkeys(GPS, (7, 2.0)) | {"E01": (7, 3.0)}


@pytest.mark.parametrize(
    ("radial_m", "stated", "setting", "expected"),
    [
        (-0.1, "auto", "auto", False),
        (1.1, "auto", "auto", True),
        (1.1, "phase_centre", "auto", False),
        (-0.1, "phase_centre", "centre_of_mass", True),
        (1.1, "auto", "phase_centre", False),
    ],
)
def test_centre_of_mass_or_phase_centre(radial_m, stated, setting, expected):
    store = stored(both(sats=GPS, offset_m=(radial_m, 0.0, 0.0), reference=stated), reference=setting)
    assert store.advance(WEEK, TOE, TABLE).corrections["centre_of_mass"].tolist() == [expected] * len(GPS)


def test_biases_and_accuracy_by_signal_until_they_age_out():
    phase = PhaseBias(bias_m=0.05, discontinuity=3, integer=True)
    extras = message(
        code_biases=(CodeBiases(sat="G01", biases_m={"1C": 1.0, "2P": 2.0, "2L": 0.0}),),
        phase_biases=(PhaseBiases(sat="G01", biases={"1C": phase}),),
        accuracies=(RangeAccuracy(sat="G01", ura_m=0.2),),
        valid_s=20.0,
    )
    store = stored(
        both(), extras, message(source="B", code_biases=(CodeBiases(sat="G01", biases_m={"5Q": 1.0}),))
    )
    assert store.advance(WEEK, TOE, TABLE).corrections["ura_m"] == [0.2]
    assert biases(store, "G01", "1C", "2W", "2X", "5Q").tolist() == [
        (1.0, 0.05, True, True, True, False, 3),
        (2.0, 0.0, True, False, False, False, 0),
        (0.0, 0.0, True, False, False, False, 0),
        (0.0, 0.0, False, False, False, False, 0),
    ]
    assert not biases(store, "E01", "1C")["has_code"]
    assert store.advance(WEEK, TOE + 21, TABLE).corrections["ura_m"] == [0.0]
    assert not any(biases(store, "G01", "1C").tolist()[0])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_of_code_biases_follows_the_broadcast_group_delays(sign):
    delays_s = dict(zip(GPS, np.linspace(-15e-9, 6e-9, len(GPS)).tolist(), strict=True))
    undo_m = {sat: 0.7 - SPEED_OF_LIGHT_MPS * delay for sat, delay in delays_s.items()}
    entries = [
        CodeBiases(sat=s, biases_m={"1W": sign * m, "2W": sign * 1.647 * m}) for s, m in undo_m.items()
    ]
    store = stored(both(sats=GPS), message(code_biases=tuple(entries)))
    held(store, 0, table(*(kepler(sat, tgd_s=delay) for sat, delay in delays_s.items())))
    assert biases(store, "G01", "1W")["code_m"] == [undo_m["G01"]]
    assert len(store.notes()) == (sign < 0)


def test_a_store_that_is_saved_or_copied_at_every_epoch_gives_the_same():
    rng, plain, saved, used = random.Random(1), CorrectionStore(), CorrectionStore(), 0
    for at in range(0, 600, 3):
        sats, when, value = rng.sample(GPS, 5), at + rng.randint(-8, 8), rng.random()
        fields = {"source": rng.choice("AAAB"), "iod_ssr": at // 200, "valid_s": rng.choice([9.0, 40.0])}
        codes = tuple(CodeBiases(sat=sat, biases_m={"1C": value}) for sat in sats)
        options = orbit(when, sats, **fields), clock(when, value, sats, **fields)
        if rng.random() < 0.7:
            each = rng.choice([*options, message(when, code_biases=codes, **fields)])
            plain.copy().add(both(at, 99.0))
            plain.add(each)
            saved.add(decode_message(encode_message(each)))
        plain.copy().advance(WEEK, TOE + at + 50, TABLE)
        expected = held(plain, at)
        assert held(saved, at) == expected
        saved = CorrectionStore.from_bytes(saved.to_bytes())
        assert biases(saved, "G01", "1C").tolist() == biases(plain, "G01", "1C").tolist()
        assert msgspec.msgpack.decode(saved.to_bytes()) == msgspec.msgpack.decode(plain.to_bytes())
        used += len(expected)
    assert used > 300


def test_what_waits_and_the_number_of_sources_are_bounded():
    many = [f"{letter}{number:02d}" for letter in "GE" for number in range(1, 100)]
    store = stored(*(clock(9000 + k, sats=many) for k in range(2 * MAX_WAITING // len(many))))
    size = len(store.to_bytes())
    for k in range(50):
        store.add(clock(9000, sats=many))
        store.add(both(k, source=str(k)))
        assert held(store, k) == {"G01": (7, 0.0)}
    assert len(store.to_bytes()) < 1.01 * size


def test_saved_states_that_cannot_be_read_are_refused():
    with pytest.raises(InputError, match="damaged"):
        CorrectionStore.from_bytes(stored(both()).to_bytes()[:-3])
    with pytest.raises(InputError, match="version 99"):
        CorrectionStore.from_bytes(msgspec.msgpack.encode({"version": 99}))


@pytest.mark.parametrize(
    "entry", ['{"sat":"G01\\n","c0_m":0}', '{"sat":"G00","c0_m":0}', '{"sat":"G01","c0_m":1e9}']
)
def test_a_message_with_an_impossible_entry_is_refused(entry):
    with pytest.raises(InputError, match=r"clocks\[0\]"):
        decode_message(f'{{"type":"corrections","source":"A","week":2400,"tow":0,"clocks":[{entry}]}}')


def test_satellites_that_a_message_leaves_out_follow_the_jump_that_the_others_share():
    store = stored(both(0, 0.2, GPS), both(10, 0.26, GPS[:3]), both(10, 0.27, GPS[3:6]))
    assert [clock_m for _, clock_m in held(store, 10).values()] == [0.26] * 3 + [0.27] * 3 + [0.26] * 2
    store.add(both(20, 0.2, GPS[:3]))
    assert [clock_m for _, clock_m in held(store, 20).values()] == [0.2] * 3 + [0.21] * 3 + [0.2] * 2


def test_a_satellite_that_waits_for_its_new_record_follows_that_jump_too():
    store = stored(both(0, 0.2, GPS), both(10, 5.0, ["G01"], iode=8), both(10, 0.26, GPS[1:]))
    assert held(store, 10)["G01"] == (7, 0.26)

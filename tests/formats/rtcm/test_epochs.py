"""RTCM epochs from senders that have one system's time wrong, or whose messages get lost."""

import random

import pytest

from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.core.observations import SLIP
from recursive_lsq.gnss.core.signals import satellite_name
from tests.formats.raw.frames import DATE, TOW, decode, glonass_ms, msm

NUMBERS = {"G": 1077, "R": 1087, "E": 1097, "C": 1127, "I": 1137}
NAMES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou", "I": "NavIC"}


def message(system, second, more, error_s=0):
    """Its satellite's number tells the second in which it was measured."""
    tow = TOW + second + error_s
    time = {"R": glonass_ms(tow), "C": (tow - 14) * 1000}.get(system, tow * 1000)
    return msm(NUMBERS[system], time, more, sats=[second % 59 + 1], signals=[22 if system == "I" else 2])


def chain(systems, second, odd="", error_s=0):
    return [message(each, second, each != systems[-1], error_s * (each == odd)) for each in systems]


def run(frames):
    """The systems by second, once it is checked that each message has the time at which it was measured."""
    decoder, found = RawDecoder(DATE), {}
    for epoch in decoder.feed(b"".join(frames)) + decoder.flush():
        second, names = round(epoch.tow - TOW), [satellite_name(sat) for sat in epoch.observations["sat"]]
        assert {int(name[1:]) for name in names} == {second % 59 + 1}
        assert second > max(found, default=-1)
        found[second] = "".join(name[0] for name in names)
    return found, " | ".join(decoder.notes())


@pytest.mark.parametrize("error_s", [1, -1, 10800, -172800])
@pytest.mark.parametrize(
    ("systems", "odd"), [("GRE", "R"), ("GR", "R"), ("RG", "R"), ("GREI", "I"), ("IGR", "I"), ("GREC", "G")]
)
@pytest.mark.parametrize(("interval_s", "first"), [(1, 0), (1, 3), (30, 3)])
def test_a_mistimed_system_is_dropped_and_named(systems, odd, error_s, interval_s, first):
    if odd != "I" and error_s % 86400 == 0:
        error_s = -3600  # GLONASS takes its day from the others: see the next test
    frames = (chain(systems, i * interval_s, odd, error_s * (i >= first)) for i in range(9))
    found, notes = run(frame for each in frames for frame in each)
    assert list(found) == list(range(0, 9 * interval_s, interval_s))
    assert [set(each) for each in found.values()] == [set(systems)] * first + [set(systems) - {odd}] * (
        9 - first
    )
    assert f"{NAMES[odd]} time is {error_s:+} s from that of the other systems" in notes


def test_glonass_does_not_side_with_a_system_that_is_whole_days_off():
    found, notes = run(frame for second in range(4) for frame in chain("GREC", second, "G", -172800))
    assert list(found.values())[1:] == ["REC"] * 3
    assert "GPS time is -172800 s" in notes


@pytest.mark.parametrize(("odd", "error_s"), [("C", 14), ("R", 18)])
def test_a_system_in_gps_time_is_repaired(odd, error_s):
    found, notes = run(frame for second in range(5) for frame in chain("GRC", second, odd, error_s))
    assert list(found.values())[2:] == ["GRC"] * 3
    assert f"{NAMES[odd]} is given theirs" in notes


def test_a_system_that_is_mended_is_used_again():
    found, _ = run(frame for second in range(8) for frame in chain("GR", second, "R", second < 4))
    assert list(found.values()) == ["G"] * 4 + ["GR"] * 4


@pytest.mark.parametrize("error_s", [1, -1, 5])
def test_a_mistimed_system_that_ends_its_own_epochs_is_dropped(error_s):
    frames = [message(each, second, False, error_s * (each == "R")) for second in range(6) for each in "GR"]
    found, notes = run(frames)
    assert found == dict.fromkeys(range(6), "G")
    assert "GLONASS" in notes


@pytest.mark.parametrize("systems", ["GR", "GREC"])
def test_lost_messages_cost_no_others_and_blame_no_system(systems):
    rng = random.Random(1)
    kept = {second: [each for each in systems if second < 2 or rng.random() < 0.6] for second in range(300)}
    found, notes = run(message(each, s, each != systems[-1]) for s, some in kept.items() for each in some)
    assert found == {second: "".join(some) for second, some in kept.items() if some}
    assert notes == ""


@pytest.mark.parametrize(("lock", "slip"), [(8, 0), (7, SLIP)])
def test_a_signal_that_was_missing_has_slipped_only_if_its_lock_is_younger_than_the_gap(lock, slip):
    """MSM4's lock times 7 and 8 are at least 2.048 and 4.096 s."""
    stream = msm(1074, TOW * 1000, sats=(1, 2), lock=4) + msm(1074, (TOW + 1) * 1000, sats=[1], lock=6)
    *_, last = decode(stream + msm(1074, (TOW + 3) * 1000, sats=(1, 2), lock=lock), DATE)
    assert last.observations["flags"].tolist() == [0, slip]

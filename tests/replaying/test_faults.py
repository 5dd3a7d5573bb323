"""Simulated logs with the faults of real ones, from the file to the position and the words."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.frames import to_geodetic
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
from recursive_lsq.replaying.run import Replay
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.formats.raw.frames import glonass_ms, msm, nav_pvt
from tests.formats.rinex_text import epochs_of, navigation, observations3, orbits_of, simulated, write
from tests.gnss.orbits.test_broadcast import selected
from tests.replaying.runs import SOUND, horizontal_errors_m, replay
from tests.service.rtcm_log import rtcm_epochs

STILL = Scenario(systems="G", motion="static", duration_s=10)
SECOND_NS = 10**9


@pytest.fixture(scope="module")
def point_m():
    return np.array(next(truth for _, truth in simulate(STILL) if truth).state[:3])


def assert_solved_at(frame, point_m):
    assert frame["status"].iloc[-1] in SOUND
    assert horizontal_errors_m(frame, point_m)[-1] < 5


def station_log(folder, point_m, fix_north_deg=None):
    latitude, longitude = map(math.degrees, to_geodetic(*point_m)[:2])
    fix = b"" if fix_north_deg is None else nav_pvt(latitude + fix_north_deg, longitude)
    return write(folder, "log", b"".join(each + fix for each in rtcm_epochs(STILL, tuple(point_m))))


def test_corrections_in_a_rovers_log_are_refused_with_the_one_remedy(tmp_path, point_m):
    with pytest.raises(InputError, match=r"33\d m from the receiver's own fix, are corrections.*SFRBX\)$"):
        replay(station_log(tmp_path, point_m, fix_north_deg=0.003))


@pytest.mark.parametrize("fix_north_deg", [0.0, None])
def test_a_bases_own_log_solves_and_is_said_to_be_unconfirmed_without_a_fix(tmp_path, point_m, fix_north_deg):
    log = station_log(tmp_path, point_m, fix_north_deg)
    frame, notes = replay(log)
    assert_solved_at(frame, point_m)
    assert notes == ""
    summary = "\n".join(Replay(open_inputs([log]), StreamConfig()).run([]).lines())
    assert ("positions are those of RTCM reference station 0" in summary) == (fix_north_deg is None)


@pytest.mark.parametrize(("number", "name"), [(1087, "GLONASS"), (1097, "Galileo"), (1137, "NavIC")])
def test_a_mistimed_system_costs_no_epoch(tmp_path, point_m, number, name):
    def mistimed(second):
        tow = int(STILL.tow) + second + 1
        return msm(number, glonass_ms(tow) if name == "GLONASS" else tow * 1000, more=True)

    log = b"".join(mistimed(second) + each for second, each in enumerate(rtcm_epochs(STILL)))
    frame, notes = replay(write(tmp_path, "log", log))
    assert_solved_at(frame, point_m)
    assert len(frame) == 10
    assert f"{name} time is +1 s" in notes


def test_wrong_time_tags_are_warned_of(tmp_path):
    epochs, orbits, model = simulated("G", 10, motion="static")
    late = write(tmp_path, "obs", observations3(epochs, shift_s=1))
    assert "time tags are 1 s late" in replay(late, write(tmp_path, "nav", navigation(orbits, model)))[1]


def test_each_system_without_orbits_is_named(tmp_path):
    epochs, orbits, _ = simulated("GREC")
    gps = write(tmp_path, "nav", navigation([each for each in orbits if each.sat[0] == "G"]))
    _, notes = replay(write(tmp_path, "obs", observations3(epochs)), gps)
    expected = {f"{name} is seen and not used: no ephemeris" for name in ("GLONASS", "Galileo", "BeiDou")}
    assert set(notes.split(" | ")) == expected


def phone_rows(epoch, orbits):
    tow_ns, bias_ns = round(epoch.tow * SECOND_NS), -epoch.week * 604800 * SECOND_NS
    seen = selected(epoch, with_orbits(empty_table(), orbits, 0.0))
    for row, signal in zip(epoch.observations, seen.signals, strict=True):
        state = seen.satellites["state"][signal["satellite"]].copy()
        state[6] -= row["pseudorange_m"] - signal["measured"][CODE]  # a phone's clock has the group delay
        sent_ns = tow_ns - round(row["pseudorange_m"] / SPEED_OF_LIGHT_MPS * SECOND_NS)
        rate_mps = -row["doppler_hz"] * signal["wavelength_m"]
        yield ",".join(map(str, ["Raw", tow_ns, bias_ns, 1, row["sat"], 15, sent_ns, rate_mps, *state]))


def test_a_phones_rows_with_satellite_states_need_no_navigation_file(tmp_path, point_m):
    names = ["MessageType", "TimeNanos", "FullBiasNanos", "ConstellationType", "Svid", "State"]
    names += ["ReceivedSvTimeNanos", "PseudorangeRateMetersPerSecond"]
    names += [f"SvPosition{axis}EcefMeters" for axis in "XYZ"]
    names += [f"SvVelocity{axis}EcefMetersPerSecond" for axis in "XYZ"]
    names += ["SvClockBiasMeters", "SvClockDriftMetersPerSecond"]
    messages = [message for message, _ in simulate(STILL)]
    epochs, orbits = epochs_of(messages), orbits_of(messages)
    lines = [",".join(names), *(row for epoch in epochs for row in phone_rows(epoch, orbits))]
    assert_solved_at(replay(write(tmp_path, "device_gnss.csv", "\n".join(lines)))[0], point_m)


@pytest.mark.parametrize(
    ("inav", "fnav", "is_used"),
    [({"health": 0b010}, {}, False), ({}, {"accuracy_m": -1.0}, True)],
    ids=["I/NAV out of service", "F/NAV without an accuracy"],
)
def test_a_later_fnav_does_not_speak_for_e1(tmp_path, inav, fnav, is_used):
    epochs, orbits, _ = simulated("GE")
    first_band = [replace(e, observations=e.observations[e.observations["signal"] < 64]) for e in epochs]
    observations = write(tmp_path, "obs", observations3(first_band))
    used = replay(observations, write(tmp_path, "nav", navigation(orbits)))[0]["satellites"].iloc[-1].split()
    sat, now = min(used), epochs[0].tow
    orbit = next(each for each in orbits if each.sat == sat)
    kepler = [each for each in orbits if each.sat != sat]
    kepler += [replace(orbit, source="INAV", sent_s=now - 60, **inav)]
    kepler += [replace(orbit, source="FNAV", sent_s=now - 5, **fnav)]
    log = write(tmp_path, "log", encode_message(EphemerisMessage(kepler=kepler)))
    assert sat[0] == "E"
    lost = set(used) - set(replay(observations, log)[0]["satellites"].iloc[-1].split())
    assert lost == (set() if is_used else {sat})

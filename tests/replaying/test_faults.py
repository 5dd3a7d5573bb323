"""Small inputs, most of them cut from real logs, that once gave a wrong position or wrong advice."""

import json
import warnings

import numpy as np
import pytest
from msgspec.structs import replace

import recursive_lsq
from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.raw.framing import Framer, rtcm_type
from recursive_lsq.gnss.core.signals import signal_name
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.formats.rinex_text import navigation, observations3, simulated, write
from tests.support import data

NOISY_PHONE = pytest.mark.xfail(
    strict=True, reason="the last of its five epochs is 6 m off, with ephemerides too"
)


def fault(name):
    return data("..", "faults", name)


def replay(*paths):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return recursive_lsq.replay(paths), " | ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("names", "case", "within_m", "said"),
    [
        ("glonass-1s-off.rtcm3", "rtcm-hiroshima", 5, "GLONASS time is +1 s"),
        ("navic-mistimed.rtcm3", "rtcm-hiroshima", 5, "NavIC time is -172800 s"),
        ("galileo-fnav-no-accuracy.rtcm3", "rtcm-hiroshima", 2, ""),
        ("galileo.obs galileo-source-zero.nav", "station-esbjerg", 1, ""),
        ("gpsd-greeting.raw", "rtcm-hiroshima", 5, ""),
        pytest.param("device_gnss.csv", "android-static", 5, "", marks=NOISY_PHONE),
    ],
)
def test_the_position_is_right(names, case, within_m, said):
    frame, notes = replay(*map(fault, names.split()))
    last = frame.iloc[-1]
    truth = np.array(json.loads(data(case, "case.json").read_text())["point"])
    error = last[["x_m", "y_m", "z_m"]].to_numpy(float) - truth
    horizontal_m = np.linalg.norm(np.cross(error, truth / np.linalg.norm(truth)))
    assert horizontal_m < within_m
    assert last["status"] in ("ok", "adapted")
    assert said in notes
    assert "duplicate" not in notes


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("base-in-rover-log.ubx", "are corrections that the receiver got"),
        ("phone.nmea", "NMEA positions only"),
        ("old-rxm-raw.ubx", "RXM-RAW .*convbin"),
        ("android-1024-weeks.txt", "navigation file for 2016-08-22"),
    ],
)
def test_the_refusal_names_the_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        replay(fault(name))


def test_corrections_without_their_stations_position_are_refused_too(tmp_path):
    frames = Framer().split(fault("base-in-rover-log.ubx").read_bytes(), {})
    (path := tmp_path / "log").write_bytes(b"".join(each for each in frames if rtcm_type(each) != 1005))
    with pytest.raises(InputError, match=r"own fix is 5\d\d\d m away"):
        replay(path)


def test_a_phones_satellite_states_give_what_ephemerides_do(tmp_path):
    log = fault("device_gnss.csv")
    (bare := tmp_path / "bare.csv").write_text(log.read_text().replace("SvPosition", "Other"))
    orbits = data("android-static", "hour2350.16n")
    own, broadcast = (replay(*paths)[0][["lat_deg", "lon_deg"]] for paths in ([log], [bare, orbits]))
    assert len(own) == 5
    np.testing.assert_allclose(own, broadcast, rtol=0, atol=5e-6)  # half a metre: only one has an ionosphere


def test_each_system_without_orbits_is_named():
    _, notes = replay(fault("four-systems.obs"), fault("gps.nav"))
    assert all(f"{name} is seen and not used" in notes for name in ("GLONASS", "Galileo", "BeiDou"))


def test_odd_ubx_epochs_are_read():
    counted, l1cb, leap = (
        list(open_inputs([fault(f"{name}.ubx")])) for name in ("count-bit-7", "qzss-l1cb", "leap-19")
    )
    assert [len(epoch.observations) for epoch in counted] == [len(epoch.observations) for epoch in leap]
    assert "1E" in map(signal_name, l1cb[0].observations["signal"].tolist())
    assert [epoch.leap_seconds for epoch in leap] == [19] * 4


def test_a_later_fnav_does_not_overrule_inavs_out_of_service(tmp_path):
    epochs, orbits, _ = simulated("GE")
    first_band = [replace(e, observations=e.observations[e.observations["signal"] < 64]) for e in epochs]
    observations = write(tmp_path, "obs", observations3(first_band))
    used = replay(observations, write(tmp_path, "nav", navigation(orbits)))[0]["satellites"].iloc[-1].split()
    sat, now = min(used), epochs[0].tow
    orbit = next(each for each in orbits if each.sat == sat)
    kepler = [each for each in orbits if each.sat != sat]
    kepler += [replace(orbit, source="INAV", health=0b010, sent_s=now - 60)]
    kepler += [replace(orbit, source="FNAV", sent_s=now - 5)]
    log = write(tmp_path, "log", encode_message(EphemerisMessage(kepler=kepler)))
    assert sat[0] == "E"
    assert set(used) - set(replay(observations, log)[0]["satellites"].iloc[-1].split()) == {sat}

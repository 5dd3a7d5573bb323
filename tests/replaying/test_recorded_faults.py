"""Small inputs, most of them cut from real logs, that once gave a wrong position or wrong advice."""

import json

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.raw.framing import Framer, rtcm_type
from recursive_lsq.gnss.core.signals import signal_name
from tests.replaying.runs import SOUND, horizontal_errors_m, replay
from tests.support import data


def fault(name):
    return data("..", "faults", name)


def errors_m(frame, case):
    return horizontal_errors_m(frame, json.loads(data(case, "case.json").read_text())["point"])


@pytest.mark.parametrize(
    ("names", "case", "within_m", "said"),
    [
        ("glonass-1s-off.rtcm3", "rtcm-hiroshima", 5, "GLONASS time is +1 s"),
        ("navic-mistimed.rtcm3", "rtcm-hiroshima", 5, "NavIC time is -172800 s"),
        ("tags-1s-off.obs gps.nav", "station-esbjerg", 5, "time tags are 1 s late"),
        ("galileo-fnav-no-accuracy.rtcm3", "rtcm-hiroshima", 2, ""),
        ("galileo.obs galileo-source-zero.nav", "station-esbjerg", 1, ""),
        ("gpsd-greeting.raw", "rtcm-hiroshima", 5, ""),
        ("device_gnss.csv", "android-static", 5, ""),
    ],
)
def test_the_position_is_right(names, case, within_m, said):
    frame, notes = replay(*map(fault, names.split()))
    assert errors_m(frame, case)[-1] < within_m
    assert frame["status"].iloc[-1] in SOUND
    assert said in notes
    assert "duplicate" not in notes


def test_four_satellites_hold_the_station_in_their_ellipse_or_are_unreliable():
    frame, _ = replay(fault("four-satellites.obs"), fault("four-satellites.nav"))
    sound = frame[frame["status"] != "unreliable"]
    assert 0 < len(sound) < len(frame)
    assert (errors_m(sound, "station-esbjerg") < sound["ellipse_major_m"]).all()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("base-in-rover-log.ubx", r"are corrections that the receiver got.*SFRBX\)$"),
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

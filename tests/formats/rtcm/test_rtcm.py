import datetime as dt
import io
import random

import numpy as np
import pyrtcm
import pytest

from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.formats.raw.framing import rtcm_type
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, satellite_name, signal_name
from tests.formats.raw.frames import (
    DATE,
    HIROSHIMA,
    ROLLOVER,
    TOW,
    WEEK,
    assert_same_observations,
    assert_same_orbits,
    convbin,
    decode,
    epochs,
    glonass_ms,
    gps_orbit,
    legacy,
    msm,
    orbits,
    rtcm,
    times,
)
from tests.support import data

MS = TOW * 1000
LIGHT_MS_M = SPEED_OF_LIGHT_MPS / 1000


def names(epoch):
    return [f"{satellite_name(sat)} {signal_name(signal)}" for sat, signal, *_ in epoch.observations.tolist()]


def test_a_recording_agrees_with_rtklib(tmp_path):
    recording = data(*HIROSHIMA).read_bytes()
    ours = decode(recording)
    observations, navigation = convbin(tmp_path, recording, "rtcm3", dt.date(2022, 12, 13))
    assert assert_same_observations(epochs(ours), observations) > 30000
    assert assert_same_orbits(orbits(ours), orbits(navigation)) == "CEGJR"
    assert len(orbits(ours)) == len(orbits(navigation))


def test_the_week_rollover_loses_nothing():
    decoder = RawDecoder()
    ours = epochs(decoder.feed(data(*ROLLOVER).read_bytes()) + decoder.flush())
    assert times(ours) == [divmod(2009 * 604800 + 604218 + second, 604800) for second in range(1126)]
    assert list(decoder.skipped) == ["byte(s) outside any frame"]
    # For 14 s the BeiDou time underflows. Those ranges run on smoothly from the ones before.
    rows = np.concatenate([epoch.observations for epoch in ours[570:610]])
    beidou = rows[rows["sat"] // 100000 == 3]
    track = beidou[(beidou["sat"] == beidou["sat"][0]) & (beidou["signal"] == beidou["signal"][0])]
    assert len(track) == 40
    assert np.abs(np.diff(track["phase_cycles"], 2)).max() < 2


@pytest.mark.parametrize("level", [4, 5, 6, 7])
@pytest.mark.parametrize(("tens", "signals"), [(107, (2, 10, 23)), (108, (2, 8)), (109, (2, 15, 23)),
                                               (111, (2, 16)), (112, (2, 8, 14))])  # fmt: skip
def test_sparse_messages_agree_with_pyrtcm_and_rtklib(tmp_path, tens, signals, level):
    time = {108: glonass_ms(TOW), 112: MS - 14000}.get(tens, MS)
    frame = msm(
        10 * tens + level, time, sats=(1, 2, 3, 7), signals=signals, channel=3, rng=random.Random(level)
    )
    (epoch,) = decode(frame, DATE)
    assert (epoch.week, epoch.tow) == (WEEK, TOW)
    ((_, theirs),) = pyrtcm.RTCMReader(io.BytesIO(frame))
    assert 0 < len(epoch.observations) == theirs.NCell < 4 * len(signals)
    rows = dict(zip((name[1:] for name in names(epoch)), epoch.observations, strict=True))
    for cell in range(1, theirs.NCell + 1):
        number = int(getattr(theirs, f"CELLPRN_{cell:02d}")) % 192
        sat = (1, 2, 3, 7).index(number) + 1
        row = rows[f"{number:02d} {getattr(theirs, f'CELLSIG_{cell:02d}')}"]
        rough = getattr(theirs, f"DF397_{sat:02d}") + getattr(theirs, f"DF398_{sat:02d}")
        fine = getattr(theirs, f"DF40{5 if level > 5 else 0}_{cell:02d}")
        assert row["pseudorange_m"] == pytest.approx((rough + fine) * LIGHT_MS_M, abs=1e-6)
        assert bool(row["flags"] & HALF_CYCLE) == bool(getattr(theirs, f"DF420_{cell:02d}"))
    observations, _ = convbin(tmp_path, frame, "rtcm3")
    assert assert_same_observations([epoch], observations) >= theirs.NCell


@pytest.mark.parametrize(("gps", "glonass", "bands"), [(1004, 1012, 2), (1002, 1010, 1)])
def test_legacy_messages_agree_with_rtklib(tmp_path, gps, glonass, bands):
    rng, stream = random.Random(1), b""
    for tow in range(TOW, TOW + 3):
        stream += legacy(gps, tow * 1000, True, (3, 17, 32), rng=rng)
        stream += legacy(glonass, glonass_ms(tow) % 2**27, False, (1, 9, 24), rng=rng)
    observations, _ = convbin(tmp_path, stream, "rtcm3")
    assert assert_same_observations(decode(stream, DATE), observations) == 3 * 6 * bands * 3


def test_a_legacy_phase_runs_on_through_its_rollover():
    step = round(1500 * SPEED_OF_LIGHT_MPS / 1575.42e6 / 0.0005)
    first, second = decode(
        legacy(1004, MS, phase=520000) + legacy(1004, MS + 1000, phase=520000 - step), DATE
    )
    assert second.observations["phase_cycles"][0] == pytest.approx(
        first.observations["phase_cycles"][0], abs=0.01
    )


@pytest.mark.parametrize(
    ("teacher", "channel"),
    [(msm(1087, glonass_ms(TOW), channel=12), 5), (legacy(1012, glonass_ms(TOW) % 2**27), -2)],
)
def test_glonass_channels_are_learned_from_any_message(teacher, channel):
    learner = msm(1084, glonass_ms(TOW + 1))
    (alone,) = decode(learner, DATE)
    assert np.isnan(alone.observations["phase_cycles"]).all()
    assert not np.isnan(alone.observations["pseudorange_m"]).any()
    row = decode(teacher + learner, DATE)[1].observations[0]
    assert row["frequency_hz"] == 1602e6 + channel * 562500
    assert row["phase_cycles"] == pytest.approx(0.07 * row["frequency_hz"])


def test_glonass_channels_are_learned_from_ephemerides():
    reader = pyrtcm.RTCMReader(io.BytesIO(data(*HIROSHIMA).read_bytes()), quitonerror=0, parsed=False)
    frame, day = next(frame for frame, _ in reader if rtcm_type(frame) == 1020), dt.date(2022, 12, 13)
    (orbit,) = orbits(decode(frame, day))
    _, epoch = decode(frame + msm(1084, glonass_ms(177000), sats=[int(orbit.sat[1:])]), day)
    assert epoch.observations["frequency_hz"][0] == 1602e6 + orbit.channel * 562500


def test_an_epoch_comes_with_its_last_message_or_else_with_the_next_time():
    decoder = RawDecoder(DATE)
    assert decoder.feed(msm(1077, MS, more=True) + msm(1127, MS - 14000, more=True)) == []
    (epoch,) = decoder.feed(msm(1127, MS - 14000, sats=[60]))
    assert names(epoch) == ["G05 1C", "C05 2I", "C60 2I"]
    assert decoder.feed(msm(1077, MS + 1000, more=True)) == []
    assert times(decoder.feed(msm(1077, MS + 2000, more=True))) == [(WEEK, TOW + 1)]
    assert times(decoder.flush()) == [(WEEK, TOW + 2)]


def test_a_sender_that_ends_each_epoch_twice_is_understood():
    decoder, counts = RawDecoder(DATE), []
    for time in range(MS, MS + 4000, 1000):
        (epoch,) = decoder.feed(msm(1077, time) + msm(1097, time))
        counts.append(len(epoch.observations))
    assert counts == [1, 2, 2, 2]
    # When the second system stops, epochs are late only once.
    assert [len(decoder.feed(msm(1077, MS + 1000 * second))) for second in (4, 5, 6)] == [0, 2, 1]


def test_the_finer_of_two_messages_wins():
    (epoch,) = decode(legacy(1002, MS, True) + msm(1074, MS, True) + msm(1077, MS), DATE)
    assert epoch.observations["pseudorange_m"].tolist() == [(70 + 1077 * 2**-29) * LIGHT_MS_M]


@pytest.mark.parametrize(
    ("make", "locks", "slips"),
    [
        (lambda time, lock: msm(1074, time, lock=lock), [8, 8, 9, 7, 7, 2], [0, 0, 0, 1, 0, 1]),
        (lambda time, lock: msm(1077, time, lock=lock), [300, 304, 303, 704, 704, 100], [0, 0, 1, 0, 0, 1]),
        (lambda time, lock: legacy(1002, time, lock=lock), [30, 30, 127, 127, 0, 0], [0, 0, 0, 0, 1, 1]),
    ],
)
def test_lock_times_become_slip_flags(make, locks, slips):
    stream = b"".join(make(MS + 1000 * second, lock) for second, lock in enumerate(locks))
    assert [epoch.observations["flags"][0] & SLIP for epoch in decode(stream, DATE)] == slips


def test_an_orbit_goes_out_once_and_again_when_its_health_changes():
    stream = gps_orbit() * 3 + gps_orbit(health=63) * 2 + gps_orbit() + gps_orbit(toe=TOW + 7200)
    got = [(orbit.toe_s, orbit.health) for orbit in orbits(decode(stream, DATE))]
    assert got == [(TOW, 0), (TOW, 63), (TOW, 0), (TOW + 7200, 0)]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (msm(1077, 604800000), "impossible time"),
        (rtcm(f"{1019:012b}" + "0" * 476), "impossible values"),
        (rtcm(f"{1020:012b}000101" + "0" * 342), "impossible values"),
        (rtcm(f"{1019:012b}" + "1" * 100), "fields missing"),
        (rtcm(f"{1077:012b}" + "0" * 61 + "1" * 96), "fields missing"),
        (rtcm(f"{1073:012b}" + "0" * 200), "RTCM 1073 message, whose ranges lack"),
    ],
)
def test_unusable_messages_are_counted_by_cause(frame, cause):
    decoder = RawDecoder(DATE)
    assert decoder.feed(frame) + decoder.flush() == []
    assert decoder.notes()[0].startswith("skipped 1 ")
    assert cause in decoder.notes()[0]

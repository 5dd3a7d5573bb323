import msgspec
import numpy as np
import pytest

from recursive_lsq import InputError
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from recursive_lsq.simulation import ClockJump, Outage, Outlier, Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.gnss.stream import ReceiverStream
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.stream import StreamSolver
from tests.gnss.runs import receiver_run, run
from tests.support import ROOT

EVENTFUL = {
    "duration_s": 300,
    "systems": "GREC",
    "frequencies": 2,
    "phase": True,
    "multipath_sigma_m": 1.0,
    "faults": (Outlier(start_s=20, duration_s=3), ClockJump(start_s=40), Outage(start_s=140, duration_s=70)),
}
LOW_ORBIT = {"duration_s": 100, "systems": "L", "satellites": 2, "motion": "static", "pseudorange": False}


@pytest.mark.parametrize("scenario", [EVENTFUL, LOW_ORBIT])
def test_saving_and_restoring_at_every_message_changes_no_bit(scenario):
    steady, restored = StreamSolver("a", residuals=True), StreamSolver("a", residuals=True)
    for message, _ in simulate(Scenario(**scenario)):
        restored = StreamSolver.from_bytes(restored.to_bytes(), residuals=True)
        assert list(map(encode_output, restored.step(message))) == list(
            map(encode_output, steady.step(message))
        )


def test_a_state_of_another_version_or_a_damaged_one_is_refused():
    saved = msgspec.msgpack.decode(ReceiverStream("a", GnssConfig()).to_bytes())
    for change, cause in (({"version": 3}, "version 3"), ({"covariance": b"123"}, "damaged")):
        with pytest.raises(InputError, match=cause):
            ReceiverStream.from_bytes(msgspec.msgpack.encode(saved | change), "a", GnssConfig())


def test_a_change_to_the_static_profile_stops_the_receiver():
    stream = StreamSolver("a")
    for index, (message, _) in enumerate(simulate(Scenario(duration_s=20, motion="static"))):
        if index == 10:
            stream = StreamSolver.from_bytes(
                stream.to_bytes(), StreamConfig(gnss=GnssConfig(profile="static"))
            )
        outputs = stream.step(message)
    assert outputs[0].x[3:6] == [0, 0, 0]


def test_a_solution_is_consistent_with_itself():
    solution = run(duration_s=30, systems="GEC").solutions[-1]
    assert solution.names[6:] == ["clock_m", "clock_drift_mps", "offset_E_m", "offset_C_m"]
    assert solution.utc == "2026-01-07T12:00:11.000Z"
    covariance = np.array(solution.covariance)
    assert np.array_equal(covariance, covariance.T) and np.linalg.eigvalsh(covariance).min() > 0
    latitude, longitude = np.radians([solution.lat_deg, solution.lon_deg])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    north = np.array(
        [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    )
    assert solution.velocity_east_mps == pytest.approx(east @ solution.x[3:6])
    assert solution.sigma_north_m**2 == pytest.approx(north @ covariance[:3, :3] @ north)
    azimuth = np.radians(solution.ellipse_azimuth_deg)
    major = np.sin(azimuth) * east + np.cos(azimuth) * north
    level = np.array([east, north])
    assert solution.ellipse_major_m**2 == pytest.approx(5.9915 * major @ covariance[:3, :3] @ major, rel=1e-4)
    assert major @ covariance[:3, :3] @ major == pytest.approx(
        np.linalg.eigvalsh(level @ covariance[:3, :3] @ level.T)[1]
    )
    assert solution.variance_factor == solution.wrss / solution.redundancy


def test_every_observation_is_listed_with_its_test_or_the_reason_for_none():
    result = run({"systems": "G", "elevation_mask_deg": 25.0}, residuals=True, duration_s=3, phase=True)
    reasons = {r.reason for r in result.residuals[0].observations}
    assert reasons == {
        None,
        "system not selected",
        "below the elevation mask",
        "no unbroken phase since the previous epoch",
    }
    for residual in result.residuals[-1].observations:
        tested = residual.sat[0] == "G" and residual.elevation_deg >= 25
        assert (residual.mdb is not None) == tested == (residual.reason in (None, "failed its test"))


def test_the_smoother_beats_the_filter_and_ends_where_it_ends():
    before, after, normalised = [], [], []
    for seed in range(8):
        air = {"ionosphere": False, "troposphere": False}
        result = run(
            air, smoothing=True, seed=seed, **EVENTFUL | air | {"phase": False, "multipath_sigma_m": 2.0}
        )
        filtered = result.solutions
        solved = [index for index, solution in enumerate(filtered) if solution.status in ("ok", "adapted")]
        before += [(result.distance(index), np.trace(result.covariance(index))) for index in solved]
        result.solutions = result.stream.smoothed()
        after += [(result.distance(index), np.trace(result.covariance(index))) for index in solved]
        normalised += [result.normalised(index) for index in solved]
        assert [s.status for s in result.solutions] == [s.status for s in filtered]
        assert result.solutions[-1].x == filtered[-1].x
    assert np.all(np.mean(after, axis=0) < 0.9 * np.mean(before, axis=0))
    assert np.mean(normalised) < 4


def test_the_smoother_bridges_a_gap_from_both_sides():
    result = run(smoothing=True, duration_s=80, faults=(Outage(start_s=40, duration_s=10),))
    coasted = np.trace(result.covariance(49))
    result.solutions = result.stream.smoothed()
    assert np.trace(result.covariance(49)) < 0.05 * coasted
    assert result.distance(49) < 2


def test_a_state_whose_parts_do_not_fit_together_is_refused():
    stream = ReceiverStream("a", GnssConfig())
    receiver_run(stream, duration_s=3)
    saved = msgspec.msgpack.decode(stream.to_bytes())
    size = len(saved["x"]) // 8
    one_fewer = {"x": saved["x"][:-8], "covariance": saved["covariance"][: -8 * size]}
    for change in (
        one_fewer,
        {"blocks": saved["blocks"][::-1]},
        {"x": np.full(size, np.nan).tobytes()},
        {"levels": {"signal": b""}},
        {"history": saved["history"] | {"count": 999}},
    ):
        with pytest.raises(InputError, match="damaged"):
            ReceiverStream.from_bytes(msgspec.msgpack.encode(saved | change), "a", GnssConfig())


def test_a_version_1_state_with_a_state_too_few_is_refused():
    outer = msgspec.msgpack.decode((ROOT / "tests" / "stored" / "gnss-stream-1.bin").read_bytes())
    saved = msgspec.msgpack.decode(outer["receiver"])
    size = len(saved["x"]) // 8
    saved |= {"x": saved["x"][:-8], "covariance": saved["covariance"][: -8 * size]}
    with pytest.raises(InputError, match=f"{size - 1} states do not fit"):
        ReceiverStream.from_bytes(msgspec.msgpack.encode(saved), "a", GnssConfig())


def test_the_gain_says_what_a_change_of_one_observation_does():
    def last(change):
        stream = ReceiverStream("a", GnssConfig())
        stream.keeps_gain = True
        *earlier, (epoch, _) = simulate(Scenario(duration_s=30, frequencies=2, motion="static"))
        for number, (message, truth) in enumerate(earlier):
            stream.step(message, number, False) if truth else stream.add_ephemeris(message)
        epoch.observations["pseudorange_m"][0] += change
        row = epoch.observations[0]
        name = f"{satellite_name(int(row['sat']))} {signal_name(int(row['signal']))} pseudorange"
        return np.array(stream.step(epoch, 30, False)[0].x), stream.gain(), name

    (x, gain, name), (moved, _, _) = last(0.0), last(0.01)
    column = gain.matrix[:, gain.observations.index(name)]
    assert abs(column[:3]).max() > 1e-4 and (moved - x)[:3] / 0.01 == pytest.approx(
        column[:3], abs=2e-5, rel=0.05
    )

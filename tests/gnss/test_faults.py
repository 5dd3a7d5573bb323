"""Each hypothesis of the filter against a simulated fault of that kind."""

import msgspec
import numpy as np
import pytest

from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.frames import enu_rotation
from recursive_lsq.gnss.core.signals import satellite_id
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING
from recursive_lsq.simulation import (
    ClockJump,
    CycleSlip,
    Drift,
    Outage,
    Outlier,
    Reflection,
    ReversedDoppler,
    Scenario,
    WrongStart,
    simulate,
)
from recursive_lsq.streams.gnss.stream import ReceiverStream
from tests.gnss.runs import run

SOLVED = ("ok", "adapted")


def excluded_satellites(solution, kind="pseudorange"):
    return {name.split()[0] for name in solution.excluded if name.endswith(kind)}


@pytest.mark.parametrize(("count", "hypothesis"), [(1, "single"), (4, "several")])
@pytest.mark.parametrize("size", [40.0, -40.0, 3e5])
def test_outliers_are_excluded_while_they_last_and_reported_once(count, hypothesis, size):
    result = run(duration_s=70, faults=(Outlier(start_s=60, duration_s=4, size_m=size, count=count),))
    for index in range(60, 64):
        assert result.solutions[index].status == "adapted"
        assert not result.solutions[index].test.passed
        assert result.struck(index) <= excluded_satellites(result.solutions[index])
        assert result.distance(index) < 3
    assert not result.struck(60) <= excluded_satellites(result.solutions[66])
    about = [
        e
        for e in result.of_kind("outlier")
        if e.epoch > 60 and result.struck(60) <= {n[:3] for n in e.observations}
    ]
    assert [(event.epoch, event.hypothesis) for event in about] == [(61, hypothesis)]


def test_a_long_and_weak_signal_is_called_a_reflection():
    result = run(duration_s=70, faults=(Reflection(start_s=60, duration_s=5, loss_db=10),))
    (event,) = [event for event in result.of_kind("outlier") if event.epoch == 61]
    assert event.hypothesis == "reflection"
    assert {name[:3] for name in event.observations} == result.struck(60)


@pytest.mark.parametrize("in_phase", [True, False])
@pytest.mark.parametrize("size", [1e-3, -1e-3])
@pytest.mark.parametrize("doppler", [True, False])
def test_a_millisecond_clock_step_blames_no_satellite_and_moves_nothing(in_phase, size, doppler):
    common = {"duration_s": 70, "phase": True, "doppler": doppler}
    calm, result = run(**common), run(**common, faults=(ClockJump(start_s=60, size_s=size, phase=in_phase),))
    (event,) = result.of_kind("clock_jump")
    assert event.epoch == 61 and f"({size * 1e3:g} ms)" in event.message
    assert result.solutions[60].excluded == calm.solutions[60].excluded
    moved = result.error(60) - calm.error(60)
    assert moved @ np.linalg.solve(result.covariance(60), moved) < 0.1


def test_an_unflagged_cycle_slip_is_caught():
    common = {"duration_s": 70, "phase": True}
    calm, result = run(**common), run(**common, faults=(CycleSlip(start_s=60, cycles=1),))
    assert result.struck(60) <= excluded_satellites(result.solutions[60], "phase")
    assert any(event.epoch == 61 for event in result.of_kind("cycle_slip"))
    assert np.linalg.norm(result.error(69) - calm.error(69)) < 0.02


@pytest.mark.parametrize("doppler", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_slips_on_most_satellites_at_once_are_not_taken_for_a_manoeuvre(doppler, seed):
    random = np.random.default_rng(seed)
    cycles = {}

    def slip(epoch, index):
        for row in epoch.observations[: 11 * (index >= 40)]:
            row["phase_cycles"] += cycles.setdefault(row["sat"], round(random.normal(0, 300)))

    result = run(duration_s=45, phase=True, doppler=doppler, change=slip)
    assert all(float(event.message.split()[-2]) < 30 for event in result.of_kind("manoeuvre"))
    assert result.distance(44) < 6


def test_a_drift_too_slow_for_one_epochs_test_is_caught_by_the_window():
    result = run(duration_s=330, faults=(Drift(start_s=200, duration_s=130, rate_mps=0.03),))
    event = result.of_kind("drift")[0]
    assert {name[:3] for name in event.observations} == result.struck(200)
    assert 200 < event.epoch < 300
    assert result.struck(200) <= excluded_satellites(result.solutions[-1])


def test_a_manoeuvre_is_followed_and_blames_no_satellite():
    """The dynamics of a walker meet the accelerations of a racing car."""
    result = run({"profile": "pedestrian"}, duration_s=60, motion="random", acceleration_psd_m2ps3=(400, 100))
    assert result.of_kind("manoeuvre")
    assert sum(len(solution.excluded) for solution in result.solutions) < 10
    assert max(np.linalg.norm(result.error(index, slice(3, 6))) for index in range(60)) < 0.5


@pytest.mark.parametrize("phase", [False, True])
def test_a_stop_sharpens_the_velocity_and_driving_off_is_not_missed(phase):
    result = run(duration_s=900, phase=phase)
    speeds = np.linalg.norm([truth.velocity_mps for truth in result.truths], axis=1)
    resting = np.array([solution.sigma_velocity_east_mps for solution in result.solutions]) < 0.006
    assert resting.sum() > 5 and speeds[resting].max() < 0.1
    assert max(np.linalg.norm(result.error(index, slice(3, 6))) for index in range(900)) < 0.25


def test_too_few_satellites_mean_coasting_for_a_bounded_time():
    result = run({"max_coast_s": 20.0}, duration_s=90, faults=(Outage(start_s=40, duration_s=40, keep=2),))
    assert [s.status for s in result.solutions[40:80]] == ["coasting"] * 20 + ["waiting"] * 20
    assert "too few satellites: 2" in result.solutions[45].reason
    assert np.all(np.diff([np.trace(result.covariance(index)) for index in range(42, 60)]) > 0)
    assert result.solutions[70].x is None
    assert len(result.of_kind("lost")) == 1


@pytest.mark.parametrize("silent", [False, True])
@pytest.mark.parametrize("profile", ["vehicle", "static"])
def test_a_five_minute_outage_ends_with_a_fix_at_once(silent, profile):
    motion = "static" if profile == "static" else "drive"
    fault = Outage(start_s=60, duration_s=300, silent=silent)
    result = run({"profile": profile}, duration_s=370, motion=motion, faults=(fault,))
    assert len(result.of_kind("restart")) == 1
    for index in range(-10, 0):
        assert result.solutions[index].status in SOLVED
        assert result.distance(index) < 4 and result.normalised(index) < 12


@pytest.mark.parametrize("profile", ["vehicle", "static"])
@pytest.mark.parametrize("satellites", [None, 7])
def test_a_wrong_start_is_doubted_and_given_up_within_ten_epochs(profile, satellites):
    motion = "static" if profile == "static" else "drive"
    result = run(
        {"profile": profile}, duration_s=20, motion=motion, satellites=satellites, faults=(WrongStart(),)
    )
    assert result.distance(4) > 900
    (restart,) = result.of_kind("restart")
    assert "snapshot" in restart.message
    assert {s.status for s in result.solutions[5 : restart.epoch - 1]} == {"unreliable"}
    for index in range(14, 20):
        assert result.solutions[index].status in SOLVED and result.distance(index) < 8


def test_data_that_no_position_explains_are_unreliable():
    random = np.random.default_rng(0)

    def scramble(epoch, index):
        if 30 <= index < 40:
            epoch.observations["pseudorange_m"] += random.normal(0, 3000, len(epoch.observations))

    result = run(duration_s=55, change=scramble)
    assert {solution.status for solution in result.solutions[30:40]} == {"unreliable"}
    assert result.solutions[-1].status in SOLVED and result.distance(-1) < 4


def test_a_jump_in_one_systems_delay_does_not_lock_it_out():
    def jump(epoch, index):
        galileo = epoch.observations["sat"] // 100000 == 2
        epoch.observations["pseudorange_m"][galileo] += 500.0 * (index >= 30)

    result = run(duration_s=50, systems="GEC", change=jump)
    assert len(excluded_satellites(result.solutions[-1])) < 2
    assert max(result.distance(index) for index in range(25, 50)) < 3


def test_reversed_doppler_is_noticed_at_once():
    result = run(duration_s=20, faults=(ReversedDoppler(),))
    assert [event.epoch for event in result.of_kind("doppler_sign")] == [1]
    assert max(np.linalg.norm(result.error(index, slice(3, 6))) for index in range(20)) < 0.2
    told = run({"doppler_sign": "reversed"}, duration_s=20, faults=(ReversedDoppler(),))
    assert told.solutions == result.solutions and not told.of_kind("doppler_sign")
    assert not run({"doppler_sign": "rinex"}, duration_s=5, faults=(ReversedDoppler(),)).of_kind(
        "doppler_sign"
    )


def test_phase_alone_is_said_to_be_no_usable_signal():
    result = run(duration_s=2, pseudorange=False, doppler=False, phase=True)
    assert result.solutions[-1].status == "waiting" and "no usable signal" in result.solutions[-1].reason


def test_no_output_holds_a_number_that_json_lacks():
    random = np.random.default_rng(1)

    def damage(epoch, index):
        rows = epoch.observations
        for field, wild in (
            ("pseudorange_m", 1e10),
            ("doppler_hz", 1e7),
            ("phase_cycles", 1e12),
            ("cn0_dbhz", 100),
        ):
            hit = random.random(len(rows)) < random.choice([0, 0, 0.1, 0.5, 1])
            rows[field][hit] = random.choice([np.nan, 0, 1e-9, wild, wild * random.random()], hit.sum())

    result = run(duration_s=400, phase=True, frequencies=2, residuals=True, change=damage)
    assert sum(solution.x is not None for solution in result.solutions) > 200
    for output in result.solutions + result.residuals:
        assert msgspec.json.decode(msgspec.json.encode(output), type=type(output)) == output


def shifted_tags(seconds, first=0):
    def shift(epoch, index):
        epoch.tow += seconds * (index >= first)

    return shift


@pytest.mark.parametrize(("seconds", "words"), [(1, "1 s late"), (-18, "18 s early"), (0.3, "about 0.3")])
@pytest.mark.parametrize("first", [0, 20])
def test_wrong_time_tags_are_named_and_never_give_a_sound_wrong_position(seconds, words, first):
    if first and seconds < 0:
        seconds, words = -seconds, "18 s late"  # epochs that go back in time are dropped before the filter
    result = run(duration_s=50, motion="static", change=shifted_tags(seconds, first))
    (event,) = result.of_kind("time_tags")
    assert words in event.message
    assert all(s.status not in SOLVED or result.distance(i) < 12 for i, s in enumerate(result.solutions))
    assert result.solutions[-1].status in SOLVED and result.distance(-1) < 5


def test_learned_noise_does_not_grow_until_wrong_orbits_pass():
    random = np.random.default_rng(0)
    errors = {}

    def mislead(epoch, index):
        for row in epoch.observations[: 99 * (index >= 10)]:
            row["pseudorange_m"] += errors.setdefault(row["sat"], random.normal(0, 400))

    result = run(duration_s=9000, rate_hz=1 / 30, motion="static", change=mislead)
    for index, solution in enumerate(result.solutions):
        assert solution.status not in SOLVED or result.normalised(index) < 16


MASKED = pytest.mark.xfail(strict=True, reason="three alike errors among twelve mask each other")


@pytest.mark.parametrize(
    ("count", "size"),
    [
        pytest.param(count, size, marks=[MASKED] if (count, size) == (3, 100.0) else [])
        for count in (1, 2, 3)
        for size in (100.0, -3e4, 1e6)
    ],
)
def test_a_cold_start_survives_gross_errors(count, size):
    result = run(duration_s=1, satellites=12, faults=(Outlier(start_s=0, size_m=size, count=count),))
    assert result.distance(0) < 15 and result.struck(0) <= excluded_satellites(result.solutions[0])


def test_three_satellites_go_on_giving_a_position_that_is_not_called_sound():
    result = run({"max_coast_s": 20.0}, duration_s=160, faults=(Outage(start_s=60, duration_s=100, keep=3),))
    assert {solution.status for solution in result.solutions[60:]} == {"coasting"}
    assert max(result.normalised(index) for index in range(60, 160)) < 16
    assert result.distance(-1) < 100


@pytest.mark.parametrize("seed", range(4))
def test_four_satellites_are_inside_their_ellipse_or_unreliable(seed):
    chosen = []

    def keep_four(epoch, _):
        rows = epoch.observations
        chosen.extend(() if chosen else np.unique(rows["sat"])[seed : seed + 4])
        epoch.observations = rows[np.isin(rows["sat"], chosen)]

    sky = {
        "systems": "E",
        "motion": "static",
        "rate_hz": 1 / 30,
        "orbit_sigma_m": 0.3,
        "lon_deg": 50.0 * seed,
    }
    result = run(seed=seed, duration_s=7200, phase=True, frequencies=2, change=keep_four, **sky)
    sound = [index for index, solution in enumerate(result.solutions) if solution.status in SOLVED]
    assert all(result.normalised(index) < 16 and result.solutions[index].pdop <= 20 for index in sound)
    assert not result.of_kind("clock_jump")


def test_a_late_doppler_is_estimated_and_the_velocity_is_on_time():
    """The Doppler is that of a receiver which follows the same road 0.6 s behind."""

    def speed_error(tuning):
        stream, errors, previous = ReceiverStream("a", GnssConfig(), tuning=tuning), [], None
        for message, truth in simulate(Scenario(duration_s=300)):
            if truth is None:
                stream.add_ephemeris(message)
                continue
            rows = message.observations
            on_time = dict(zip(rows["sat"].tolist(), rows["doppler_hz"].tolist(), strict=True))
            velocity = np.array(truth.velocity_mps)
            if previous is not None:
                lag = 0.6 * (velocity - previous)
                rows["doppler_hz"] -= (
                    np.array([directions.get(sat, 0 * lag) @ lag for sat in on_time]) / 0.1903
                )
            previous = velocity
            solution, residuals, *_ = stream.step(message, len(errors) + 1, True)
            to_enu = enu_rotation(*np.radians([solution.lat_deg, solution.lon_deg]))
            for r in residuals.observations:
                azimuth, elevation = np.radians([r.azimuth_deg, r.elevation_deg])
                level = np.cos(elevation)
                enu = [level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)]
                directions[satellite_id(r.sat)] = enu @ to_enu
            errors.append(np.linalg.norm(solution.x[3:6] - velocity))
        return np.sqrt(np.mean(np.square(errors[100:])))

    directions = {}
    assert speed_error(DEFAULT_TUNING) < 0.7 * speed_error(
        DEFAULT_TUNING._replace(doppler_delay_sigma_s=1e-6)
    )

"""RTK on simulated pairs: fixing, refusing to, stepping down and up, and saying why."""

import itertools

import numpy as np
import pytest

from recursive_lsq.simulation import BaseStation, CycleSlip, Outage, Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.stream import StreamSolver
from tests.gnss.runs import run

SKY = {"systems": "GEC", "frequencies": 3}


def kinds_of_fix(result):
    return [kind for kind, _ in itertools.groupby(solution.fix for solution in result.solutions)]


def fixed_share(result):
    """It asserts that no fix is wrong."""
    fixed = [index for index, solution in enumerate(result.solutions) if solution.fix == "fixed"]
    assert all(result.distance(index) < 0.15 for index in fixed)
    return len(fixed) / len(result.solutions)


@pytest.mark.parametrize(
    "base",
    [
        BaseStation(distance_m=1),
        BaseStation(distance_m=3000, other_attributes=True, clock_offset_s=1e-3, clock_drift_mps=30),
        BaseStation(distance_m=1000, latency_s=3),
        BaseStation(distance_m=1000, rate_hz=0.2),
    ],
    ids=["one metre", "unlike", "late", "slow"],
)
def test_a_short_baseline_is_fixed_to_centimetres_with_a_true_covariance(base):
    result = run(base=base, duration_s=60, **SKY)
    assert fixed_share(result) > 0.9
    assert np.mean([result.normalised(index) < 7.815 for index in range(5, 60)]) > 0.9
    last = result.solutions[-1]
    assert last.base == "base-1" and last.ambiguities_fixed > 20 and last.success_rate > 0.99
    assert last.baseline_m == pytest.approx(base.distance_m, abs=1000)
    assert last.correction_age_s == pytest.approx(base.latency_s + (4 if base.rate_hz else 0), abs=0.01)


@pytest.mark.parametrize("frequencies", [1, 3])
def test_travelling_waves_over_a_long_baseline_do_not_pull_the_solution_out_of_its_covariance(frequencies):
    """Their rate must not pass for a change of geometry, from which a float solution takes its position."""
    for seed in range(3):
        base = BaseStation(distance_m=20e3)
        result = run(base=base, seed=seed, duration_s=90, systems="GEC", frequencies=frequencies)
        assert np.median([result.normalised(index) for index in range(90)]) < 7.815
        assert max(map(result.distance, range(30, 90))) < 1.5


def test_one_band_alone_is_fixed_in_time():
    result = run(base=BaseStation(distance_m=300), duration_s=120, systems="GEC", frequencies=1)
    assert fixed_share(result) > 0.5


def test_glonass_with_channel_biases_spoils_no_fix():
    base = BaseStation(distance_m=500, glonass_code_bias_m=0.3, glonass_phase_bias_m=0.025)
    assert fixed_share(run(base=base, duration_s=60, systems="GRE", frequencies=2)) > 0.9


@pytest.mark.parametrize("at_base", [False, True])
def test_unflagged_slips_at_either_end_spoil_no_fix(at_base):
    slips = tuple(CycleSlip(start_s=start, cycles=1) for start in (15, 25, 35))
    base = BaseStation(distance_m=500, faults=slips if at_base else ())
    result = run(base=base, duration_s=45, faults=() if at_base else slips, **SKY)
    assert fixed_share(result) > 0.9 and len(result.of_kind("cycle_slip")) >= 3


def test_it_steps_down_when_the_base_is_absent_and_up_when_it_is_back():
    base = BaseStation(distance_m=800, faults=(Outage(start_s=10, duration_s=90, silent=True),))
    result = run(base=base, duration_s=115, **SKY)
    fixed_share(result)
    assert result.solutions[90].fix == "single" and "too old" in result.solutions[90].fix_reason
    assert result.solutions[9].fix == result.solutions[-1].fix == "fixed"
    assert max(result.normalised(index) for index in range(115)) < 25


def test_another_base_takes_over():
    bases = (BaseStation(distance_m=500, end_s=15), BaseStation(distance_m=2000, azimuth_deg=200, start_s=15))
    stream, solutions = StreamSolver("a"), []
    for message, truth in simulate(Scenario.with_base(*bases, duration_s=30, **SKY)):
        outputs = stream.step(message)
        if truth:
            solutions.append((outputs[0], truth))
    for index, name in ((14, "base-1"), (29, "base-2")):
        solution, truth = solutions[index]
        assert (solution.base, solution.fix) == (name, "fixed")
        assert np.linalg.norm(np.subtract(solution.x[:3], truth.position_m)) < 0.1


@pytest.mark.parametrize(
    ("base", "words"),
    [
        (BaseStation(announces_position=False), "no base position"),
        (BaseStation(distance_m=400e3), "too far"),
        (BaseStation(position_error_m=500), "position is wrong"),
    ],
)
def test_a_base_that_cannot_be_used_is_not_and_the_reason_is_given(base, words):
    result = run(base=base, duration_s=5, **SKY)
    assert kinds_of_fix(result) == ["single"] and words in result.solutions[-1].fix_reason
    assert result.distance(-1) < 10


def test_a_base_that_never_sends_is_named_as_the_reason():
    assert "no epoch of the base" in run({"base": "roof"}, duration_s=2).solutions[-1].fix_reason


@pytest.mark.parametrize(("error_m", "warned"), [(0, False), (12, True)])
def test_a_base_far_from_its_own_fix_is_warned_of(error_m, warned):
    result = run(base=BaseStation(distance_m=500, position_error_m=error_m), duration_s=5, **SKY)
    messages = [event.message for event in result.of_kind("base")]
    assert (
        "stands at" in messages[0]
        and ["from its own fix" in text for text in messages[1:]] == [True] * warned
    )


def test_without_phase_the_fix_is_differential_and_better_than_single():
    common = {"duration_s": 100, "phase": False, "orbit_sigma_m": 2.0, "systems": "GE"}
    result, alone = run(base=BaseStation(distance_m=1000), **common), run(**common)
    assert kinds_of_fix(result) == ["differential"]
    assert np.mean([result.distance(i) for i in range(50, 100)]) < 0.5 * np.mean(
        [alone.distance(i) for i in range(50, 100)]
    )


def test_the_smoother_carries_a_late_fix_back_to_the_start():
    result = run(
        base=BaseStation(distance_m=300), duration_s=150, systems="GE", frequencies=1, smoothing=True
    )
    forward = fixed_share(result)
    result.solutions = result.stream.smoothed()
    assert fixed_share(result) > forward


def test_saving_and_restoring_at_every_message_changes_no_bit():
    base = BaseStation(distance_m=2000, latency_s=1, slips_per_hour=100)
    steady, restored = StreamSolver("a", residuals=True), StreamSolver("a", residuals=True)
    for message, _ in simulate(Scenario.with_base(base, duration_s=15, systems="GRE")):
        restored = StreamSolver.from_bytes(restored.to_bytes(), residuals=True)
        assert list(map(encode_output, restored.step(message))) == list(
            map(encode_output, steady.step(message))
        )

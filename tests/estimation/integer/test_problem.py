import json
import math

import numpy as np
import pytest

from recursive_lsq import InputError
from recursive_lsq.estimation.integer.problem import IntegerProblem
from tests.estimation.integer.models import brute_force, double_differences, draw, random_covariance
from tests.support import data


def test_published_problems():
    cases = json.loads(data("ils.json").read_text())
    assert cases
    for case in cases:
        found = IntegerProblem(case["float"], case["covariance"]).search()
        assert found.complete
        assert found.integers.tolist() == [case["best"], case["second"]], case["name"]
        assert found.squared_distances == pytest.approx(case["squared_norms"], rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_candidates_match_brute_force(seed):
    random = np.random.default_rng(seed)
    size = 1 + seed % 4
    floats, covariance = random.uniform(-1e6, 1e6, size), random_covariance(random, size)
    found = IntegerProblem(floats, covariance).search(10)
    integers, distances = brute_force(floats, covariance, found.squared_distances[-1])
    assert (found.integers == integers[:10]).all()
    assert found.squared_distances == pytest.approx(distances[:10])
    assert found.ratio == pytest.approx(distances[1] / distances[0])


def test_whole_floats_have_an_infinite_ratio_but_do_not_rescue_a_weak_model():
    assert IntegerProblem([3, -4], 0.01).fix().accepted
    weak = IntegerProblem([3, -4], 100).fix()
    assert weak.ratio == math.inf
    assert not weak.accepted


def test_the_success_rate_is_that_of_bootstrapping_and_the_search_does_better():
    random = np.random.default_rng(1)
    covariance = double_differences(random, 8, 1)
    problems = [IntegerProblem(floats, covariance) for floats in draw(random, covariance, 3000)]
    rate = problems[0].success_rate
    bootstrapped = np.mean([not problem.bootstrap().any() for problem in problems])
    assert 0.2 < rate < 0.9
    assert bootstrapped == pytest.approx(rate, abs=3 * math.sqrt(rate * (1 - rate) / len(problems)))
    assert np.mean([not problem.search(1).integers.any() for problem in problems]) > bootstrapped


CORRELATED = np.array([[0.09, 0.05, -0.02], [0.05, 0.08, 0.01], [-0.02, 0.01, 0.07]])


@pytest.fixture(scope="module")
def wrong_ratios():
    """The ratios of the wrong solutions among 40,000, by brute force. A rate of 0.01 allows 400 to pass."""
    grid, _ = brute_force(np.zeros(3), CORRELATED, 45)
    whiten = np.linalg.inv(np.linalg.cholesky(CORRELATED)).T
    floats, points = draw(np.random.default_rng(5), CORRELATED, 40_000) @ whiten, grid @ whiten
    distances = (floats**2).sum(axis=1)[:, None] - 2 * floats @ points.T + (points**2).sum(axis=1)
    wrong = np.sort(distances[distances.argmin(axis=1) != 0], axis=1)
    assert len(wrong) > 4000
    return wrong[:, 1] / wrong[:, 0]


def failures(wrong_ratios, **options):
    return (wrong_ratios >= IntegerProblem(np.zeros(3), CORRELATED).fix(0.01, **options).threshold).sum()


def test_the_simulated_threshold_gives_the_failure_rate(wrong_ratios):
    assert failures(wrong_ratios, samples=200_000) == pytest.approx(400, abs=66)  # three sigmas


def test_the_approximate_threshold_keeps_the_failure_rate(wrong_ratios):
    assert 0 < failures(wrong_ratios) <= 400


@pytest.mark.xfail(strict=True, reason="The formula cannot see correlations, and lets only 96 pass")
def test_the_approximate_threshold_uses_much_of_the_failure_rate(wrong_ratios):
    assert failures(wrong_ratios) > 150


def test_the_simulated_threshold_follows_its_seed():
    problem = IntegerProblem([0.1, 0.2], 0.08)
    first, again, other = (problem.fix(0.01, samples=2000, seed=seed).threshold for seed in (1, 1, 2))
    assert first == again != other


def test_a_strong_model_needs_no_ratio():
    assert IntegerProblem([0.1], 0.01).fix(samples=10_000).threshold == 1


def test_partial_fixing_finds_the_precise_combination():
    covariance = 4 * np.ones((2, 2)) + 0.001 * np.eye(2)
    problem = IntegerProblem([1000.43, -6.55], covariance)
    assert not problem.fix().accepted
    fix = problem.fix(min_success_rate=0.999)
    sign = fix.functions[0, 0]
    assert fix.accepted
    assert fix.success_rate > 0.999
    assert ((sign * fix.functions).tolist(), (sign * fix.integers).tolist()) == ([[1, -1]], [1007])


def test_partial_fixing_of_all_and_of_nothing():
    everything = IntegerProblem([1.1, 6.9], [0.01, 0.005]).fix(min_success_rate=0.99)
    assert (everything.functions.tolist(), everything.integers.tolist()) == ([[1, 0], [0, 1]], [1, 7])
    nothing = IntegerProblem([1.1, 6.9], 1).fix(min_success_rate=0.99)
    assert (nothing.accepted, nothing.functions.shape, nothing.ratio) == (False, (0, 2), None)


def test_a_precise_problem_is_fixed_though_its_second_candidate_is_out_of_reach():
    random = np.random.default_rng(3)
    axes = np.linalg.qr(random.standard_normal((50, 50))).Q
    covariance = axes * np.logspace(-5, 0, 50) @ axes.T
    fix = IntegerProblem(draw(random, covariance), covariance, max_nodes=100_000).fix()
    assert not fix.complete
    assert fix.accepted
    assert not fix.integers.any()


def test_a_simulation_without_enough_nodes_accepts_nothing():
    assert IntegerProblem(np.zeros(5), 0.05, max_nodes=300).fix(0.01, samples=1000).threshold == math.inf


def test_a_search_that_was_cut_short_is_not_accepted():
    fix = IntegerProblem(np.full(20, 0.01), 0.001, max_nodes=5).fix()
    assert fix.ratio > fix.threshold
    assert not fix.complete
    assert not fix.accepted
    assert not IntegerProblem(np.full(20, 0.01), 0.2, max_nodes=5).equivariant().complete


@pytest.mark.parametrize("sigma", [0.1, 0.3, 0.8, 1.5, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_equivariant_estimate_matches_the_full_sum(seed, sigma):
    random = np.random.default_rng(seed)
    covariance = random_covariance(random, 3, sigma)
    floats = draw(random, covariance) + np.array([50, -7, 0])
    integers, distances = brute_force(floats, covariance, 60)
    weights = np.exp((distances[0] - distances) / 2)
    found = IntegerProblem(floats, covariance).equivariant()
    assert found.complete
    assert found.state == pytest.approx(np.average(integers, axis=0, weights=weights), abs=1e-5)
    assert found.covariance == pytest.approx(np.cov(integers.T, aweights=weights, ddof=0), abs=1e-5)


def test_the_equivariant_estimate_has_the_least_error_and_knows_it():
    random = np.random.default_rng(4)
    covariance = np.array([[0.09, 0.03], [0.03, 0.07]])
    floats = draw(random, covariance, 2000)
    problems = [IntegerProblem(row, covariance) for row in floats]
    found = [problem.equivariant() for problem in problems]
    error = np.mean([each.state**2 for each in found])
    assert error < np.mean(floats**2)
    assert error < np.mean([problem.search(1).integers ** 2 for problem in problems])
    assert error == pytest.approx(np.mean([each.covariance.diagonal() for each in found]), rel=0.15)


def test_the_equivariant_estimate_with_many_very_weak_states():
    found = IntegerProblem([2.01, *[0.3] * 30], [0.001, *[1e4] * 30]).equivariant()
    assert found.complete
    assert found.state == pytest.approx([2, *[0.3] * 30])


@pytest.mark.parametrize(
    ("floats", "covariance", "message"),
    [
        ([], 1, "floats has 0 values but needs 1 to 500"),
        (np.zeros(501), 1, "floats has 501 values"),
        ([0, math.nan], 1, r"floats\[1\] is nan"),
        ([1e13], 1, r"floats\[0\] is 1e\+13"),
        (["a"], 1, "floats must hold numbers"),
        ([0, 0], np.eye(3), r"covariance has shape \(3, 3\)"),
        ([0, 0], [1, -1], r"covariance\[1\] is -1"),
        ([0, 0], [1, math.inf], r"covariance\[1\] is inf"),
        ([0, 0], [1, 0], "covariance has rank 1 but needs 2"),
        ([0, 0], [[1, 1], [1, 1]], "covariance has rank 1 but needs 2"),
        ([0, 0], [[1, 2], [2, 1]], "covariance is indefinite"),
        ([0, 0], [[1, 0.5], [0, 1]], "covariance is not symmetric"),
        ([0, 0], [[1e-20, 0.5], [0.5, 1e20]], "too far apart"),
    ],
)
def test_bad_problems(floats, covariance, message):
    with pytest.raises(InputError, match=message):
        IntegerProblem(floats, covariance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: problem.search(0), "count must be an int from 1 to 1,000, not 0"),
        (lambda problem: problem.search(2.5), "count must be an int"),
        (lambda problem: problem.search(1).ratio, "a ratio needs two candidates"),
        (lambda problem: problem.fix(0), "failure_rate must lie between 0 and 1"),
        (lambda problem: problem.fix(min_success_rate=99), "min_success_rate must lie between"),
        (lambda problem: problem.fix(samples=500), "needs at least 10000"),
        (lambda problem: problem.fix(seed=-1), "seed must be an int"),
        (lambda _: IntegerProblem([0], 1, max_nodes=0), "max_nodes must be an int"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call(IntegerProblem([0.2, 0.4], 0.1))

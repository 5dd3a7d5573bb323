"""The layer that a filter calls at every epoch."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from recursive_lsq.estimation.integer.bootstrapping import fixable_size, success_rate
from recursive_lsq.estimation.integer.ratio import approximate_threshold
from recursive_lsq.estimation.integer.reduction import decorrelate_floats
from recursive_lsq.estimation.integer.search import confirms_ratio, search, search_within
from tests.estimation.integer.models import brute_force, double_differences, draw, random_covariance


@pytest.mark.parametrize(("satellites", "bands", "ionosphere_m"), [(5, 1, 0), (9, 2, 0.05), (44, 3, 0.01)])
def test_decorrelation_is_a_reduced_basis_of_the_same_integers(satellites, bands, ionosphere_m):
    random = np.random.default_rng(satellites)
    covariance = double_differences(random, satellites, bands, ionosphere_m=ionosphere_m)
    floats, before = draw(random, covariance), covariance.copy()
    problem = decorrelate_floats(floats, covariance)
    transform, factor, variances = problem.transform, problem.factor, problem.variances
    assert (covariance == before).all()
    assert (transform == transform.round()).all()
    assert abs(np.linalg.det(transform)) == pytest.approx(1)
    assert problem.floats == pytest.approx(transform @ floats)
    assert factor * variances @ factor.T == pytest.approx(transform @ covariance @ transform.T, abs=1e-9)
    assert (np.triu(factor) == np.eye(len(factor))).all()
    assert np.abs(np.tril(factor, -1)).max() <= 0.5
    assert (variances[1:] > 0.748 * variances[:-1]).all()


@pytest.mark.parametrize(
    "covariance",
    [
        [[1, 2], [2, 1]],
        [[1, 1], [1, 1]],
        [[0, 0], [0, 1]],
        [[-1, 0], [0, 1]],
        [[1, math.nan], [math.nan, 1]],
        [[1, 0], [0, math.nan]],
        [[1, 0], [0, math.inf]],
        [[1e-20, 0.5], [0.5, 1e20]],
    ],
)
def test_an_unusable_covariance_is_reported(covariance):
    assert decorrelate_floats(np.zeros(2), np.array(covariance, float)) is None


def test_floats_that_are_not_finite_are_reported():
    assert decorrelate_floats(np.array([0, math.nan]), np.eye(2)) is None


def test_no_ambiguities_leave_nothing_to_fix():
    assert fixable_size(decorrelate_floats(np.zeros(0), np.eye(0)), 0.9) == 0


def test_weak_new_ambiguities_are_left_out_of_the_subset():
    random = np.random.default_rng(1)
    covariance = double_differences(random, 20, 3, epochs=50)
    new = [0, 7, 30]
    covariance[new, new] += 25.0
    problem = decorrelate_floats(draw(random, covariance), covariance)
    size = fixable_size(problem, 0.999)
    assert size == len(covariance) - len(new)
    assert not problem.transform[:size, new].any()
    assert not search(problem, size).integers[0].any()


def test_success_rate_and_subset_for_a_variance_scale():
    sigmas = np.array([0.2, 0.05, 0.1])
    problem = decorrelate_floats(np.zeros(3), np.diag(sigmas**2))
    assert success_rate(problem, 2, 4) == pytest.approx(np.prod(2 * norm.cdf(0.25 / sigmas[1:]) - 1))
    assert [fixable_size(problem, 0.98, scale) for scale in (1, 4, 9, 100)] == [3, 2, 1, 0]


@pytest.mark.parametrize("seed", range(12))
def test_every_subset_matches_brute_force(seed):
    random = np.random.default_rng(seed)
    covariance = random_covariance(random, 5)
    problem = decorrelate_floats(random.uniform(-9, 9, 5), covariance)
    transformed = problem.transform @ covariance @ problem.transform.T
    for size in range(1, 6):
        found = search(problem, size, count=7)
        radius = found.squared_distances[-1] * 1.001
        integers, distances = brute_force(problem.floats[:size], transformed[:size, :size], radius)
        assert found.complete
        assert (found.integers == integers[:7]).all()
        assert found.squared_distances == pytest.approx(distances[:7])
        within = search_within(problem, size, radius, 100, 10_000)
        assert within.squared_distances == pytest.approx(distances[distances < radius])


def test_a_search_that_runs_out_of_nodes_says_so_and_still_gives_candidates():
    random = np.random.default_rng(2)
    problem = decorrelate_floats(random.uniform(size=120), random_covariance(random, 120))
    short, longer = search(problem, 120, max_nodes=1), search(problem, 120, max_nodes=20_000)
    assert not short.complete
    assert not longer.complete
    assert short.integers.shape == (2, 120)
    assert longer.squared_distances[0] < short.squared_distances[0]


def test_a_ratio_is_confirmed_only_if_a_full_search_agrees():
    random = np.random.default_rng(3)
    outcomes = set()
    for _ in range(200):
        problem = decorrelate_floats(random.uniform(size=6), random_covariance(random, 6))
        short, full = search(problem, 6, max_nodes=1), search(problem, 6)
        expected = bool(full.ratio >= 1.5 and (short.integers[0] == full.integers[0]).all())
        assert confirms_ratio(problem, 6, short, 1.5) == expected
        outcomes.add((short.ratio >= 1.5, expected))
    assert outcomes == {(True, True), (True, False), (False, False)}


def exact_failure_rate_of_one_entry(sigma, wanted):
    threshold = approximate_threshold(1, 2 * norm.sf(0.5 / sigma), wanted)
    aperture, wrong = 1 / (1 + math.sqrt(threshold)), np.arange(1, 20)
    return 2 * (norm.sf((wrong - aperture) / sigma) - norm.sf((wrong + aperture) / sigma)).sum()


@pytest.mark.parametrize("sigma", [0.16, 0.2, 0.3, 0.5, 0.7])
@pytest.mark.parametrize("wanted", [0.0002, 0.001])
def test_the_approximate_threshold_keeps_the_failure_rate(sigma, wanted):
    assert exact_failure_rate_of_one_entry(sigma, wanted) <= wanted


TOO_CAREFUL = pytest.mark.xfail(
    strict=True, reason="In this corner of the fit, the rate is 7% of that allowed"
)


@pytest.mark.parametrize("sigma", [0.16, 0.2, 0.3, 0.5, pytest.param(0.7, marks=TOO_CAREFUL)])
def test_the_approximate_threshold_is_not_needlessly_high(sigma):
    assert exact_failure_rate_of_one_entry(sigma, 0.0002) > 0.1 * 0.0002


def test_the_approximate_threshold_outside_its_range():
    assert approximate_threshold(10, 0.0009) == 1
    assert approximate_threshold(10, 0.6) == math.inf
    assert approximate_threshold(10, 0.1, 1e-5) == math.inf
    assert approximate_threshold(10, 1e-6, 1e-7) == math.inf
    assert approximate_threshold(1000, 0.1) == approximate_threshold(256, 0.1) > 1

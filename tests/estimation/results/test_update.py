"""What an update says of its observations."""

import numpy as np
import pytest
from scipy import stats

from recursive_lsq.estimation import Estimator
from tests.estimation.batch import adjust, assert_same, close, full, random_covariance, random_group

LAMBDA = 17.074646805  # for alpha = 0.001 and power 0.8
BOTH = pytest.mark.parametrize("correlated", [False, True])


@BOTH
@pytest.mark.parametrize(("rows", "size"), [(1, 1), (5, 3), (60, 11)])
def test_every_result_follows_its_definition(correlated, rows, size):
    random = np.random.default_rng(0)
    x, P = random.normal(size=size), random_covariance(random, size)
    A, y, given = random_group(random, rows, size, correlated)
    update, R = Estimator(size, x, P).update(A, y, given), full(given)
    v, S = y - A @ x, R + A @ P @ A.T
    inverse = np.linalg.inv(S)
    K, mdb = P @ A.T @ inverse, np.sqrt(LAMBDA / inverse.diagonal())
    expected = {
        "predicted_residuals": v,
        "predicted_covariance": S,
        "predicted_sigmas": np.sqrt(S.diagonal()),
        "gain": K,
        "state": x + K @ v,
        "covariance": P - K @ A @ P,
        "wrss": v @ inverse @ v,
        "variance_factor": v @ inverse @ v / rows,
        "w": inverse @ v / np.sqrt(inverse.diagonal()),
        "mdb": mdb,
        "mdb_effects": K * mdb,
        "residuals": R @ inverse @ v,
        "residual_covariance": R @ inverse @ R,
        "adjusted": y - R @ inverse @ v,
        "adjusted_covariance": R - R @ inverse @ R,
        "redundancy_numbers": (R @ inverse).diagonal(),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(update, name), value, rtol=1e-8, atol=1e-10, err_msg=name)
    assert (update.test.dof, update.test.critical) == (rows, pytest.approx(stats.chi2.isf(0.001, rows)))


@BOTH
def test_without_a_prior_the_tests_are_those_of_the_batch_residuals(correlated):
    A, y, given = random_group(np.random.default_rng(1), 9, 4, correlated)
    update, weight = Estimator(4).update(A, y, given), np.linalg.inv(full(given))
    inverse = weight - weight @ A @ adjust((A, y, given)).covariance @ A.T @ weight
    close(update.w, inverse @ y / np.sqrt(inverse.diagonal()))
    close(update.redundancy_numbers.sum(), 5)
    assert np.isnan([*update.predicted_residuals, *update.predicted_sigmas]).all()


@pytest.mark.parametrize("size", [2, 3])
def test_an_observation_that_nothing_checks_has_no_test(size):
    design = np.array([[0.3, 0.7, 0], [0.3, 0.7, 0], [0.9, 0.1, 0]])[:, :size]
    update = Estimator(size).update(design, [1.0, 2.0, 50.0])
    close(update.w, [-(0.5**0.5), 0.5**0.5, np.nan])
    assert (update.mdb[2], update.redundancy_numbers[2]) == (np.inf, 0)


@pytest.mark.parametrize("covariance", [1e-8, [[1e-8]]])
def test_a_vague_prior_costs_no_digits(covariance):
    update = Estimator(2, [0, 0], [1e12, 3e12]).update([1, 1], 6e6, covariance)
    close([update.w[0], update.test.statistic, update.mdb[0]], [3, 9, 2e6 * LAMBDA**0.5])
    close(update.gain, [[0.25], [0.75]])


def test_false_alarm_rates_match_alpha_and_the_mdb_has_its_power():
    random, epochs, alpha = np.random.default_rng(2), 10_000, 0.05
    estimator, truth = Estimator(2, [0, 0], 1.0, alpha=alpha, test_window=5), random.normal(size=2)
    overall, windowed, single, found = [], [], [], []
    for _ in range(epochs):
        truth = 0.9 * truth + 0.5 * random.normal(size=2)
        design = random.normal(size=(4, 2))
        observations = design @ truth + random.normal(size=4)
        estimator.predict(0.9 * np.eye(2), 0.25)
        spoilt = estimator.copy()
        update = estimator.update(design, observations)
        overall.append(not update.test.passed)
        windowed.append(not update.window_test.passed)
        single.append(abs(update.w[0]) > 1.96)
        observations[0] += update.mdb[0]
        found.append(abs(spoilt.update(design, observations).w[0]) > 1.96)
    for alarms, rate in ((overall, alpha), (windowed[::5], alpha), (single, alpha), (found, 0.8)):
        assert stats.binomtest(int(np.sum(alarms)), len(alarms), rate).pvalue > 0.001


def test_the_window_test_sums_the_latest_updates():
    estimator = Estimator(1, 0.0, 0.0, test_window=3)
    tests = [estimator.update(1, observation).window_test for observation in (1.0, 2.0, 3.0, 4.0)]
    assert [(test.statistic, test.dof) for test in tests] == [(1, 1), (5, 2), (14, 3), (29, 3)]


@BOTH
@pytest.mark.parametrize("prior", [False, True])
@pytest.mark.parametrize("blunder", [40.0, 1e9])
def test_outliers_are_excluded_until_the_rest_pass(correlated, prior, blunder):
    A, y, given = random_group(np.random.default_rng(3), 14, 3, correlated)
    y = 0.3 * y
    y[[9, 2]] += blunder, -20.0
    estimator = Estimator(3, np.zeros(3), 1.0) if prior else Estimator(3)
    plain, limited = estimator.copy().update(A, y, given), estimator.copy().update(A, y, given, exclude=1)
    update = estimator.update(A, y, given, exclude=True)
    assert (plain.excluded, limited.excluded, update.excluded) == ((), (9,), (9, 2))
    assert (limited.passed, update.passed, update.test) == (False, True, plain.test)
    assert update.window_test.passed
    used = np.delete(np.arange(14), [2, 9])
    groups = [(A[used], y[used], full(given)[np.ix_(used, used)])]
    assert_same(estimator.estimate, adjust(*groups, *[(np.eye(3), np.zeros(3), np.ones(3))] * prior))
    close([update.w[9], update.mdb[9]], [plain.w[9], plain.mdb[9]])
    close(update.residuals, y - A @ update.state)
    assert not update.gain[:, [2, 9]].any() and not update.redundancy_numbers[[2, 9]].any()


def test_nothing_is_excluded_where_the_outlier_cannot_be_told():
    update = Estimator(1).update([1, 1], [0.0, 100.0], exclude=True)
    assert (update.excluded, update.passed) == ((), False)


def test_a_lone_outlier_is_excluded_against_the_prior():
    update = Estimator(1, 5.0, 1.0).update(1, 100.0, exclude=True)
    assert (update.excluded, update.state.tolist(), update.redundancy) == ((0,), [5.0], 0)


@pytest.mark.parametrize("size", [1, 2])
def test_results_on_demand_do_not_see_later_changes(size):
    design, observations = np.eye(size), np.ones(size)
    estimator = Estimator(size, np.zeros(size), 1.0)
    update = estimator.update(design, observations)
    design[:], observations[:], update.state[:] = 7.0, 7.0, 7.0
    close(estimator.estimate.state, 0.5)
    estimator.update(design, observations)
    close(update.residuals, 0.5)

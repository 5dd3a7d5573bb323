"""Exclusion, and the tests with an estimated variance factor."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from recursive_lsq.estimation import Estimator
from recursive_lsq.estimation.information.core import Information
from tests.estimation.batch import assert_same, close, full, random_group


@pytest.mark.parametrize("seed", range(12))
def test_exclusion_equals_a_new_adjustment_for_each_outlier(seed):
    random = np.random.default_rng(seed)
    A, _, given = random_group(random, 40, 4, correlated=seed % 2)
    y = np.linalg.cholesky(full(given)) @ random.normal(size=40)
    y[random.choice(40, 9, replace=False)] += 10 ** random.uniform(1, [2, 12, 25][seed % 3], 9)
    update, used, found = Estimator(4).update(A, y, given, exclude=True), list(range(40)), []
    while not (plain := Estimator(4).update(A[used], y[used], full(given)[np.ix_(used, used)])).passed:
        worst = np.abs(plain.w).argmax()
        found.append((used.pop(worst), plain.w[worst], plain.mdb[worst]))
    close([(row, update.w[row], update.mdb[row]) for row in update.excluded], found, 1e-6)
    assert_same(update, plain)


def test_many_exclusions_take_few_factorisations(monkeypatch):
    calls, absorb = [], Information.absorb
    monkeypatch.setattr(Information, "absorb", lambda *given: calls.append(1) or absorb(*given))
    A, y, _ = random_group(np.random.default_rng(0), 300, 20)
    y[:50] += 1000
    assert sorted(Estimator(20).update(A, y, exclude=True).excluded) == list(range(50))
    assert len(calls) <= 3


@pytest.mark.parametrize("prior", [(), (0.0, 100.0)])
@pytest.mark.parametrize("seed", range(5))
def test_variances_that_are_too_small_do_not_cost_the_good_rows(seed, prior):
    y = 20 * np.random.default_rng(seed).normal(size=40)
    update = Estimator(1, *prior).update(np.ones(40), y, exclude=True)
    assert (update.excluded, update.passed, update.too_many_outliers) == ((), False, True)
    y[7] = 500
    assert Estimator(1, *prior).update(np.ones(40), y, exclude=True).excluded == (7,)
    update = Estimator(1, estimated=True).update(np.ones(40), y, exclude=True)
    assert (update.excluded, update.passed) == ((7,), True)


def test_nor_do_they_one_row_at_a_time():
    estimator, y = Estimator(1), 20 * np.random.default_rng(0).normal(size=40)
    updates = [estimator.update(1, value, exclude=True) for value in y]
    assert sum(len(update.excluded) for update in updates) <= 6
    assert sum(update.too_many_outliers for update in updates) >= 25


def test_a_group_that_contradicts_a_good_history_goes_whole():
    estimator = Estimator(1)
    estimator.update(np.ones(30), np.zeros(30))
    update = estimator.update(np.ones(10), 50 + np.arange(10), exclude=True)
    assert (len(update.excluded), update.state[0]) == (10, 0)


def test_studentised_residuals_and_the_f_test_equal_statsmodels():
    A, y, _ = random_group(np.random.default_rng(0), 30, 3)
    update, peer = Estimator(3).update(A, 7 * y), sm.OLS(7 * y, A).fit()
    close(update.tau, peer.get_influence().resid_studentized_internal)
    close(update.studentised_residuals, peer.get_influence().resid_studentized_external)
    close(update.variance_factor_interval(0.9), peer.ssr / stats.chi2.ppf([0.95, 0.05], 27))
    estimator = Estimator(3, estimated=True, test_window=2)
    assert estimator.update(A[:20], y[:20]).test is None
    first, second = estimator.update(A[20:24], y[20:24]), estimator.update(A[24:], y[24:])
    for test, rows in ((first.test, 24), (second.window_test, 30)):
        dummies = sm.OLS(y[:rows], np.c_[A, np.eye(30)[:, 20:rows]][:rows]).fit()
        close(test.statistic, dummies.compare_f_test(sm.OLS(y[:rows], A[:rows]).fit())[0])
        close(test.critical, stats.f.isf(0.001, rows - 20, 17))


def test_tau_keeps_its_false_alarm_rate_and_passes_an_exact_fit():
    random = np.random.default_rng(1)
    design, base = random.normal(size=(8, 2)), Estimator(2, alpha=0.1, estimated=True)
    alarms = sum(not base.copy().update(design, y).passed for y in 20 * random.normal(size=(1500, 8)))
    assert stats.binomtest(alarms, 1500, 0.1).pvalue > 0.001
    for design in random.normal(size=(50, 8, 2)):
        assert base.update(design, design @ [1, 2], exclude=True).excluded == ()

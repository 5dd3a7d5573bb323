import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from recursive_lsq.estimation import Estimator, cusum, cusum_of_squares
from tests.estimation.batch import assert_same, close, random_group


@pytest.mark.parametrize("forgetting", [1.0, 0.9, 0.3])
@pytest.mark.parametrize("constrained", [False, True])
def test_update_rows_equals_a_loop_of_updates(forgetting, constrained):
    design, observations, variances = random_group(np.random.default_rng(0), 500, 4)
    design[:9, 1] = design[30:450, :2] = 0  # some states start late, and are then left to fade
    estimator = Estimator(4)
    if constrained:
        estimator.constrain([0, 0, 1, 2], 3)
    looped = estimator.copy()
    track = estimator.update_rows(design, observations, variances, forgetting=forgetting, covariances=True)
    for i, row in enumerate(design):
        looped.forget(forgetting)
        update = looped.update(row, observations[i], variances[i])
        close(track.states[i], update.state if update.estimable else np.nan, 1e-7)
        close(track.covariances[i].diagonal(), update.sigmas**2 if update.estimable else np.nan, 1e-7)
        close([track.recursive_residuals[i], track.wrss[i]], [update.w[0], update.wrss], 1e-7)
    assert_same(estimator.estimate, looped.estimate)


def test_track_and_cusum_equal_statsmodels():
    design, observations, _ = random_group(np.random.default_rng(1), 200, 3)
    track, peer = Estimator(3).update_rows(design, observations), sm.RecursiveLS(observations, design).fit()
    assert np.isnan(track.states[:2]).all() and np.isnan(track.recursive_residuals[:3]).all()
    close(track.states[3:], peer.recursive_coefficients.filtered.T[3:], 1e-7)
    close(track.recursive_residuals[3:], peer.resid_recursive[3:], 1e-7)
    close(cusum(track.recursive_residuals).values[3:], peer.cusum, 1e-7)


@pytest.mark.parametrize(("alpha", "height"), [(0.01, 1.143), (0.05, 0.948), (0.1, 0.850)])
def test_cusum_bounds_are_those_of_brown_durbin_and_evans(alpha, height):
    assert cusum(np.arange(100.0), alpha).bounds[-1] == pytest.approx(30 * height, rel=1e-3)


def test_cusum_finds_a_shift_and_keeps_its_false_alarm_rate():
    random = np.random.default_rng(2)
    level = random.normal(size=400) + np.repeat([0, 1.5], 200)
    assert 200 < cusum(Estimator(1).update_rows(np.ones(400), level).recursive_residuals).first_crossing < 300
    alarms = sum(not cusum(random.normal(size=3000), estimated=False).passed for _ in range(1000))
    assert stats.binomtest(alarms, 1000, 0.05).pvalue > 0.001


@pytest.mark.parametrize("count", [200, 201])
def test_cusum_of_squares_equals_statsmodels(count):
    design, observations, _ = random_group(np.random.default_rng(1), count, 2)
    residuals = Estimator(2).update_rows(design, observations).recursive_residuals
    peer = sm.RecursiveLS(observations, design).fit()
    for alpha in (0.01, 0.05):
        test = cusum_of_squares(residuals, alpha)
        close(test.values[2:] + np.arange(1, count - 1) / (count - 2), peer.cusum_squares, 1e-7)
        lower, upper = peer._cusum_squares_significance_bounds(alpha)
        assert test.bounds[-1] == pytest.approx((upper[0] - lower[0]) / 2, rel=2e-3)
    assert not cusum_of_squares(residuals * np.where(np.arange(count) < count / 2, 1, 3)).passed


def test_the_bounds_of_the_cusum_of_squares_are_exact_for_few_residuals():
    """statsmodels' bounds are a series for many. Durbin's hold on each side, for sums of pairs."""
    sums = np.cumsum(np.random.default_rng(0).chisquare(2, (200_000, 10)), axis=1)
    excess = (sums / sums[:, -1:] - np.arange(1, 11) / 10).max(axis=1)
    crossings = int((excess > cusum_of_squares(np.ones(20), 0.1).bounds[0]).sum())
    assert stats.binomtest(crossings, 200_000, 0.05).pvalue > 0.001

"""Likelihoods and fitted variances, against statsmodels and closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.structural import UnobservedComponents

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import Estimator, NotEstimableError, fit_noise
from tests.estimation.batch import close, full, random_covariance, random_group, rotation


def series(count=90):
    random = np.random.default_rng(3)
    level = np.cumsum(np.cumsum(0.3 * random.normal(size=count)) + 2 * random.normal(size=count))
    season = np.cumsum(0.6 * random.normal(size=(count // 4 + 1, 4)), axis=0)
    return (
        level + (season - season.mean(axis=1, keepdims=True)).ravel()[:count] + 2 * random.normal(size=count)
    )


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("variance", [0.0, 1.0])
def test_a_step_has_the_density_of_its_predicted_residuals(correlated, variance):
    random = np.random.default_rng(0)
    x, P = random.normal(size=3), block_diag(random_covariance(random, 2), variance)
    A, y, given = random_group(random, 5, 3, correlated)
    expected = stats.multivariate_normal(A @ x, full(given) + A @ P @ A.T).logpdf(y)
    close(Estimator(3, x, P).update(A, y, given).log_likelihood, expected)


def test_the_diffuse_sum_is_the_restricted_likelihood_however_the_rows_arrive():
    A, y, variances = random_group(np.random.default_rng(1), 12, 4)
    whole, rows, first, second = (Estimator(4) for _ in range(4))
    normals = A.T @ (A / variances[:, None])
    wrss = whole.update(A, y, variances).wrss
    expected = -(np.log(2 * np.pi * variances).sum() + wrss + np.linalg.slogdet(normals)[1]) / 2
    rows.update_rows(A, y, variances)
    rows.update(A[:2], y[:2])
    rows.retract(A[:2], y[:2])
    first.update(A[:3], y[:3], variances[:3])
    second.update(A[3:], y[3:], variances[3:])
    first.merge(second)
    close([each.log_likelihood for each in (whole, rows, first)], expected)


def test_the_diffuse_sum_survives_an_ill_conditioned_start():
    transition = block_diag(*(0.995 * rotation(k / 25) for k in range(1, 8)))
    row, y, estimator = np.array([1.0, 0] * 7), np.random.default_rng(0).normal(size=170), Estimator(14)
    for value in y:
        estimator.predict(transition)
        estimator.update(row, value)
    batch = Estimator(14).update([row @ np.linalg.matrix_power(transition, k) for k in range(170)], y)
    close(estimator.log_likelihood, batch.log_likelihood, 1e-8)


@pytest.mark.parametrize(
    "model", [{"level": "llevel"}, {"level": "lltrend", "seasonal": 4}], ids=["level", "seasonal"]
)
def test_likelihoods_and_fitted_variances_equal_statsmodels(model):
    y = series()
    y[[2, 40]] = np.nan
    peer = UnobservedComponents(y, use_exact_diffuse=True, **model)
    best = peer.fit(method="bfgs", gtol=1e-9, disp=False, warn_convergence=False)
    peer.update(best.params)
    row, transition = peer["design"], peer["transition"]
    noise = peer["selection"] @ peer["state_cov"] @ peer["selection"].T
    estimator, steps = Estimator(peer.k_states), []
    for value in y:
        estimator.predict(transition, noise)
        steps.append(estimator.update(row, value, best.params[0], missing="skip").log_likelihood)
    close(steps[best.nobs_diffuse :], best.llf_obs[best.nobs_diffuse :], 1e-7)
    close([estimator.log_likelihood, sum(steps)], best.llf_obs.sum(), 1e-8)
    start = 1e-3 * (np.arange(peer.k_states) < 3)
    fit = fit_noise(
        Estimator(peer.k_states), row, y, transition=transition, process_noise=start, missing="skip"
    )
    close(fit.log_likelihood, best.llf_obs.sum(), 1e-7)
    close([fit.covariance[0, 0], *fit.process_noise.diagonal()[:3]], best.params, 2e-3)


def test_full_covariances_are_fitted_entry_by_entry():
    """For a constant mean, the restricted likelihood is greatest at the sample covariance."""
    y = np.random.default_rng(0).normal(size=(30, 2)) @ [[3, 1], [0, 0.5]]
    fit = fit_noise(Estimator(2, smoothing=True), np.eye(2), y, np.eye(2), process_noise=0)
    close(fit.covariance, np.cov(y.T), 1e-4)
    close(fit.estimator.smooth()[0].state, y.mean(axis=0))
    parts = [np.eye(2), np.ones((2, 2))]
    tied, sample = fit_noise(Estimator(2), np.eye(2), y, parts, process_noise=0).covariance, np.cov(y.T)
    close(tied[0], [sample.trace() / 2, sample[0, 1]], 1e-4)


def test_a_fit_that_cannot_be_made_says_why():
    with pytest.raises(NotEstimableError, match="2 variances cannot be estimated"):
        fit_noise(Estimator(1), [1], [1.0, 2.0])
    with pytest.raises(InputError, match=r"observations\[1\] is nan"):
        fit_noise(Estimator(1), [1], [1.0, None, 3.0, 4.0])

"""Filter and smoother, against a batch solution and against other programs."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace.mlemodel import MLEModel

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import Estimator
from tests.estimation.batch import Trajectory, close, random_covariance

STEADY = np.array([[1.0, 1.0], [0.0, 1.0]])
KICK = np.outer([0.5, 1.0], [0.5, 1.0])  # a constant acceleration over each step: singular


def assert_agrees(estimate, expected):
    known = np.flatnonzero(expected.estimable)
    assert estimate.is_estimable(np.eye(len(expected.state))).tolist() == expected.estimable.tolist()
    assert estimate.estimable == expected.estimable.all()
    close(estimate.select(known).state, expected.state[known], 1e-6)
    close(estimate.select(known).covariance, expected.covariance[np.ix_(known, known)], 1e-6)
    close([estimate.wrss, estimate.redundancy], [expected.wrss, expected.redundancy], 1e-6)


@pytest.mark.parametrize("seed", [*range(300), 761, 1137, 2407, 2486, 2667, 3135])
def test_singular_and_diffuse_models_equal_their_batch_form(seed):
    """Sparse matrices of small integers are often singular, and unobservable in all sorts of ways."""
    random = np.random.default_rng(seed)
    size = random.integers(1, 6)
    units = np.diag(random.uniform(0.5, 2, size))  # so that rounding spoils the zeros

    def sparse(rows, columns):
        return random.choice([0.0, 1.0, -1.0, 2.0], (rows, columns), p=[0.55, 0.25, 0.15, 0.05])

    mean, variances = random.normal(size=size), random.choice([0.0, 2.0, np.inf, np.inf], size)
    estimator, batch = Estimator(size, mean, variances, smoothing=True), Trajectory(mean, variances)
    for _ in range(6):
        transition = (
            units @ sparse(size, size) @ np.linalg.inv(units) if random.random() < 0.7 else np.eye(size)
        )
        root, offset = units @ sparse(size, random.integers(0, size + 1)), random.normal(size=size)
        design = sparse(random.integers(0, 3), size) @ np.linalg.inv(units)
        observations = random.normal(size=len(design))
        estimator.predict(transition, root @ root.T, offset)
        batch.predict(transition, root, offset)
        batch.update(design, observations)
        assert_agrees(estimator.update(design, observations), batch.solution(-1))
    for epoch, smoothed in zip(range(1, 7), estimator.smooth(), strict=True):
        assert_agrees(smoothed, batch.solution(epoch))


@pytest.mark.parametrize("seed", range(5))
def test_filter_and_smoother_equal_filterpy(seed):
    random = np.random.default_rng(seed)
    peer = KalmanFilter(4, 3)
    peer.F, peer.H = 0.5 * random.normal(size=(4, 4)), random.normal(size=(3, 4))
    peer.P, peer.Q, peer.R = (random_covariance(random, size) for size in (4, 4, 3))
    peer.x = random.normal(size=4)
    estimator, states, covariances = Estimator(4, peer.x, peer.P, smoothing=True), [], []
    for observations in random.normal(size=(40, 3)):
        peer.predict()
        peer.update(observations)
        estimator.predict(peer.F, peer.Q)
        update = estimator.update(peer.H, observations, peer.R)
        close(update.state, peer.x)
        close(update.covariance, peer.P)
        close(update.gain, peer.K)
        close(update.predicted_residuals, peer.y)
        close(update.predicted_covariance, peer.S)
        close(update.test.statistic, peer.mahalanobis**2)
        states.append(peer.x.copy())
        covariances.append(peer.P.copy())
    states, covariances, *_ = peer.rts_smoother(np.array(states), np.array(covariances))
    close([smoothed.state for smoothed in estimator.smooth()], states)
    close([smoothed.covariance for smoothed in estimator.smooth()], covariances)


def test_no_prior_equals_the_exact_diffuse_smoother_of_statsmodels():
    observations = np.cumsum(np.random.default_rng(0).normal(size=50))
    peer = MLEModel(observations, k_states=2, initialization="diffuse")
    peer["design"], peer["obs_cov"] = [[1.0, 0.0]], [[0.7]]
    peer["transition"], peer["selection"], peer["state_cov"] = STEADY, np.eye(2), KICK
    expected = peer.ssm.smooth()
    estimator, updates = Estimator(2, smoothing=True), []
    for observation in observations:
        estimator.predict(STEADY, KICK)
        updates.append(estimator.update([1, 0], observation, 0.7))
    assert not updates[0].estimable
    close([update.state for update in updates[1:]], expected.filtered_state.T[1:], 1e-7)
    close([smoothed.state for smoothed in estimator.smooth()], expected.smoothed_state.T, 1e-7)
    close([smoothed.covariance for smoothed in estimator.smooth()], expected.smoothed_state_cov.T, 1e-7)


def test_smoothing_through_states_that_come_and_go():
    estimator = Estimator(["height"], smoothing=True)
    estimator.add_states(["bias"])
    estimator.update([1, 1], 12.0)
    estimator.remove_states("bias")
    estimator.update([1], 10.0)
    first, second = estimator.smooth()
    assert (first.names, second.names) == (("height", "bias"), ("height",))
    close(first.state, [10, 2])
    close(first.covariance, [[1, -1], [-1, 2]])


def test_smoothing_treats_forgetting_as_a_random_walk():
    forgetful, walking = (Estimator(2, [0, 0], 1.0, smoothing=True) for _ in range(2))
    for row in np.random.default_rng(0).normal(size=(20, 3)):
        forgetful.forget(0.8)
        walking.predict(process_noise=0.25 * walking.estimate.covariance)
        forgetful.update(row[:2], row[2])
        walking.update(row[:2], row[2])
    close([s.state for s in forgetful.smooth()], [s.state for s in walking.smooth()])


def test_covariance_stays_positive_definite_over_a_long_ill_conditioned_run():
    transition = np.array([[1.0, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1]])
    estimator, random = Estimator(3, np.zeros(3), 1e14), np.random.default_rng(0)
    truth, statistics = np.array([0.0, 1.0, 0.0]), []
    for epoch in range(20_000):
        truth = transition @ truth + [0, 0, 1e-9 * random.normal()]
        estimator.predict(transition, [0, 0, 1e-18])
        update = estimator.update([1, 1e-9, 0], truth @ [1, 1e-9, 0] + 1e-6 * random.normal(), 1e-12)
        statistics.append(update.test.statistic)
        if epoch >= 2:
            np.linalg.cholesky(update.covariance)
    assert np.mean(statistics) == pytest.approx(1, abs=0.04)
    assert (np.abs(update.state - truth) < 4 * update.sigmas).all()


def test_a_decaying_state_without_noise_does_not_overflow():
    estimator = Estimator(1, 1.0, 1.0)
    for _ in range(400):
        estimator.predict(0.1)
        update = estimator.update(1, 1.0)
    close([update.state[0], update.covariance[0, 0], update.test.statistic], [0, 0, 1])


def test_a_state_that_settles_without_noise_does_not_spoil_the_others():
    """Its sigma falls far below the rounding of its value, while it stays correlated with the other state."""
    transition, root, offset = (
        np.array([[1.0, 1.0], [0.0, 0.5]]),
        np.array([[0.1], [0.0]]),
        np.array([0, 1.0]),
    )
    estimator, batch = Estimator(2, [0, 0], 1.0, smoothing=True), Trajectory(np.zeros(2), np.ones(2))
    for observation in 2 * np.arange(90) + np.random.default_rng(0).normal(size=90):
        estimator.predict(transition, root @ root.T, offset)
        batch.predict(transition, root, offset)
        batch.update(np.eye(1, 2), [observation])
        assert_agrees(estimator.update([1, 0], observation), batch.solution(-1))
    for epoch, smoothed in enumerate(estimator.smooth(), 1):
        assert_agrees(smoothed, batch.solution(epoch))


def test_smoothing_needs_its_history():
    with pytest.raises(InputError, match="smoothing=True"):
        Estimator(1).smooth()

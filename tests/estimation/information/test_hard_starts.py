"""Starts that are ill-conditioned, states that are never observed, and regressors that stand still."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import Estimator
from tests.estimation.batch import Trajectory, adjust, close, random_group, rotation

TREND = np.array([[1.0, 1.0], [0.0, 1.0]])


def assert_within_sigmas(estimate, expected, share=1e-5):
    sigmas = np.sqrt(expected.covariance.diagonal())
    close((estimate.state - expected.state) / sigmas, 0, share)
    close((estimate.covariance - expected.covariance) / np.outer(sigmas, sigmas), 0, share)
    close([estimate.wrss, estimate.redundancy], [expected.wrss, expected.redundancy], share)


@pytest.mark.parametrize("prior", [np.inf, 1e24])
@pytest.mark.parametrize("kind", ["fixed", "damped", "drifting", "moving average", "mixed", "exact"])
@pytest.mark.parametrize("seed", range(2))
def test_slow_harmonics_equal_their_batch_form(seed, kind, prior):
    """The first rows are dependent to working precision, though the whole is well conditioned."""
    random = np.random.default_rng(seed)
    period, harmonics = random.uniform(130, 150), 6 + seed
    damping = 0.99 if kind == "damped" else 1.0
    cycles = (damping * rotation(2 * np.pi * k / period) for k in range(1, harmonics + 1))
    transition, row = block_diag(TREND, *cycles), np.array([1.0, 0] * (harmonics + 1))
    root, variances = np.zeros((len(row), 0)), np.full(len(row), np.inf)
    if kind == "drifting":
        root = 0.05 * np.eye(len(row), 1)
    if kind == "moving average":
        transition, row = block_diag(transition, [[0.5, 1], [0, 0]]), np.r_[row, 1, 0]
        root, variances = np.r_[np.zeros(len(variances)), 1, 0.4][:, None], np.r_[variances, 1, 1]
    if kind == "mixed":
        turn = np.linalg.qr(random.normal(size=transition.shape)).Q * 10 ** random.uniform(-1, 1, len(row))
        transition, row = np.linalg.inv(turn) @ transition @ turn, row @ turn
    if kind == "exact":
        transition, row, variances = block_diag(transition, 1.0), np.r_[row, 1], np.r_[variances, 0]
        root = np.zeros((len(row), 0))
    mean, offset = np.ones(len(row)), np.zeros(len(row))
    estimator = Estimator(len(row), mean, np.where(np.isinf(variances), prior, variances), smoothing=not seed)
    batch = Trajectory(mean, variances)
    for observation in 10 + 0.05 * np.arange(160) + random.normal(size=160):
        estimator.predict(transition, root @ root.T)
        batch.predict(transition, root, offset)
        estimator.update(row, observation)
        batch.update(row[None], [observation])
    estimates = {160: estimator.estimate}
    if not seed:
        smoothed = estimator.smooth()
        estimates |= {epoch: smoothed[epoch - 1] for epoch in (1, 9, 30)}
    free = np.flatnonzero(variances)
    for epoch, estimate in estimates.items():
        expected = batch.solution(epoch)
        expected.state, expected.covariance = expected.state[free], expected.covariance[np.ix_(free, free)]
        expected.redundancy += np.isinf(variances).sum() * (prior < np.inf)
        assert_within_sigmas(estimate.select(free), expected)


def test_fifteen_harmonics_lose_no_digits():
    transition = block_diag(TREND, *(rotation(2 * np.pi * k / 365.25) for k in range(1, 16)))
    row, estimator = np.array([1.0, 0] * 16), Estimator(32)
    observations = 1000 + np.random.default_rng(0).normal(size=400)
    for observation in observations:
        estimator.predict(transition)
        estimator.update(row, observation)
    design = np.array([row @ np.linalg.matrix_power(transition, lag) for lag in range(-399, 1)])
    assert_within_sigmas(estimator.estimate, adjust((design, observations, np.ones(400))), 1e-7)


def test_states_may_come_and_go_during_an_ill_conditioned_start():
    random, t = np.random.default_rng(0), np.arange(200.0)
    design = np.column_stack([f(k * t / 30) for k in range(1, 8) for f in (np.cos, np.sin)])
    observations, estimator = random.normal(size=200), Estimator(14)
    for row, observation in zip(design, observations, strict=True):
        estimator.add_states("own", 0.0, 3.0)
        estimator.update([*row, 1], observation)
        estimator.remove_states("own")
    close(estimator.estimate.state, np.linalg.lstsq(design, observations)[0], 1e-7)


def seasonal(period):
    cycles = (rotation(2 * np.pi * k / period) for k in range(1, period // 2 + 1))
    return block_diag(1.0, *cycles), np.r_[1, [1, 0] * (period // 2)]


def hidden_mode(rate, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4))).Q
    return turn @ block_diag(1.0, rotation(1.0), rate) @ turn.T, turn @ [1, 1, 0, 0]


UNOBSERVABLE = {
    **{f"seasonal of {period}": seasonal(period) for period in (2, 4, 12, 24)},
    **{f"mode of {rate}, {seed}": hidden_mode(rate, seed) for rate in (0.5, 1, 1.2) for seed in range(2)},
    "level and bias": (block_diag(TREND, 1.0), [1, 0, 1]),
    "twin decays": (np.diag([1, 0.7, 0.7]), [1, 0.3, 1.1]),
    "heading north": (
        np.array([[1, np.cos(np.pi / 2), 0], [0, 1, 0], [0, 0, 1]]) + np.eye(3, k=-1) * [0, 1, 0],
        [1, 0, 0],
    ),
}


@pytest.mark.parametrize("noise", [0.0, 0.01, 1e10])
@pytest.mark.parametrize("name", UNOBSERVABLE)
def test_an_unobservable_state_never_becomes_estimable(name, noise):
    transition, row = UNOBSERVABLE[name]
    size = len(row)
    rank = np.linalg.matrix_rank([row @ np.linalg.matrix_power(transition, k) for k in range(size)], 1e-8)
    estimator = Estimator(size)
    for observation in np.random.default_rng(0).normal(size=120):
        estimator.predict(transition, noise)
        update = estimator.update(row, observation)
    assert (update.defect, update.redundancy) == (size - rank, 120 - rank)
    assert abs(update.propagate(row).state[0]) < 4


def test_a_short_step_is_no_rounding_error():
    step, estimator = 1e-9, Estimator(3)
    for k in range(1, 6):
        estimator.predict([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]])
        estimator.update([1, 0, 0], (k * step) ** 2, 1e-40)
    np.testing.assert_allclose(estimator.estimate.state, [25 * step**2, 10 * step, 2], rtol=1e-9)


def test_two_tanks_that_level_out_without_noise():
    transition, estimator = np.array([[0.8, 0.2], [0.2, 0.8]]), Estimator(2)
    observations = 5 + np.random.default_rng(0).normal(size=600)
    for observation in observations:
        estimator.predict(transition)
        estimator.update([1, 0], observation)
    level = np.linalg.lstsq(np.c_[np.ones(600), 0.6 ** np.arange(600)], observations)[0][0]
    close(estimator.estimate.state, level)


@pytest.mark.parametrize("how", ["rows", "single", "groups", "predict"])
@pytest.mark.parametrize("size", [2, 4])
def test_forgetting_does_not_wind_up_while_the_regressor_stands_still(size, how):
    random = np.random.default_rng(size)
    truth, design, still = random.normal(size=size), random.normal(size=(50, size)), random.normal(size=size)
    estimator, rows = Estimator(size), 400 if how == "groups" else 1
    estimator.update(design, design @ truth + 0.01 * random.normal(size=50), 1e-4)
    designs = random.uniform(0.5, 2, (700, rows, 1)) * still
    observations = designs @ truth + 0.01 * random.normal(size=(700, rows))
    if how == "rows":
        states = estimator.update_rows(designs[:, 0], observations[:, 0], 1e-4, forgetting=0.9).states
    else:
        states = np.full((700, size), np.nan)
        for epoch, group in enumerate(zip(designs, observations, strict=True)):
            if how == "predict":
                estimator.predict()
            estimator.forget(0.9)
            if (update := estimator.update(*group, 1e-4)).estimable:
                states[epoch] = update.state
    assert np.nanmax(np.abs(states - truth)) < 0.1
    close(estimator.update(design, design @ truth, 1e-4).state, truth, 0.01)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("step", ["predict", "forget"])
def test_only_what_came_since_the_last_time_update_can_be_retracted(step, seed):
    random = np.random.default_rng(seed)
    estimator, old = Estimator(3), random_group(random, 1 + seed % 2, 3)
    estimator.update(*random_group(random, 30, 3))
    estimator.update(*old)
    estimator.predict(np.eye(3) + 0.01 * np.eye(3, k=1), 1e-4) if step == "predict" else estimator.forget(
        0.99
    )
    untouched, new = estimator.estimate, (old[0], old[1] + 0.5, old[2])
    for _ in range(2):
        with pytest.raises(InputError, match="cannot be retracted"):
            Estimator.from_bytes(estimator.to_bytes()).retract(*old)
        if estimator.estimate.redundancy == untouched.redundancy:
            estimator.update(*new)
    estimator.retract(*new)
    assert_within_sigmas(estimator.estimate, untouched, 1e-8)

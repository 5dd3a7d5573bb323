"""Each recursive form equals its batch form."""

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import Estimator, NotEstimableError, SlidingWindow, decorrelate
from tests.estimation.batch import adjust, assert_same, close, random_covariance, random_group

SEEDS = pytest.mark.parametrize("seed", range(25))


def fed(states, *groups):
    estimator = Estimator(states)
    for group in groups:
        estimator.update(*group)
    return estimator


@SEEDS
def test_any_grouping_and_order_of_rows(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 14)
    design, observations, variances = random_group(random, size + random.integers(0, 90), size)
    cuts = np.sort(random.integers(0, len(design), random.integers(0, 12)))
    estimator, rows = Estimator(size), 0
    for part in np.split(random.permutation(len(design)), cuts):
        update = estimator.update(design[part], observations[part], variances[part])
        rows += len(part)
        assert (update.defect, update.redundancy) == (max(size - rows, 0), max(rows - size, 0))
    assert_same(update, adjust((design, observations, variances)), 1e-7)


@SEEDS
def test_correlated_groups_and_a_prior_on_some_states(seed):
    random = np.random.default_rng(seed)
    groups = [random_group(random, random.integers(1, 7), 5, correlated=True) for _ in range(6)]
    mean, random_effects = random.normal(size=5), random_covariance(random, 3)
    estimator = Estimator(5, mean, block_diag(np.diag([np.inf] * 2), random_effects))
    for group in groups:
        estimator.update(*group)
    assert_same(estimator.estimate, adjust((np.eye(5)[2:], mean[2:], random_effects), *groups))


@SEEDS
def test_constraints_at_any_time(seed):
    random = np.random.default_rng(seed)
    groups = [random_group(random, 2, 6, correlated=i % 2) for i in range(5)]
    matrix, values = random.normal(size=(3, 6)), random.normal(size=3)
    estimator = Estimator(6)
    for step in random.permutation(8):
        if step < 5:
            estimator.update(*groups[step])
        else:
            estimator.constrain(matrix[step - 5], values[step - 5])
    expected = adjust(*groups, constraints=(matrix, values))
    assert_same(estimator.estimate, expected)

    combination = random.normal(size=3)
    assert estimator.constrain(combination @ matrix, combination @ values) is None
    with pytest.raises(InputError, match="constraint 0 asks for"):
        estimator.constrain(combination @ matrix, combination @ values + 1e-4)
    assert_same(estimator.estimate, expected)


def test_a_constraint_is_tested_against_the_estimate():
    estimator = Estimator(2, [1.0, 4.0], [1.0, 3.0])
    test = estimator.constrain([1, -1], 0)
    assert (test.statistic, test.dof) == (pytest.approx(9 / 4), 1)
    close(estimator.estimate.state, [1.75, 1.75])


def test_all_states_fixed_leaves_only_tests():
    estimator = Estimator(2, [1.0, 2.0], 0.0)
    update = estimator.update(np.eye(2), [2.0, 2.0], 0.25)
    assert (update.state.tolist(), update.covariance.any()) == ([1.0, 2.0], False)
    close([update.wrss, *update.w, *update.redundancy_numbers], [4, 2, 0, 1, 1])


@SEEDS
def test_merging_equals_one_adjustment(seed):
    random = np.random.default_rng(seed)
    groups = [random_group(random, rows, 5) for rows in (random.integers(1, 9), 3, 7)]
    constraints = random.normal(size=(1, 5)), random.normal(size=1)
    first, second, third = (fed(5, group) for group in groups)
    second.constrain(*constraints)
    first.merge(second)
    before = first.estimate.wrss + third.estimate.wrss
    test = first.merge(third)
    assert_same(first.estimate, adjust(*groups, constraints=constraints))
    close(test.statistic, first.estimate.wrss - before)


@SEEDS
def test_helmert_blocking(seed):
    random = np.random.default_rng(seed)
    names = ["a", "b", "c", *(f"own{i}" for i in range(6))]
    total, groups, eliminations = Estimator(0), [], []
    for columns, rows in (([3, 0, 1, 4], 3), ([2, 5, 1, 6], 7), ([7, 8, 2, 0], 6)):
        design, observations, variances = random_group(random, rows, 4)
        groups.append((design @ np.eye(9)[columns], observations, variances))
        block = fed([names[i] for i in columns], (design, observations, variances))
        eliminations.append((columns, block.remove_states([names[i] for i in columns if i > 2])))
        total.merge(block)
    expected = adjust(*groups)
    assert total.names == ("a", "b", "c")
    for columns, elimination in eliminations:
        recovered = elimination.recover(total.estimate)
        close(recovered.state, expected.state[columns], 1e-7)
        close(recovered.covariance, expected.covariance[np.ix_(columns, columns)], 1e-7)
        close([recovered.wrss, recovered.redundancy], [expected.wrss, expected.redundancy])


@SEEDS
def test_adding_states(seed):
    random = np.random.default_rng(seed)
    early, late = random_group(random, random.integers(1, 6), 3), random_group(random, 6, 5)
    estimator = fed(3, early)
    estimator.add_states(1)
    estimator.add_states("bias", 2.0, 0.5)
    assert estimator.names == ("x0", "x1", "x2", "x3", "bias")
    prior = np.eye(5)[4:], [2.0], [0.5]
    assert_same(estimator.update(*late), adjust((early[0] @ np.eye(3, 5), *early[1:]), prior, late))


@pytest.mark.parametrize("markov", [False, True])
def test_decorrelating_a_chain_of_groups(markov):
    random = np.random.default_rng(1)
    in_time = toeplitz(0.7 ** np.arange(6) if markov else [1, 0.45, 0, 0, 0, 0])
    within = random_covariance(random, 3)
    groups = [(*random_group(random, 3, 4)[:2], within) for _ in range(6)]
    estimator, previous = fed(4, groups[0]), groups[0]
    for group in groups[1:]:
        independent = decorrelate(group, previous, in_time[0, 1] * within)
        estimator.update(*independent)
        previous = group if markov else independent
    stacked = (np.concatenate([group[i] for group in groups]) for i in (0, 1))
    assert_same(estimator.estimate, adjust((*stacked, np.kron(in_time, within))))


@SEEDS
def test_retracting_a_group(seed):
    random = np.random.default_rng(seed)
    groups = [random_group(random, 3, 5, correlated=i % 2) for i in range(4)]
    constraints = (random.normal(size=(1, 5)), random.normal(size=1)) if seed % 2 else None
    estimator = fed(5, *groups)
    if constraints:
        estimator.constrain(*constraints)
    estimator.retract(*groups[1])
    assert_same(estimator.estimate, adjust(groups[0], *groups[2:], constraints=constraints))
    estimator.retract(*groups[0])
    estimator.retract(*groups[3])
    assert (estimator.estimate.defect, estimator.estimate.redundancy) == (2 - seed % 2, 0)
    assert_same(estimator.update(*groups[1]), adjust(*groups[1:3], constraints=constraints), 1e-6)


def test_retracting_what_was_never_added_is_refused():
    estimator = fed(2, ([[1, 0]] * 3, [1.0, 2.0, 3.0]))
    for group in (([1, 0], 50.0), ([1, 0], 2.0, 0.01), ([0, 1], 2.0)):
        with pytest.raises(InputError, match="cannot be retracted"):
            estimator.retract(*group)


@SEEDS
def test_sliding_window(seed):
    random = np.random.default_rng(seed)
    length, prior = random.integers(1, 7), (np.eye(3), np.ones(3), np.full(3, 50.0))
    groups = [random_group(random, random.integers(1, 4), 3, correlated=i % 3 == 0) for i in range(20)]
    window, constraints = SlidingWindow(Estimator(3, *prior[1:]), length), None
    for i, group in enumerate(groups):
        if i == 12:
            constraints = np.ones((1, 3)), np.ones(1)
            window.constrain(*constraints)
        inside = groups[max(i + 1 - length, 0) : i + 1]
        update, expected = window.update(*group), adjust(prior, *inside, constraints=constraints)
        assert_same(update, expected)
        close(
            update.test.statistic, expected.wrss - adjust(prior, *inside[:-1], constraints=constraints).wrss
        )


def test_a_wild_observation_leaves_a_window_without_trace():
    window = SlidingWindow(Estimator(1), 3)
    for observation in (1.0, 1e25, 1.0, 2.0, 3.0):
        update = window.update(1, observation)
    close([update.state[0], update.wrss], [2.0, 2.0], 1e-14)


def test_a_window_loses_rank_with_its_groups():
    window = SlidingWindow(Estimator(2), 2)
    rows = ([1, 0], [1, 1], [2, 2], [0, 1])
    assert [window.update(row, 1.0).estimable for row in rows] == [False, True, False, True]


@SEEDS
def test_forgetting_equals_exponential_weights(seed):
    random = np.random.default_rng(seed)
    factor, groups = random.uniform(0.5, 1), [random_group(random, 2, 3) for _ in range(15)]
    estimator = Estimator(3)
    for group in groups:
        estimator.forget(factor)
        update = estimator.update(*group)
    expected = adjust(
        *((a, y, variances / factor**age) for age, (a, y, variances) in enumerate(groups[::-1]))
    )
    expected.redundancy = sum(factor**age * dof for age, dof in enumerate([2] * 13 + [1, 0]))
    assert_same(update, expected)


@pytest.mark.parametrize("row", [[1.0, 0.0], [1.0, 3.0]])
def test_forgetting_without_excitation_ends_in_a_defect_and_recovers(row):
    estimator = fed(2, (np.eye(2), [1.0, 2.0]))
    for _ in range(800):
        estimator.forget(0.5)
        update = estimator.update(row, np.dot(row, [1.0, 2.0]))
    with pytest.raises(NotEstimableError):
        _ = update.state
    close(estimator.update([0, 1], 2.0).state, [1, 2])


def test_precise_rows_do_not_wipe_out_a_vague_prior():
    estimator = Estimator(2, [0.0, 0.0], 1e16)
    estimator.update([[1, 1]] * 400, [3.0] * 400, 1e-8)
    difference = estimator.estimate.propagate([1, -1])
    assert difference.covariance[0, 0] == pytest.approx(2e16, rel=1e-3)
    close(estimator.update([1, -1], 1.0).state, [2, 1])

"""Rank defects, datums and the measures of quality."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import Estimator, NotEstimableError, s_transformation
from tests.estimation.batch import adjust, assert_same, close, random_group


def deficient(seed, rank=4, size=6):
    random = np.random.default_rng(seed)
    design, observations, variances = random_group(random, 30, rank)
    design = design @ random.normal(size=(rank, size))
    estimator = Estimator(size)
    for part in np.array_split(np.arange(30), random.integers(1, 30)):
        estimator.update(design[part], observations[part], variances[part])
    return estimator.estimate, (design, observations, variances)


@pytest.mark.parametrize("seed", range(25))
def test_minimum_norm_is_the_pseudo_inverse(seed):
    estimate, (design, observations, variances) = deficient(seed)
    assert (estimate.estimable, estimate.defect, estimate.redundancy) == (False, 2, 26)
    close(design @ estimate.null_space, 0)
    assert estimate.is_estimable([design[0], np.eye(6)[0]]).tolist() == [True, False]
    inverse = np.linalg.pinv(design / np.sqrt(variances)[:, None], 1e-10)
    close(estimate.minimum_norm().state, inverse @ (observations / np.sqrt(variances)))
    close(estimate.minimum_norm().covariance, inverse @ inverse.T)
    close(estimate.propagate(design[:2]).state, design[:2] @ estimate.minimum_norm().state)


@pytest.mark.parametrize("seed", range(10))
def test_s_transformations_go_between_any_datums(seed):
    estimate, group = deficient(seed)
    matrix, values = np.random.default_rng(seed + 99).normal(size=(2, 6)), np.array([1.0, -2.0])
    partial = estimate.minimum_norm(over=[0, 2, "x5"])
    close(partial.state[[0, 2, 5]] @ estimate.null_space[[0, 2, 5]], 0)
    assert_same(partial.to_datum(matrix, values), adjust(group, constraints=(matrix, values)), 1e-6)
    transformation = s_transformation(estimate.null_space, matrix)
    expected = adjust(group, constraints=(matrix, np.zeros(2)))
    close(transformation @ partial.state, expected.state, 1e-6)
    close(transformation @ partial.covariance @ transformation.T, expected.covariance, 1e-6)


def test_a_datum_must_fix_the_defect_and_no_more():
    estimate, (design, *_) = deficient(0)
    with pytest.raises(NotEstimableError, match="leaves a direction open"):
        estimate.to_datum(design[:2])
    with pytest.raises(NotEstimableError, match="leaves a direction open"):
        estimate.minimum_norm(over=[0])
    with pytest.raises(InputError, match="as many constraints as the defect, 2"):
        estimate.to_datum(np.eye(6)[:3])


def test_the_error_names_the_open_states():
    update = Estimator(["a", "b", "c"]).update([[0.1, 0.3, 0.7], [0.2, 0.9, 2.1]], [1, 2])
    with pytest.raises(NotEstimableError, match="rank defect of 1 in b, c"):
        _ = update.covariance
    assert update.select("a").estimable


def test_a_defect_survives_a_million_rows():
    random, estimator = np.random.default_rng(0), Estimator(4)
    for _ in range(2000):
        design = random.normal(3.0, size=(500, 3))
        update = estimator.update(np.c_[design, design @ [0.1, 0.7, -1 / 3]], random.normal(size=500))
        assert update.defect == 1
    assert (update.redundancy, update.variance_factor) == (999_997, pytest.approx(1, abs=0.01))


def test_intervals_and_hypotheses_equal_statsmodels():
    design, observations, variances = random_group(np.random.default_rng(4), 12, 4)
    estimate = Estimator(4).update(design, observations, variances)
    model = sm.WLS(observations, design, 1 / variances)
    peer, known = model.fit(), model.fit(cov_type="fixed scale")
    close(estimate.intervals(0.9, estimated=True), peer.conf_int(0.1))
    close(estimate.intervals(0.9), known.conf_int(0.1))
    hypothesis = np.array([[1.0, -1, 0, 0], [0, 0, 1, 2]]), np.array([0.0, 0.5])
    test = estimate.test_hypothesis(*hypothesis, estimated=True)
    close([test.statistic, test.critical], [peer.f_test(hypothesis).fvalue, stats.f.isf(0.05, 2, 8)])
    repeated = estimate.test_hypothesis(hypothesis[0][[0, 1, 1]], hypothesis[1][[0, 1, 1]])
    close([repeated.statistic, repeated.dof], [known.wald_test(hypothesis, scalar=True).statistic, 2])


def test_ellipse_axes_and_direction():
    turn = np.radians(120)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) * [3.0, 1.0]
    ellipse = Estimator(["e", "n"], [0, 0], axes @ axes.T).estimate.ellipse(["e", "n"])
    close([ellipse.major, ellipse.minor, ellipse.angle_deg], [3 * 2.4477468, 2.4477468, 120], 1e-7)


def test_ellipses_with_an_estimated_factor_hold_the_truth_as_often_as_they_say():
    random, inside = np.random.default_rng(5), 0
    for _ in range(2000):
        estimate = Estimator(2).update(random.normal(size=(5, 2)), 7 * random.normal(size=5))
        ellipse = estimate.ellipse(level=0.9, estimated=True)
        error = complex(*estimate.state) * np.exp(-1j * np.radians(ellipse.angle_deg))
        inside += (error.real / ellipse.major) ** 2 + (error.imag / ellipse.minor) ** 2 <= 1
    assert stats.binomtest(int(inside), 2000, 0.9).pvalue > 0.001


def test_propagation_to_a_nonlinear_function():
    estimate = Estimator(2, [3.0, 4.0], [0.01, 0.04]).estimate
    distance = estimate.propagate(lambda x: np.hypot(*x), names=["distance"])
    assert distance.names == ("distance",)
    close([distance.state[0], distance.covariance[0, 0]], [5, 0.36 * 0.01 + 0.64 * 0.04])


def test_an_ellipsoid_holds_its_share_of_the_errors():
    random = np.random.default_rng(0)
    root = random.normal(size=(4, 4))
    region = Estimator(4, np.zeros(4), root @ root.T).estimate.ellipsoid([3, 0, 1], 0.9)
    errors = (root @ random.normal(size=(4, 40_000)))[[3, 0, 1]]
    inside = np.linalg.norm(region.directions @ errors / region.semi_axes[:, None], axis=0) <= 1
    assert inside.mean() == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize("rows", [3, 9])
def test_multipliers_are_those_of_the_bordered_normal_equations(rows):
    random = np.random.default_rng(rows)
    (A, y, _), (C, c, _) = random_group(random, rows, 4), random_group(random, 2, 4)
    bordered = np.block([[A.T @ A, C.T], [C, np.zeros((2, 2))]])
    close(Estimator(4).update(A, y).multipliers(C, c), np.linalg.solve(bordered, np.r_[A.T @ y, c])[4:])

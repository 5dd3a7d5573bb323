"""Nonlinear, implicit and condition models."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import ConvergenceError, Estimator, adjust_conditions
from recursive_lsq.estimation.nonlinear.jacobian import linearise
from tests.estimation.batch import assert_same, close, random_covariance

BEACONS = np.array([[0.0, 0], [100, 0], [0, 100], [100, 100], [50, -30], [-20, 40]])
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "3-point"}


def ranges(x):
    return np.linalg.norm(BEACONS - x, axis=1)


def test_the_iterated_update_finds_the_most_probable_state():
    observed = ranges([30.0, 60.0]) + np.random.default_rng(0).normal(size=6)
    update = Estimator(2, [50, 50], 100.0).update_nonlinear(ranges, observed)
    peer = least_squares(lambda x: [*(ranges(x) - observed), *(x - 50) / 10], [50.0, 50.0], **TIGHT)
    close(update.state, peer.x, 1e-7)
    close(update.covariance, np.linalg.inv(peer.jac.T @ peer.jac), 1e-6)
    close([update.wrss, update.redundancy], [2 * peer.cost, 6])
    close(update.adjusted, ranges(update.state))
    assert 2 < update.iterations < 10


def test_exact_observations_converge_and_outliers_are_excluded():
    observed = ranges([30.0, 60.0])
    observed[4] += 25
    update = Estimator(2).update_nonlinear(ranges, observed, 0.01, start=[10, 10], exclude=True)
    assert update.excluded == (4,)
    close([*update.state, update.residuals[4]], [30, 60, 25])


def test_a_nonlinear_constraint_holds_at_the_solution():
    update = Estimator(2).update_nonlinear(
        lambda x: x, [3.0, 4.0], start=[3, 4], constraint=lambda x: x @ x - 16
    )
    close([*update.state, update.wrss, update.test.dof], [2.4, 3.2, 1, 1], 1e-7)


def test_steps_are_shortened_where_they_would_overshoot_or_leave_the_domain():
    close(Estimator(1).update_nonlinear(np.arctan, 0.0, start=5).state, 0)
    close(Estimator(1).update_nonlinear(lambda x: math.log(x[0]), -5.0, start=9).state, math.exp(-5))


@pytest.mark.parametrize(
    "options", [{"max_iterations": 2}, {"jacobian": lambda x: (BEACONS - x) / ranges(x)[:, None]}]
)
def test_no_convergence_is_reported_and_changes_nothing(options):
    estimator = Estimator(2)
    before = estimator.to_bytes()
    with pytest.raises(ConvergenceError, match="no convergence") as caught:
        estimator.update_nonlinear(ranges, ranges([30.0, 60.0]), start=[90, 10], **options)
    assert caught.value.state.shape == (2,)
    assert estimator.to_bytes() == before


def test_a_start_is_needed_without_an_estimate():
    with pytest.raises(InputError, match="needs a start"):
        Estimator(2).update_nonlinear(ranges, np.ones(6))


@pytest.mark.parametrize(
    ("function", "x", "slope"),
    [
        (lambda x: np.hypot(x - 5_700_000, 4), 5_700_003.0, 0.6),
        (lambda x: np.exp(1e9 * x), 1e-9, 1e9 * math.e),
        (lambda x: np.exp(-((x - 1e6) ** 2)), 1e6 + 1, -2 / math.e),
        (np.sqrt, 1e-6, 500),
        (np.sin, 1e-17, 1),
        (lambda x: 2e7 + x, 0.0, 1),
    ],
)
def test_numerical_derivatives_at_any_scale(function, x, slope):
    assert linearise(function, None, np.array([x]), "f")[1][0, 0] == pytest.approx(slope, rel=1e-8)


def test_numerical_derivatives_where_large_terms_cancel_to_zero():
    """So it is with every condition equation at its solution."""
    for x in np.random.default_rng(0).uniform(1, 9, (200, 3)):
        x[2] = 50 + x[0] * x[1]
        _, jacobian = linearise(lambda p: 50 + p[0] * p[1] - p[2], None, x, "f")
        close(jacobian, [[x[1], x[0], -1]], 1e-10)


def line(x, points):
    return x[0] + x[1] * points[::2] - points[1::2]


def test_errors_in_all_variables_match_yorks_line():
    """Pearson's points with York's weights, whose line is 5.47991 - 0.480533 x."""
    x, y = (
        [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
        [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    )
    weights = np.c_[[1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1], [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]]
    points, roots = np.c_[x, y].ravel(), np.sqrt(weights.ravel())
    update = Estimator(2).update_implicit(line, points, 1 / weights.ravel(), start=[0, 0])
    close(update.state, [5.47991, -0.480533], 1e-6)

    def misfit(p):  # the same problem, with the true x among the unknowns
        return roots * (np.c_[p[2:], p[0] + p[1] * p[2:]].ravel() - points)

    peer = least_squares(misfit, [5, -0.5, *x], **TIGHT)
    close(update.covariance, np.linalg.inv(peer.jac.T @ peer.jac)[:2, :2], 1e-6)
    close(update.residuals, -peer.fun / roots, 1e-6)
    close(update.redundancy_numbers, 1 - (peer.jac @ np.linalg.pinv(peer.jac)).diagonal(), 1e-6)
    close([update.wrss, update.redundancy], [2 * peer.cost, 8])


def test_observations_without_error_make_the_implicit_model_a_regression():
    points = np.random.default_rng(1).normal(size=(12, 2))
    estimator = Estimator(2)
    for group in np.split(points, 3):
        update = estimator.update_implicit(
            line,
            group.ravel(),
            [0, 2] * 4,
            start=[0, 0],
            jacobian=lambda x, p: (np.c_[np.ones(4), p[::2]], np.kron(np.eye(4), [x[1], -1])),
        )
    assert_same(update, Estimator(2).update(np.c_[np.ones(12), points[:, 0]], points[:, 1], 2))


def test_conditions_equal_the_same_network_in_observation_equations():
    random = np.random.default_rng(2)
    design = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 1, 0], [0, -1, 1], [-1, 0, 1]])
    loops = [[1, -1, 0, 1, 0, 0], [0, 1, -1, 0, 1, 0], [1, 0, -1, 0, 0, 1]]
    observed, covariance = design @ [5, 7, 2] + 0.3 * random.normal(size=6), random_covariance(random, 6)
    for blunder in (0, 50):
        observed[3] += blunder
        actual = adjust_conditions(loops, observed, covariance, exclude=True)
        expected = Estimator(3).update(design, observed, covariance, exclude=True)
        assert actual.excluded == expected.excluded == ((3,) if blunder else ())
        for name in (
            "adjusted",
            "residual_covariance",
            "w",
            "mdb",
            "redundancy_numbers",
            "wrss",
            "redundancy",
        ):
            close(getattr(actual, name), getattr(expected, name))


def test_linear_and_nonlinear_conditions():
    angles = adjust_conditions([1, 1, 1], [60.1, 60.1, 60.1], values=180)
    close(angles.adjusted, 60)
    close(angles.adjusted_covariance, np.eye(3) - 1 / 3)
    close(adjust_conditions(lambda sides: sides @ sides, [3.3, 4.4], values=25).adjusted, [3, 4])


def test_dependent_conditions_are_refused():
    with pytest.raises(InputError, match="conditions depend on each other"):
        adjust_conditions([[1, 1], [2, 2]], [1.0, 2.0])

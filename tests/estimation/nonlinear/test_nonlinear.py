"""Nonlinear, implicit and condition models."""

import math

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy.optimize import least_squares

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import ConvergenceError, Estimator, adjust_conditions
from recursive_lsq.estimation.nonlinear.jacobian import linearise
from tests.estimation.batch import NIST_NONLINEAR_SETS, assert_same, close, nist_nonlinear, random_covariance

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


@pytest.mark.parametrize("seed", range(5))
def test_conditions_that_follow_from_the_others_change_nothing(seed):
    random = np.random.default_rng(seed)
    conditions, values, observed = random.normal(size=(3, 7)), random.normal(size=3), random.normal(size=7)
    mixing, covariance = random.normal(size=(6, 3)), random_covariance(random, 7)
    expected = adjust_conditions(conditions, observed, covariance, values=values)
    for given in (mixing @ conditions, lambda adjusted: mixing @ conditions @ adjusted):
        actual = adjust_conditions(given, observed, covariance, values=mixing @ values)
        for name in ("adjusted", "w", "wrss", "redundancy"):
            close(getattr(actual, name), getattr(expected, name), 1e-7)


def test_conditions_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match=r"condition 1 follows from the others.*off by -?0.01"):
        adjust_conditions([[1, 1], [2, 2]], [1.0, 2.0], values=[3, 6.01])


def test_a_condition_fills_in_a_missing_observation():
    loops = [[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]]
    update = adjust_conditions(loops, [1.0, 2.0, None, 1.0, 2.4], missing="skip")
    close([*update.adjusted[[0, 1, 3, 4]], update.redundancy], [1.1, 2.1, 0.9, 2.3, 1])


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", NIST_NONLINEAR_SETS)
def test_nist_from_both_starts(name, start, request):
    if (name, start) == ("MGH10", 0):
        reason = "its valley is too long for the default number of iterations"
        request.applymarker(pytest.mark.xfail(raises=ConvergenceError, strict=True, reason=reason))
    problem = nist_nonlinear(name)
    first = problem.starts[start]
    update = Estimator(len(first)).update_nonlinear(problem.model, problem.observations, start=first)
    np.testing.assert_allclose(update.state, problem.certified, rtol=1e-6)
    if name != "Lanczos1":  # its residuals are the rounding of its observations
        np.testing.assert_allclose(update.sigmas * update.variance_factor**0.5, problem.deviations, rtol=1e-4)


def test_a_plateau_is_no_solution():
    """The best rate is infinite, and on the way there the model stops depending on it."""
    u, estimator = np.arange(1.0, 6), Estimator(2)
    with pytest.raises(ConvergenceError):
        estimator.update_nonlinear(lambda p: p[0] * (1 - np.exp(-p[1] * u)), [3, 2, 2, 2, 2], start=[1, 1])
    assert estimator.estimate.defect == 2


def test_a_saddle_is_no_solution():
    u = np.linspace(0, 1, 8)
    update = Estimator(2).update_nonlinear(
        lambda p: p[0] * np.sin(p[1] * u), 2 * np.sin(1.5 * u), start=[0, 0]
    )
    close(np.abs(update.state), [2, 1.5], 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_free_network_is_the_same_wherever_it_lies(seed):
    random = np.random.default_rng(seed)
    side = 10.0 ** (1 + seed % 3)
    points = side * np.array([[0, 0], [0, 1], [1, 0], [1, 1], [2, 0.5]])
    start, end = np.triu_indices(5, 1)

    def model(x):
        east, north = (x[:10].reshape(5, 2)[end] - x[:10].reshape(5, 2)[start]).T
        return np.r_[np.arctan2(east, north) - x[10 + start], np.hypot(east, north)]

    sigmas = np.repeat([1e-5, 1e-5 * side], 10)
    moved = points + side * [1e-4, 0.05][seed % 2] * random.normal(size=(5, 2))
    observed = model(np.r_[moved.ravel(), np.zeros(4)]) + sigmas * random.normal(size=20)
    peer = least_squares(lambda x: (model(x) - observed) / sigmas, np.r_[moved.ravel(), np.zeros(4)], **TIGHT)
    for shift in ([0, 0], [5e5, 5e6]):
        first = np.r_[(points + shift).ravel(), np.zeros(4)]
        update = Estimator(14).update_nonlinear(model, observed, sigmas**2, start=first)
        assert (update.defect, update.redundancy) == (3, 9)
        close(update.wrss, 2 * peer.cost, 1e-4)


def test_one_step_with_wrapped_bearings_equals_filterpys_extended_filter():
    def bearings(x):
        return np.arctan2(*(BEACONS - x).T[::-1])

    def jacobian(x):
        return (BEACONS - x)[:, ::-1] * [1, -1] / ranges(x)[:, None] ** 2

    def wrapped(observed, modelled):
        return (observed - modelled + np.pi) % (2 * np.pi) - np.pi

    observed, peer = bearings([30.0, 37.0]), ExtendedKalmanFilter(2, 6)
    peer.x, peer.P, peer.R = np.array([28.0, 40.0]), 25 * np.eye(2), 1e-4 * np.eye(6)
    observed[::2] += 2 * np.pi
    prior = Estimator(2, peer.x, peer.P)
    peer.update(observed, jacobian, bearings, residual=wrapped)
    for given in (jacobian, None):  # the last beacon lies just where the bearing wraps
        update = prior.copy().update_nonlinear(
            bearings, observed, 1e-4, jacobian=given, residual=wrapped, iterate=False
        )
        close(update.state, peer.x, 1e-8)
        close(update.covariance, peer.P, 1e-8)
        close([*update.predicted_residuals, update.log_likelihood], [*peer.y, peer.log_likelihood], 1e-7)
    close(prior.update_nonlinear(bearings, observed, 1e-10, residual=wrapped).state, [30, 37], 1e-6)

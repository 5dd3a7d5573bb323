import numpy as np
import pytest

from recursive_lsq import InputError
from recursive_lsq.estimation import Estimator, NotEstimableError
from recursive_lsq.estimation.integer.conditioning import condition_on_integers
from recursive_lsq.estimation.integer.problem import IntegerProblem

NAMES = ["x", "a", "y", "b"]
INTEGERS = ["b", "a"]
RANDOM = np.random.default_rng(1)
DESIGN = RANDOM.normal(size=(9, 4))
NOISE = RANDOM.normal(size=9)


def observations(sigma):
    return DESIGN @ [0.3, 12_000_000, -1.7, -5] + sigma * NOISE


def float_estimate(sigma):
    estimator = Estimator(NAMES)
    estimator.update(DESIGN, observations(sigma), sigma**2)
    return estimator.estimate


def test_the_fixed_solution_is_the_batch_solution_with_known_integers():
    estimate = float_estimate(0.1)
    fix = IntegerProblem.of(estimate, INTEGERS).fix()
    real = DESIGN[:, [0, 2]]
    state, squares, *_ = np.linalg.lstsq(real, observations(0.1) - DESIGN[:, [3, 1]] @ [-5, 12_000_000])
    for integers in (fix, [-5, 12_000_000]):
        fixed = condition_on_integers(estimate, INTEGERS, integers)
        assert fixed.state == pytest.approx([state[0], 12_000_000, state[1], -5], abs=1e-7)
        assert fixed.select(["x", "y"]).covariance == pytest.approx(0.01 * np.linalg.inv(real.T @ real))
        assert not fixed.select(INTEGERS).sigmas.any()
        assert (fixed.wrss, fixed.redundancy) == (pytest.approx(squares[0] / 0.01), 7)
    assert estimate.sigmas.all()


def test_a_partial_fix_leaves_the_rest_floating():
    prior = np.array([[1, 0.52, 0.5], [0.52, 4.001, 4], [0.5, 4, 4.001]])
    mean = np.array([0, 3.45, 1.4])
    estimate = Estimator(3, mean, prior).estimate
    fix = IntegerProblem.of(estimate, [1, 2]).fix(min_success_rate=0.99)
    fixed = condition_on_integers(estimate, [1, 2], fix)
    row = np.array([0, 1, -1])
    gain = prior @ row / (row @ prior @ row)
    assert fixed.state == pytest.approx(mean + gain * (2 - row @ mean))
    assert fixed.covariance == pytest.approx(prior - np.outer(gain, row @ prior))


def test_an_equivariant_estimate_gives_the_mixture_of_the_fixed_solutions():
    estimate = float_estimate(0.8)
    problem = IntegerProblem.of(estimate, INTEGERS)
    found = problem.search(60)
    weights = np.exp(-found.squared_distances / 2)
    each = [condition_on_integers(estimate, INTEGERS, integers) for integers in found.integers]
    states = np.array([fixed.state for fixed in each])
    spread = np.cov(states.T, aweights=weights, ddof=0)
    mixed = condition_on_integers(estimate, INTEGERS, problem.equivariant())
    assert spread.diagonal().min() > 1e-4
    assert mixed.state == pytest.approx(np.average(states, axis=0, weights=weights), abs=1e-6)
    assert mixed.covariance == pytest.approx(each[0].covariance + spread, abs=1e-6)


def test_other_states_may_be_undetermined():
    estimate = Estimator(["open", "a"], [0, 2.1], [np.inf, 0.01]).estimate
    problem = IntegerProblem.of(estimate, "a")
    for integers in (problem.fix(), problem.equivariant(), 2):
        fixed = condition_on_integers(estimate, "a", integers)
        assert (fixed.defect, fixed.select("a").state) == (1, pytest.approx([2]))
    with pytest.raises(NotEstimableError, match="open"):
        IntegerProblem.of(estimate, "open")


@pytest.mark.parametrize(
    ("states", "integers", "message"),
    [
        (INTEGERS, lambda: [1, 2.5], r"integers\[1\] is 2.5 but must be a whole number"),
        (INTEGERS, lambda: [1], "integers has 1 values but needs 2"),
        (["c"], lambda: [1], "there is no state 'c'"),
        (["a", "a"], lambda: [1, 1], "'a' is there twice"),
        (
            ["a"],
            lambda: IntegerProblem([0, 0], 0.01).fix(),
            "states has 1 entries, but the integer problem had 2",
        ),
        (["a"], lambda: IntegerProblem([0.5], 0.1).fix(), "the fix was not accepted"),
        (["a"], lambda: IntegerProblem([0.5], 0.1, max_nodes=1).equivariant(), "is incomplete"),
    ],
)
def test_bad_input(states, integers, message):
    with pytest.raises(InputError, match=message):
        condition_on_integers(float_estimate(0.1), states, integers())

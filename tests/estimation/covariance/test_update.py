"""The covariance filter's measurement update against the textbook equations."""

import itertools

import numpy as np
import pytest

from recursive_lsq.estimation.covariance.outliers import NO_JUMP, SCALAR_JUMP, VECTOR_JUMP, Screen
from tests.estimation.covariance.problems import rows_of, updated


def problem(seed, rows=23, observed=6, states=14):
    random = np.random.default_rng(seed)
    root = random.normal(size=(states, states))
    x, covariance = random.normal(size=states), root @ root.T / states
    design = random.normal(size=(rows, observed)) * (random.random((rows, observed)) < 0.7)
    design = np.pad(design, ((0, 0), (0, states - observed)))
    variances = random.uniform(0.01, 1, rows)
    truth = random.multivariate_normal(x, covariance)
    return (
        rows_of(design, random.normal(design @ truth, np.sqrt(variances)), variances),
        x,
        covariance,
        design,
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("odds", [0.0, 0.2])
def test_the_update_is_the_gain_form_on_the_rows_kept(seed, odds):
    rows, x, covariance, design = problem(seed)
    rows["observed"][[3, 11]] += 40, -25
    new_x, new_covariance, tests, verdict = updated(
        x, covariance, rows, Screen(4.5, odds_high=odds, odds_low=odds)
    )

    kept = tests["kept"]
    assert np.flatnonzero(~kept).tolist() == [3, 11] and verdict.kept == 21
    assert tests["added_variance"].any() == bool(odds)
    design, rows, tests = design[kept], rows[kept], tests[kept]
    residuals = rows["observed"] - design @ x
    nominal = design @ covariance @ design.T + np.diag(rows["variance"])
    gain = covariance @ design.T @ np.linalg.inv(nominal + np.diag(tests["added_variance"]))
    assert new_x == pytest.approx(x + gain @ residuals)
    assert new_covariance == pytest.approx(covariance - gain @ design @ covariance, abs=1e-10)
    assert tests["gain"] == pytest.approx(gain[:3].T, abs=1e-8)
    weighted = np.linalg.solve(nominal, residuals)
    assert tests["w"] == pytest.approx(weighted / np.sqrt(np.diag(np.linalg.inv(nominal))))
    assert verdict.kept_statistic == pytest.approx(residuals @ weighted)


def test_a_withheld_row_is_predicted_and_changes_nothing():
    rows, x, covariance, design = problem(0)
    rows["withheld"][4] = True
    rows["observed"][4] += 1e3
    new_x, new_covariance, tests, verdict = updated(x, covariance, rows, Screen(4.5))
    without_x, without_covariance, _, _ = updated(x, covariance, np.delete(rows, 4), Screen(4.5))
    assert new_x == pytest.approx(without_x) and new_covariance == pytest.approx(without_covariance)
    assert verdict.tested == 22 and tests[4].predicted == pytest.approx(rows[4].observed - design[4] @ x)


def test_every_size_of_padding():
    for count, states in itertools.product([*range(1, 18), 40], range(1, 27)):
        rows, x, covariance, design = problem(count, count, (states + 1) // 2, states)
        new_x, new_covariance, _, verdict = updated(x, covariance, rows, Screen(4.5))
        weighted = design.T / rows["variance"]
        expected = np.linalg.inv(np.linalg.inv(covariance) + weighted @ design)
        assert verdict.kept == count
        assert new_covariance == pytest.approx(expected, abs=1e-7)
        assert new_x == pytest.approx(x + expected @ weighted @ (rows["observed"] - design @ x), abs=1e-6)


def test_a_jump_in_states_is_told_from_a_fault_in_rows():
    screen = Screen(4.5, scalar=3, scalar_critical=20.0, vector=0, vector_critical=25.0)
    verdicts = []
    for jump in ([0, 0, 0, 50], [30, 0, -40, 0], [0] * 4):
        rows, x, covariance, design = problem(1)
        rows["observed"] += design[:, :4] @ jump
        rows["observed"][5] += 10
        verdicts.append(updated(x, covariance, rows, screen)[3])
    scalar, vector, none = verdicts
    assert (scalar.jump, vector.jump, none.jump) == (SCALAR_JUMP, VECTOR_JUMP, NO_JUMP)
    assert (scalar.scalar_jump, vector.vector_jump, none.scalar_jump) == pytest.approx((50, 50, 0), abs=5)

"""The receiver filter's arithmetic against the textbook equations."""

import itertools

import numba
import numpy as np
import pytest

from recursive_lsq.estimation.covariance.outliers import (
    NO_JUMP,
    SCALAR_JUMP,
    VECTOR_JUMP,
    VERDICT,
    Screen,
    screen_rows,
)
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.estimation.covariance.update import (
    ROW,
    Block,
    absorb,
    apply_rows,
    apply_triangle,
    blank_covariance,
    predict_rows,
)


@numba.njit
def update(block, x, covariance, screen, verdicts, condensed):
    cross, spread = predict_rows(block, x, covariance)
    inverse = screen_rows(block, spread, screen, verdicts[0])
    if condensed:
        width = block.states.shape[1]
        triangle = blank_covariance(width)
        absorb(triangle, width, block, x)
        apply_triangle(triangle, width, x, covariance)
    else:
        apply_rows(block.rows, cross, spread, x, covariance)
    return inverse


def problem(seed, rows=23, observed=6, states=14):
    random = np.random.default_rng(seed)
    root = random.normal(size=(states, states))
    x, covariance = random.normal(size=states), root @ root.T / states
    design = random.normal(size=(rows, observed)) * (random.random((rows, observed)) < 0.7)
    order = np.argsort(design == 0, axis=1, kind="stable")
    block = Block(order, np.take_along_axis(design, order, axis=1), np.zeros(rows, ROW))
    block.rows["terms"] = np.count_nonzero(design, axis=1)
    block.rows["variance"] = random.uniform(0.01, 1, rows)
    truth = random.multivariate_normal(x, covariance)
    block.rows["observed"] = design @ truth[:observed] + np.sqrt(block.rows["variance"]) * random.normal(
        size=rows
    )
    return block, x, covariance, design


def solve(block, x, covariance, condensed=False, scalar=-1, vector=-1, odds=0.0):
    x, covariance, verdicts = x.copy(), with_padding(covariance), np.zeros(1, VERDICT)
    screen = Screen(4.5, 20.0, 25.0, scalar, vector, odds, odds, 1.0)
    inverse = update(block, x, covariance, screen, verdicts, condensed)
    assert not covariance[len(x) :].any() and (covariance == covariance.T).all()
    return x, covariance[: len(x), : len(x)], inverse[: len(block.rows), : len(block.rows)], verdicts[0]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("condensed", [False, True])
@pytest.mark.parametrize("odds", [0.0, 0.2])
def test_the_update_is_the_gain_form_on_the_rows_kept(seed, condensed, odds):
    block, x, covariance, design = problem(seed)
    block.rows["observed"][[3, 11]] += 40, -25
    new_x, new_covariance, inverse, verdict = solve(block, x, covariance, condensed, odds=odds)

    kept = np.isfinite(block.rows["added"])
    assert np.flatnonzero(~kept).tolist() == [3, 11] and verdict["kept"] == 21
    assert block.rows["added"][kept].any() == bool(odds)
    design, rows = np.pad(design, ((0, 0), (0, 8)))[kept], block.rows[kept]
    residuals = rows["observed"] - design @ x
    nominal = design @ covariance @ design.T + np.diag(rows["variance"])
    weights = np.linalg.inv(nominal + np.diag(rows["added"]))
    gain = covariance @ design.T @ weights
    assert new_x == pytest.approx(x + gain @ residuals)
    assert new_covariance == pytest.approx(covariance - gain @ design @ covariance, abs=1e-10)
    assert inverse[np.ix_(kept, kept)] == pytest.approx(weights, abs=1e-8)
    weighted = np.linalg.solve(nominal, residuals)
    assert rows["w"] == pytest.approx(weighted / np.sqrt(np.diag(np.linalg.inv(nominal))))
    assert verdict["kept_statistic"] == pytest.approx(residuals @ weighted)


@pytest.mark.parametrize("condensed", [False, True])
def test_every_size_of_padding(condensed):
    for rows, states in itertools.product([*range(1, 18), 40], range(1, 27)):
        block, x, covariance, design = problem(rows, rows, (states + 1) // 2, states)
        new_x, new_covariance, _, verdict = solve(block, x, covariance, condensed)
        design = np.pad(design, ((0, 0), (0, states // 2)))
        weighted = design.T / block.rows["variance"]
        expected = np.linalg.inv(np.linalg.inv(covariance) + weighted @ design)
        assert verdict["kept"] == rows
        assert new_covariance == pytest.approx(expected, abs=1e-7)
        assert new_x == pytest.approx(
            x + expected @ weighted @ (block.rows["observed"] - design @ x), abs=1e-6
        )


def test_a_jump_in_states_is_told_from_a_fault_in_rows():
    for jump, expected, size in (
        ([0, 0, 0, 50], SCALAR_JUMP, 50),
        ([30, 0, -40, 0], VECTOR_JUMP, 50),
        ([0] * 4, NO_JUMP, 0),
    ):
        block, x, covariance, design = problem(1)
        block.rows["observed"] += design[:, :4] @ jump
        block.rows["observed"][5] += 10
        verdict = solve(block, x, covariance, scalar=3, vector=0)[3]
        assert verdict["jump"] == expected
        assert verdict["shift"] == pytest.approx(size, abs=5)

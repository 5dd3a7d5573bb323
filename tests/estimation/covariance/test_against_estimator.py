"""The covariance filter and the square-root library share no arithmetic, and must agree."""

import numpy as np
import pytest

from recursive_lsq.compiled.records import zeroed
from recursive_lsq.estimation import Estimator
from recursive_lsq.estimation.covariance.outliers import Screen
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.estimation.covariance.prediction import StateStep, Transition, predict
from recursive_lsq.estimation.covariance.smoother import dense, smooth
from tests.estimation.covariance.problems import rows_of, updated


def random_transition(random, old, new, coupled, shuffled):
    steps = zeroed(StateStep, new)
    steps["source"][:] = np.arange(new) % old
    if shuffled:
        steps["source"][coupled:] = random.integers(-1, old, new - coupled)
    steps["scale"][:] = random.uniform(0.5, 1, new) * (steps["source"] >= 0)
    steps["shift"][:] = random.normal(size=new)
    steps["variance"][:] = random.uniform(0.01, 1, new)
    root = random.normal(size=(coupled, coupled))
    return Transition(steps, 0.3 * random.normal(size=(coupled, coupled)), root @ root.T)


@pytest.mark.parametrize("seed", range(12))
def test_filter_and_smoother_agree_with_the_library(seed):
    random = np.random.default_rng(seed)
    size = random.integers(3, 21)
    root = random.normal(size=(size, size))
    x, covariance = random.normal(size=size), root @ root.T + np.eye(size)
    library = Estimator(int(size), x, covariance, smoothing=True)
    filtered, transitions, wrss = [], [], 0.0
    for epoch in range(8):
        if epoch:
            transitions.append(random_transition(random, size, size, min(size, 4), epoch % 2))
            x, padded = predict(x, with_padding(covariance), transitions[-1])
            covariance = padded[:size, :size]
            library.predict(*dense(transitions[-1], size), transitions[-1].steps["shift"])
        count = random.integers(1, 30)
        design = random.normal(size=(count, size)) * (random.random((count, size)) < 0.6)
        variances = random.uniform(0.05, 2, count)
        observed = design @ x + random.normal(size=count)
        x, covariance, tests, verdict = updated(
            x, covariance, rows_of(design, observed, variances), Screen(1e3)
        )
        expected = library.update(design, observed, variances)
        wrss += verdict.statistic
        assert x == pytest.approx(expected.state, abs=1e-8)
        assert covariance == pytest.approx(expected.covariance, abs=1e-8)
        assert tests["w"] == pytest.approx(expected.w, abs=1e-7)
        assert wrss == pytest.approx(library.estimate.wrss)
        filtered.append((x, covariance))

    later = filtered[-1]
    for own, transition, expected in zip(
        filtered[-2::-1], transitions[::-1], library.smooth()[-2::-1], strict=True
    ):
        later = smooth(*own, transition, *later)
        assert later[0] == pytest.approx(expected.state, abs=1e-7)
        assert later[1][:size, :size] == pytest.approx(expected.covariance, abs=1e-7)


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_state_vector_may_grow_and_shrink(shuffled):
    random = np.random.default_rng(0)
    for old, new in [(5, 30), (30, 5), (16, 15), (15, 16), (23, 24), (7, 8)]:
        root = random.normal(size=(old, old))
        x, covariance = random.normal(size=old), root @ root.T
        transition = random_transition(random, old, new, 3, shuffled)
        matrix, noise = dense(transition, old)
        moved, predicted = predict(x, with_padding(covariance), transition)
        assert moved == pytest.approx(matrix @ x + transition.steps["shift"])
        assert predicted[:new, :new] == pytest.approx(matrix @ covariance @ matrix.T + noise)
        assert not predicted[new:].any() and not predicted[:, new:].any()

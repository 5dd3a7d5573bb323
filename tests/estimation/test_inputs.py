"""Observations as people hold them: masked, labelled, sparse, with gaps or in single precision."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import Estimator, SlidingWindow
from tests.estimation.batch import adjust, assert_same, close, full, random_covariance, random_group
from tests.support import ROOT

GAPS, KEPT = [1, 4], [0, 2, 3, 5, 6, 7]
NAMES = ["a", "b", "c"]


def masked(values):
    mask = np.zeros(values.shape, bool)
    mask.reshape(len(values), -1)[GAPS, 0] = True
    return np.ma.array(np.where(mask, -9999, values), mask=mask)


def blanked(values, blank):
    return [blank if row in GAPS else value for row, value in enumerate(values)]


WITH_GAPS = {
    "masked observations": lambda A, y: (A, masked(y), "raise"),
    "masked design": lambda A, y: (masked(A), y, "raise"),
    "list of masked rows": lambda A, y: (list(masked(A)), y, "raise"),
    "NaN": lambda A, y: (A, np.array(blanked(y, np.nan)), "skip"),
    "None": lambda A, y: (A, blanked(y, None), "skip"),
    "NA": lambda A, y: (A, pd.Series(blanked(y, pd.NA), dtype="Float64"), "skip"),
    "NaN in the design": lambda A, y: (masked(A).filled(np.nan), y, "skip"),
}


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("kind", WITH_GAPS)
def test_missing_rows_are_as_if_they_were_not_there(kind, correlated):
    A, y, given = random_group(np.random.default_rng(0), 8, 3, correlated)
    y[5] += 50
    design, observations, missing = WITH_GAPS[kind](A, y)
    rest = A[KEPT], y[KEPT], full(given)[np.ix_(KEPT, KEPT)]
    expected = Estimator(3, [0, 0, 0], 4.0).update(*rest, exclude=True)
    for solver in (Estimator(3, [0, 0, 0], 4.0), SlidingWindow(Estimator(3, [0, 0, 0], 4.0), 2)):
        update = solver.update(design, observations, given, missing=missing, exclude=True)
        assert_same(update, expected)
        assert (update.missing, update.excluded) == ((1, 4), (5,))
        close(
            [update.log_likelihood, update.test.statistic], [expected.log_likelihood, expected.test.statistic]
        )
        for name in ("w", "residuals", "predicted_residuals", "predicted_sigmas"):
            close(getattr(update, name)[KEPT], getattr(expected, name))
            assert np.isnan(getattr(update, name)[GAPS]).all()
    if not correlated:
        estimator = Estimator(3)
        track = estimator.update_rows(design, observations, given, missing=missing)
        assert_same(estimator.estimate, adjust(rest))
        close(track.states[4], track.states[3])


def test_a_nonlinear_model_skips_missing_observations():
    u, y = np.arange(8.0), 3 * np.exp(-0.4 * np.arange(8.0))
    for observations, missing in ((masked(y), "raise"), (blanked(y, None), "skip")):
        update = Estimator(2).update_nonlinear(
            lambda p: p[0] * np.exp(p[1] * u), observations, start=[1, 0], missing=missing
        )
        close([*update.state, update.redundancy], [3, -0.4, 4])


def test_gaps_are_refused_by_default_and_where_nothing_can_be_skipped():
    for observations in ([1, None], np.ma.array([1, np.nan], mask=[True, False])):
        with pytest.raises(InputError, match=r'observations\[1\] is nan.*missing="skip"'):
            Estimator(1).update([1, 1], observations)
    with pytest.raises(InputError, match=r"state\[1\] is nan"):
        Estimator(2, np.ma.masked_equal([1, -9999], -9999), 1.0)


@pytest.mark.parametrize("seed", range(6))
def test_labels_win_over_the_order(seed):
    random = np.random.default_rng(seed)
    A, y, R = random_group(random, 5, 3, correlated=True)
    x, u, constraint = random.normal(size=(3, 3))
    F, P, Q = random.normal(size=(3, 3)), random_covariance(random, 3), random_covariance(random, 3)

    def shuffled(values, index, columns=NAMES):
        if values.ndim == 1:
            return pd.Series(values, index).sample(frac=1, random_state=random)
        frame = pd.DataFrame(values, index, columns)
        return frame.sample(frac=1, random_state=random).sample(frac=1, axis=1, random_state=random)

    def run(given):
        estimator = Estimator(NAMES, given(x, NAMES), given(P, NAMES))
        estimator.predict(given(F, NAMES), given(Q, NAMES), given(u, NAMES))
        estimator.update(given(A, range(5)), given(y, range(5)), given(R, range(5), range(5)))
        estimator.update(given(u, NAMES), 1.0)
        estimator.constrain(given(constraint, NAMES), 1.0)
        return estimator.estimate.propagate(given(A[:1], ["f"]))

    assert_same(run(shuffled), run(lambda values, *_: values))


def test_labels_that_half_match_are_refused_and_foreign_ones_go_by_position():
    y = [1, 3, 5.0]
    design = pd.DataFrame({"const": 1.0, "x": [0, 1, 2.0]})
    for states in (2, ["p", "q"], ["intercept", "x"]):
        close(Estimator(states).update(design, y).state, [1, 2])
    with pytest.raises(InputError, match="design is labelled const, x, but the states are x, intercept"):
        Estimator(["x", "intercept"]).update(design, y)
    with pytest.raises(InputError, match="observations is labelled 0, 1, 3"):
        Estimator(2).update(design, pd.Series(y, [0, 1, 3]))
    with pytest.raises(InputError, match="in another order"):
        Estimator(["a", "b"]).update(np.eye(2), pd.Series({"b": 2, "a": 1}))


@pytest.mark.parametrize("sparse", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_sparse_matrices(sparse):
    def run(given):
        estimator = Estimator(2, [0, 0], given(np.eye(2)))
        estimator.predict(given(np.tri(2)), given(np.eye(2)))
        return estimator.update(given(np.tri(2)), [1, 2], given(np.eye(2)))

    assert_same(run(sparse), run(np.asarray))


@pytest.mark.parametrize("seed", range(20))
def test_covariances_in_single_precision(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 20)
    root = random.normal(size=(size, random.integers(1, size + 1))) * 10 ** random.uniform(-3, 3, (size, 1))
    weights = random.uniform(0.5, 2, root.shape[1])
    single = (root * weights).astype("f4") @ root.T.astype("f4")
    estimator = Estimator(size, np.zeros(size), single)
    estimator.predict(process_noise=single)
    scales = np.sqrt(np.outer(single.diagonal(), single.diagonal()))
    close(estimator.estimate.covariance / scales, 2 * single / scales, 1e-5)


def test_states_that_the_first_release_saved_go_on():
    estimator = Estimator.from_bytes((ROOT / "tests/stored/estimator-1.bin").read_bytes())
    estimator.predict()
    update = estimator.update([1, 0, 0, 0], 1.0)
    close([*update.state, update.wrss, update.window_test.dof], [1, 2.2, 4, 2, 0.2, 1])
    window = SlidingWindow.from_bytes((ROOT / "tests/stored/window-1.bin").read_bytes())
    close(window.update([1, 5], 25).state, np.polyfit([3, 4, 5], [9, 16, 25], 1)[::-1])

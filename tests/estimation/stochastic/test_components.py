import numpy as np
import pytest
from scipy.optimize import minimize

from recursive_lsq.estimation import ConvergenceError, Estimator, NotEstimableError, VarianceComponents
from recursive_lsq.estimation.variance_factor import variance_factor
from tests.estimation.batch import adjust, assert_same, close, full

SIGMAS = {"tape": 3.0, "laser": 0.2, "level": 1.0}


def collected(random, rows, base=None):
    groups = {
        name: (random.normal(size=(rows, 3)), s * random.normal(size=rows)) for name, s in SIGMAS.items()
    }
    components = VarianceComponents(base or Estimator(3))
    for name, (design, observations) in groups.items():
        for part in np.array_split(np.arange(rows), 2):
            components.add(name, design[part], observations[part])
    return components, list(groups.values())


def test_factors_maximise_the_restricted_likelihood():
    components, groups = collected(np.random.default_rng(0), 12)
    result = components.solve()

    def weighted(factors):
        return adjust(*((a, y, np.full(12, factor)) for (a, y), factor in zip(groups, factors, strict=True)))

    def deviance(logs):
        solution = weighted(np.exp(logs))
        return 12 * logs.sum() - np.linalg.slogdet(solution.covariance)[1] + solution.wrss

    assert result.groups == tuple(SIGMAS)
    close(result.factors, np.exp(minimize(deviance, np.zeros(3), jac="3-point", tol=1e-8).x), 1e-5)
    assert_same(result.estimate, weighted(result.factors))
    close([result.redundancies.sum(), result.estimate.variance_factor], [33, 1])

    design, weight = np.vstack([a for a, _ in groups]), np.diag(np.repeat(1 / result.factors, 12))
    projector = weight - weight @ design @ result.estimate.covariance @ design.T @ weight
    fisher = (projector**2).reshape(3, 12, 3, 12).sum(axis=(1, 3)) / 2
    close(result.covariance, np.linalg.inv(fisher), 1e-7)


def test_factors_scatter_about_the_truth_as_their_covariance_says():
    random, base = np.random.default_rng(1), Estimator(3)
    base.constrain([1, 1, 1], 0)
    results = [collected(random, 60, base)[0].solve() for _ in range(300)]
    factors = np.array([result.factors for result in results])
    np.testing.assert_allclose(factors.mean(axis=0), np.square(list(SIGMAS.values())), rtol=0.04)
    stated = np.mean([result.covariance.diagonal() for result in results], axis=0)
    np.testing.assert_allclose(factors.var(axis=0), stated, rtol=0.25)


@pytest.mark.parametrize("seed", range(20))
def test_millimetres_on_coordinates_of_thousands_of_kilometres(seed):
    random, near, far = np.random.default_rng(seed), *(VarianceComponents(Estimator(2)) for _ in range(2))
    for name, sigma in (("fine", 1e-3), ("coarse", 1e-2)):
        design, errors = random.normal(size=(30, 2)), sigma * random.normal(size=30)
        near.add(name, design, errors)
        far.add(name, design, design @ [5e6, 4e6] + errors)
    np.testing.assert_allclose(far.solve().factors, near.solve().factors, rtol=1e-4)


def test_what_cannot_be_estimated_is_reported():
    components = VarianceComponents(Estimator(2))
    components.add("checked", [[1, 0]] * 3, [1.0, 2.0, 4.0])
    components.add("alone", [0, 1], 1.0)
    with pytest.raises(NotEstimableError, match="group 'alone'"):
        components.solve()

    components = VarianceComponents(Estimator(1))
    components.add("one", 1, 1.0)
    components.add("other", 1, 3.0)
    with pytest.raises(NotEstimableError, match="cannot tell"):
        components.solve()
    with pytest.raises(ConvergenceError, match="in 2 iterations"):
        collected(np.random.default_rng(0), 12)[0].solve(max_iterations=2)


def test_a_prior_factor_counts_as_redundancy():
    assert variance_factor(40.0, 10.0, 1.0, 20.0) == 2.0
    assert variance_factor(0.0, 0.0, 3.0, 0.0) == 3.0


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_components_maximise_the_restricted_likelihood(seed):
    """Odd seeds have a random effect, and seeds from 6 on lack the second component altogether."""
    random = np.random.default_rng(seed)
    design, batches = np.c_[np.ones(48), random.normal(size=48)], np.kron(np.eye(12), np.ones((4, 4)))
    parts = {"constant": np.ones(48), "other": batches if seed % 2 else random.uniform(0, 3, 48) ** 2}
    matrices = np.array([full(part) for part in parts.values()])
    y = np.linalg.cholesky(np.tensordot([4, 3 * (seed < 6)], matrices, 1)) @ random.normal(size=48)
    alone = design[:10], 2 * random.normal(size=10)
    collected = VarianceComponents(Estimator(2))
    collected.add("constant", *alone)
    collected.add_overlapping(parts, design, y)

    def cost(factors):
        covariance = np.tensordot(factors, matrices, 1)
        batch = adjust((design, y, covariance), (*alone, np.full(10, factors[0])))
        logs = (
            np.linalg.slogdet(covariance)[1]
            + 10 * np.log(factors[0])
            - np.linalg.slogdet(batch.covariance)[1]
        )
        return batch.wrss + logs

    peer = minimize(cost, [3, 1], bounds=[(1e-3, None), (0, None)], tol=1e-13)
    close(collected.solve().factors, peer.x, 1e-4)

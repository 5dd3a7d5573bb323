"""Variance component estimation: one unknown variance factor for each kind of observation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.estimator import Estimator
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.equations import Equations
from recursive_lsq.estimation.nonlinear.iteration import ConvergenceError
from recursive_lsq.estimation.results.estimate import Estimate, NotEstimableError
from recursive_lsq.estimation.variance_factor import variance_factor

CONVERGED = 1e-10  # relative change of every factor
STALLED = 1e-5  # the same, once changes have stopped shrinking: the rounding of large states then drives them
NO_REDUNDANCY = 1e-8  # a sum of redundancy numbers that is only rounding
INSEPARABLE = 1e10  # condition number of Helmert's matrix, scaled to a unit diagonal


@dataclass(frozen=True)
class Components:
    """For each of `groups`, the factor on its given covariances; and the states under those weights."""

    groups: tuple[str, ...]
    factors: Array
    covariance: Array
    """Of the factors."""
    redundancies: Array
    estimate: Estimate
    iterations: int


class VarianceComponents:
    """Collects observations of constant states by group, in constant memory, and estimates their weights.

    What `base` knows (a prior, constraints, other observations) keeps its weight.
    """

    def __init__(self, base: Estimator) -> None:
        self._names, self._base = base.names, base._information
        self._groups: dict[str, Information] = {}

    def add(
        self, group: str, design: ArrayLike, observations: ArrayLike, covariance: ArrayLike = 1.0
    ) -> None:
        """Add observations to a group. Their `covariance` need only be right up to the group's factor."""
        equations = Equations.of(design, observations, covariance, len(self._names))
        before = self._groups.get(group) or Information.empty(len(self._names))
        self._groups[group] = before.absorb(equations.columns, equations.count)[0]

    def solve(self, max_iterations: int = 1000) -> Components:
        """Iterate to the restricted maximum likelihood estimate, at which Helmert's equations hold.

        Förstner's step, `Ω / r` for each group, keeps every factor positive.
        """
        if not self._groups:
            raise NotEstimableError("there are no observations: call add first")
        factors, change = np.ones(len(self._groups)), np.inf
        for iteration in range(1, max_iterations + 1):
            total, squares, redundancies, shares = self._adjust(factors)
            for name, square, redundancy in zip(self._groups, squares, redundancies, strict=True):
                if redundancy < NO_REDUNDANCY or square == 0:
                    raise NotEstimableError(
                        f"the variance of group {name!r} cannot be estimated: it has no redundancy or fits "
                        "exactly. Add observations, or put the group into the base estimator"
                    )
            steps = zip(squares, redundancies, strict=True)
            previous, factors = factors, np.array([variance_factor(s, r, 1.0, 0.0) for s, r in steps])
            last_change, change = change, float(np.abs(previous / factors - 1).max())
            if change <= (STALLED if change >= last_change else CONVERGED):
                covariance = _relative_covariance(redundancies, shares) * np.outer(factors, factors)
                estimate = Estimate(self._names, total.gaussian, total.wrss, total.redundancy)
                return Components(tuple(self._groups), factors, covariance, redundancies, estimate, iteration)
        raise ConvergenceError(
            f"the variance components did not converge in {max_iterations} iterations; "
            f"they stood at {dict(zip(self._groups, factors.tolist(), strict=True))}",
            factors,
        )

    def _adjust(self, factors: Array) -> tuple[Information, Array, Array, Array]:
        """The adjustment; each group's residual sum as given, redundancy, and `Uᵀ N U` with `P = U Uᵀ`."""
        total, groups = self._base, list(self._groups.values())
        for group, factor in zip(groups, factors.tolist(), strict=True):
            total = total.merge(group.scaled(1 / factor))[0]
        mean, root, _ = total.gaussian
        squares, shares = np.empty(len(groups)), np.empty((len(groups), total.rank, total.rank))
        for i, group in enumerate(groups):
            misfit, spread = group.factor @ np.append(mean, -1.0), group.factor[:, :-1] @ root
            squares[i], shares[i] = group.wrss + misfit @ misfit, spread.T @ spread / factors[i]
        counts = np.array([group.rank + group.redundancy for group in groups])
        return total, squares, counts - np.trace(shares, axis1=1, axis2=2), shares


def _relative_covariance(redundancies: Array, shares: Array) -> Array:
    """`2 H⁻¹`, with Helmert's `H[i, j] = tr(P Nᵢ P Nⱼ)`, plus `nᵢ - 2 tr(P Nᵢ)` on the diagonal."""
    own = redundancies - np.trace(shares, axis1=1, axis2=2)
    helmert = np.einsum("iab,jab->ij", shares, shares) + np.diag(own)
    scales = np.sqrt(np.abs(helmert.diagonal()))
    if not np.linalg.cond(helmert / np.outer(scales, scales)) < INSEPARABLE:
        raise NotEstimableError("the residuals cannot tell the groups' variances apart: add observations")
    return np.asarray(2 * np.linalg.inv(helmert), np.float64)

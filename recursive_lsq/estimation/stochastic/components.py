"""Variance component estimation: one unknown variance factor for each kind of observation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.estimator import Estimator
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.equations import Equations
from recursive_lsq.estimation.information.gaussian import root_of
from recursive_lsq.estimation.information.groups import Missing, group_of
from recursive_lsq.estimation.nonlinear.iteration import ConvergenceError
from recursive_lsq.estimation.results.estimate import Estimate, NotEstimableError
from recursive_lsq.estimation.stochastic.overlapping import Moments, OverlappingGroup, scoring_step
from recursive_lsq.estimation.variance_factor import variance_factor

CONVERGED = 1e-10  # relative change of every factor; where components overlap, in its sigmas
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
    """Collects observations of constant states by group, and estimates their weights.

    What `base` knows (a prior, constraints, other observations) keeps its weight.
    """

    def __init__(self, base: Estimator) -> None:
        self._names, self._base = base.names, base._information
        self._places: dict[str, int] = {}
        self._groups: dict[int, Information] = {}
        self._overlapping: list[OverlappingGroup] = []

    def add(
        self,
        group: str,
        design: ArrayLike,
        observations: ArrayLike,
        covariance: ArrayLike = 1.0,
        *,
        missing: Missing = "raise",
    ) -> None:
        """Add observations to a group, in constant memory. `covariance` need only be right up to a factor."""
        equations = Equations.of(design, observations, covariance, self._names, missing)
        place = self._places.setdefault(group, len(self._places))
        before = self._groups.get(place) or Information.empty(len(self._names))
        self._groups[place] = before.absorb(equations.columns, equations.count)[0]

    def add_overlapping(
        self,
        components: Mapping[str, ArrayLike],
        design: ArrayLike,
        observations: ArrayLike,
        *,
        missing: Missing = "raise",
    ) -> None:
        """Add observations whose covariance is a sum, with an unknown factor on each of `components`.

        A component may be singular, and may share its name, and so its factor, with a group. These
        observations are kept.
        """
        if not components:
            raise InputError("components is empty: give a covariance for each name")
        groups = [group_of(design, observations, part, self._names, missing) for part in components.values()]
        (rows, values, _), _ = groups[0]
        kept = np.delete(np.arange(len(rows)), [row for _, absent in groups for row in absent])
        parts = [part[np.ix_(*[kept] * part.ndim)] for (_, _, part), _ in groups]
        for name, part in zip(components, parts, strict=True):
            if part.ndim == 2:
                root_of(part, name)
            else:
                arrays.require(part >= 0, part, name, "0 or more: it is a variance")
        if any(part.ndim == 2 for part in parts):
            parts = [np.diag(part) if part.ndim == 1 else part for part in parts]
        Equations.observed((rows[kept], values[kept], np.sum(parts, axis=0)))  # refuses a singular sum
        places = [self._places.setdefault(name, len(self._places)) for name in components]
        self._overlapping.append(OverlappingGroup(rows[kept], values[kept], places, np.array(parts)))

    def solve(self, max_iterations: int = 1000) -> Components:
        """Iterate to the restricted maximum likelihood estimate, at which Helmert's equations hold.

        Förstner's step, `Ω / r` for each group, keeps every factor positive. Where components overlap it is
        slow, and Fisher's scoring takes its place. A component that the residuals do not show goes to 0.
        """
        if not self._places:
            raise NotEstimableError("there are no observations: call add first")
        factors, change, length, step = np.ones(len(self._places)), np.inf, 1.0, np.zeros(len(self._places))
        for iteration in range(1, max_iterations + 1):
            total, moments = self._adjust(factors)
            last_change, last_step = change, step
            if iteration == 1 or not self._overlapping:
                self._check(moments)
                ratios = zip(moments.squares, moments.redundancies, strict=True)
                following = factors * np.array([variance_factor(s, r, 1.0, 0.0) for s, r in ratios])
                change = np.inf if self._overlapping else float(np.abs(factors / following - 1).max())
            else:
                _relative_covariance(moments)
                step, change = scoring_step(moments)
                # In small samples scoring overshoots, which shows as a step that turns back.
                length = length / 2 if step @ moments.helmert @ last_step < 0 else min(1.5 * length, 1.0)
                following = factors * (1 + length * step)
            if change <= (STALLED if change >= last_change else CONVERGED):
                covariance = _relative_covariance(moments) * np.outer(factors, factors)
                estimate = Estimate(self._names, total.gaussian, total.wrss, total.redundancy)
                groups = tuple(self._places)
                return Components(groups, factors, covariance, moments.redundancies, estimate, iteration)
            factors = following
        raise ConvergenceError(
            f"the variance components did not converge in {max_iterations} iterations; "
            f"they stood at {dict(zip(self._places, factors.tolist(), strict=True))}",
            factors,
        )

    def _check(self, moments: Moments) -> None:
        for name, square, redundancy, trace in zip(
            self._places, moments.squares, moments.redundancies, moments.traces, strict=True
        ):
            if redundancy <= NO_REDUNDANCY * min(trace, 1.0) or square == 0:
                raise NotEstimableError(
                    f"the variance of group {name!r} cannot be estimated: it has no redundancy or fits "
                    "exactly. Add observations, or put the group into the base estimator"
                )

    def _adjust(self, factors: Array) -> tuple[Information, Moments]:
        """The adjustment under these factors, and what its residuals say of each."""
        total, count = self._base, len(factors)
        for place, group in self._groups.items():
            total = total.merge(group.scaled(1 / factors[place]))[0]
        whitened = [each.equations(factors) for each in self._overlapping]
        for equations in whitened:
            total = total.absorb(equations.columns, equations.count)[0]
        mean, root, _ = total.gaussian
        shares = np.zeros((count, total.rank, total.rank))
        moments = Moments(np.zeros(count), np.zeros(count), shares, np.zeros((count, count)))
        for place, group in self._groups.items():
            misfit, spread = group.factor @ np.append(mean, -1.0), group.factor[:, :-1] @ root
            moments.squares[place] = (group.wrss + misfit @ misfit) / factors[place]
            moments.traces[place] = group.rank + group.redundancy
            shares[place] = spread.T @ spread / factors[place]
            moments.products[place, place] = moments.traces[place] - 2 * np.trace(shares[place])
        for each, equations in zip(self._overlapping, whitened, strict=True):
            each.add_to(moments, factors, equations, mean, root)
        return total, moments


def _relative_covariance(moments: Moments) -> Array:
    """`2 H⁻¹`, with `H` Helmert's matrix."""
    scales = np.sqrt(np.abs(moments.helmert.diagonal()))
    correlations = moments.helmert / np.outer(scales, scales)
    if not np.linalg.cond(correlations) < INSEPARABLE:
        raise NotEstimableError("the residuals cannot tell the groups' variances apart: add observations")
    return np.asarray(2 * np.linalg.inv(correlations) / np.outer(scales, scales), np.float64)

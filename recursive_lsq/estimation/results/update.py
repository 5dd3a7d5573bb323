"""The result of one measurement update, with its tests; and detection, identification and adaptation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from recursive_lsq.estimation.arrays import Array, Indices
from recursive_lsq.estimation.distributions import noncentrality, normal_critical
from recursive_lsq.estimation.information import kernels
from recursive_lsq.estimation.information.core import Information, triangulate
from recursive_lsq.estimation.information.equations import Equations, Group
from recursive_lsq.estimation.information.gaussian import Gaussian, row_lengths
from recursive_lsq.estimation.lazy import lazy
from recursive_lsq.estimation.results.estimate import ESTIMABLE, Estimate, ModelTest, model_test

UNCHECKED = 1e-16  # without a prior, a smaller redundancy number is a zero: nothing checks that observation


Recent = tuple[tuple[float, int], ...]  # the statistic and degrees of each update in the test window


class Levels(NamedTuple):
    alpha: float
    power: float


class Update(Estimate):
    """The estimate after a group of observations, and what it says of them. Most is computed on first use.

    Arrays have an entry for each observation, excluded ones too. NaN marks what does not exist: a prediction
    from states that were not yet estimable, or the test of an observation that nothing checks.
    """

    excluded: tuple[int, ...] = ()
    """The observations that were left out, in the order in which they were identified."""
    iterations = 1
    _recent: Recent = ()
    _first: "Update | None" = None
    _identified: tuple[tuple[float, float], ...] = ()  # w and MDB of each of `excluded`, when it was found

    def __init__(
        self,
        names: tuple[str, ...],
        levels: Levels,
        before: Information,
        group: Equations | Group,
        outcome: tuple[Information, float, int],
    ) -> None:
        after, self._statistic, self._dof = outcome
        self._levels, self._before, self._after, self._group = levels, before, after, group
        Estimate.__init__(self, names, after, after.wrss, after.redundancy)

    @property
    def test(self) -> ModelTest | None:
        """The overall model test `vᵀ S⁻¹ v` of this group, before any exclusion; None without redundancy."""
        first = self._first or self
        return model_test(first._statistic, first._dof, self._levels.alpha)

    @property
    def passed(self) -> bool:
        """Whether the observations that were used pass the overall model test, or have none."""
        test = model_test(self._statistic, self._dof, self._levels.alpha)
        return test is None or test.passed

    @property
    def window_test(self) -> ModelTest | None:
        """The overall model test of the observations used in this and the latest other updates."""
        statistics, dofs = zip(*self._recent, strict=True)
        return model_test(math.fsum(statistics), sum(dofs), self._levels.alpha)

    @lazy
    def w(self) -> Array:
        """`cᵀ S⁻¹ v / √(cᵀ S⁻¹ c)`, standard normal. An excluded one keeps the w that identified it."""
        return self._with_identified(self._tests[0], 0)

    @lazy
    def mdb(self) -> Array:
        """The minimal detectable biases `√(λ₀ / cᵀ S⁻¹ c)`; infinite where nothing checks an observation."""
        shift = noncentrality(self._levels.alpha, self._levels.power)
        with np.errstate(divide="ignore", over="ignore"):
            return self._with_identified(np.sqrt(shift / self._precisions), 1)

    @lazy
    def mdb_effects(self) -> Array:
        """What each minimal detectable bias would do to the state, a column each."""
        with np.errstate(invalid="ignore"):
            return np.where(self.gain == 0.0, 0.0, self.gain * self.mdb)

    @lazy
    def predicted_residuals(self) -> Array:
        """`v = y - A x`, from the state before the update. An implicit model has one for each condition."""
        return self._equations.values - self._prediction.mean

    @lazy
    def predicted_covariance(self) -> Array:
        """`S = R + A P Aᵀ`."""
        root = self._prediction.root
        return self._noise + root @ root.T

    @lazy
    def predicted_sigmas(self) -> Array:
        """The square roots of the diagonal of `S`."""
        variances = self._equations.covariance if self._uncorrelated else self._noise.diagonal()
        return np.hypot(np.sqrt(variances), row_lengths(self._prediction.root))

    @lazy
    def gain(self) -> Array:
        """`K`: how the state moves with each observation. Excluded ones have columns of zeros."""
        gain: Array = self._determined().root @ self._spread
        if len(strained := self._tests[2]):
            factor, _ = self._refit(strained)
            size = len(factor)
            free = np.linalg.solve(factor[:, :size], factor[:, size + 1 :])
            subspace = self._before.subspace
            gain[:, strained] = free if subspace is None else subspace.basis @ free
        return gain

    @lazy
    def residuals(self) -> Array:
        """The observations less their adjusted values."""
        equations, mean = self._equations, self._gaussian.mean
        misclosures = equations.values - equations.design @ mean
        if equations.mixing is None:
            return misclosures
        residuals = equations.full_covariance() @ equations.by_observation(self._whitened_residuals)
        if self.excluded:
            chosen, rest = list(self.excluded), misclosures - equations.mixing @ residuals
            residuals[chosen] += np.linalg.lstsq(equations.mixing[:, chosen], rest)[0]
        return residuals

    @lazy
    def residual_covariance(self) -> Array:
        """`R S⁻¹ R`; NaN for excluded observations."""
        covariance = self._equations.full_covariance()
        result: Array = covariance @ self._inverse_predicted @ covariance
        result[list(self.excluded)] = result[:, list(self.excluded)] = np.nan
        return result

    @lazy
    def adjusted(self) -> Array:
        """The adjusted observations."""
        return self._equations.observations - self.residuals

    @lazy
    def adjusted_covariance(self) -> Array:
        if self._equations.mixing is not None:
            return self._equations.full_covariance() - self.residual_covariance
        root = self._equations.design @ self._gaussian.root
        return root @ root.T

    @lazy
    def redundancy_numbers(self) -> Array:
        """The diagonal of `R S⁻¹`: the share of an observation's error that shows in its own residual."""
        covariance = self._equations.covariance
        if covariance.ndim == 1:
            return covariance * self._precisions
        numbers: Array = np.einsum("ij,ji->i", covariance, self._inverse_predicted)
        return numbers

    @lazy
    def _equations(self) -> Equations:
        return self._group if isinstance(self._group, Equations) else Equations.observed(self._group)

    @property
    def _uncorrelated(self) -> bool:
        return self._equations.faults.ndim == 1

    @property
    def _whitened_residuals(self) -> Array:
        columns = self._equations.columns
        residuals: Array = columns[-1] - self._gaussian.mean @ columns[:-1]
        return residuals

    @lazy
    def _noise(self) -> Array:
        covariance, mixing = self._equations.full_covariance(), self._equations.mixing
        return covariance if mixing is None else mixing @ covariance @ mixing.T

    @lazy
    def _prediction(self) -> Gaussian:
        prediction = self._before.gaussian.times(self._equations.design, ESTIMABLE)
        unknown = prediction.diffuse.any(axis=1)
        prediction.mean[unknown] = np.nan
        return prediction._replace(root=np.column_stack((prediction.root, np.where(unknown, np.nan, 0.0))))

    @lazy
    def _spread(self) -> Array:
        """`Uᵀ Aᵀ R⁻¹`, with `U` the root of the updated covariance."""
        return self._equations.by_observation(self._gaussian.root.T @ self._equations.columns[:-1])

    @lazy
    def _inverse_predicted(self) -> Array:
        """`S⁻¹ = R⁻¹ - R⁻¹ A P Aᵀ R⁻¹`, a form that holds without a prior too."""
        faults = self._equations.faults
        weight = np.diag(faults * faults) if self._uncorrelated else faults.T @ faults
        return weight - self._spread.T @ self._spread

    @property
    def _weights(self) -> Array:
        """`cᵀ R⁻¹ c` of each observation."""
        faults = self._equations.faults
        return np.square(faults if self._uncorrelated else row_lengths(faults.T))

    @property
    def _precisions(self) -> Array:
        """`cᵀ S⁻¹ c` of each observation."""
        return self._tests[1] * self._weights

    @lazy
    def _tests(self) -> tuple[Array, Array, Indices]:
        """Each w, each share `cᵀ S⁻¹ c / cᵀ R⁻¹ c`, and the observations that needed `_refit` for them."""
        equations, (mean, root, _) = self._equations, self._gaussian
        if equations.faults.ndim == 1:
            w, shares = np.empty(len(equations.faults)), np.empty(len(equations.faults))
            if kernels.standardise(equations.columns, mean, root, w, shares):
                return w, shares, _NONE
        else:
            with np.errstate(all="ignore"):
                shares = np.nan_to_num(1 - np.square(row_lengths(self._spread.T)) / self._weights)
                w = equations.by_observation(self._whitened_residuals) / np.sqrt(shares * self._weights)
        strained = np.flatnonzero((shares <= kernels.STRAINED) & (self._weights > 0))
        if len(strained):
            _, left = self._refit(strained)
            lengths = row_lengths(left[1:])
            shares[strained] = np.square(lengths) / self._weights[strained]
            with np.errstate(all="ignore"):
                w[strained] = left[1:] @ left[0] / lengths
        unchecked = shares <= (UNCHECKED if self._before.defect else 0.0)
        w[unchecked], shares[unchecked] = np.nan, 0.0
        return w, shares, strained

    def _refit(self, observations: Indices) -> tuple[Array, Array]:
        """The update again, with these observations' fault directions as further right-hand sides.

        Gives the factor, and what is left of each right-hand side. No difference is taken that could cancel.
        """
        before, equations = self._before, self._equations
        columns = np.hstack((before.factor.T, before.reduce(equations.columns)))
        if self._after.defect:
            columns = columns[np.append(self._after.factor.diagonal() != 0.0, True)]
        size = len(columns) - 1
        directions = np.pad(equations.directions(observations), ((0, 0), (len(before.factor), 0)))
        columns = np.ascontiguousarray(np.vstack((columns, directions)))
        return triangulate(columns, size)[0], columns[size:]

    def _with_identified(self, values: Array, which: int) -> Array:
        if self.excluded:
            values[list(self.excluded)] = [found[which] for found in self._identified]
        return values

    def _identify(self) -> int | None:
        """The observation with the largest significant w, unless there is no telling it from the others."""
        sizes = np.abs(self.w)
        sizes[list(self.excluded)] = np.nan
        candidates = np.count_nonzero(~np.isnan(sizes))
        # With one degree of freedom every w has the same size.
        if candidates == 0 or (self._dof == 1 and candidates > 1):
            return None
        worst = int(np.nanargmax(sizes))
        return worst if sizes[worst] > normal_critical(self._levels.alpha) else None


_NONE = np.empty(0, np.intp)


def general_update(
    names: tuple[str, ...], levels: Levels, before: Information, equations: Equations
) -> Update:
    return Update(names, levels, before, equations, before.absorb(equations.columns, equations.count))


def linear_update(names: tuple[str, ...], levels: Levels, before: Information, group: Group) -> Update:
    """As `general_update`. A filter's usual case takes one kernel, as Python's calls would dominate."""
    design, observations, variances = group
    rows, size = design.shape
    if before.rank == size and before.subspace is None and variances.ndim == 1:
        after, state, covariance, w = (
            before.draft(rows),
            np.empty(size),
            np.empty((size, size)),
            np.empty(rows),
        )
        squares, trusted = kernels.plain_update(
            design, observations, variances, after.origin, after.factor, after.low, state, covariance, w
        )
        if squares >= 0:
            after.wrss += squares
            after.redundancy += rows
            update = Update(names, levels, before, group, (after, squares, rows))
            update.state, update.covariance = state, covariance
            if trusted:
                update.w = w
            return update
    return general_update(names, levels, before, Equations.observed(group))


def adapt(first: Update, refit: Callable[[tuple[int, ...]], Update], exclude: bool | int) -> Update:
    """Leave out the worst observation, again and again, until the rest pass or none can be identified."""
    update, limit = first, math.inf if exclude is True else exclude
    while len(update.excluded) < limit and not update.passed and (worst := update._identify()) is not None:
        excluded = (*update.excluded, worst)
        identified = (*update._identified, (float(update.w[worst]), float(update.mdb[worst])))
        update = refit(excluded)
        update.excluded, update._identified, update._first = excluded, identified, first
    return update

"""The result of one measurement update, with its tests."""

import math
from typing import NamedTuple

import numpy as np

from recursive_lsq.estimation.arrays import Array, Indices
from recursive_lsq.estimation.distributions import noncentrality
from recursive_lsq.estimation.information import kernels
from recursive_lsq.estimation.information.core import Information, log_density, triangulate
from recursive_lsq.estimation.information.equations import Equations
from recursive_lsq.estimation.information.gaussian import Gaussian, row_lengths
from recursive_lsq.estimation.information.groups import Group
from recursive_lsq.estimation.lazy import lazy
from recursive_lsq.estimation.results.estimate import ESTIMABLE, Estimate
from recursive_lsq.estimation.results.testing import Levels, Misfit, ModelTest

ROUNDED = 1e-14  # a residual that is this share of its observation is only rounding
UNCHECKED = 1e-16  # without a prior, a smaller redundancy number is a zero: nothing checks that observation


# For each update in the test window: its statistic and degrees, and the wrss and redundancy before it.
Recent = tuple[tuple[float, int, float, float], ...]


class Identified(NamedTuple):
    """An outlier, with the w and the minimal detectable bias that it had when it was found."""

    observation: int
    w: float
    mdb: float


class Update(Estimate):
    """The estimate after a group of observations, and what it says of them. Most is computed on first use.

    Arrays have an entry for each observation, excluded and missing ones too. NaN marks what does not
    exist: a prediction from states that were not yet estimable, or the test of an observation that
    nothing checks.
    """

    excluded: tuple[int, ...] = ()
    """The observations that were left out, in the order in which they were identified."""
    too_many_outliers = False
    """Whether exclusion was given up because most observations would have gone."""
    iterations = 1
    _recent: Recent = ()
    _first: "Update | None" = None
    _identified: tuple[Identified, ...] = ()
    _outliers = 0  # how many the tests asked to exclude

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
    def missing(self) -> tuple[int, ...]:
        """The observations that were masked, or skipped for a missing value."""
        return self._group.missing if isinstance(self._group, Equations) else ()

    @property
    def test(self) -> ModelTest | None:
        """The overall model test `vᵀ S⁻¹ v` of this group, before any exclusion; None without redundancy.

        With an estimated variance factor, it is the F test against the residuals of the earlier groups.
        """
        first, levels = self._first or self, self._levels
        if levels.estimated:
            return first._misfit.test(levels)
        return levels.test(first._statistic, first._dof, 0.0, 0.0)

    @property
    def passed(self) -> bool:
        """Whether the observations that were used pass the overall model test, or have none."""
        if self.too_many_outliers:
            return False
        if self._levels.estimated:
            return self._misfit.passes(self._levels, self._used_w)
        test = self._levels.test(self._statistic, self._dof, 0.0, 0.0)
        return test is None or test.passed

    @property
    def window_test(self) -> ModelTest | None:
        """The overall model test of the observations used in this and the latest other updates."""
        statistics, dofs, sums, redundancies = zip(*self._recent, strict=True)
        rounding = self._misfit.rounding if self._levels.estimated else 0.0
        return Misfit(math.fsum(statistics), sum(dofs), sums[0], redundancies[0], rounding).test(self._levels)

    @lazy
    def log_likelihood(self) -> float:
        """The log density of the observations that were used, given all earlier ones.

        Until the states are estimable these are terms of the diffuse likelihood: only their sum counts.
        """
        before, after, equations = self._before, self._after, self._equations
        squares = after.wrss - before.wrss if before.defect else self._statistic
        return log_density(before, after, squares, equations.count) + equations.log_whitening

    @lazy
    def w(self) -> Array:
        """`cᵀ S⁻¹ v / √(cᵀ S⁻¹ c)`, standard normal. An excluded one keeps the w that identified it."""
        w = self._used_w.copy()
        w[list(self.excluded)] = [each.w for each in self._identified]
        return w

    @lazy
    def tau(self) -> Array:
        """Pope's tau, or the internally studentised residuals: w over the root of the variance factor."""
        with np.errstate(all="ignore"):
            return self._used_w / math.sqrt(self._estimated_factor())

    @lazy
    def studentised_residuals(self) -> Array:
        """As `tau`, with the factor estimated without that observation: Student's t of `redundancy - 1`."""
        if self.redundancy <= 1:
            return np.full(len(self.tau), np.nan)
        with np.errstate(all="ignore"):
            rest = np.maximum(self.redundancy - np.square(self.tau), 0.0)
            return self.tau * np.sqrt((self.redundancy - 1) / rest)

    @lazy
    def mdb(self) -> Array:
        """The minimal detectable biases `√(λ₀ / cᵀ S⁻¹ c)`; infinite where nothing checks an observation."""
        shift = noncentrality(self._levels.alpha, self._levels.power)
        with np.errstate(divide="ignore", over="ignore"):
            mdb = np.sqrt(shift / self._precisions)
        mdb[list(self.excluded)] = [each.mdb for each in self._identified]
        return mdb

    @lazy
    def mdb_effects(self) -> Array:
        """What each minimal detectable bias would do to the state, a column each."""
        with np.errstate(invalid="ignore"):
            return np.where(self.gain == 0.0, 0.0, self.gain * self.mdb)

    @lazy
    def predicted_residuals(self) -> Array:
        """`v = y - A x`, from the state before the update. An implicit model has one for each condition."""
        residuals = self._equations.values - self._prediction.mean
        return self._blanked(residuals) if self._equations.mixing is None else residuals

    @lazy
    def predicted_covariance(self) -> Array:
        """`S = R + A P Aᵀ`."""
        root = self._prediction.root
        covariance: Array = self._noise + root @ root.T
        return self._blanked(covariance) if self._equations.mixing is None else covariance

    @lazy
    def predicted_sigmas(self) -> Array:
        """The square roots of the diagonal of `S`."""
        variances = self._equations.covariance if self._uncorrelated else self._noise.diagonal()
        sigmas = np.hypot(np.sqrt(variances), row_lengths(self._prediction.root))
        return self._blanked(sigmas) if self._equations.mixing is None else sigmas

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
        return self._blanked(self._residuals.copy())

    @lazy
    def _residuals(self) -> Array:
        equations, mean = self._equations, self._gaussian.mean
        misclosures = equations.values - equations.design @ mean
        if equations.mixing is None:
            return misclosures
        residuals = equations.full_covariance() @ equations.by_observation(self._whitened_residuals)
        if chosen := [*self.excluded, *self.missing]:
            rest = misclosures - equations.mixing @ residuals
            residuals[chosen] += np.linalg.lstsq(equations.mixing[:, chosen], rest)[0]
        return residuals

    @lazy
    def residual_covariance(self) -> Array:
        """`R S⁻¹ R`; NaN for excluded and missing observations."""
        covariance = self._equations.full_covariance()
        result: Array = covariance @ self._inverse_predicted @ covariance
        result[list(self.excluded)] = result[:, list(self.excluded)] = np.nan
        return self._blanked(result)

    @lazy
    def adjusted(self) -> Array:
        """The adjusted observations."""
        return self._equations.observations - self.residuals

    @lazy
    def adjusted_covariance(self) -> Array:
        if self._equations.mixing is not None:
            return self._equations.full_covariance() - self.residual_covariance
        root = self._equations.design @ self._gaussian.root
        return self._blanked(root @ root.T)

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

    @lazy
    def _rows(self) -> int:
        """The number of observations that are not missing."""
        return len(self._equations.observations) - len(self.missing)

    @lazy
    def _misfit(self) -> Misfit:
        equations = self._equations
        observed = np.abs(equations.observations)
        faults = np.abs(equations.faults)
        whitened = faults * observed if self._uncorrelated else faults @ observed
        rounding = (
            ROUNDED**2 * float(whitened @ whitened) * (1 + self._before.redundancy / max(self._rows, 1))
        )
        return Misfit(self._statistic, self._dof, self._before.wrss, self._before.redundancy, rounding)

    @lazy
    def _used_w(self) -> Array:
        w = self._blanked(self._tests[0].copy())
        w[list(self.excluded)] = np.nan
        return w

    def _blanked(self, values: Array) -> Array:
        """With NaN in the rows and columns of the missing observations."""
        values[list(self.missing)] = values[..., list(self.missing)] = np.nan
        return values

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

    def _inverse_predicted_column(self, observation: int) -> Array:
        equations = self._equations
        weights = equations.by_observation(equations.directions(np.array([observation]))[0])
        column: Array = weights - self._spread[:, observation] @ self._spread
        return column

    @lazy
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


_NONE = np.empty(0, np.intp)


def general_update(
    names: tuple[str, ...], levels: Levels, before: Information, equations: Equations
) -> Update:
    return Update(names, levels, before, equations, before.absorb(equations.columns, equations.count))


def refitted(first: Update, excluded: tuple[int, ...]) -> Update:
    return general_update(first.names, first._levels, first._before, first._equations.without(excluded))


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
        squares, trusted, log_root, reaches_further = kernels.plain_update(
            design,
            observations,
            variances,
            after.origin,
            after.factor,
            after.low,
            after.reach,
            before.excitation,
            state,
            covariance,
            w,
        )
        if squares >= 0:
            if reaches_further:
                after.reach = np.maximum(before.reach, row_lengths(design.T / np.sqrt(variances)))
            after.wrss += squares
            after.redundancy += rows
            update = Update(names, levels, before, group, (after, squares, rows))
            update.state, update.covariance, update._rows = state, covariance, rows
            update.log_likelihood = -(rows * kernels.LOG_2PI + squares) / 2 - log_root
            if trusted:
                update.w = w
            return update
    return general_update(names, levels, before, Equations.observed(group))

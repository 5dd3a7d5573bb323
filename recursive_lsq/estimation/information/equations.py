"""One group of linear equations, checked and whitened."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information import kernels
from recursive_lsq.estimation.information.gaussian import CANCELLED, root_of, row_lengths

Group = tuple[Array, Array, Array]  # design, observations, and their covariance or its diagonal

_EXACT = "impose exact equations as constraints"


def group_of(design: ArrayLike, observations: ArrayLike, covariance: ArrayLike, size: int) -> Group:
    """A caller's observation equations on `size` states, with their shapes checked."""
    rows = arrays.matrix(design, "design", size)
    values = arrays.vector(observations, "observations", len(rows), repeat=False)
    return rows, values, arrays.covariance_of(covariance, "covariance", len(rows))


class Equations:
    """`values = design x + mixing e`, where `e` are the errors of `observations`, of `covariance`.

    Without `mixing` these are observation equations. `columns` holds `count` whitened equations. `faults`
    says how each observation's error enters those: a matrix or, for uncorrelated observations, its diagonal.
    """

    __slots__ = ("columns", "count", "covariance", "design", "faults", "mixing", "observations", "values")

    def __init__(
        self,
        design: Array,
        values: Array,
        observations: Array,
        covariance: Array,
        mixing: Array | None = None,
    ) -> None:
        self.design, self.values, self.observations = design, values, observations
        self.covariance, self.mixing = covariance, mixing
        self.count = count = len(values)
        if mixing is None and covariance.ndim == 1:
            self.faults, self.columns = np.empty(count), np.empty((design.shape[1] + 1, count))
            if not kernels.whiten(design, values, covariance, self.faults, self.columns):
                self._refuse()
            return
        if mixing is None:
            whitener = self.faults = whitener_of(covariance, f"covariance is singular: {_EXACT}")
        else:
            root = mixing @ root_of(covariance, "covariance")[0]
            problem = "the conditions depend on each other, or one holds no observation that has a variance"
            whitener = whitener_of(root @ root.T, problem)
            self.faults = whitener @ mixing
        with np.errstate(all="ignore"):
            self.columns = np.vstack((design.T, values)) @ whitener.T
        if not (np.abs(self.columns) <= arrays.LARGEST).all():
            self._refuse()

    @classmethod
    def observed(cls, group: Group) -> "Equations":
        design, observations, covariance = group
        return cls(design, observations, observations, covariance)

    @classmethod
    def of(cls, design: ArrayLike, observations: ArrayLike, covariance: ArrayLike, size: int) -> "Equations":
        return cls.observed(group_of(design, observations, covariance, size))

    def _refuse(self) -> None:
        arrays.bounded(self.design, "design")
        arrays.bounded(self.values, "observations")
        if self.mixing is None and self.covariance.ndim == 1:
            variances = self.covariance
            arrays.require(variances != 0, variances, "covariance", f"above 0: {_EXACT}")
            arrays.require(
                (variances > 0) & (variances < np.inf), variances, "covariance", "above 0 and finite"
            )
        raise InputError(
            f"an equation divided by its sigma is beyond {arrays.LARGEST:g}: rescale the problem"
        )

    def without(self, excluded: Sequence[int]) -> "Equations":
        """The equations that are left when these observations may each be off by any amount."""
        if not excluded:
            return self
        left, chosen = Equations.__new__(Equations), list(excluded)
        for name in self.__slots__:
            setattr(left, name, getattr(self, name))
        left.count = self.count - len(chosen)
        if self.faults.ndim == 1:
            left.faults, left.columns = self.faults.copy(), self.columns.copy()
            left.columns[:, chosen] = 0.0
        else:
            others = np.linalg.qr(self.faults[:, chosen], mode="complete").Q[:, len(chosen) :]
            left.faults, left.columns = others.T @ self.faults, self.columns @ others
            # An observation whose error looked just like an excluded one's is no longer checked either.
            left.faults[:, row_lengths(left.faults.T) <= CANCELLED * row_lengths(self.faults.T)] = 0.0
        left.faults[..., chosen] = 0.0
        if self.faults.ndim == 2 and self.mixing is None:
            # Whitened afresh, or the rounding of an enormous outlier would stay behind.
            left.columns = np.vstack((self.design.T, self.values)) @ left.faults.T
        return left

    def directions(self, observations: arrays.Indices) -> Array:
        """How the errors of some observations enter the whitened equations, one in each row."""
        if self.faults.ndim == 2:
            return self.faults.T[observations]
        rows = np.zeros((len(observations), len(self.faults)))
        rows[np.arange(len(observations)), observations] = self.faults[observations]
        return rows

    def by_observation(self, whitened: Array) -> Array:
        """`whitened @ faults`."""
        return whitened * self.faults if self.faults.ndim == 1 else whitened @ self.faults

    def full_covariance(self) -> Array:
        return np.diag(self.covariance) if self.covariance.ndim == 1 else self.covariance


def whitener_of(covariance: Array, singular: str) -> Array:
    """`W` with `W covariance Wᵀ = I`; `singular` is what to say if there is none."""
    root, rank = root_of(covariance, "covariance")
    if rank < len(root):
        raise InputError(singular)
    sigmas = row_lengths(root)
    return np.asarray(np.linalg.inv(root / sigmas[:, None]) / sigmas, np.float64)


def decorrelate(
    group: tuple[ArrayLike, ArrayLike, ArrayLike],
    previous: tuple[ArrayLike, ArrayLike, ArrayLike],
    cross_covariance: ArrayLike,
) -> Group:
    """An equivalent of `group` that is uncorrelated with `previous`, to pass to `Estimator.update`.

    Each group is `(design, observations, covariance)`. With `C` the covariance between this group's errors
    (rows) and the previous one's, and `L = C R₁⁻¹`, the result is `(A₂ - L A₁, y₂ - L y₁, R₂ - L Cᵀ)`.
    Along a chain, pass the previous group as it was observed if the errors are a Markov process, and as it
    was returned from here if only neighbours are correlated.
    """
    size = np.atleast_2d(arrays.numbers(group[0], "design")).shape[1]
    new, old = Equations.of(*group, size), Equations.of(*previous, size)
    cross = arrays.matrix(cross_covariance, "cross_covariance", old.count, new.count)
    arrays.bounded(cross, "cross_covariance")
    link = cross * old.faults if old.faults.ndim == 1 else cross @ old.faults.T
    explained = link @ old.columns.T
    covariance = new.full_covariance() - link @ link.T
    root_of(covariance, "the joint covariance of the two groups")
    return new.design - explained[:, :-1], new.values - explained[:, -1], covariance

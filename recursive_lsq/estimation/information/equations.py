"""One group of linear equations, checked and whitened."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information import kernels
from recursive_lsq.estimation.information.gaussian import CANCELLED, root_of, row_lengths
from recursive_lsq.estimation.information.groups import Group, Missing, group_of

_EXACT = "impose exact equations as constraints"
DEPENDENT = 1e-7  # the share of a condition that the others leave, up to which it follows from them
CONTRADICTORY = 1e-4  # the misclosure, in sigmas, beyond which such a condition disagrees with them


class Equations:
    """`values = design x + mixing e`, where `e` are the errors of `observations`, of `covariance`.

    Without `mixing` these are observation equations. `columns` holds `count` whitened equations. `faults`
    says how each observation's error enters those: a matrix or, for uncorrelated observations, its diagonal.
    """

    missing: tuple[int, ...] = ()
    _log_shift = 0.0  # what `without` has changed of `log_whitening`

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
            whitener = self._condition_whitener(mixing)
            self.count = len(whitener)
            self.faults = whitener @ mixing
        self._whitener = whitener
        with np.errstate(all="ignore"):
            self.columns = np.vstack((design.T, values)) @ whitener.T
        if not (np.abs(self.columns) <= arrays.LARGEST).all():
            self._refuse()

    @classmethod
    def observed(cls, group: Group) -> "Equations":
        design, observations, covariance = group
        return cls(design, observations, observations, covariance)

    @classmethod
    def of(
        cls,
        design: ArrayLike,
        observations: ArrayLike,
        covariance: ArrayLike,
        names: tuple[str, ...],
        missing: Missing = "raise",
    ) -> "Equations":
        group, absent = group_of(design, observations, covariance, names, missing)
        return cls.observed(group).lacking(absent)

    @property
    def log_whitening(self) -> float:
        """The logarithm of the determinant of the whitening: what it adds to a log density."""
        if self.faults.ndim == 1:
            return float(np.log(self.faults[self.faults > 0]).sum())
        square = self._whitener[:, self._whitener.any(axis=0)]
        return float(np.linalg.slogdet(square).logabsdet) + self._log_shift

    def _condition_whitener(self, mixing: Array) -> Array:
        """The whitener of the conditions, which passes over those that follow from the others."""
        spread = root_of(self.covariance, "covariance")[0]
        root, noisy = mixing @ spread, mixing * spread.any(axis=1)
        kept, combinations = _independent_rows(noisy)
        if len(kept) < len(mixing):
            exact = np.abs(self.design - combinations @ self.design[kept])
            if (exact > DEPENDENT * np.abs(self.design).max(axis=0)).any():
                raise InputError(f"some conditions bind the states without any observation's error: {_EXACT}")
            misclosures = self.values - combinations @ self.values[kept]
            terms = np.abs(mixing) @ np.abs(self.observations) + np.abs(self.values)
            allowed = CONTRADICTORY * row_lengths(root) + DEPENDENT * np.abs(self.values) + CANCELLED * terms
            for row in np.flatnonzero(np.abs(misclosures) > allowed):
                raise InputError(
                    f"condition {row} follows from the others, or holds no observation that has a variance, "
                    f"but it is off by {misclosures[row]:.6g}"
                )
        whitener = np.zeros((len(kept), len(mixing)))
        whitener[:, kept] = whitener_of(
            root[kept] @ root[kept].T, f"the conditions' covariance is singular: {_EXACT}"
        )
        return whitener

    def _refuse(self) -> None:
        refuse_missing(self.design, "design")
        refuse_missing(self.values, "observations")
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

    def lacking(self, missing: tuple[int, ...]) -> "Equations":
        """As `without`, for observations that were never made."""
        left = self.without(missing)
        left.missing = missing
        return left

    def without(self, excluded: Sequence[int]) -> "Equations":
        """The equations that are left when these observations may each be off by any amount."""
        if not excluded:
            return self
        left, chosen = copy.copy(self), list(excluded)
        left.count = self.count - len(chosen)
        if self.faults.ndim == 1:
            left.faults, left.columns = self.faults.copy(), self.columns.copy()
            left.columns[:, chosen] = 0.0
        else:
            # Missing observations may share their only condition, and then they take just that one.
            taken = _independent_rows(self.faults.T[chosen])[0] if self.mixing is not None else slice(None)
            basis, triangle = np.linalg.qr(self.faults[:, chosen][:, taken], mode="complete")
            others = basis[:, triangle.shape[1] :]
            left.count = others.shape[1]
            left._log_shift -= float(np.log(np.abs(triangle.diagonal())).sum())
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


def refuse_missing(array: Array, name: str) -> None:
    remedy = 'a number. To leave out rows with missing values, update with missing="skip"'
    arrays.require(~np.isnan(array), array, name, remedy)


def _independent_rows(matrix: Array) -> tuple[list[int], Array]:
    """The rows that do not follow from earlier ones, in any units; and each row as a combination of those."""
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0, initial=0.0), 1 / arrays.LARGEST)
    basis = np.empty(matrix.shape)
    kept: list[int] = []
    for index, row in enumerate(scaled):
        rest, earlier = row, basis[: len(kept)]
        for _ in range(2):  # Gram-Schmidt is orthogonal to working precision the second time
            rest = rest - (earlier @ rest) @ earlier
        if (length := np.linalg.norm(rest)) > DEPENDENT * np.linalg.norm(row):
            basis[len(kept)] = rest / length
            kept.append(index)
    coordinates = basis[: len(kept)] @ scaled.T
    return kept, np.asarray(np.linalg.solve(coordinates[:, kept], coordinates).T, np.float64)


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
    names = arrays.names_of(np.atleast_2d(arrays.numbers(group[0], "design")).shape[1])
    names = tuple(getattr(group[0], "columns", names))
    new, old = Equations.of(*group, names), Equations.of(*previous, names)
    if new.missing or old.missing:
        raise InputError("decorrelate takes no masked entries: leave out their rows first")
    cross = arrays.matrix(cross_covariance, "cross_covariance", old.count, new.count)
    arrays.bounded(cross, "cross_covariance")
    link = cross * old.faults if old.faults.ndim == 1 else cross @ old.faults.T
    explained = link @ old.columns.T
    covariance = new.full_covariance() - link @ link.T
    root_of(covariance, "the joint covariance of the two groups")
    return new.design - explained[:, :-1], new.values - explained[:, -1], covariance

"""Normal distributions that may be exact in some directions and unknown in others, and maps of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array, Indices
from recursive_lsq.estimation.information.kernels import FAINTEST, ROUNDED_VARIANCE, covariance_root
from recursive_lsq.estimation.labels import by_state

CANCELLED = 1e-12  # a sum that is this small beside its terms is a zero, spoilt by rounding
UNCORRELATED = 1e-14  # likewise, a correlation
SINGLE_PRECISION = 2e-6  # the error in a correlation after some sums and products in 32 bits


def product(left: Array, right: Array, tolerance: float = CANCELLED) -> Array:
    """`left @ right`, with true zeros where the terms cancel."""
    result = left @ right
    result[np.abs(result) <= tolerance * (np.abs(left) @ np.abs(right))] = 0.0
    return result


def row_lengths(matrix: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    return lengths


def root_of(covariance: Array, name: str) -> tuple[Array, int]:
    """A square `G` with `G Gᵀ = covariance`, and the number of its leading columns that are not zero."""
    full = np.diag(covariance) if covariance.ndim == 1 else covariance.copy()
    root = np.zeros(full.shape)
    rank = covariance_root(full, root)
    if rank >= 0:
        return root, rank
    arrays.bounded(covariance, name, arrays.LARGEST * arrays.LARGEST)
    on_diagonal = np.eye(len(full), dtype=bool) if covariance.ndim == 2 else True
    arrays.require(~(on_diagonal & (covariance < 0)), covariance, name, "0 or more: it is a variance")
    return _root_of_rounded(covariance, name)


def _root_of_rounded(covariance: Array, name: str) -> tuple[Array, int]:
    """The root of the nearest covariance, if single precision explains how far that is."""
    sigmas = np.sqrt(covariance.diagonal())
    scales = np.outer(sigmas, sigmas)
    for row, column in np.argwhere(np.abs(covariance - covariance.T) > SINGLE_PRECISION * scales):
        raise InputError(f"{name} is not symmetric: [{row}][{column}] differs from [{column}][{row}]")
    symmetric, root = (covariance + covariance.T) / 2, np.zeros(covariance.shape)
    if (rank := covariance_root(symmetric.copy(), root)) >= 0:
        return root, rank
    if (np.abs(symmetric) <= (1 + SINGLE_PRECISION) * scales).all():
        values, vectors = np.linalg.eigh(symmetric / np.where(scales > 0, scales, 1.0))
        if -values[0] <= SINGLE_PRECISION * values[-1]:
            real = values > max(-values[0], ROUNDED_VARIANCE * values[-1])
            columns = sigmas[:, None] * vectors[:, real] * np.sqrt(values[real])
            return np.pad(columns, ((0, 0), (0, len(real) - real.sum()))), columns.shape[1]
    raise InputError(f"{name} is indefinite: its correlations give some combination a negative variance")


class Gaussian(NamedTuple):
    """`x = mean + root w + diffuse t`, with `w` standard normal and nothing known of `t`."""

    mean: Array
    root: Array
    diffuse: Array

    @classmethod
    def prior(
        cls, names: tuple[str, ...], mean: ArrayLike | None, covariance: ArrayLike | None
    ) -> "Gaussian":
        """From a caller's prior, in which a variance may be 0 or infinite."""
        size = len(names)
        if mean is None and covariance is None:
            return cls(np.zeros(size), np.zeros((size, 0)), np.eye(size))
        if mean is None or covariance is None:
            raise InputError("a prior needs both its state and its covariance")
        centre = arrays.bounded(arrays.vector(by_state(mean, "state", names), "state", size), "state")
        given = arrays.covariance_of(by_state(covariance, "covariance", names), "covariance", size)
        unknown = np.flatnonzero((given if given.ndim == 1 else given.diagonal()) == np.inf)
        given[(unknown,) * given.ndim] = 0.0
        root, rank = root_of(given, "covariance")
        return cls(centre, root[:, :rank], np.eye(size)[:, unknown])

    def shifted(self, shift: Array) -> "Gaussian":
        return Gaussian(self.mean + shift, self.root, self.diffuse)

    def times(self, matrix: Array, tolerance: float = CANCELLED) -> "Gaussian":
        """The distribution of `matrix @ x`."""
        diffuse = product(matrix, self.diffuse, tolerance)
        root = matrix @ self.root
        root[row_lengths(root) <= CANCELLED * (np.abs(matrix) @ row_lengths(self.root))] = 0.0
        return Gaussian(matrix @ self.mean, root, diffuse[:, diffuse.any(axis=0)])


class LinearMap(NamedTuple):
    """`x' = matrix x + noise`: a time update, a change of states, or the way back from one."""

    matrix: Array
    noise: Gaussian

    @classmethod
    def of(cls, matrix: Array, offset: Array | None = None, root: Array | None = None) -> "LinearMap":
        nothing = np.zeros((len(matrix), 0))
        mean = np.zeros(len(matrix)) if offset is None else offset
        return cls(matrix, Gaussian(mean, nothing if root is None else root, nothing))

    def apply(self, before: Gaussian) -> Gaussian:
        moved, noise = before.times(self.matrix), self.noise
        root = np.concatenate((moved.root, noise.root), axis=1)
        return Gaussian(moved.mean + noise.mean, root, np.concatenate((moved.diffuse, noise.diffuse), axis=1))

    def reverse(self, before: Gaussian) -> "LinearMap":
        """The distribution of `x` given `x'`, where `x` was distributed as `before`."""
        size = len(before.mean)
        joint = LinearMap(
            np.concatenate((self.matrix, np.eye(size))),
            Gaussian(*(np.concatenate((part, np.zeros((size, *part.shape[1:])))) for part in self.noise)),
        )
        return Conditioning(joint.apply(before), len(self.matrix)).of_rest()


class Conditioning:
    """Writes a Gaussian's entries in terms of its leading ones: `x = mean + links x[:size] + root w + ...`.

    Each step solves one leading entry for one of the unknown or random inputs, and substitutes it in all
    entries. Leading entries that are left without inputs are exact functions of the others.
    """

    def __init__(self, joint: Gaussian, size: int) -> None:
        self.size = size
        self.mean, self.root, self.diffuse = (part.copy() for part in joint)
        self.links = np.zeros((len(self.mean), size))
        self.unknown: list[int] = []  # leading entries of which nothing is known
        self.solved: list[int] = []  # the columns of `diffuse` that they took over
        self.random: list[int] = []  # leading entries that have a variance, given those before
        self.equations: list[Array] = []  # the whitened equation `a (x - centre) = 0` of each of these
        self._sigmas = row_lengths(self.root)  # before any cancellation
        self._solve_unknown()
        self.centre = self.mean.copy()  # the mean, where the entries of which nothing is known are 0
        self._solve_random()

    def of_rest(self) -> LinearMap:
        """The trailing entries, given the leading ones."""
        rest = slice(self.size, None)
        diffuse = self.diffuse[rest]
        return LinearMap(
            self.links[rest], Gaussian(self.mean[rest], self.root[rest], diffuse[:, diffuse.any(axis=0)])
        )

    def _solve_unknown(self) -> None:
        for _ in range(min(self.size, self.diffuse.shape[1])):
            self.diffuse[np.abs(self.diffuse) < FAINTEST] = 0.0
            strengths = np.abs(self.diffuse[: self.size]) / (self._sigmas[: self.size, None] + FAINTEST)
            if not strengths.any():
                break
            entry, column = divmod(int(strengths.argmax()), strengths.shape[1])
            shares = self.diffuse[:, column] / self.diffuse[entry, column]
            self.diffuse = _difference(self.diffuse, shares, self.diffuse[entry])
            self._substitute(entry, shares)
            self._sigmas = np.maximum(self._sigmas, row_lengths(self.root))
            self.unknown.append(entry)
            self.solved.append(column)

    def _solve_random(self) -> None:
        # A sigma that is lost in rounding, or nearly underflows, makes its entry exact.
        floors = np.maximum(CANCELLED * self._sigmas[: self.size], FAINTEST)
        for _ in range(self.size - len(self.unknown)):
            sigmas = row_lengths(self.root[: self.size])
            entry = int((sigmas / floors).argmax())
            sigma = sigmas[entry]
            if sigma <= floors[entry]:
                break
            equation = -self.links[entry]
            equation[entry] = 1.0
            self.equations.append(equation / sigma)
            self.random.append(entry)
            shares = self.root @ (self.root[entry] / sigma)
            shares[np.abs(shares) <= UNCORRELATED * self._sigmas] = 0.0
            shares /= sigma
            shares[entry] = 1.0
            self._substitute(entry, shares)

    def _substitute(self, entry: int, shares: Array) -> None:
        link = self.links[entry].copy()
        link[entry] = -1.0
        self.links = _difference(self.links, shares, link)
        self.mean -= shares * self.mean[entry]
        self.root -= shares[:, None] * self.root[entry]


def _difference(matrix: Array, shares: Array, row: Array) -> Array:
    """`matrix - shares rowᵀ`, with true zeros where the two cancel."""
    result = matrix - shares[:, None] * row
    result[np.abs(result) <= CANCELLED * np.abs(matrix)] = 0.0
    return result


class Subspace(NamedTuple):
    """The states that satisfy the constraints: `x = offset + basis z`, where `z` is `x[free]`."""

    free: Indices
    offset: Array
    basis: Array

    @classmethod
    def whole(cls, size: int) -> "Subspace":
        return cls(np.arange(size), np.zeros(size), np.eye(size))

    def reduce(self, columns: Array) -> Array:
        """Equations on `x` as equations on `z`."""
        design = columns[:-1]
        return np.vstack((product(self.basis.T, design), columns[-1] - self.offset @ design))

    def constraints(self) -> tuple[Array, Array]:
        """`C` and `c` of `C x = c`."""
        matrix = np.eye(len(self.offset))
        matrix[:, self.free] -= self.basis
        return np.delete(matrix, self.free, axis=0), np.delete(self.offset, self.free)

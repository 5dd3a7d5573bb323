"""The square-root core: all that is known of the states, as a value. Each operation makes a new one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information import kernels
from recursive_lsq.estimation.information.gaussian import (
    CANCELLED,
    Conditioning,
    Gaussian,
    LinearMap,
    Subspace,
    row_lengths,
)
from recursive_lsq.estimation.lazy import lazy

ROTATED = 2048  # rows × states² up to which the more precise rotations cost only microseconds
ROUNDING = 1e-13  # relative noise of a pivot: some 500 roundings. NIST's Filip set ends near 1e-10.
DRIFT = 1e-15  # what that noise grows by, times the square root of the number of equations
ROW_NOISE = 1e-8  # relative noise of a row, which may be the small difference of much longer ones
CONTRADICTION = 1e-9  # relative misclosure of a repeated constraint that is more than rounding


class Faint(NamedTuple):
    """A factor that still has the pivots too small to trust, and the residual sum that their rows hide.

    Equations go on into this one, so that judging the rank never costs a digit of an ill-conditioned problem.
    """

    factor: Array
    hidden: float


class Information:
    """`R z = d` in `factor`, where `z` are the free entries, in `subspace`, of `x - origin`.

    Undetermined states have empty rows. A time update moves the origin to its prediction: a large state that
    is known precisely would otherwise fill `d` with numbers whose rounding spoils the other states.

    `reach` is about the greatest length of each state's column in any whitened group so far. It is the scale
    on which a sigma counts as huge.
    """

    faint: Faint | None = None
    low: Array = np.empty((0, 0))  # the further digits that rotations keep; of the faint factor, if any
    log_jacobian = 0.0  # what the change of undetermined states that made this adds to the log-likelihood

    def __init__(
        self,
        factor: Array,
        origin: Array,
        subspace: Subspace | None = None,
        wrss: float = 0.0,
        redundancy: float = 0,
        noise: float = ROUNDING,
        reach: Array | None = None,
        faded: bool = False,
    ) -> None:
        self.factor, self.origin, self.subspace, self.rank = factor, origin, subspace, len(factor)
        self.wrss, self.redundancy, self.noise = wrss, redundancy, noise
        self.reach = np.zeros(len(origin)) if reach is None else reach
        self.faded = faded  # whether forgetting may have left pivots so small that rounding excites them

    @classmethod
    def empty(cls, size: int) -> "Information":
        nothing = cls(np.zeros((size, size + 1)), np.zeros(size))
        nothing.rank = 0
        return nothing

    @classmethod
    def of(cls, gaussian: Gaussian) -> "Information":
        size = len(gaussian.mean)
        if not gaussian.diffuse.size:
            # Where nothing is exact, the quick way is a time update that keeps nothing of the past.
            past = cls(np.eye(size, size + 1), np.zeros(size))
            root = np.ascontiguousarray(gaussian.root)
            if quick := past.propagated(np.zeros((size, size)), root, gaussian.mean, math.inf):
                return quick
        solved = Conditioning(gaussian, size)
        if len(solved.unknown) == size:
            return cls.empty(size)
        # Each equation holds only states that were solved before its own, so this order is triangular.
        free, rank = np.array(solved.random[::-1] + solved.unknown, np.intp), len(solved.random)
        factor = np.zeros((len(free), len(free) + 1))
        factor[:rank, :-1] = np.reshape(solved.equations[::-1], (rank, size))[:, free]
        subspace = Subspace(free, np.zeros(size), np.ascontiguousarray(solved.links[:, free]))
        information = cls(factor, solved.centre, subspace)
        information.rank = rank
        return information._in_order()

    @classmethod
    def prior(cls, gaussian: Gaussian) -> "Information":
        """As `of`, where the distribution counts as the first observations."""
        information = cls.of(gaussian)
        information.reach = row_lengths(information.columns()[:-1])
        return information

    def replace(self, wrss: float, redundancy: float, noise: float) -> "Information":
        twin = self.with_factor(self.factor, self.subspace)
        twin.rank, twin.faint, twin.low = self.rank, self.faint, self.low
        twin.wrss, twin.redundancy, twin.noise = wrss, redundancy, noise
        return twin

    @property
    def size(self) -> int:
        return len(self.origin)

    @property
    def defect(self) -> int:
        return len(self.factor) - self.rank

    @property
    def tolerance(self) -> float:
        """The relative size up to which a pivot is taken for noise."""
        return self.noise + DRIFT * math.sqrt(abs(self.redundancy))

    @property
    def excitation(self) -> float:
        """The relative size up to which the new part of an equation is taken for rounding."""
        return self.tolerance if self.faded else 0.0

    @property
    def determined(self) -> NDArray[np.bool_]:
        """Which rows of the factor are not empty."""
        filled: NDArray[np.bool_] = self.factor.diagonal() != 0.0
        return filled

    @property
    def log_determinant(self) -> float:
        """The logarithm of the product of the pivots that are not empty."""
        return kernels.log_pivots(self.factor)

    @lazy
    def gaussian(self) -> Gaussian:
        return self.local.shifted(self.origin)

    @lazy
    def local(self) -> Gaussian:
        """The distribution of `x - origin`."""
        size = len(self.factor)
        if self.rank == size:
            result = Gaussian(np.empty(size), np.empty((size, size)), np.empty((size, 0)))
            kernels.solve(self.factor, result.mean, result.root)
        else:
            result = self._incomplete_gaussian()
        if self.subspace is None:
            return result
        return LinearMap.of(self.subspace.basis, self.subspace.offset).apply(result)

    def _incomplete_gaussian(self) -> Gaussian:
        """With ones for the missing pivots, the columns of `R⁻¹` under them span the null space."""
        size, factor = len(self.factor), self.factor.copy()
        missing = factor.diagonal() == 0.0
        factor[missing, np.flatnonzero(missing)] = 1.0
        mean, inverse = np.empty(size), np.empty((size, size))
        kernels.solve(factor, mean, inverse)
        null = inverse[:, missing]
        # An entry is a spoilt zero if it is negligible on the scale of R's columns and on that of its rows.
        sizes, triangle = np.abs(null), self.factor[:, :-1]
        terms = sizes * row_lengths(triangle.T)[:, None]
        by_rows = np.outer(np.abs(inverse) @ row_lengths(triangle), sizes.sum(axis=0))
        spoilt = (terms <= max(CANCELLED, self.noise) * terms.sum(axis=0)) & (sizes <= ROW_NOISE * by_rows)
        null[spoilt & ~missing[:, None]] = 0.0
        return Gaussian(mean, np.ascontiguousarray(inverse[:, ~missing]), null)

    def columns(self, factor: Array | None = None) -> Array:
        """The equations `R z = d`, on all of `x - origin`."""
        transposed = (self.factor if factor is None else factor).T
        columns = np.zeros((self.size + 1, len(self.factor)))
        columns[slice(None) if self.subspace is None else [*self.subspace.free, -1]] = transposed
        return columns

    def reduce(self, columns: Array) -> Array:
        """A copy of equations on `x`, as equations on `z`."""
        local = moved(columns, self.origin)
        return local if self.subspace is None else self.subspace.reduce(local)

    def nearest(self, x: Array) -> Array:
        """`x`, with the states that are not free set to satisfy the constraints."""
        if self.subspace is None:
            return x
        free, offset, basis = self.subspace
        return self.origin + offset + basis @ (x - self.origin)[free]

    def about(self, x: Array) -> "Information":
        """The same, with its origin at `x`. Emptying a row then errs only by the distance from there."""
        free, _, basis = self.subspace or Subspace.whole(self.size)
        shift = np.eye(len(free) + 1)
        shift[:-1, -1] = -(x - self.origin)[free]
        twin = self.with_factor(self.factor @ shift, self.subspace)
        twin.origin, twin.rank = self.origin - basis @ shift[:-1, -1], self.rank
        twin.faint = self.faint and Faint(self.faint.factor @ shift, self.faint.hidden)
        return twin

    def draft(self, rows: int) -> "Information":
        """A copy for a kernel to take `rows` equations into, with low digits if they are to be rotated."""
        factor = (self.factor if self.faint is None else self.faint.factor).copy()
        draft = self.with_factor(factor, self.subspace)
        if rows == 1 or rows * factor.size <= ROTATED:
            draft.low = self.low.copy() if len(self.low) else np.zeros(factor.shape)
        return draft

    def absorb(self, columns: Array, count: int) -> tuple["Information", float, int]:
        """Add `count` whitened equations. Also gives what they add to the residual sum and the redundancy."""
        faint = self.faint
        after = self.draft(columns.shape[1])
        squares = kernels.take_in(after.factor, after.low, self.reduce(columns), self.excitation)
        after.reach = np.maximum(self.reach, row_lengths(columns[:-1]))
        size = after.rank
        if self.rank < size:
            squares += after.settle(known=self.factor.diagonal().copy()) - (faint.hidden if faint else 0.0)
            count -= after.rank - self.rank
        # A faint pivot that proves real takes back what it had been charged, so `squares` can be negative.
        after.wrss = max(after.wrss + squares, 0.0)
        after.redundancy = max(after.redundancy + count, 0)
        return after if after.subspace is None else after._in_order(), max(squares, 0.0), max(count, 0)

    def merge(self, other: "Information") -> tuple["Information", float, int]:
        """Add independent information on the same states: the summation of normals."""
        merged = self.replace(
            self.wrss + other.wrss, self.redundancy + other.redundancy, max(self.noise, other.noise)
        )
        squares, dof = 0.0, 0
        if other.subspace is not None:
            matrix, values = other.subspace.constraints()
            merged, squares, dof = merged.constrain(matrix, values + matrix @ other.origin)
        factor, hidden = other.faint or (other.factor, 0.0)
        merged, more_squares, more_dof = merged.absorb(
            moved(other.columns(factor), -other.origin), other.rank
        )
        merged.wrss = max(merged.wrss - hidden, 0.0)
        return merged, max(squares + more_squares - hidden, 0.0), dof + more_dof

    def constrain(self, matrix: Array, values: Array) -> tuple["Information", float, int]:
        """Impose `matrix x = values` by eliminating one free state for each independent constraint."""
        old, count = self.subspace or Subspace.whole(self.size), len(matrix)
        anywhere = Gaussian(old.offset, np.zeros((self.size, 0)), old.basis)
        solved = Conditioning(anywhere.times(np.vstack((matrix, np.eye(self.size)))), count)
        local_values = values - matrix @ self.origin
        implied = solved.mean + solved.links @ local_values
        misclosures = implied[:count] - local_values
        terms = np.abs(matrix) @ (np.abs(old.offset) + np.abs(self.origin) + np.abs(self.local.mean))
        terms += np.abs(solved.links[:count]) @ (np.abs(values) + terms)
        for row in np.flatnonzero(np.abs(misclosures) > CONTRADICTION * terms):
            raise InputError(
                f"constraint {row} asks for {values[row]:.12g}, but what is already exact "
                f"makes it {values[row] + misclosures[row]:.12g}"
            )
        if not solved.solved:
            return self, 0.0, 0
        basis = np.ascontiguousarray(np.delete(solved.diffuse[count:], solved.solved, axis=1))
        subspace = Subspace(np.delete(old.free, solved.solved), implied[count:], basis)
        columns = self.columns()
        factor, squares = triangulate(subspace.reduce(columns))
        after = self.with_factor(factor, subspace)
        if self.defect:
            squares += after.settle(sizes=row_lengths(columns[:-1]) @ np.abs(basis))
            after.faint = None
        dof = self.rank - after.rank
        return after.replace(self.wrss + squares, self.redundancy + dof, self.noise), squares, dof

    def scaled(self, weight: float) -> "Information":
        """The same equations, with their variances divided by `weight`."""
        root = math.sqrt(weight)
        after = self.with_factor(self.factor * root, self.subspace)
        after.rank, after.wrss = self.rank, self.wrss * weight
        after.faint = self.faint and Faint(self.faint.factor * root, self.faint.hidden * weight)
        return after

    def forget(self, weight: float) -> "Information":
        """Scale the normals. What has faded below rounding error becomes undetermined again."""
        factor = self.factor if self.faint is None else self.faint.factor
        after = self.with_factor(factor * math.sqrt(weight), self.subspace)
        after.wrss, after.redundancy = self.wrss * weight, self.redundancy * weight
        after.faded = True
        after.settle()
        return after

    def propagated(
        self, transition: Array, noise: Array, offset: Array, vague: float
    ) -> "Information | None":
        """The compiled time update of a full-rank factor, in covariance form; None if that loses digits."""
        factor, origin = np.zeros(self.factor.shape), offset.copy()
        if not kernels.propagate(
            self.factor, self.origin, self.reach, vague, transition, noise, origin, factor
        ):
            return None
        return Information(
            factor, origin, None, self.wrss, self.redundancy, self.noise, self.reach, self.faded
        )

    def settle(self, known: Array | None = None, sizes: Array | None = None) -> float:
        """Judge the rank of a factor that has just been made. Returns the residual sum that this uncovers."""
        settled, zeros = self.factor.copy(), np.zeros(len(self.factor))
        self.rank, hidden = kernels.settle(
            settled, zeros if sizes is None else sizes, zeros if known is None else known, self.tolerance
        )
        if self.defect:
            self.factor, self.faint = settled, Faint(self.factor, hidden)
        return hidden

    def _in_order(self) -> "Information":
        """Without a subspace that only reorders the states, once they are all determined."""
        if self.rank < self.size:
            return self
        factor, _ = triangulate(self.columns())
        return self.with_factor(factor, None)

    def with_factor(self, factor: Array, subspace: Subspace | None) -> "Information":
        return Information(
            factor, self.origin, subspace, self.wrss, self.redundancy, self.noise, self.reach, self.faded
        )


def log_density(before: Information, after: Information, squares: float, count: int) -> float:
    """The log density of `count` whitened equations that added `squares` to the residual sum.

    The determinant of their predicted covariance is that of the normals after them over that before them.
    """
    return before.log_determinant - after.log_determinant - (count * kernels.LOG_2PI + squares) / 2


def moved(columns: Array, origin: Array) -> Array:
    """A copy of equations on `x`, as equations on `x - origin`."""
    local = columns.copy()
    local[-1] -= origin @ columns[:-1]
    return local


def triangulate(columns: Array, size: int | None = None) -> tuple[Array, float]:
    """The factor of whitened equations on `size` states, and their residual sum. The columns are used up."""
    factor = np.zeros((len(columns) - 1 if size is None else size, len(columns)))
    return factor, kernels.reflect(factor, columns, 0.0)

"""A linear map of the states in information form, which stays accurate however little is known of them.

The inputs `s` of `x' = M s` are the free states and the noise. Gauss-Jordan elimination exchanges as many of
them as it can for entries of `x'`, and a QR factorisation then marginalises the others. No covariance is
formed, and whether an entry of `x'` is exact depends on `M` alone, never on how the observations fell.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.estimation.arrays import Array, Indices
from recursive_lsq.estimation.information import kernels
from recursive_lsq.estimation.information.core import Faint, Information, triangulate
from recursive_lsq.estimation.information.gaussian import (
    CANCELLED,
    UNCORRELATED,
    LinearMap,
    Subspace,
    product,
    row_lengths,
)
from recursive_lsq.estimation.information.kernels import FAINTEST

ROUNDED_ENTRY = 2e-15  # of a factor, relative to its column
DAMPING = 1e-4  # a direction with a smaller relative pivot is too vague to move the origin along


class Eliminated(NamedTuple):
    """What is known after a map, and the equations that lead back to the states before it."""

    after: Information
    rows: Array  # `[R₁ R₂ | d]`, on the marginalised inputs and then the free entries of `x' - after.origin`
    free: Indices
    inverse: Array  # `x - before.origin = inverse (those inputs, those entries) + centre`
    centre: Array

    def reverse(self) -> LinearMap:
        """The distribution of `x - before.origin`, given `x' - after.origin`."""
        count = len(self.rows)
        own = np.column_stack((self.rows[:, :count], self.rows[:, -1]))
        inputs = Information(own, np.zeros(count))
        inputs.rank = int(np.count_nonzero(own.diagonal()))
        links = product(inputs.local.root, self.rows[own.diagonal() != 0.0, count:-1])
        matrix = np.zeros((len(self.centre), self.after.size))
        matrix[:, self.free] = product(self.inverse, np.vstack((-links, np.eye(len(self.free)))))
        return LinearMap(matrix, inputs.local.times(self.inverse[:, :count]).shifted(self.centre))


def eliminate(before: Information, change: LinearMap, vague: bool) -> Eliminated:
    """Apply `change`. `vague` says that the estimate may be too wild to serve as the new origin."""
    matrix, noise = change
    basis = np.eye(before.size) if before.subspace is None else before.subspace.basis
    # While the estimate is vague, the pivots that are too small to trust yet still hold digits.
    known, hidden_before = before.faint if vague and before.faint else (before.factor, 0.0)
    known = known[known.diagonal() != 0.0]
    centre, values = _damped_centre(before, known) if vague else _solved_centre(before)
    outputs, states, noises, rows = len(matrix), len(before.factor), noise.root.shape[1], len(known)
    root = np.where(np.abs(noise.root) > UNCORRELATED * row_lengths(noise.root)[:, None], noise.root, 0.0)
    # Each row is one input: its part in x', in the free states, and in the equations.
    mapping = np.hstack((product(matrix, basis), root, noise.diffuse)).T
    equations = np.zeros((len(mapping), rows + noises))
    equations[:states, :rows] = known[:, :-1].T
    equations[states : states + noises, rows:] = np.eye(noises)
    table = np.ascontiguousarray(np.hstack((mapping, np.eye(len(mapping), states), equations)))
    sizes, solved = row_lengths(equations), np.full(outputs, -1, np.intp)
    log_pivots = _exchange(table, outputs + states, sizes, solved)

    free = np.flatnonzero(solved >= 0)
    order = np.concatenate((np.delete(np.arange(len(table)), solved[free]), solved[free]))
    table, count = table[order], len(table) - len(free)
    factor, squares = triangulate(np.vstack((table[:, outputs + states :], np.pad(values, (0, noises)))))
    unsettled, hidden = factor[count:, count:].copy(), 0.0
    if before.defect or noise.diffuse.size:
        _, hidden = kernels.settle(factor, sizes[order], np.zeros(len(factor)), before.tolerance)
        left = factor[count:, :-1]  # a column that the marginalised inputs took whole leaves only rounding
        left[:, (row_lengths(left.T) <= before.tolerance * sizes[order]) & (factor.diagonal() == 0.0)] = 0.0
    pivots = np.abs(factor.diagonal())
    subspace = None
    if len(free) < outputs:
        subspace = Subspace(free, np.zeros(outputs), np.ascontiguousarray(table[count:, :outputs].T))
    after = before.with_factor(factor[count:, count:].copy(), subspace)
    after.origin = matrix @ (before.origin + centre) + noise.mean
    after.rank = int(np.count_nonzero(pivots[count:]))
    if vague and after.defect and pivots[:count].all():
        after.faint = Faint(unsettled, hidden)
    squares += hidden - hidden_before
    after.wrss = max(after.wrss + squares, 0.0)
    after.redundancy += before.rank + noises - int(np.count_nonzero(pivots))
    log_volume = log_pivots + float(np.log(pivots[pivots > 0]).sum())
    after.log_jacobian = before.log_determinant - log_volume - squares / 2
    back = factor[:count]
    back[:, :-1][np.triu(np.abs(back[:, :-1]) <= ROUNDED_ENTRY * sizes[order], 1)] = 0.0
    return Eliminated(after, back, free, product(basis, table[:, outputs : outputs + states].T), centre)


def _solved_centre(before: Information) -> tuple[Array, Array]:
    """The solution whose undetermined states are 0, less the origin; and the right-hand side about it."""
    mean, _, null = before.local
    free = np.arange(before.size) if before.subspace is None else before.subspace.free
    return mean - null @ before.origin[free[~before.determined]], np.zeros(before.rank)


def _damped_centre(before: Information, known: Array) -> tuple[Array, Array]:
    """As `_solved_centre`, but it stays at the origin in the directions that are barely determined."""
    size, factor = len(before.factor), before.factor.copy()
    lengths, shift = row_lengths(factor.T[:-1]), np.empty(size)
    damping = np.where(lengths > FAINTEST, DAMPING * lengths, 1.0)
    kernels.reflect(factor, np.eye(size + 1, size) * damping, 0.0)
    kernels.back_substitute(factor, shift)
    values = known @ np.append(-shift, 1.0)
    subspace = before.subspace
    return shift if subspace is None else subspace.offset + subspace.basis @ shift, values


@kernel
def _exchange(table: Array, modelled: int, sizes: Array, solved: Indices) -> float:
    """Exchange inputs for outputs, and return the logarithm of the determinant of that exchange.

    `solved` gets the row of `table` that each output took over; one that keeps -1 follows from the others.
    `sizes` are the lengths of the inputs' parts in the equations, before any cancellation. The first
    `modelled` columns come from the model alone, and get true zeros where their terms cancel.
    """
    inputs, outputs = len(table), len(solved)
    taken, terms = np.zeros(inputs, np.bool_), np.zeros((inputs, modelled))
    largest, second, strongest = np.empty(outputs), np.empty(outputs), np.empty(outputs, np.intp)
    log_pivots = 0.0
    for _ in range(outputs):
        _two_largest(table, sizes, taken, largest, second, strongest)
        output, best = -1, 0.0
        for i in range(outputs):
            dominance = largest[i] / (second[i] + FAINTEST * FAINTEST)
            if solved[i] < 0 and dominance > best:
                output, best = i, dominance
        if output < 0:
            break
        row = strongest[output]
        pivot = table[row, output]
        solved[output], taken[row] = row, True
        log_pivots += np.log(abs(pivot))
        sizes[row] /= abs(pivot)
        for k in range(table.shape[1]):
            table[row, k] /= pivot
        for k in range(modelled):
            terms[row, k] /= abs(pivot)
        for other in range(inputs):
            if other != row and table[other, output] != 0.0:
                sizes[other] = max(sizes[other], abs(table[other, output]) * sizes[row])
                _subtract_row(table, terms, other, table[other, output], row)
    return float(log_pivots)


@leaf
def _two_largest(
    table: Array, sizes: Array, taken: NDArray[np.bool_], largest: Array, second: Array, strongest: Indices
) -> None:
    """For each output, the two largest effects of an input that moves by its own conditional sigma.

    Solving an output for the input that dominates it keeps all multipliers small, in any units.
    """
    for i in range(len(largest)):
        largest[i] = second[i] = 0.0
    for row in range(len(table)):
        if not taken[row]:
            sigma = 1.0 / (sizes[row] + FAINTEST)
            for i in range(len(largest)):
                effect = abs(table[row, i]) * sigma
                if effect > largest[i]:
                    second[i], largest[i], strongest[i] = largest[i], effect, row
                elif effect > second[i]:
                    second[i] = effect


@leaf
def _subtract_row(table: Array, terms: Array, target: int, multiple: float, source: int) -> None:
    """Subtract a multiple of one row from another, with true zeros in the columns that have `terms`."""
    for k in range(table.shape[1]):
        table[target, k] -= multiple * table[source, k]
    for k in range(terms.shape[1]):
        terms[target, k] = max(terms[target, k], abs(multiple * table[source, k]))
        if abs(table[target, k]) <= CANCELLED * terms[target, k]:
            table[target, k] = 0.0

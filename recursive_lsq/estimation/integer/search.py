"""The search for the integer vectors nearest to a decorrelated float solution.

It goes depth first, and tries each entry's integers in the order of their distance (Schnorr and Euchner).
With `r[i]` the float of entry `i`, given the integers before it, less its own integer, a vector's squared
distance is `Σ r[i]² / d[i]`. One node is one integer tried for one entry.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.errors import InputError
from recursive_lsq.estimation.arrays import Array, Indices
from recursive_lsq.estimation.integer.reduction import Decorrelation

Integers = NDArray[np.int64]

EPOCH_NODES = 100_000  # about a millisecond or two, which a filter can spend at every epoch


@dataclass(frozen=True, slots=True)
class IntegerCandidates:
    """Integer vectors in rows, the nearest first, with their squared distances from the floats.

    `complete` is False if the search ran out of nodes. The rows are then the best that it had found, and
    nearer ones may exist.
    """

    integers: Integers
    squared_distances: Array
    complete: bool

    @property
    def ratio(self) -> float:
        """The second squared distance over the first: 1 for a tie, and infinite for floats that are whole."""
        if len(self.squared_distances) < 2:
            raise InputError("a ratio needs two candidates: search with a count of 2 or more")
        best, second = self.squared_distances[:2].tolist()
        return second / best if best else math.inf


def search(
    problem: Decorrelation, size: int, count: int = 2, max_nodes: int = EPOCH_NODES
) -> IntegerCandidates:
    """The `count` best candidates for `problem.floats[:size]`.

    The first `count` vectors are always found, even where that takes more than `max_nodes`.
    """
    return _candidates(problem, size, count, math.inf, max_nodes)


def search_within(
    problem: Decorrelation, size: int, squared_radius: float, max_count: int, max_nodes: int
) -> IntegerCandidates:
    """All candidates within a squared distance. The result is incomplete if there are `max_count` or more."""
    return _candidates(problem, size, max_count, squared_radius, max_nodes)


def confirms_ratio(
    problem: Decorrelation, size: int, found: IntegerCandidates, ratio: float, max_nodes: int = EPOCH_NODES
) -> bool:
    """Whether it is certain that the first candidate is the best, and that the ratio reaches the given one.

    In a large and precise problem the second candidate is far away, and a search may run out of nodes in
    looking for it. It then takes far fewer to show that the first has no rival within this ratio.
    """
    if not (math.isfinite(ratio) and found.ratio >= ratio):
        return False
    if found.complete:
        return True
    squared_radius = math.nextafter(max(ratio, 1.0) * found.squared_distances[0], math.inf)
    return search_within(problem, size, squared_radius, 2, max_nodes).complete


def _candidates(
    problem: Decorrelation, size: int, count: int, squared_radius: float, max_nodes: int
) -> IntegerCandidates:
    if not (1 <= size <= len(problem.floats) and count >= 1):
        raise ValueError(f"cannot search {size} of {len(problem.floats)} entries for {count} candidates")
    integers, distances = np.empty((count, size)), np.empty(count)
    found, complete = enumerate_nearest(
        problem.floats, problem.factor, problem.variances, squared_radius, max_nodes, integers, distances
    )
    order = distances[:found].argsort(kind="stable")
    return IntegerCandidates(integers[order].astype(np.int64), distances[order], complete)


@kernel
def enumerate_nearest(
    floats: Array,
    factor: Array,
    variances: Array,
    squared_radius: float,
    max_nodes: int,
    integers: Array,
    distances: Array,
) -> tuple[int, bool]:
    """Fill `integers` and `distances`, in no order. Returns the rows filled, and whether the search ended.

    An infinite radius shrinks to the worst candidate once all rows are filled. A finite one stays, and the
    search gives up when the rows are full.
    """
    count, size = integers.shape
    shrinking = squared_radius == math.inf
    centres = np.empty((size, size))  # [i, j]: the float of entry i, given the first j integers
    changed = np.zeros(size + 1, np.intp)  # the first integer that has changed since that row was computed
    trial, steps, residuals = np.empty(size), np.empty(size), np.empty(size)
    above = np.zeros(size)  # the squared distance of the entries before each
    for entry in range(size):
        centres[entry, 0] = floats[entry]
    level = found = worst = nodes = 0
    descended = True
    while nodes < max_nodes or (shrinking and found < count):
        nodes += 1
        if descended:
            _condition(centres, changed, factor, residuals, level)
            trial[level] = np.rint(centres[level, level])
            steps[level] = 1.0 if centres[level, level] >= trial[level] else -1.0
        else:
            trial[level] += steps[level]
            steps[level] = -steps[level] - math.copysign(1.0, steps[level])
        residuals[level] = centres[level, level] - trial[level]
        distance = above[level] + residuals[level] * residuals[level] / variances[level]
        descended = False
        if not distance < squared_radius:
            if level == 0:
                return found, True
            level -= 1
        elif level < size - 1:
            level += 1
            above[level] = distance
            descended = True
        else:
            row = found if found < count else worst
            for entry in range(size):
                integers[row, entry] = trial[entry]
            distances[row] = distance
            found = min(found + 1, count)
            if found == count:
                if not shrinking:
                    break
                worst = _largest(distances)
                squared_radius = distances[worst]
    return found, False


@leaf
def _condition(centres: Array, changed: Indices, factor: Array, residuals: Array, level: int) -> None:
    """Bring one entry's float up to date. Only the terms of integers that have changed are summed again."""
    first = changed[level]
    centre = centres[level, first]
    for earlier in range(first, level):
        centre -= factor[level, earlier] * residuals[earlier]
        centres[level, earlier + 1] = centre
    changed[level + 1] = min(changed[level + 1], first)
    changed[level] = max(level - 1, 0)


@leaf
def _largest(values: Array) -> int:
    largest = 0
    for index in range(1, len(values)):
        if values[index] > values[largest]:
            largest = index
    return largest

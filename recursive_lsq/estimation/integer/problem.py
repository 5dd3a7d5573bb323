"""A float solution of states that are whole numbers, and the estimates that can be made from it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array, Selection
from recursive_lsq.estimation.distributions import check_probability
from recursive_lsq.estimation.information.gaussian import root_of
from recursive_lsq.estimation.integer import bootstrapping
from recursive_lsq.estimation.integer.equivariant import EquivariantEstimate, equivariant_estimate
from recursive_lsq.estimation.integer.ratio import approximate_threshold, simulated_threshold
from recursive_lsq.estimation.integer.reduction import Decorrelation, decorrelate_floats
from recursive_lsq.estimation.integer.search import IntegerCandidates, Integers, confirms_ratio, search
from recursive_lsq.estimation.results.estimate import Estimate

MAX_SIZE = 500  # the time of the decorrelation grows with up to the fourth power of the size
MAX_COUNT = 1000  # each candidate that is found is compared with all that are kept
MAX_FLOAT = 1e12  # double precision still resolves a ten-thousandth here
MAX_SAMPLES = 10**8
MAX_NODES = 10**15
DEFAULT_NODES = 10_000_000  # some tenths of a second
_SAMPLES_PER_BUDGET = 100  # a simulated search gets this part of `max_nodes`, as there are so many
_MIN_FAILURES = 10  # expected in a simulation; with fewer, its threshold is mostly chance
_TOO_SINGULAR = "covariance is too close to singular, or its variances too far apart, for double precision"


@dataclass(frozen=True, slots=True)
class IntegerFix:
    """The best candidate, as the equations `functions @ states = integers`, and its ratio test.

    `functions` is the identity if all states are fixed. After partial fixing it has a row for each fixed
    combination. If no combination is precise enough it has no rows, `ratio` is None and `success_rate` 0.
    `complete` is False if the search for the best two ran out of nodes, so that `ratio` is only that of the
    two found. The fix is then accepted only if a second search shows that the true ratio passes too.
    """

    accepted: bool
    functions: Integers
    integers: Integers
    success_rate: float
    ratio: float | None
    threshold: float
    complete: bool


class IntegerProblem:
    """The float solution of integer states, decorrelated once for all of its methods.

    `covariance` is a positive definite matrix, a list of variances or one variance for all. No search tries
    more than `max_nodes` integers, once it has its first candidates; its result says if it stopped there.
    """

    def __init__(self, floats: ArrayLike, covariance: ArrayLike, *, max_nodes: int = DEFAULT_NODES) -> None:
        values = arrays.bounded(arrays.vector(floats, "floats"), "floats", MAX_FLOAT)
        if not 1 <= len(values) <= MAX_SIZE:
            raise InputError(f"floats has {len(values)} values but needs 1 to {MAX_SIZE}")
        self._size = len(values)
        self._max_nodes = _whole_number(max_nodes, "max_nodes", 1, MAX_NODES)
        # Only the fractions are transformed, so that large floats lose no digits.
        self._offsets = np.rint(values).astype(np.int64)
        self._problem = _decorrelated(values - self._offsets, covariance)
        self._transform = self._problem.transform.astype(np.int64)
        self._inverse = _integer_inverse(self._transform)

    @classmethod
    def of(cls, estimate: Estimate, states: Selection, *, max_nodes: int = DEFAULT_NODES) -> "IntegerProblem":
        """The problem of some states of an estimate, given by name or number."""
        chosen = estimate.select(states)
        return cls(chosen.state, chosen.covariance, max_nodes=max_nodes)

    def __repr__(self) -> str:
        return f"IntegerProblem(size={self._size}, success_rate={self.success_rate:.6g})"

    @property
    def success_rate(self) -> float:
        """The chance that `bootstrap` is right in every state. `search` is right at least as often."""
        return bootstrapping.success_rate(self._problem, self._size)

    def bootstrap(self) -> Integers:
        """Round each decorrelated state in turn, given the integers of those before it."""
        first = search(self._problem, self._size, count=1, max_nodes=0)  # a search starts with this vector
        integers: Integers = self._restore(first.integers)[0]
        return integers

    def search(self, count: int = 2) -> IntegerCandidates:
        """Integer least squares: the `count` vectors `a` with the least `(floats - a)ᵀ Q⁻¹ (floats - a)`."""
        count = _whole_number(count, "count", 1, MAX_COUNT)
        found = search(self._problem, self._size, count, self._max_nodes)
        return replace(found, integers=self._restore(found.integers))

    def fix(
        self,
        failure_rate: float = 0.001,
        *,
        min_success_rate: float | None = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> IntegerFix:
        """Search, and test the ratio so that a wrong fix is accepted at no more than `failure_rate`.

        With `min_success_rate`, only the most precise integer combinations are fixed: as many as reach that
        rate together. The threshold comes from a formula that errs on the high side or, with `samples`, from
        that many simulated solutions with this covariance.
        """
        check_probability("failure_rate", failure_rate)
        seed = _whole_number(seed, "seed", 0, 2**64)
        if samples is not None:
            samples = _checked_samples(samples, failure_rate)
        size = self._size
        if min_success_rate is not None:
            check_probability("min_success_rate", min_success_rate)
            size = bootstrapping.fixable_size(self._problem, min_success_rate)
        if not size:
            return IntegerFix(
                accepted=False,
                functions=self._transform[:0],
                integers=self._offsets[:0],
                success_rate=0.0,
                ratio=None,
                threshold=math.inf,
                complete=True,
            )
        rate = bootstrapping.success_rate(self._problem, size)
        if samples is None:
            threshold = approximate_threshold(size, 1 - rate, failure_rate)
        else:
            nodes = self._max_nodes // _SAMPLES_PER_BUDGET
            threshold = simulated_threshold(self._problem, size, failure_rate, samples, seed, nodes)
        found = search(self._problem, size, 2, self._max_nodes)
        if size == self._size:
            functions, integers = np.eye(size, dtype=np.int64), self._restore(found.integers)[0]
        else:
            functions = self._transform[:size].copy()
            integers = found.integers[0] + functions @ self._offsets
        return IntegerFix(
            accepted=confirms_ratio(self._problem, size, found, threshold, self._max_nodes),
            functions=functions,
            integers=integers,
            success_rate=rate,
            ratio=found.ratio,
            threshold=threshold,
            complete=found.complete,
        )

    def equivariant(self) -> EquivariantEstimate:
        """The best integer equivariant estimate, which weighs all integer vectors and so needs no test."""
        found = equivariant_estimate(self._problem, self._max_nodes)
        state = self._offsets + self._inverse @ found.state
        covariance = self._inverse @ found.covariance @ self._inverse.T
        return EquivariantEstimate(state, (covariance + covariance.T) / 2, found.complete)

    def _restore(self, decorrelated: Integers) -> Integers:
        """Rows of decorrelated integers as the caller's states."""
        return self._offsets + decorrelated @ self._inverse.T


def _decorrelated(floats: Array, covariance: ArrayLike) -> Decorrelation:
    given = arrays.covariance_of(covariance, "covariance", len(floats))
    _, rank = root_of(given, "covariance")
    if rank < len(floats):
        raise InputError(
            f"covariance has rank {rank} but needs {len(floats)}: "
            "leave out the states that are exact, or that follow exactly from others"
        )
    problem = decorrelate_floats(floats, np.diag(given) if given.ndim == 1 else (given + given.T) / 2)
    if problem is None:
        raise InputError(_TOO_SINGULAR)
    return problem


def _integer_inverse(transform: Integers) -> Integers:
    inverse: Integers = np.rint(np.linalg.inv(transform)).astype(np.int64)
    if not np.array_equal(transform @ inverse, np.eye(len(transform))):
        raise InputError(_TOO_SINGULAR)
    return inverse


def _checked_samples(samples: int, failure_rate: float) -> int:
    samples = _whole_number(samples, "samples", 1, MAX_SAMPLES)
    if samples < _MIN_FAILURES / failure_rate:
        raise InputError(
            f"{samples} samples are too few for a failure rate of {failure_rate:g}: "
            f"it needs at least {np.ceil(_MIN_FAILURES / failure_rate):.0f}"
        )
    return samples


def _whole_number(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= int(value) <= most:
        raise InputError(f"{name} must be an int from {least} to {most:,}, not {value!r}")
    return int(value)

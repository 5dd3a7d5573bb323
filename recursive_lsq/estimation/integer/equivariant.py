"""The best integer equivariant estimate: the mean of all integer vectors, weighted by their likelihood.

    mean = Σ w(z) z / Σ w(z),    w(z) = exp(-½ (ẑ - z)ᵀ Q⁻¹ (ẑ - z))

Its mean squared error is never above that of the floats, nor that of any integer estimate.
"""

from dataclasses import dataclass

import numpy as np

from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.distributions import chi2_critical
from recursive_lsq.estimation.integer.reduction import Decorrelation
from recursive_lsq.estimation.integer.search import search, search_within

# From this conditional variance on, a sum over an entry's integers has the mean and the variance of the
# integral over all its values, to within 1e-6: the difference falls as exp(-2π² variance).
_CONTINUOUS_VARIANCE = 1.0
_TAIL = 1e-9  # the chance that the true vector lies outside the region that is summed
_NEGLIGIBLE = 40.0  # a vector this much further than the best, in squared distance, has 2e-9 of its weight
_MAX_CANDIDATES = 100_000  # bounds the memory


@dataclass(frozen=True, slots=True)
class EquivariantEstimate:
    """The weighted mean of the integer vectors, and their weighted covariance about it.

    `complete` is False if the search reached a limit. Vectors of some weight may then be missing from the
    sums, so the mean may be off and the covariance too small.
    """

    state: Array
    covariance: Array
    complete: bool


def equivariant_estimate(problem: Decorrelation, max_nodes: int) -> EquivariantEstimate:
    """The estimate of the decorrelated entries. Weak ones at the end need no sum, and follow the others."""
    factor, variances = problem.factor, problem.variances
    discrete = np.flatnonzero(variances < _CONTINUOUS_VARIANCE)
    size = int(discrete[-1]) + 1 if len(discrete) else 0
    covariance = factor[:, size:] * variances[size:] @ factor[:, size:].T
    if not size:
        return EquivariantEstimate(problem.floats, covariance, complete=True)
    leading = _weighted_moments(problem, size, max_nodes)
    gain = factor[:, :size] @ np.linalg.inv(factor[:size, :size])
    state = problem.floats + gain @ (leading.state - problem.floats[:size])
    return EquivariantEstimate(state, covariance + gain @ leading.covariance @ gain.T, leading.complete)


def _weighted_moments(problem: Decorrelation, size: int, max_nodes: int) -> EquivariantEstimate:
    best = search(problem, size, 1, max_nodes)
    nearest = best.squared_distances[0]
    radius = max(chi2_critical(_TAIL, size), nearest + _NEGLIGIBLE, np.nextafter(nearest, np.inf))
    found = search_within(problem, size, radius, _MAX_CANDIDATES, max_nodes)
    # A search that was cut short may not have reached the best vector, so that one is added by itself.
    others = (found.integers != best.integers).any(axis=1)
    integers = np.vstack((best.integers, found.integers[others]))
    distances = np.concatenate((best.squared_distances, found.squared_distances[others]))
    weights = np.exp((distances.min() - distances) / 2)
    weights /= weights.sum()
    mean = weights @ integers
    deviations = integers - mean
    return EquivariantEstimate(mean, deviations.T * weights @ deviations, best.complete and found.complete)

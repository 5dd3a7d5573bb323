"""The success rate of bootstrapping, which rounds each entry given the integers before it.

For conditional variances `d` the rate is exactly `∏ erf(1 / √(8 d[i]))`. It is a lower bound on the success
rate of integer least squares, and a close one after decorrelation.
"""

import math

from recursive_lsq.compiled import kernel
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.integer.reduction import Decorrelation


def success_rate(problem: Decorrelation, size: int, variance_scale: float = 1.0) -> float:
    """The chance that the first `size` entries are all right, if the covariance is scaled as given."""
    return _leading_success_rate(problem.variances[:size], float(variance_scale))


def fixable_size(problem: Decorrelation, min_success_rate: float, variance_scale: float = 1.0) -> int:
    """The largest number of leading entries whose success rate reaches the given one. It may be 0."""
    return _leading_size(problem.variances, float(min_success_rate), float(variance_scale))


@kernel
def _leading_success_rate(variances: Array, scale: float) -> float:
    rate = 1.0
    for index in range(len(variances)):
        rate *= math.erf(1 / math.sqrt(8 * scale * variances[index]))
    return rate


@kernel
def _leading_size(variances: Array, min_rate: float, scale: float) -> int:
    rate = 1.0
    for index in range(len(variances)):
        rate *= math.erf(1 / math.sqrt(8 * scale * variances[index]))
        if not rate >= min_rate:
            return index
    return len(variances)

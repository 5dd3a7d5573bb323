"""Brown, Durbin and Evans's tests on recursive residuals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.distributions import check_probability
from recursive_lsq.estimation.results.estimate import NotEstimableError


@dataclass(frozen=True)
class Cusum:
    """The running sum of recursive residuals, and the bounds that it stays between, either side of zero."""

    values: Array
    bounds: Array
    first_crossing: int | None

    @property
    def passed(self) -> bool:
        return self.first_crossing is None


def cusum(recursive_residuals: ArrayLike, alpha: float = 0.05, *, estimated: bool = True) -> Cusum:
    """Brown, Durbin and Evans's test that the states stayed constant. NaN entries are passed over.

    With `estimated`, the residuals are divided by their own standard deviation.
    """
    check_probability("alpha", alpha)
    given = arrays.vector(recursive_residuals, "recursive_residuals")
    present = ~np.isnan(given)
    residuals = arrays.bounded(np.where(present, given, 0.0), "recursive_residuals")[present]
    count = len(residuals)
    if count < 2:
        raise NotEstimableError(f"a CUSUM needs at least 2 recursive residuals, not {count}")
    sigma = float(residuals.std(ddof=1)) if estimated else 1.0
    if sigma == 0:
        raise NotEstimableError("the recursive residuals do not vary: pass estimated=False")
    values, bounds = np.full((2, len(given)), np.nan)
    values[present] = np.cumsum(residuals) / sigma
    bounds[present] = _cusum_height(alpha) * (count + 2 * np.arange(1, count + 1)) / math.sqrt(count)
    outside = np.flatnonzero(np.abs(values) > bounds)
    return Cusum(values, bounds, int(outside[0]) if len(outside) else None)


def _cusum_height(alpha: float) -> float:
    """The `a` at which Brownian motion crosses `a (1 + 2t)` before `t = 1` with probability `alpha / 2`."""
    low, high = 0.0, 20.0
    while high - low > 1e-12:
        a = (low + high) / 2
        twice = math.erfc(3 * a / math.sqrt(2)) + math.exp(-4 * a * a) * math.erfc(-a / math.sqrt(2))
        low, high = (a, high) if twice > alpha else (low, a)
    return low

"""Brown, Durbin and Evans's tests on recursive residuals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
    present, residuals = _present(recursive_residuals, alpha, least=2)
    count = len(residuals)
    sigma = float(residuals.std(ddof=1)) if estimated else 1.0
    if sigma == 0:
        raise NotEstimableError("the recursive residuals do not vary: pass estimated=False")
    bounds = _cusum_height(alpha) * (count + 2 * np.arange(1, count + 1)) / math.sqrt(count)
    return _judged(present, np.cumsum(residuals) / sigma, bounds)


def cusum_of_squares(recursive_residuals: ArrayLike, alpha: float = 0.05) -> Cusum:
    """Their test that the variance stayed constant too. NaN entries are passed over.

    The values are the share of the sum of squares that has come so far, less the share of the residuals.
    """
    present, residuals = _present(recursive_residuals, alpha, least=4)
    count, sums = len(residuals), np.cumsum(np.square(residuals))
    if sums[-1] == 0:
        raise NotEstimableError("the recursive residuals are all 0")
    # Pairs of squares are exponential, so shares are ordered uniform variables. Odd counts interpolate.
    bound = sum(_durbin_bound(alpha, pairs - 1) for pairs in (count // 2, (count + 1) // 2)) / 2
    return _judged(present, sums / sums[-1] - np.arange(1, count + 1) / count, np.full(count, bound))


def _present(recursive_residuals: ArrayLike, alpha: float, least: int) -> tuple[NDArray[np.bool_], Array]:
    check_probability("alpha", alpha)
    given = arrays.vector(recursive_residuals, "recursive_residuals")
    present = ~np.isnan(given)
    residuals = arrays.bounded(np.where(present, given, 0.0), "recursive_residuals")[present]
    if len(residuals) < least:
        raise NotEstimableError(f"a CUSUM needs at least {least} recursive residuals, not {len(residuals)}")
    return present, residuals


def _judged(present: NDArray[np.bool_], sums: Array, limits: Array) -> Cusum:
    values, bounds = np.full((2, len(present)), np.nan)
    values[present], bounds[present] = sums, limits
    outside = np.flatnonzero(np.abs(values) > bounds)
    return Cusum(values, bounds, int(outside[0]) if len(outside) else None)


def _durbin_bound(alpha: float, n: int) -> float:
    """The `c` by which one of n ordered uniform variables falls below its mean with probability `alpha / 2`.

    With `a = j / (n + 1) - c`, that is `(c + 1 / (n + 1)) Σ C(n, j) aʲ (1 - a)ⁿ⁻ʲ⁻¹` over all `a > 0`.
    """
    ranks = np.arange(1, n + 1)
    log_binomials = np.cumsum(np.log((n + 1 - ranks) / ranks))
    low, high = 0.0, 1.0
    while high - low > 1e-9 * high:
        c = (low + high) / 2
        used = ranks / (n + 1) > c
        j, a = ranks[used], ranks[used] / (n + 1) - c
        terms = np.exp(log_binomials[used] + j * np.log(a) + (n - j - 1) * np.log1p(-a))
        low, high = (c, high) if (c + 1 / (n + 1)) * terms.sum() > alpha / 2 else (low, c)
    return low


def _cusum_height(alpha: float) -> float:
    """The `a` at which Brownian motion crosses `a (1 + 2t)` before `t = 1` with probability `alpha / 2`."""
    low, high = 0.0, 20.0
    while high - low > 1e-12:
        a = (low + high) / 2
        twice = math.erfc(3 * a / math.sqrt(2)) + math.exp(-4 * a * a) * math.erfc(-a / math.sqrt(2))
        low, high = (a, high) if twice > alpha else (low, a)
    return low

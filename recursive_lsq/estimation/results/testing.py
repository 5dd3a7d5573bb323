"""Test statistics and their critical values, for a known variance factor or an estimated one."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.distributions import check_probability, chi2_critical, normal_critical


@dataclass(slots=True)
class ModelTest:
    """`statistic` is chi-square with `dof` degrees while the model holds, or F with an estimated factor."""

    statistic: float
    dof: int
    critical: float

    @property
    def passed(self) -> bool:
        return self.statistic <= self.critical


class Levels(NamedTuple):
    """How an estimator tests. With `estimated`, the given variances are right only up to one factor."""

    alpha: float
    power: float
    estimated: bool = False

    def test(self, squares: float, dof: int, wrss: float, redundancy: float) -> ModelTest | None:
        """The test of what was added to an earlier residual sum `wrss`; None where there can be none."""
        if not dof:
            return None
        if not self.estimated:
            return ModelTest(squares, dof, chi2_critical(self.alpha, dof))
        if redundancy < 1 or wrss <= 0:
            return None
        return ModelTest(squares / dof / (wrss / redundancy), dof, f_critical(self.alpha, dof, redundancy))


@functools.lru_cache(maxsize=256)
def f_critical(alpha: float, dof: int, redundancy: float) -> float:
    """The value that an F variable exceeds with probability `alpha`."""
    from scipy.special import fdtri  # here, as scipy is slow to import

    check_probability("alpha", alpha)
    return 1 / float(fdtri(redundancy, dof, alpha))


def tau_critical(alpha: float, redundancy: float) -> float:
    """The value that Pope's tau exceeds in size with probability `alpha`. It needs a redundancy of 2."""
    return math.sqrt(redundancy / (1 + (redundancy - 1) / f_critical(alpha, 1, redundancy - 1)))


class Misfit(NamedTuple):
    """What a group added to the residual sum and the redundancy, and what those were before it."""

    squares: float
    dof: int
    wrss_before: float
    redundancy_before: float
    rounding: float = 0.0  # a residual sum that rounding alone could explain

    def test(self, levels: Levels) -> ModelTest | None:
        wrss = self.wrss_before if self.wrss_before > self.rounding else 0.0
        return levels.test(self.squares, self.dof, wrss, self.redundancy_before)

    def passes(self, levels: Levels, w: Array) -> bool:
        """A first group has no F test. So with an estimated factor, the largest tau must pass as well."""
        test = self.test(levels)
        if test is not None and not test.passed:
            return False
        if not levels.estimated:
            return True
        sizes = np.abs(w[~np.isnan(w)])
        return not len(sizes) or bool(sizes.max() <= self.critical_w(levels, levels.alpha / len(sizes)))

    def critical_w(self, levels: Levels, alpha: float) -> float:
        if not levels.estimated:
            return normal_critical(alpha)
        wrss, redundancy = self.wrss_before + self.squares, self.redundancy_before + self.dof
        if wrss <= self.rounding or redundancy < 2:
            return math.inf
        return tau_critical(alpha, redundancy) * math.sqrt(wrss / redundancy)

    def outlier(self, levels: Levels, w: Array) -> int | None:
        """The observation with the largest significant w, unless all pass or there is no telling it."""
        candidates = np.count_nonzero(~np.isnan(w))
        # With one degree of freedom every w has the same size.
        if candidates == 0 or (self.dof == 1 and candidates > 1) or self.passes(levels, w):
            return None
        worst = int(np.nanargmax(np.abs(w)))
        return worst if abs(w[worst]) > self.critical_w(levels, levels.alpha) else None

    def without(self, w: float) -> "Misfit":
        """The same, once the observation with this w has been left out."""
        return self._replace(squares=max(self.squares - w * w, 0.0), dof=self.dof - 1)

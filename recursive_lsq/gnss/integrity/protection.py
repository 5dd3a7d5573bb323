"""Protection levels: the error that noise passes with a stated risk, plus the effect of one unseen fault."""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.estimation.covariance.outliers import RowTest
from recursive_lsq.estimation.distributions import normal_critical

_POWER = 0.8  # with which a minimal detectable bias is caught
_POWER_SIGMAS = normal_critical(2 * (1 - _POWER))
_INTEGRITY_RISK = 1e-5  # of the fault-free error's passing its share of a protection level
_ELLIPSE_TO_RISK = math.sqrt(math.log(_INTEGRITY_RISK) / math.log(0.05))
_SIGMAS_TO_RISK = normal_critical(_INTEGRITY_RISK)


class FaultEffects(NamedTuple):
    """The largest `|K c|² / cᵀ S⁻¹ c` of any row.

    Times λ₀, that is the squared position error from a fault which its test would just miss.
    """

    horizontal: float
    vertical: float


@leaf
def worst_effects(tests: Table[RowTest], up: Floats) -> FaultEffects:
    horizontal = vertical = 0.0
    for test in tests:
        if test.kept and test.weight > 0:
            gain = test.gain
            height = gain[0] * up[0] + gain[1] * up[1] + gain[2] * up[2]
            horizontal = max(
                horizontal, (gain[0] ** 2 + gain[1] ** 2 + gain[2] ** 2 - height**2) / test.weight
            )
            vertical = max(vertical, height**2 / test.weight)
    return FaultEffects(horizontal, vertical)


def tail_factor(critical: float, excess_kurtosis: float) -> float:
    """By how much heavy tails raise a normal critical value: the first term of Cornish and Fisher's
    expansion."""
    return 1 + excess_kurtosis * max(critical**2 - 3, 0.0) / 24


def detectable_w(critical: float, excess_kurtosis: float) -> float:
    """√λ₀: the mean of w at which a fault is caught with the stated power."""
    return critical * tail_factor(critical, excess_kurtosis) + _POWER_SIGMAS


def horizontal_protection(ellipse_major_m: float, effects: FaultEffects, detectable: float) -> float:
    return _ELLIPSE_TO_RISK * ellipse_major_m + detectable * math.sqrt(max(effects.horizontal, 0.0))


def vertical_protection(sigma_up_m: float, effects: FaultEffects, detectable: float) -> float:
    return _SIGMAS_TO_RISK * sigma_up_m + detectable * math.sqrt(effects.vertical)

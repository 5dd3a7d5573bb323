"""How much of the ionosphere's delay differs from satellite to satellite, and how fast that changes."""

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.measurements.epoch_data import Conditions
from recursive_lsq.gnss.models.ranges import LineOfSight
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import (
    BASE_IONOSPHERE_LEVEL,
    ROUGHNESS_LEVEL,
    STRUCTURE_LEVEL,
    Level,
    factor,
)


@leaf
def structure_factors(levels: Table[Level], conditions: Conditions, tuning: Tuning) -> tuple[float, float]:
    """The learned factors on the variance of the structure, and on that of its rate."""
    rate = factor(levels, ROUGHNESS_LEVEL)
    if conditions.source == BASE:
        rate = max(factor(levels, BASE_IONOSPHERE_LEVEL), tuning.least_base_ionosphere_factor**2)
        return rate, rate
    size = max(factor(levels, STRUCTURE_LEVEL), tuning.least_structure_factor**2)
    return size * max(rate, 1.0) ** tuning.structure_by_rate, rate


@leaf
def base_sigma(modelled_m: float, anomaly: float, conditions: Conditions, tuning: Tuning) -> float:
    """Of the vertical delay's difference from the base's.

    `modelled_m` is the delay itself, which follows the sun.
    """
    steepness = (modelled_m / tuning.base_ionosphere_at_m) ** tuning.base_ionosphere_power
    return float(conditions.baseline_m * tuning.base_ionosphere_share * steepness * (1 + anomaly))


@leaf
def prior_structure(
    sight: LineOfSight, vertical_error_m: float, anomaly: float, conditions: Conditions, tuning: Tuning
) -> tuple[float, float]:
    """The sigmas of the slant structure at L1 (m) and of its rate (m/s), before the learned factors."""
    slant: float = sight.ionosphere_slant[0]
    if conditions.source == BASE:
        sigma = slant * base_sigma(sight.ionosphere_m / max(slant, 1e-9), anomaly, conditions, tuning)
        return sigma, sigma / tuning.base_ionosphere_s
    delay = abs(sight.ionosphere_m + slant * vertical_error_m)
    vertical = tuning.structure_sigma_m + tuning.equatorial_structure_m * anomaly
    sigma = slant * vertical + tuning.structure_share * delay
    return sigma, sigma / tuning.structure_s

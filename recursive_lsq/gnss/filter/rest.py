"""Noticing that the receiver stands still."""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats
from recursive_lsq.gnss.states.layout import DISPLACEMENT, VELOCITY
from recursive_lsq.gnss.stochastic.tuning import Tuning


@leaf
def is_still(x: Floats, covariance: Floats, resting: bool, tuning: Tuning) -> bool:
    """Whether the receiver is known to stand still. A `resting` filter's own tests watch over that."""
    speed, speed_sigma = _length(x, covariance, VELOCITY)
    if resting or speed > tuning.still_speed_mps:
        return speed < tuning.still_speed_mps
    moved, moved_sigma = _length(x, covariance, DISPLACEMENT)
    known = speed_sigma < tuning.still_speed_mps
    return known and speed < tuning.still_sigmas * speed_sigma and moved < tuning.still_sigmas * moved_sigma


@leaf
def _length(x: Floats, covariance: Floats, first: int) -> tuple[float, float]:
    """Of a vector of three states, and of its error."""
    square = variance = 0.0
    for k in range(first, first + 3):
        square += x[k] ** 2
        variance += covariance[k, k]
    return math.sqrt(square), math.sqrt(variance)

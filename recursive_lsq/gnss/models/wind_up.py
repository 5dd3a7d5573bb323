"""Carrier phase wind-up between two crossed dipoles (Wu and others, 1993)."""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.models.vectors import Vector, cross, dot, plus


@leaf
def wind_up(
    sight: Vector, body_x: Vector, body_y: Vector, east: Vector, north: Vector, previous: float
) -> float:
    """The cycles that the antennas' orientations add to the phase, within half a cycle of `previous`.

    `sight` is the unit vector from the receiver to the satellite, whose body axes are IGS's. The receiver's
    antenna is level and points north.
    """
    sent = plus(plus(body_x, -dot(sight, body_x), sight), 1.0, cross(sight, body_y))
    received = plus(plus(north, -dot(sight, north), sight), 1.0, cross(sight, east))
    cycles = math.atan2(dot(sight, cross(received, sent)), dot(sent, received)) / (2 * math.pi)
    return cycles + math.floor(previous - cycles + 0.5)

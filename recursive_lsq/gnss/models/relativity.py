"""Relativistic effects on a range: the satellite clock's periodic term, and the delay along the path."""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.models.vectors import Vector, dot, plus

_GM = 3.986004418e14


@leaf
def inertial_velocity(position: Vector, velocity: Vector) -> Vector:
    """An ECEF velocity with the Earth's rotation added, along the same axes."""
    return plus(velocity, EARTH_ROTATION_RADPS, (-position[1], position[0], 0.0))


@leaf
def periodic_clock_term(position: Vector, velocity: Vector) -> tuple[float, float]:
    """-2 r·v / c, which precise clocks leave out (m), and its rate (m/s), from an ECEF state."""
    inertial = inertial_velocity(position, velocity)
    rate = dot(inertial, inertial) - _GM / math.sqrt(dot(position, position))
    return -2 * dot(position, velocity) / SPEED_OF_LIGHT_MPS, -2 * rate / SPEED_OF_LIGHT_MPS


@leaf
def path_delay(satellite: Vector, receiver: Vector) -> float:
    """Shapiro's delay (m) in the Earth's field: 2 GM / c² ln((r₁ + r₂ + ρ) / (r₁ + r₂ - ρ))."""
    line = plus(satellite, -1.0, receiver)
    radii = math.sqrt(dot(satellite, satellite)) + math.sqrt(dot(receiver, receiver))
    distance = math.sqrt(dot(line, line))
    # A path through the Earth's centre, as from a position not yet found, has no finite delay.
    return 2 * _GM / SPEED_OF_LIGHT_MPS**2 * math.log((radii + distance) / max(radii - distance, 1.0))

"""Three-dimensional vectors as tuples, which compiled code keeps in registers."""

import math

from recursive_lsq.compiled import leaf

Vector = tuple[float, float, float]


@leaf
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@leaf
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@leaf
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@leaf
def unit(a: Vector) -> Vector:
    """The direction of a vector. That of the null vector is the null vector."""
    length = max(math.sqrt(dot(a, a)), 1e-300)
    return a[0] / length, a[1] / length, a[2] / length

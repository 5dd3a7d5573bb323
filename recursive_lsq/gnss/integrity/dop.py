"""The dilutions of precision of the satellites used, for one clock."""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats


class Dilutions(NamedTuple):
    defined: bool  # whether the satellites fix a position
    gdop: float
    pdop: float
    hdop: float
    vdop: float


@leaf
def add_direction(normal: Floats, enu: Floats) -> None:
    """Add one satellite to the 4 by 4 normal matrix."""
    row = (enu[0], enu[1], enu[2], 1.0)
    for i in range(4):
        for j in range(4):
            normal[i, j] += row[i] * row[j]


@leaf
def invert(normal: Floats) -> bool:
    """Invert the 4 by 4 matrix in place, by Gauss and Jordan's method. Returns False if it is singular."""
    for k in range(4):
        pivot = normal[k, k]
        if not pivot > 1e-9:
            return False
        normal[k, k] = 1.0
        for j in range(4):
            normal[k, j] /= pivot
        for i in range(4):
            if i != k:
                ratio = normal[i, k]
                normal[i, k] = 0.0
                for j in range(4):
                    normal[i, j] -= ratio * normal[k, j]
    return True


@leaf
def dilutions_of(normal: Floats) -> Dilutions:
    """This overwrites `normal`."""
    if not invert(normal):
        return Dilutions(False, 0.0, 0.0, 0.0, 0.0)
    horizontal = normal[0, 0] + normal[1, 1]
    vertical = normal[2, 2]
    return Dilutions(
        defined=True,
        gdop=math.sqrt(horizontal + vertical + normal[3, 3]),
        pdop=math.sqrt(horizontal + vertical),
        hdop=math.sqrt(horizontal),
        vdop=math.sqrt(vertical),
    )

"""The published position and velocity, in the terms that people use."""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.gnss.corrections.correction import BASE, BROADCAST, PRECISE
from recursive_lsq.gnss.measurements.epoch_data import Conditions
from recursive_lsq.gnss.models.ranges import geodetic, write_local_axes
from recursive_lsq.gnss.states.layout import POSITION, VELOCITY
from recursive_lsq.gnss.stochastic.shared_error import write_shared_covariance
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import Level, has_ranged, ionosphere_left

_CHI2_95 = 5.991464547107979  # two degrees of freedom


class Description(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float
    velocity_mps: tuple[float, float, float]  # these three are east, north and up
    sigmas_m: tuple[float, float, float]
    velocity_sigmas_mps: tuple[float, float, float]
    ellipse_major_m: float  # semi-axes of the 95% horizontal ellipse
    ellipse_minor_m: float
    ellipse_azimuth_deg: float


@writer
def describe(
    x: Floats,
    covariance: Floats,
    levels: Table[Level],
    conditions: Table[Conditions],
    tuning: Table[Tuning],
    fixed: bool,
    scratch: Floats,
) -> Description:
    """`x` begins with position and velocity. `scratch` is two matrices of 4 by 4.

    This first adds to `covariance`, in place, the errors that no observation shows.
    """
    latitude, longitude, height = geodetic(x[0], x[1], x[2])
    to_enu = scratch[0]
    write_local_axes(latitude, longitude, to_enu)
    unseen = scratch[1]
    write_shared_covariance(levels, conditions[0], tuning[0], unseen)
    share = 1.0
    if conditions[0].source != BROADCAST:  # as far as the position still rests on the pseudoranges
        own = covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
        shared = unseen[0, 0] + unseen[1, 1] + unseen[2, 2]
        share = 0.0 if fixed or shared == 0 else min(tuning[0].shared_in_float * own / shared, 1.0)
    horizontal, vertical = _frame_sigmas(levels, conditions[0], tuning[0])
    for a in range(3):
        for b in range(3):
            unseen[a, b] *= share
        unseen[a, a] += (vertical if a == 2 else horizontal) ** 2
    for i in range(3):
        for j in range(i + 1):
            for a in range(3):
                for b in range(3):
                    covariance[i, j] += to_enu[a, i] * unseen[a, b] * to_enu[b, j]
            covariance[j, i] = covariance[i, j]
    sigmas = _local_sigmas(covariance, POSITION, to_enu)
    east = sigmas[0] ** 2
    north = sigmas[1] ** 2
    both = _local(covariance, POSITION, to_enu, 0, 1)
    radius = math.hypot((north - east) / 2, both)
    return Description(
        lat_deg=math.degrees(latitude),
        lon_deg=math.degrees(longitude),
        height_m=height,
        velocity_mps=(_speed(x, to_enu, 0), _speed(x, to_enu, 1), _speed(x, to_enu, 2)),
        sigmas_m=sigmas,
        velocity_sigmas_mps=_local_sigmas(covariance, VELOCITY, to_enu),
        ellipse_major_m=math.sqrt(_CHI2_95 * ((north + east) / 2 + radius)),
        ellipse_minor_m=math.sqrt(_CHI2_95 * max((north + east) / 2 - radius, 0.0)),
        ellipse_azimuth_deg=math.degrees(math.atan2(2 * both, north - east) / 2) % 180,
    )


@leaf
def _frame_sigmas(levels: Table[Level], conditions: Conditions, tuning: Tuning) -> tuple[float, float]:
    """Horizontal and vertical: of tides, antennas and the frame itself, which move all observations alike."""
    if conditions.source == BASE:
        return tuning.carrier_frame_sigma_m, tuning.carrier_frame_vertical_sigma_m
    if conditions.source == PRECISE:
        return tuning.precise_frame_sigma_m, tuning.precise_frame_vertical_sigma_m
    scale = 1.0 if has_ranged(levels) else tuning.doppler_frame_sigma_m / tuning.frame_sigma_m
    # A smooth error of the ionosphere's model looks like a change of position, unless two bands show it.
    # Even a static day does not average it away, as the delay keeps growing towards the equator.
    left = ionosphere_left(levels)
    return (
        math.hypot(scale * tuning.frame_sigma_m, tuning.unseen_ionosphere * left),
        math.hypot(scale * tuning.frame_vertical_sigma_m, tuning.unseen_ionosphere_vertical * left),
    )


@leaf
def _speed(x: Floats, to_enu: Floats, axis: int) -> float:
    speed = 0.0
    for i in range(3):
        speed += to_enu[axis, i] * x[VELOCITY + i]
    return speed


@leaf
def _local_sigmas(covariance: Floats, first: int, to_enu: Floats) -> tuple[float, float, float]:
    return (
        math.sqrt(max(_local(covariance, first, to_enu, 0, 0), 0.0)),
        math.sqrt(max(_local(covariance, first, to_enu, 1, 1), 0.0)),
        math.sqrt(max(_local(covariance, first, to_enu, 2, 2), 0.0)),
    )


@leaf
def _local(covariance: Floats, first: int, to_enu: Floats, a: int, b: int) -> float:
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += to_enu[a, i] * covariance[first + i, first + j] * to_enu[b, j]
    return total

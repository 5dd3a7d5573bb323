"""Rows of buildings along a route, and the rays that pass over them or bounce off them.

Horizontal vectors are complex numbers, east + i north. Heights count from the antenna.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.simulation.motion import Array
from recursive_lsq.simulation.propagation.constellations import Indices
from recursive_lsq.simulation.scenario import Street

Plane = NDArray[np.complex128]

LOT_M = 25.0  # the length of street that one building takes
REACH_LOTS = 6  # a receiver sees the buildings of this many lots ahead and behind
_DEPTH_M = 20.0
_SKEW_RAD = math.radians(5.0)  # the sigma of a front's angle with the street
_REFLECTION_LOSS_DB = (
    4.0,
    14.0,
)  # from glass to brick, with the antenna's rejection of the reversed polarity
_CLEARANCE_M = 2.0  # between the route and any wall
_OFF_WALL_M = 0.01
_GRAZING = 1e-9  # the sine that stands in for a ray along a wall
_FACES = np.array([1, 1j, -1, -1j])  # the outward normals, in a building's own frame


class Buildings(NamedTuple):
    """Boxes. A height of zero is an empty lot."""

    centre: Plane
    axis: Plane  # the unit vector along the front
    half_length_m: Array
    height_m: Array
    reflection_loss_db: Array

    def pick(self, index: Indices | tuple[Indices, Indices]) -> "Buildings":
        return Buildings._make(column[index] for column in self)


class Rays(NamedTuple):
    """Straight lines that rise from a point. Their arrays broadcast against those of the buildings."""

    start: Plane
    heading: Plane  # a unit vector
    slope: Array  # the tangent of the elevation

    def pick(self, index: Indices | tuple[slice, None]) -> "Rays":
        return Rays._make(column[index] for column in self)


def line_route(street: Street, travelled_m: Array, route: Plane, random: np.random.Generator) -> Buildings:
    """Two buildings for each lot of the route, left and right, but none where the route turns into it."""
    lots = int(travelled_m[-1] / LOT_M)
    gap, height, setback, length, loss, skew = random.random((2 * lots, 6)).T
    middle = travelled_m[0] + (np.arange(2 * lots) // 2 + 0.5) * LOT_M

    def place(distance_m: Array) -> Plane:
        return np.asarray(np.interp(distance_m, travelled_m, route), np.complex128)

    along = np.exp(1j * np.angle(place(middle + LOT_M / 2) - place(middle - LOT_M / 2)))
    sideways = np.tile([1j, -1j], lots) * (street.width_m / 2 * (0.7 + 0.6 * setback) + _DEPTH_M / 2)
    buildings = Buildings(
        centre=place(middle) + along * sideways,
        axis=along * np.exp(1j * _SKEW_RAD * math.sqrt(12) * (skew - 0.5)),
        half_length_m=LOT_M / 2 * (0.8 + 0.2 * length),
        height_m=street.height_m * (0.4 + 1.2 * height) * (gap >= street.gap_share),
        reflection_loss_db=np.interp(loss, (0, 1), _REFLECTION_LOSS_DB),
    )
    reach_m = (REACH_LOTS + 1) * LOT_M
    for offset_m in np.arange(-reach_m, reach_m, _CLEARANCE_M):
        local = (place(middle + offset_m) - buildings.centre) / buildings.axis
        outside_m = np.maximum(abs(local.real) - buildings.half_length_m, abs(local.imag) - _DEPTH_M / 2)
        buildings.height_m[outside_m < _CLEARANCE_M] = 0.0
    return buildings


class Crossing(NamedTuple):
    """The horizontal distances at which rays enter and leave the outlines of buildings."""

    entry_m: Array
    exit_m: Array

    @property
    def hits(self) -> NDArray[np.bool_]:
        return (self.entry_m > 0) & (self.entry_m < self.exit_m)


def crossing(rays: Rays, buildings: Buildings) -> Crossing:
    start = (rays.start - buildings.centre) * buildings.axis.conj()
    heading = rays.heading * buildings.axis.conj()
    along, across = (np.where(part == 0, _GRAZING, part) for part in (heading.real, heading.imag))
    to_middle, to_axis = -start.real / along, -start.imag / across
    lengthwise, crosswise = buildings.half_length_m / abs(along), _DEPTH_M / 2 / abs(across)
    return Crossing(
        entry_m=np.maximum(to_middle - lengthwise, to_axis - crosswise),
        exit_m=np.minimum(to_middle + lengthwise, to_axis + crosswise),
    )


def roof_detour_m(rays: Rays, buildings: Buildings) -> Array:
    """How much longer the way over a roof's edge is than the ray. It is negative if the ray is above it."""
    distance, height = crossing(rays, buildings).entry_m, buildings.height_m
    below = np.arctan2(height, distance) - np.arctan(rays.slope)
    detour: Array = np.sign(below) * np.hypot(distance, height) * (1 - np.cos(below))
    return detour


def _wall_distance_m(start: Plane, buildings: Buildings, face: Indices | int) -> Array:
    local = (start - buildings.centre) * (buildings.axis * _FACES[face]).conj()
    distance: Array = local.real - np.where(face % 2, _DEPTH_M / 2, buildings.half_length_m)
    return distance


def reflection_detour_m(rays: Rays, buildings: Buildings, face: Indices) -> Array:
    """The extra path 2 d (n · u), at a distance d from a wall with the normal n, from the direction u."""
    facing = (rays.heading * (buildings.axis * _FACES[face]).conj()).real / np.hypot(1, rays.slope)
    detour: Array = 2 * _wall_distance_m(rays.start, buildings, face) * facing
    return detour


class Bounces(NamedTuple):
    """Reflections that reach the antenna, as indices of the ray, its nearby building and the wall."""

    ray: Indices
    building: Indices
    face: Indices


def bounces(rays: Rays, nearby: Buildings) -> Bounces:
    """All single reflections. `rays` point at satellites, and `nearby` has a row of buildings for each."""
    column = rays.pick(np.s_[:, None])
    found = []
    for face in range(len(_FACES)):
        normal = nearby.axis * _FACES[face]
        facing = (column.heading * normal.conj()).real
        distance = _wall_distance_m(column.start, nearby, face)
        run = distance / np.maximum(facing, _GRAZING)
        mirrored = column.heading - 2 * facing * normal
        spot = column.start + run * mirrored
        half_width = nearby.half_length_m if face % 2 else _DEPTH_M / 2
        on_wall = (facing > 0) & (distance > 0) & (run * column.slope < nearby.height_m)
        on_wall &= abs(((spot - nearby.centre) * normal.conj()).imag) < half_width
        ray, building = np.nonzero(on_wall)
        others, incoming, run = nearby.pick(ray), column.pick(ray), run[on_wall, None]
        inward = crossing(incoming._replace(heading=mirrored[on_wall, None]), others)
        blocked = inward.hits & (inward.entry_m < run - _OFF_WALL_M)
        blocked &= inward.entry_m * incoming.slope < others.height_m
        outward = crossing(incoming._replace(start=(spot + _OFF_WALL_M * normal)[on_wall, None]), others)
        blocked |= outward.hits & ((run + outward.entry_m) * incoming.slope < others.height_m)
        clear = ~blocked.any(axis=1)
        found.append((ray[clear], building[clear], np.full(clear.sum(), face)))
    return Bounces._make(map(np.concatenate, zip(*found, strict=True)))

"""Where the receiver is, and what its clock reads."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.frames import EARTH_RADIUS_M, enu_rotation, to_ecef
from recursive_lsq.simulation.scenario import Scenario

Array = NDArray[np.float64]

_NODE_S = 0.2  # a route's velocity is linear between nodes, so that its position is the exact integral
_HILL_HEIGHT_M = 4.0
_HILL_SCALE_M = 200.0  # with the height, slopes of up to 2%


class _Gait(NamedTuple):
    cruise_mps: tuple[float, float]
    street_m: tuple[float, float]
    corner_mps: float
    corner_s: float
    acceleration_mps2: float
    range_m: float  # beyond this distance from the start, every corner turns towards home


_GAITS = {
    "drive": _Gait((9.0, 14.0), (90.0, 300.0), 4.5, 5.0, 1.3, 700.0),
    "walk": _Gait((1.2, 1.6), (20.0, 70.0), 1.1, 3.0, 0.6, 200.0),
}


class _Manoeuvre(NamedTuple):
    duration_s: float
    final_speed_mps: float
    turn_rad: float = 0.0  # anticlockwise


def local_axes(scenario: Scenario) -> Array:
    """East, north and up at the start, as rows in ECEF."""
    return enu_rotation(math.radians(scenario.lat_deg), math.radians(scenario.lon_deg))


def track(scenario: Scenario, times: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """ECEF positions and velocities at true times, in seconds from the start."""
    if scenario.motion == "static":
        position = velocity = np.zeros((len(times), 3))
    elif scenario.motion == "random":
        horizontal, vertical = scenario.acceleration_psd_m2ps3
        position, velocity = integrated_walk(times, np.array([horizontal, horizontal, vertical]), random)
    else:
        position, velocity = _over_hills(*_route(_GAITS[scenario.motion], times, random))
    origin = to_ecef(math.radians(scenario.lat_deg), math.radians(scenario.lon_deg), scenario.height_m)
    axes = local_axes(scenario)
    return np.array(origin) + position @ axes, velocity @ axes


def integrated_walk(times: Array, psd: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Value and rate under white acceleration, from rest: steps of covariance q [[t³/3, t²/2], [t²/2, t]]."""
    step = np.abs(np.diff(times, prepend=times[0]))[:, None]
    first, second = np.moveaxis(random.standard_normal((len(times), 2, len(psd))), 1, 0) * np.sqrt(psd * step)
    rate = np.cumsum(first, axis=0)
    return np.cumsum(step * (rate - first / 2 + second / math.sqrt(12)), axis=0), rate


def _street(gait: _Gait, speed: float, random: np.random.Generator) -> Iterator[_Manoeuvre]:
    """From one corner to the next: straight or bending, and sometimes with a wait at its end."""
    cruise = random.uniform(*gait.cruise_mps)
    bend = random.uniform(-0.5, 0.5) if random.random() < 0.4 else 0.0
    yield _Manoeuvre((cruise - speed) / gait.acceleration_mps2, cruise)
    yield _Manoeuvre(random.uniform(*gait.street_m) / cruise, cruise, bend)
    if random.random() < 0.35:
        yield _Manoeuvre(cruise / gait.acceleration_mps2, 0.0)
        yield _Manoeuvre(random.uniform(5.0, 15.0), 0.0)
        yield _Manoeuvre(gait.corner_mps / gait.acceleration_mps2, gait.corner_mps)
    else:
        yield _Manoeuvre((cruise - gait.corner_mps) / gait.acceleration_mps2, gait.corner_mps)


def _route_velocities(gait: _Gait, duration_s: float, random: np.random.Generator) -> NDArray[np.complex128]:
    """Velocity at each node, as east + i north."""
    speed, heading, place, side = 0.0, random.uniform(0, math.tau), 0j, 1.0
    pieces = [np.zeros(round(3.0 / _NODE_S), complex)]
    nodes = len(pieces[0])
    while (nodes - 2) * _NODE_S < duration_s:
        if abs(place) > gait.range_m:
            side = math.copysign(1.0, (-place * np.exp(-1j * heading)).imag)
        elif random.random() < 0.6:
            side = -side
        corner = _Manoeuvre(gait.corner_s, gait.corner_mps, side * math.pi / 2)
        for manoeuvre in (*_street(gait, speed, random), corner):
            share = np.linspace(0, 1, math.ceil(manoeuvre.duration_s / _NODE_S) + 1)[1:]
            eased = share * share * (3 - 2 * share)
            speeds = speed + (manoeuvre.final_speed_mps - speed) * eased
            pieces.append(speeds * np.exp(1j * (heading + manoeuvre.turn_rad * eased)))
            speed, heading = manoeuvre.final_speed_mps, heading + manoeuvre.turn_rad
            place += pieces[-1].sum() * _NODE_S
            nodes += len(share)
    return np.concatenate(pieces)


def _route(gait: _Gait, times: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """East and north of a route through streets, and their rates."""
    rates = _route_velocities(gait, times.max(), random)
    places = (np.cumsum(rates) - rates / 2) * _NODE_S
    node = np.maximum(times // _NODE_S, 0).astype(int)
    since = times - node * _NODE_S
    velocity = rates[node] + (rates[node + 1] - rates[node]) * since / _NODE_S
    position = places[node] + (rates[node] + velocity) / 2 * since
    return np.column_stack([position.real, position.imag]), np.column_stack([velocity.real, velocity.imag])


def _over_hills(position: Array, velocity: Array) -> tuple[Array, Array]:
    """Add the height of gentle hills on a round Earth."""
    angle = position / _HILL_SCALE_M
    up = (_HILL_HEIGHT_M / 2 * np.sin(angle) - position**2 / (2 * EARTH_RADIUS_M)).sum(axis=1)
    slope = _HILL_HEIGHT_M / 2 * np.cos(angle) / _HILL_SCALE_M - position / EARTH_RADIUS_M
    return np.column_stack([position, up]), np.column_stack([velocity, (slope * velocity).sum(axis=1)])

"""The figures that describe one solution: its precision, and the effect of a fault that goes unseen."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.estimation.covariance.padded import add_strip
from recursive_lsq.gnss.geometry import geodetic, local_axes
from recursive_lsq.gnss.layout import POSITION, VELOCITY, Array
from recursive_lsq.gnss.noise import EXCESS, experience, has_ranged

_CHI2_95 = 5.991464547107979  # two degrees of freedom
# Errors that move all observations as a change of position would show in no residual, and so in no state.
# Their sigmas on each horizontal axis are added to the covariance that is published.
_FRAME_M = 0.15  # tides, antennas and the broadcast orbits' frame
_DOPPLER_BIAS_M = 1.5  # without pseudoranges: what biases of a fraction of a millimetre a second do
_ECHO_SHARE = 0.35  # of the pseudoranges' mean excess: one wall lengthens many of them
_NOVICE, _EXPERIENCED = 1.5, 1000.0  # more at first, until so many pseudoranges have seen other streets
_VERTICAL = 1.5  # times the horizontal


@kernel
def describe(
    x: Array, covariance: Array, noise: Array, states: NDArray[np.intp]
) -> tuple[Array, Array, Array]:
    """The chosen states and their covariance, and sixteen figures.

    In east, north and up, the velocity and the sigmas of position and of velocity; the 95% ellipse's
    semi-axes and azimuth; latitude, longitude and height; and the horizontal speed.
    """
    latitude, longitude, height = geodetic(x[0], x[1], x[2])
    to_enu = local_axes(latitude, longitude)
    chosen, spread, figures = np.empty(len(states)), np.empty((len(states), len(states))), np.zeros(16)
    for i in range(len(states)):
        chosen[i] = x[states[i]]
        for j in range(len(states)):
            spread[i, j] = covariance[states[i], states[j]]
    share = _ECHO_SHARE * (1 + _NOVICE * math.exp(-experience(noise) / _EXPERIENCED))
    unseen = (_FRAME_M if has_ranged(noise) else _DOPPLER_BIAS_M) ** 2 + (
        share * max(noise[EXCESS, 0], 0.0)
    ) ** 2
    for i in range(3):
        for j in range(3):
            vertical = to_enu[2, i] * to_enu[2, j]
            spread[POSITION + i, POSITION + j] += unseen * ((i == j) + (_VERTICAL**2 - 1) * vertical)
    for a in range(3):
        for i in range(3):
            figures[a] += to_enu[a, i] * x[VELOCITY + i]
        figures[3 + a] = math.sqrt(max(_local(spread, POSITION, to_enu, a, a), 0.0))
        figures[6 + a] = math.sqrt(max(_local(spread, VELOCITY, to_enu, a, a), 0.0))
    east, north, both = figures[3] ** 2, figures[4] ** 2, _local(spread, POSITION, to_enu, 0, 1)
    radius = math.hypot((north - east) / 2, both)
    figures[9] = math.sqrt(_CHI2_95 * ((north + east) / 2 + radius))
    figures[10] = math.sqrt(_CHI2_95 * max((north + east) / 2 - radius, 0.0))
    figures[11] = math.degrees(math.atan2(2 * both, north - east) / 2) % 180
    figures[12], figures[13], figures[14] = math.degrees(latitude), math.degrees(longitude), height
    figures[15] = math.hypot(figures[0], figures[1])
    return chosen, spread, figures


@leaf
def _local(covariance: Array, first: int, to_enu: Array, a: int, b: int) -> float:
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += to_enu[a, i] * covariance[first + i, first + j] * to_enu[b, j]
    return total


@leaf
def worst_effects(rows: Any, cross: Array, inverse: Array, up: Array, effects: Array, gains: Array) -> None:
    """Raise `effects` to the largest horizontal and vertical `|K c|² / cᵀ S⁻¹ c` of any row.

    Times λ₀, that is the squared position error from a fault that its test would just miss. `gains` is
    padded zeros, to hold the position's rows of `K`.
    """
    add_strip(gains, 1.0, cross, inverse, POSITION, range(len(rows)), range(len(rows)))
    for i in range(len(rows)):
        if rows[i].added == np.inf or not inverse[i, i] > 0:
            continue
        x, y, z = gains[0, i], gains[1, i], gains[2, i]
        height = x * up[0] + y * up[1] + z * up[2]
        effects[0] = max(effects[0], (x * x + y * y + z * z - height * height) / inverse[i, i])
        effects[1] = max(effects[1], height * height / inverse[i, i])

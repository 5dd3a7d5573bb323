"""How the receiver may move, and its part of the time update."""

import math
from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.layout import ACCELERATION, DISPLACEMENT, POSITION, VELOCITY, Array, Memory
from recursive_lsq.gnss.noise import BURST
from recursive_lsq.gnss.transition import Transition


class Motion(NamedTuple):
    """Singer's model: acceleration is first-order Gauss-Markov, with white jolts on top."""

    horizontal_mps2: float
    vertical_mps2: float
    correlation_s: float
    jolts: float  # spectral density of the white acceleration, m²/s³; more is learned where it is needed


PROFILES = {
    "static": Motion(0.0, 0.0, 1.0, 0.0),
    "pedestrian": Motion(0.7, 0.5, 1.0, 0.05),
    "vehicle": Motion(1.0, 0.3, 3.0, 0.02),
}
# A receiver that has been seen at rest, until a test says otherwise. It may still creep.
RESTING = Motion(0.0, 0.0, 1.0, 1e-7)
_CREEP_MPS, _STILL_SIGMAS = 0.1, 3.0

_QUADRATURE_POINTS = 16
_STRAY, _BURST_STRAY = 0.8, 200.0  # multiples of the displacement's covariance, at 1 Hz
_WALK_M2PS = 3e-5  # what orbits and the ionosphere add to a track that rests on phase


@leaf
def move(transition: Transition, motion: Motion, up: Array, dt: float, integrals: Array) -> None:
    """Fill in position, velocity, acceleration and displacement. `integrals` is 6 by 3 zeros, to work in."""
    tau = motion.correlation_s
    # The noise is the integral of g gᵀ, with g the response to an impulse; as a sum it cannot be indefinite.
    for point in range(_QUADRATURE_POINTS):
        u = (point + 0.5) / _QUADRATURE_POINTS
        s, ds = dt * u * u, 2 * dt * u / _QUADRATURE_POINTS
        faded = -math.expm1(-s / tau)
        smooth, jolt = (tau * (s - tau * faded), tau * faded, 1 - faded), (s, 1.0, 0.0)
        for a in range(3):
            for b in range(3):
                integrals[a, b] += smooth[a] * smooth[b] * ds * 2 / tau
                integrals[3 + a, b] += jolt[a] * jolt[b] * ds * motion.jolts
    faded = -math.expm1(-dt / tau)
    blocks, orders = (POSITION, DISPLACEMENT, VELOCITY, ACCELERATION), (0, 0, 1, 2)
    for i in range(3):
        for start in (POSITION, DISPLACEMENT):
            transition.core[start + i, VELOCITY + i] = dt
            transition.core[start + i, ACCELERATION + i] = tau * (dt - tau * faded)
        transition.core[POSITION + i, POSITION + i] = transition.core[VELOCITY + i, VELOCITY + i] = 1.0
        transition.core[VELOCITY + i, ACCELERATION + i] = tau * faded
        transition.core[ACCELERATION + i, ACCELERATION + i] = 1 - faded
        for j in range(3):
            vertical = up[i] * up[j]
            size = motion.horizontal_mps2**2 * ((i == j) - vertical) + motion.vertical_mps2**2 * vertical
            for a in range(4):
                for b in range(4):
                    noise = (
                        size * integrals[orders[a], orders[b]]
                        + (i == j) * integrals[3 + orders[a], orders[b]]
                    )
                    transition.core_noise[blocks[a] + i, blocks[b] + j] = noise


@leaf
def stray(transition: Transition, old: Memory, dt: float) -> None:
    """Errors of Doppler and phase last for a second or more, so they add up faster than white noise would.

    The position takes the difference as noise of its own: much more while reflections spoil the Dopplers.
    """
    rate = max(1.0, 1 / dt)
    scale = _STRAY * rate + _BURST_STRAY * (old.noise[BURST, 0] * rate) ** 2
    for i in range(3):
        transition.variance[POSITION + i] += _WALK_M2PS * dt
        for j in range(3):
            transition.core_noise[POSITION + i, POSITION + j] += (
                scale * old.covariance[DISPLACEMENT + i, DISPLACEMENT + j]
            )


@leaf
def is_still(memory: Memory, resting: bool) -> bool:
    """Whether the receiver is known to stand still. A `resting` filter's own tests watch over that."""
    speed, speed_sigma = _length(memory, VELOCITY)
    if resting or speed > _CREEP_MPS:
        return speed < _CREEP_MPS
    moved, moved_sigma = _length(memory, DISPLACEMENT)
    known = speed_sigma < _CREEP_MPS
    return known and speed < _STILL_SIGMAS * speed_sigma and moved < _STILL_SIGMAS * moved_sigma


@leaf
def _length(memory: Memory, first: int) -> tuple[float, float]:
    """Of a vector of three states, and of its error."""
    square = variance = 0.0
    for k in range(first, first + 3):
        square, variance = square + memory.x[k] ** 2, variance + memory.covariance[k, k]
    return math.sqrt(square), math.sqrt(variance)

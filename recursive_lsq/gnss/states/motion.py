"""Position, velocity, acceleration, and the displacement since the previous epoch.

This is Singer's model (1970): the acceleration is first-order Gauss-Markov. A white acceleration comes on
top, and more of it is learned for whatever moves harder than its profile.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats
from recursive_lsq.gnss.corrections.correction import BROADCAST
from recursive_lsq.gnss.measurements.epoch_data import Conditions, EpochData
from recursive_lsq.gnss.states.layout import (
    ACCELERATION,
    CLOCK,
    DISPLACEMENT,
    POSITION,
    VELOCITY,
    NextStates,
    block_id,
    carry_state,
)
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import ACCELERATION_LEVEL, factor, ionosphere_left

MOTION = block_id("motion")
MIN_STEP_S = 0.01  # what a start counts as, in turning a speed into an acceleration
_QUADRATURE_POINTS = 16


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    dt = conditions.dt
    for k in range(CLOCK):
        carry_state(data.old_states, k, new.states[k], new.steps[k])
    tau = conditions.dynamics[2]
    faded = -math.expm1(-dt / tau)
    for i in range(3):
        for start in (POSITION, DISPLACEMENT):
            new.coupling[start + i, VELOCITY + i] = dt
            new.coupling[start + i, ACCELERATION + i] = tau * (dt - tau * faded)
        new.coupling[VELOCITY + i, ACCELERATION + i] = tau * faded
        # At rest it ends at once: left to fade, its variance would underflow and lose its digits.
        new.steps[ACCELERATION + i].scale = 1 - faded if conditions.dynamics[0] else 0.0
        new.steps[DISPLACEMENT + i].scale = 0.0
        if conditions.source_changed:
            new.steps[POSITION + i].variance = conditions.frame_sigma_m**2
        if dt == 0:  # at a start, a manoeuvre is a speed beyond the prior's
            new.steps[VELOCITY + i].variance = (conditions.manoeuvre_mps2 * MIN_STEP_S) ** 2

    learned = max(factor(data.levels, ACCELERATION_LEVEL), 1.0)
    acceleration_psd = conditions.dynamics[3] * learned + conditions.manoeuvre_mps2**2 * dt
    _add_process_noise(new.shared_noise, conditions, acceleration_psd, data.point[0].to_enu[2])
    if acceleration_psd and dt:
        _add_displacement_noise(new.shared_noise, data.old_covariance, conditions, data.tuning[0])
        for i in range(3):
            new.shared_noise[POSITION + i, POSITION + i] += _position_walk(data) * dt
    return CLOCK


@leaf
def _add_process_noise(noise: Floats, conditions: Conditions, acceleration_psd: float, up: Floats) -> None:
    """The noise is the integral of g gᵀ, with g the response to an impulse.

    As a sum, it cannot be indefinite.
    """
    horizontal = conditions.dynamics[0] ** 2
    vertical = conditions.dynamics[1] ** 2
    tau = conditions.dynamics[2]
    starts = (POSITION, VELOCITY, ACCELERATION, DISPLACEMENT)
    # The integrals gather on the first axis of each vector, and those of the white part on the second.
    for point in range(_QUADRATURE_POINTS):
        u = (point + 0.5) / _QUADRATURE_POINTS
        s = conditions.dt * u * u
        ds = 2 * conditions.dt * u / _QUADRATURE_POINTS
        faded = -math.expm1(-s / tau)
        moved = tau * (s - tau * faded)
        smooth = (moved, tau * faded, 1 - faded, moved)
        white = (s, 1.0, 0.0, s)
        for a in range(4):
            for b in range(4):
                noise[starts[a], starts[b]] += smooth[a] * smooth[b] * ds * 2 / tau
                noise[starts[a] + 1, starts[b] + 1] += white[a] * white[b] * ds * acceleration_psd
    for a in starts:
        for b in starts:
            smooth_integral = noise[a, b]
            white_integral = noise[a + 1, b + 1]
            for i in range(3):
                for j in range(3):
                    noise[a + i, b + j] = (vertical - horizontal) * up[i] * up[j] * smooth_integral
                noise[a + i, b + i] += horizontal * smooth_integral + white_integral


@leaf
def _add_displacement_noise(
    noise: Floats, covariance: Floats, conditions: Conditions, tuning: Tuning
) -> None:
    """Errors of Doppler and phase last for a second or more, so they add up faster than white noise would.

    The position takes the difference as noise of its own: much more while reflections spoil the Dopplers.
    """
    rate_hz = max(1.0, 1 / conditions.dt)
    reflected = (conditions.reflected_doppler_share * rate_hz) ** 2
    scale = tuning.displacement_noise * rate_hz + tuning.displacement_noise_reflected * reflected
    for i in range(3):
        for j in range(3):
            noise[POSITION + i, POSITION + j] += scale * covariance[DISPLACEMENT + i, DISPLACEMENT + j]


@leaf
def _position_walk(data: EpochData) -> float:
    """What changes in the orbits' errors and the ionosphere add to a track that rests on Doppler and phase.

    With corrections, those errors have states of their own.
    """
    tuning = data.tuning[0]
    if data.conditions[0].source != BROADCAST:
        return 0.0
    return tuning.position_walk_m2ps + ionosphere_left(data.levels) ** 2 / tuning.ionosphere_walk_s


@leaf
def distance_travelled(x: Floats, dt: float) -> float:
    return dt * math.sqrt(x[VELOCITY] ** 2 + x[VELOCITY + 1] ** 2 + x[VELOCITY + 2] ** 2)


@leaf
def vertical_speed(x: Floats, covariance: Floats, up: Floats) -> tuple[float, float]:
    """The speed, and its variance."""
    speed = variance = 0.0
    for i in range(3):
        speed += up[i] * x[VELOCITY + i]
        for j in range(3):
            variance += up[i] * covariance[VELOCITY + i, VELOCITY + j] * up[j]
    return speed, variance

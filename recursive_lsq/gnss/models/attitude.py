"""A satellite's orientation, and when it cannot be known.

A satellite points its antenna (+z) at the Earth and yaws so that its panels' axis (y) stays square to the
Sun, with +x on the sunny side, as IGS defines the axes. When the Sun is near the orbit's plane (a small angle
β), it cannot or does not turn fast enough around orbit noon and midnight, and some blocks leave the law in
the Earth's shadow. Those times are flagged, not modelled.
"""

import math
from typing import Any, NamedTuple

from recursive_lsq.compiled import leaf, record_type
from recursive_lsq.gnss.core.frames import EARTH_RADIUS_M
from recursive_lsq.gnss.models.relativity import inertial_velocity
from recursive_lsq.gnss.models.vectors import Vector, cross, dot, plus, unit


class YawLimits(NamedTuple):
    """Where a block leaves the nominal yaw. Angles along the orbit count from noon or midnight."""

    turn_beta_deg: float  # it does so only for |β| under this
    before_deg: float
    after_deg: float
    shadow_beta_deg: float = 0.0  # for |β| under this, in the whole shadow as well
    recovery_deg: float = 0.0  # and for so long after it


YAW_LIMITS = record_type([(name, "<f8") for name in YawLimits._fields])

# By the beginning of the block's name in ANTEX; the first match holds. A satellite that yaws at R degrees a
# second at most falls behind for tan β < (orbital rate / R), and may need 180 / R seconds to catch up.
_BLOCKS = {
    "BLOCK IIR": YawLimits(2.4, 1.5, 7.6),  # R = 0.2
    "BLOCK IIF": YawLimits(4.4, 2.5, 14.0, 10.0),  # R = 0.11
    "BLOCK III": YawLimits(5.8, 12.0, 12.0),
    "BLOCK I": YawLimits(4.9, 2.5, 15.0, 14.0, 15.0),  # the first blocks spin in the shadow
    "GLONASS": YawLimits(2.0, 3.5, 3.5, 14.5),
    "GALILEO-2": YawLimits(4.1, 10.0, 10.0),
    "GALILEO": YawLimits(2.0, 15.0, 15.0),
    "BEIDOU-2": YawLimits(4.1, 180.0, 180.0),  # some stop yawing for weeks
    "BEIDOU": YawLimits(3.0, 20.0, 20.0),
    "QZSS-": YawLimits(4.4, 7.0, 7.0),
    "QZSS": YawLimits(20.0, 180.0, 180.0),  # the first stopped yawing for months
}
# Where no antenna names the block: what covers the system's present blocks.
_SYSTEMS = {
    "G": YawLimits(5.8, 12.0, 14.0, 10.0),
    "R": _BLOCKS["GLONASS"],
    "E": YawLimits(4.1, 15.0, 15.0),
}
_ANY = YawLimits(4.4, 20.0, 20.0)
_GEOSTATIONARY_COSINE = math.cos(math.radians(12.0))  # of the inclination


def yaw_limits(system: str, block: str) -> YawLimits:
    """The limits of a block, named as in ANTEX, or else those of its system, named by its letter."""
    matches = (limits for name, limits in _BLOCKS.items() if block.upper().startswith(name))
    return next(matches, _SYSTEMS.get(system, _ANY))


@leaf
def body_axes(position: Vector, velocity: Vector, sun: Vector) -> tuple[Vector, Vector, Vector]:
    """The nominal x, y and z axes in ECEF. Geostationary satellites keep y square to their orbit."""
    z = unit((-position[0], -position[1], -position[2]))
    y = unit(cross(z, inertial_velocity(position, velocity)))
    if -y[2] < _GEOSTATIONARY_COSINE:
        y = unit(cross(z, plus(sun, -1.0, position)))
    return cross(y, z), y, z


@leaf
def sun_angles(position: Vector, velocity: Vector, sun: Vector) -> tuple[float, float]:
    """The Sun's angle β above the orbit's plane, and the satellite's angle from orbit midnight (degrees).

    A geostationary satellite, which does not yaw, gets a β of 90 degrees.
    """
    normal = unit(cross(position, inertial_velocity(position, velocity)))
    if normal[2] >= _GEOSTATIONARY_COSINE:
        return 90.0, 0.0
    beta = math.asin(min(max(dot(normal, unit(sun)), -1.0), 1.0))
    return math.degrees(beta), math.degrees(
        math.atan2(dot(normal, cross(position, sun)), -dot(position, sun))
    )


@leaf
def follows_nominal_yaw(limits: Any, beta_deg: float, from_midnight_deg: float, radius_m: float) -> bool:
    """Whether a satellite with these YAW_LIMITS can be trusted to have the axes of `body_axes`."""
    from_turn = from_midnight_deg - 180.0 * math.floor(from_midnight_deg / 180.0 + 0.5)
    if abs(beta_deg) < limits.turn_beta_deg and -limits.before_deg <= from_turn <= limits.after_deg:
        return False
    if abs(beta_deg) >= limits.shadow_beta_deg:
        return True
    shadow_deg = math.degrees(math.asin(min(EARTH_RADIUS_M / radius_m, 1.0))) + 0.3  # with the penumbra
    half_deg = math.sqrt(max(shadow_deg**2 - beta_deg**2, 0.0))
    return not (half_deg > 0 and -half_deg <= from_midnight_deg <= half_deg + limits.recovery_deg)

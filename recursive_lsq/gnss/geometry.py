"""The observation models: what a receiver at a given place and velocity should measure."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import inner, kernel, leaf
from recursive_lsq.gnss.atmosphere import (
    TROPOSPHERE_SCALE_HEIGHT_M,
    ionosphere_slant,
    klobuchar_vertical,
    pierce_angle,
    pierce_point,
    troposphere_slant,
    troposphere_zenith,
)
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS, enu_rotation, to_geodetic
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.doppler_sign import is_reversed
from recursive_lsq.gnss.sky import BELOW_MASK, CODE, DOPPLER, PHASE, USED, Sky


class Site(NamedTuple):
    """The point at which the models are evaluated."""

    motion: NDArray[np.float64]  # ECEF position and velocity
    to_enu: NDArray[np.float64]
    latitude: float
    longitude: float
    height: float


class Air(NamedTuple):
    """Which delays are modelled, and how low a satellite may stand."""

    klobuchar: NDArray[np.float64]  # alpha, then beta
    geomagnetic: bool
    ionosphere: bool
    troposphere: bool
    mask: float  # rad


geodetic, local_axes = leaf(to_geodetic), inner(enu_rotation)


@kernel
def site_at(x: float, y: float, z: float, vx: float, vy: float, vz: float) -> Site:
    latitude, longitude, height = geodetic(x, y, z)
    motion = np.empty(6)
    motion[0], motion[1], motion[2], motion[3], motion[4], motion[5] = x, y, z, vx, vy, vz
    return Site(motion, local_axes(latitude, longitude), latitude, longitude, height)


@kernel
def observe(sky: Sky, site: Site, air: Air, tow: float) -> bool:
    """Fill in each satellite's geometry, and each used signal's measured less modelled values.

    The models hold no receiver clock, drift or delay: those are the filter's states. Returns whether
    the Dopplers seem to have the wrong sign.
    """
    zenith = troposphere_zenith(site.latitude, site.height) if air.troposphere else 0.0
    for satellite in sky.satellites:
        if satellite.reason != USED and satellite.reason != BELOW_MASK:
            continue
        distance, rate = _range_and_rate(satellite, site.motion)
        rising = 0.0  # of the sine of the elevation, 1/s
        for k in range(3):
            satellite.enu[k] = 0.0
            for j in range(3):
                satellite.enu[k] += site.to_enu[k, j] * satellite.sight[j]
            rising -= satellite.rate_gradient[k] * site.to_enu[2, k]
        satellite.elevation = math.asin(min(max(satellite.enu[2], -1.0), 1.0))
        satellite.reason = USED if satellite.elevation >= air.mask else BELOW_MASK

        slant, slope = troposphere_slant(max(satellite.enu[2], 0.0))
        satellite.troposphere_slant = slant * air.troposphere
        for k in range(3):
            thinning = zenith * slant / TROPOSPHERE_SCALE_HEIGHT_M * site.to_enu[2, k]
            satellite.gradient[k] = -satellite.sight[k] - thinning
        distance += zenith * slant - satellite.state[6]
        rate += zenith * slope * rising - satellite.state[7]
        ionosphere_rate = _ionosphere(satellite, site, air, tow) * rising if air.ionosphere else 0.0

        for k in range(satellite.count):
            signal = sky.signals[satellite.signals[k]]
            signal.reason = satellite.reason
            delay = signal.dispersion * satellite.ionosphere_m
            signal.reduced[CODE] = signal.measured[CODE] - distance - delay
            signal.reduced[PHASE] = signal.measured[PHASE] - distance + delay
            signal.reduced[DOPPLER] = signal.measured[DOPPLER] - rate + signal.dispersion * ionosphere_rate
    return is_reversed(sky)


@leaf
def _range_and_rate(satellite: Any, receiver: NDArray[np.float64]) -> tuple[float, float]:
    """The range `|R(ωτ) s(t - τ) - r(t)|`, with the Earth's turn in the light time τ, and its rate."""
    s = satellite.state
    dx, dy, dz = s[0] - receiver[0], s[1] - receiver[1], s[2] - receiver[2]
    turn = EARTH_ROTATION_RADPS * math.sqrt(dx * dx + dy * dy + dz * dz) / SPEED_OF_LIGHT_MPS
    cosine = 1 - turn * turn / 2
    x, y = cosine * s[0] + turn * s[1], cosine * s[1] - turn * s[0]
    velocity = (cosine * s[3] + turn * s[4], cosine * s[4] - turn * s[3], s[5])
    offset = (x - receiver[0], y - receiver[1], dz)
    distance = math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2)
    closing = outward = 0.0
    for k in range(3):
        satellite.sight[k] = offset[k] / distance
        closing += satellite.sight[k] * (velocity[k] - receiver[3 + k])
        outward += satellite.sight[k] * velocity[k]
    outward += EARTH_ROTATION_RADPS * (satellite.sight[1] * x - satellite.sight[0] * y)
    for k in range(3):
        satellite.rate_gradient[k] = (closing * satellite.sight[k] - velocity[k] + receiver[3 + k]) / distance
    return distance, closing / (1 + outward / SPEED_OF_LIGHT_MPS)


@leaf
def _ionosphere(satellite: Any, site: Site, air: Air, tow: float) -> float:
    """Fill in the slant delay and its partials. Returns its derivative by the sine of the elevation."""
    elevation = max(satellite.elevation, 0.0)
    level = max(math.hypot(satellite.enu[0], satellite.enu[1]), 1e-6)
    reach = pierce_angle(elevation) / level
    east, north = reach * satellite.enu[0], reach * satellite.enu[1]
    latitude, longitude = pierce_point(site.latitude, site.longitude, east, north)
    vertical = klobuchar_vertical(air.klobuchar, air.geomagnetic, latitude, longitude, tow)
    slant, slope = ionosphere_slant(elevation)
    satellite.ionosphere_m = vertical * slant
    satellite.ionosphere_slant[0] = slant
    satellite.ionosphere_slant[1] = slant * east
    satellite.ionosphere_slant[2] = slant * north
    return vertical * slope / level

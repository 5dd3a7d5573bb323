"""Delays on the way down, in metres. Angles are in radians."""

import numpy as np

from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.core.time import DAY_S
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.simulation.motion import Array

L1_HZ = 1575.42e6
# Moderate solar activity: about 4 m overhead on a mid-latitude afternoon.
BROADCAST_IONOSPHERE = Klobuchar(
    system="G", alpha=(1.4e-8, 7.5e-9, -6.0e-8, -6.0e-8), beta=(1.1e5, 3.3e4, -2.0e5, -6.6e4)
)


def ionosphere_m(latitude: Array, longitude: Array, azimuth: Array, elevation: Array, tow: Array) -> Array:
    """The delay at L1 by IS-GPS-200, 20.3.3.5.2.5, which counts angles in semicircles."""
    height = elevation / np.pi
    central = 0.0137 / (height + 0.11) - 0.022
    pierce_latitude = np.clip(latitude / np.pi + central * np.cos(azimuth), -0.416, 0.416)
    pierce_longitude = longitude / np.pi + central * np.sin(azimuth) / np.cos(pierce_latitude * np.pi)
    magnetic = pierce_latitude + 0.064 * np.cos((pierce_longitude - 1.617) * np.pi)
    amplitude = np.maximum(np.polyval(BROADCAST_IONOSPHERE.alpha[::-1], magnetic), 0.0)
    period = np.maximum(np.polyval(BROADCAST_IONOSPHERE.beta[::-1], magnetic), 72000.0)
    local_time = (43200.0 * pierce_longitude + tow) % DAY_S
    square = np.minimum((2 * np.pi * (local_time - 50400.0) / period) ** 2, 4.0)
    # The specification cuts the series off just short of its zero. Nature has no such step, so it runs on.
    daylight = np.maximum(1 - square / 2 + square * square / 24, 0.0)
    delay: Array = SPEED_OF_LIGHT_MPS * (1 + 16 * (0.53 - height) ** 3) * (5e-9 + amplitude * daylight)
    return delay


def troposphere_m(latitude: Array, height_m: Array, elevation: Array) -> Array:
    """Saastamoinen's zenith delay in the standard atmosphere at 50% humidity; Black and Eisner's mapping."""
    height_m = np.clip(height_m, -1000.0, 11000.0)  # where the standard lapse rate holds
    kelvin = 288.15 - 0.0065 * height_m
    pressure_hpa = 1013.25 * (kelvin / 288.15) ** 5.2559
    vapour_hpa = 0.5 * 6.112 * np.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))
    dry = 0.0022768 * pressure_hpa / (1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * height_m)
    wet = 0.002277 * (1255.0 / kelvin + 0.05) * vapour_hpa
    delay: Array = (dry + wet) * 1.001 / np.sqrt(0.002001 + np.sin(elevation) ** 2)
    return delay

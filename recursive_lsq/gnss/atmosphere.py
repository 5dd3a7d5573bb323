"""Models of the signal's delay in the ionosphere and the troposphere."""

import math

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.core.time import DAY_S

L1_HZ = 1575.42e6  # ionospheric delays are given at this frequency
# Alpha and beta for a middling sun, where none are broadcast: 6 m over the equator, less towards the poles.
DEFAULT_KLOBUCHAR = np.array([1.5e-8, 0.0, -6e-8, 0.0, 1.0e5, 0.0, 0.0, 0.0])
TROPOSPHERE_SCALE_HEIGHT_M = 7500.0
_NIGHT_DELAY_S = 5e-9
_HUMIDITY = 0.6


@leaf
def ionosphere_slant(elevation: float) -> tuple[float, float]:
    """Klobuchar's ratio of slant to vertical delay, and its derivative by the elevation."""
    low = 0.53 - elevation / math.pi
    return 1 + 16 * low**3, -48 * low**2 / math.pi


@leaf
def pierce_angle(elevation: float) -> float:
    """The angle at the Earth's centre (rad) from the receiver to where the signal crosses the ionosphere."""
    return math.pi * (0.0137 / (elevation / math.pi + 0.11) - 0.022)


@leaf
def klobuchar_vertical(
    coefficients: NDArray[np.float64], geomagnetic: bool, latitude: float, longitude: float, tow: float
) -> float:
    """The vertical delay (m) over a pierce point. BeiDou's coefficients go by geographic latitude."""
    phi, lam = latitude / math.pi, longitude / math.pi
    phi = phi + 0.064 * math.cos((lam - 1.617) * math.pi) if geomagnetic else abs(phi)
    c = coefficients
    amplitude = max(c[0] + phi * (c[1] + phi * (c[2] + phi * c[3])), 0.0)
    period = max(c[4] + phi * (c[5] + phi * (c[6] + phi * c[7])), 72000.0)
    local_time = DAY_S / 2 * lam + tow
    x = 2 * math.pi * (local_time - DAY_S * math.floor(local_time / DAY_S) - 50400) / period
    daylight = 1 - x * x / 2 + x**4 / 24 if abs(x) < 1.57 else 0.0
    return SPEED_OF_LIGHT_MPS * (_NIGHT_DELAY_S + amplitude * daylight)


@leaf
def pierce_point(latitude: float, longitude: float, east: float, north: float) -> tuple[float, float]:
    """Klobuchar's pierce point, from its angular offsets (rad) to the east and north."""
    limit = 0.416 * math.pi
    pierced = min(max(latitude + north, -limit), limit)
    return pierced, longitude + east / math.cos(pierced)


@leaf
def troposphere_zenith(latitude: float, height: float) -> float:
    """Saastamoinen's zenith delay (m) in the standard atmosphere."""
    h = min(max(height, -500.0), 11000.0)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * h) ** 5.2568
    kelvin = 288.15 - 6.5e-3 * h
    vapour_hpa = 6.108 * _HUMIDITY * math.exp((17.15 * kelvin - 4684) / (kelvin - 38.45))
    dry = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * h)
    wet = 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa
    return float((dry + wet) * math.exp(-max(height - 11000.0, 0.0) / 6340.0))  # isothermal above 11 km


@leaf
def troposphere_slant(sin_elevation: float) -> tuple[float, float]:
    """Black and Eisner's ratio of slant to zenith delay, and its derivative by the sine of the elevation."""
    square = 0.002001 + sin_elevation * sin_elevation
    slant = 1.001 / math.sqrt(square)
    return slant, -slant * sin_elevation / square

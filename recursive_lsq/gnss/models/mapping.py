"""The troposphere for centimetre work: zenith delays, and their mapping to a line of sight.

    slant = m_h(e) * hydrostatic + m_w(e) * wet + m_g(e) * (north_gradient * cos(a) + east_gradient * sin(a))

for elevation e and azimuth a. m_h and m_w are Niell's (1996), and m_g is Chen and Herring's (1997).
"""

import math

import numpy as np

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.core.time import DAY_S

Coefficients = tuple[float, float, float]

# Niell's a, b and c (rows) at latitudes of 15, 30, 45, 60 and 75 degrees.
_HYDROSTATIC_MEAN = np.array(
    [
        [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],
        [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
        [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
    ]
)
_HYDROSTATIC_AMPLITUDE = np.array(
    [
        [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],
        [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
        [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
    ]
)
_WET = np.array(
    [
        [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],
        [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
        [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
    ]
)
_HEIGHT_CORRECTION = (2.53e-5, 5.49e-3, 1.14e-3)  # for each kilometre
_MIDWINTER_S = 22 * DAY_S  # 28 January 1980, in GPS seconds
_YEAR_S = 365.25 * DAY_S
_GRADIENT_CONSTANT = 0.0032
_LOWEST_SINE = 0.02  # the height correction has a pole at the horizon
_TROPOPAUSE_M = 11000.0
_STRATOSPHERE_SCALE_HEIGHT_M = 6340.0
_RELATIVE_HUMIDITY = 0.6


@leaf
def zenith_delays(latitude: float, height: float) -> tuple[float, float]:
    """Saastamoinen's hydrostatic and wet zenith delays (m) in the standard atmosphere."""
    h = min(max(height, -500.0), _TROPOPAUSE_M)
    thinning = math.exp(-max(height - _TROPOPAUSE_M, 0.0) / _STRATOSPHERE_SCALE_HEIGHT_M)
    pressure_hpa = 1013.25 * math.pow(1 - 2.2557e-5 * h, 5.2568)
    kelvin = 288.15 - 6.5e-3 * h
    vapour_hpa = 6.108 * _RELATIVE_HUMIDITY * math.exp((17.15 * kelvin - 4684) / (kelvin - 38.45))
    hydrostatic = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * h)
    wet = 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa
    return hydrostatic * thinning, wet * thinning


@leaf
def hydrostatic_coefficients(latitude: float, time: float) -> Coefficients:
    """The coefficients of `hydrostatic_mapping` at a latitude (rad) and a time in GPS seconds since 1980."""
    winter = math.cos(2 * math.pi * (time - _MIDWINTER_S) / _YEAR_S) * (1.0 if latitude >= 0 else -1.0)
    a, b, c = _at_latitude(_HYDROSTATIC_MEAN, latitude)
    da, db, dc = _at_latitude(_HYDROSTATIC_AMPLITUDE, latitude)
    return a - da * winter, b - db * winter, c - dc * winter


@leaf
def wet_coefficients(latitude: float) -> Coefficients:
    """The coefficients of `wet_mapping` at a latitude (rad)."""
    return _at_latitude(_WET, latitude)


@leaf
def hydrostatic_mapping(coefficients: Coefficients, sin_elevation: float, height: float) -> float:
    """The ratio of slant to zenith hydrostatic delay, for a receiver at a height (m)."""
    sine = max(sin_elevation, _LOWEST_SINE)
    kilometres = min(max(height, -500.0), 2 * _TROPOPAUSE_M) / 1000
    correction = 1 / sine - _continued_fraction(_HEIGHT_CORRECTION, sine)
    return _continued_fraction(coefficients, sine) + correction * kilometres


@leaf
def wet_mapping(coefficients: Coefficients, sin_elevation: float) -> float:
    """The ratio of slant to zenith wet delay."""
    return _continued_fraction(coefficients, max(sin_elevation, _LOWEST_SINE))


@leaf
def gradient_mapping(sin_elevation: float) -> float:
    """The slant delay for a unit gradient along the azimuth: 1 / (sin e tan e + 0.0032)."""
    sine = max(sin_elevation, _LOWEST_SINE)
    cosine = math.sqrt(max(1 - sine * sine, 0.0))
    return cosine / (sine * sine + _GRADIENT_CONSTANT * cosine)


@leaf
def _continued_fraction(coefficients: Coefficients, sine: float) -> float:
    a, b, c = coefficients
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


@leaf
def _at_latitude(table: np.ndarray, latitude: float) -> Coefficients:
    place = abs(math.degrees(latitude)) / 15 - 1
    place = min(place, 4.0) if place > 0 else 0.0
    k = min(int(place), 3)
    share = place - k
    return (
        table[0, k] + share * (table[0, k + 1] - table[0, k]),
        table[1, k] + share * (table[1, k + 1] - table[1, k]),
        table[2, k] + share * (table[2, k + 1] - table[2, k]),
    )

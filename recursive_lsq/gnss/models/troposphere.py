"""The wet zenith delay to expect at a place and season. The standard atmosphere has 0.1 m everywhere."""

import math

import numpy as np

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.core.time import DAY_S

# At sea level and latitudes of 15, 30, 45, 60 and 75 degrees, from the climate table of RTCA DO-229.
_MEAN_M = np.array([0.275, 0.21, 0.135, 0.105, 0.07])
_SEASONAL_M = np.array([0.0, 0.065, 0.065, 0.055, 0.04])
_SCALE_HEIGHT_M = 2500.0
_MIDWINTER_S = 22 * DAY_S  # 28 January 1980, in GPS seconds
_YEAR_S = 365.25 * DAY_S


@leaf
def usual_wet_delay(latitude: float, height: float, time: float) -> float:
    """In metres, for a latitude in radians and a time in GPS seconds since 1980."""
    place = abs(math.degrees(latitude)) / 15 - 1
    place = min(place, 4.0) if place > 0 else 0.0
    k = min(int(place), 3)
    winter = math.cos(2 * math.pi * (time - _MIDWINTER_S) / _YEAR_S) * (1.0 if latitude >= 0 else -1.0)
    lower = _MEAN_M[k] - _SEASONAL_M[k] * winter
    upper = _MEAN_M[k + 1] - _SEASONAL_M[k + 1] * winter
    return float(lower + (place - k) * (upper - lower)) * math.exp(-max(height, -500.0) / _SCALE_HEIGHT_M)

"""The broadcast model of the ionosphere: Klobuchar's, as in IS-GPS-200, section 20.3.3.5.2.5."""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.core.time import DAY_S

L1_HZ = 1575.42e6  # ionospheric delays are given at this frequency
# Alpha and beta for a middling sun, where none are broadcast: 6 m over the equator, less towards the poles.
DEFAULT_KLOBUCHAR = (1.5e-8, 0.0, -6e-8, 0.0, 1.0e5, 0.0, 0.0, 0.0)
_NIGHT_DELAY_S = 5e-9
_BOTTOM_M, _TOP_M = 200e3, 1000e3
# The equatorial anomaly's crests lie about 15 degrees either side of the magnetic equator. They build up
# from noon, are steepest after sunset, and plasma bubbles rise through them until after midnight.
_ANOMALY_REACH_RAD = math.radians(25)
_ANOMALY_PEAK_S = 19 * 3600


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
    coefficients: tuple[float, ...], geomagnetic: bool, latitude: float, longitude: float, tow: float
) -> float:
    """The vertical delay (m) over a pierce point. BeiDou's coefficients go by geographic latitude."""
    phi = (geomagnetic_latitude(latitude, longitude) if geomagnetic else abs(latitude)) / math.pi
    c = coefficients
    amplitude = max(c[0] + phi * (c[1] + phi * (c[2] + phi * c[3])), 0.0)
    period = max(c[4] + phi * (c[5] + phi * (c[6] + phi * c[7])), 72000.0)
    x = 2 * math.pi * (local_time(longitude, tow) - 50400) / period
    daylight = 1 - x * x / 2 + x**4 / 24 if abs(x) < 1.57 else 0.0
    return SPEED_OF_LIGHT_MPS * (_NIGHT_DELAY_S + amplitude * daylight)


@leaf
def pierce_point(latitude: float, longitude: float, east: float, north: float) -> tuple[float, float]:
    """Klobuchar's pierce point, from its angular offsets (rad) to the east and north."""
    limit = 0.416 * math.pi
    pierced = min(max(latitude + north, -limit), limit)
    return pierced, longitude + east / math.cos(pierced)


@leaf
def geomagnetic_latitude(latitude: float, longitude: float) -> float:
    return latitude + 0.064 * math.pi * math.cos(longitude - 1.617 * math.pi)


@leaf
def local_time(longitude: float, tow: float) -> float:
    """Seconds since the local midnight."""
    time = DAY_S / 2 * longitude / math.pi + tow
    return time - DAY_S * math.floor(time / DAY_S)


@leaf
def anomaly_weight(latitude: float, longitude: float, tow: float) -> float:
    """From 0 to 1: how far the place and the local time are those of the equatorial anomaly."""
    reach = geomagnetic_latitude(latitude, longitude) / _ANOMALY_REACH_RAD
    hour_angle = (local_time(longitude, tow) - _ANOMALY_PEAK_S) * (2 * math.pi / DAY_S)
    return math.exp(-(reach**4)) * abs(math.cos(hour_angle / 2)) ** 3


@leaf
def share_above(height: float) -> float:
    """How much of the ionosphere lies above a height (m): all of it for an aircraft, none for a high
    orbit."""
    return min(max((_TOP_M - height) / (_TOP_M - _BOTTOM_M), 0.0), 1.0)

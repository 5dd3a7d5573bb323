"""Where the Sun and the Moon are in ECEF, to about 20 seconds of arc.

UT1 is taken for UTC and polar motion is left out, so that no Earth orientation data are needed.
"""

import functools
import math

import erfa

from recursive_lsq.gnss.core.time import DAY_S, leap_seconds

Vector = tuple[float, float, float]

_GPS_EPOCH_JD = 2444244.5
_J2000_DAYS = 7300.5  # after the GPS epoch
_TERRESTRIAL_LESS_GPS_S = 51.184
_NODE_S = 1800.0  # along this chord the Moon strays a kilometre from its path


def sun_and_moon(time: float) -> tuple[Vector, Vector]:
    """The positions (m) of the Sun and of the Moon at a time in GPS seconds since 1980."""
    node, share = divmod(time / _NODE_S, 1.0)
    sx, sy, sz, mx, my, mz = (
        before + share * (after - before)
        for before, after in zip(_celestial(node), _celestial(node + 1), strict=True)
    )
    angle = 2 * math.pi * ((0.7790572732640 + 1.00273781191135448 * days_since_j2000(time)) % 1)
    sine, cosine = math.sin(angle), math.cos(angle)
    sun = cosine * sx + sine * sy, cosine * sy - sine * sx, sz
    moon = cosine * mx + sine * my, cosine * my - sine * mx, mz
    return sun, moon


def days_since_j2000(time: float) -> float:
    """Days of UTC since noon on 1 January 2000, at a time in GPS seconds since 1980."""
    return (time - leap_seconds(0, time)) / DAY_S - _J2000_DAYS


@functools.lru_cache(maxsize=16)
def _celestial(node: float) -> tuple[float, ...]:
    """Both positions in the celestial intermediate frame, which the Earth rotation angle turns into ECEF."""
    date = _GPS_EPOCH_JD, (node * _NODE_S + _TERRESTRIAL_LESS_GPS_S) / DAY_S
    earth, _, _ = erfa.ufunc.epv00(*date)  # erfa.epv00 would warn after the year 2100
    to_intermediate = erfa.c2i00b(*date) * erfa.DAU
    return *(to_intermediate @ -earth["p"]).tolist(), *(to_intermediate @ erfa.moon98(*date)["p"]).tolist()

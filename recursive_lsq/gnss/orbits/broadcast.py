"""Satellite position, velocity and clock from one broadcast record."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import leaf, record_type
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS
from recursive_lsq.gnss.core.signals import BEIDOU, GALILEO, GLONASS, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, WEEK_S

Array = NDArray[np.float64]

SCRATCH = 12  # numbers that `satellite_state` needs to work in
KEPLER_ELEMENTS = (
    "sqrt_a_sqrtm", "eccentricity", "i0_rad", "omega0_rad", "omega_rad", "m0_rad", "delta_n_radps",
    "omega_dot_radps", "i_dot_radps", "cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad",
)  # fmt: skip
ORBIT = record_type(
    [
        ("sat", "<i4"),
        ("fnav", "<i2"),  # Galileo: the clock is that of E1 with E5a, not E5b
        ("channel", "<i2"),
        ("healthy", "<i2"),  # the orbit and clock may be used, for one signal at least
        ("flagged_bands", "<i2"),  # Galileo: a bit for each RINEX band that this record warns against
        ("iode", "<i4"),  # 0 for GLONASS; negative if unknown
        ("toe", "<f8"),  # whole GPS seconds since 1980, like `toc` and `sent`
        ("toc", "<f8"),
        ("sent", "<f8"),
        ("accuracy_m", "<f8"),
        ("clock", "<f8", (3,)),
        ("tgd", "<f8", (2,)),
        ("elements", "<f8", (15,)),  # KEPLER_ELEMENTS; GLONASS: position, velocity, acceleration
    ]
)

# Each system's interface document fixes its own constants.
_GM_GPS = 3.986005e14
_GM_GALILEO_BEIDOU = 3.986004418e14
_GM_GLONASS = 3.9860044e14
_ROTATION_BEIDOU_GLONASS_RADPS = 7.292115e-5
_GLONASS_J2 = 1.0826257e-3
_GLONASS_RADIUS_M = 6378136.0
_GLONASS_STEP_S = 120.0  # Runge-Kutta error under 1 cm over half an hour
_GEOSTATIONARY_TILT_RAD = math.radians(5.0)


@leaf
def satellite_state(orbit: Any, week: int, tow: float, state: Array, scratch: Array) -> None:
    """Fill `state` with ECEF position and velocity at a GPS time, then the clock (m) and its drift (m/s).

    The clock includes relativity, and no group delay.
    """
    since_toe = (week * WEEK_S - orbit.toe) + tow
    if orbit.sat // SYSTEM_STRIDE == GLONASS:
        _integrate_glonass(orbit.elements, since_toe, state, scratch)
    else:
        _solve_kepler(orbit, since_toe, state)
    t = (week * WEEK_S - orbit.toc) + tow
    state[6] += SPEED_OF_LIGHT_MPS * (orbit.clock[0] + t * (orbit.clock[1] + t * orbit.clock[2]))
    state[7] += SPEED_OF_LIGHT_MPS * (orbit.clock[1] + 2 * t * orbit.clock[2])


@leaf
def _solve_kepler(orbit: Any, t: float, state: Array) -> None:
    k = orbit.elements
    sqrt_a, e, i0, node0, perigee, m0 = k[0], k[1], k[2], k[3], k[4], k[5]
    delta_n, node_rate, i_rate, cuc, cus, crc, crs, cic, cis = (
        k[6], k[7], k[8], k[9], k[10], k[11], k[12], k[13], k[14],
    )  # fmt: skip
    system, number = divmod(orbit.sat, SYSTEM_STRIDE)
    gm = _GM_GALILEO_BEIDOU if system == GALILEO or system == BEIDOU else _GM_GPS  # noqa: SIM109
    rotation = _ROTATION_BEIDOU_GLONASS_RADPS if system == BEIDOU else EARTH_ROTATION_RADPS
    toe_of_week = orbit.toe - (BEIDOU_OFFSET_S if system == BEIDOU else 0)
    toe_of_week -= WEEK_S * math.floor(toe_of_week / WEEK_S)  # `%` is a slow library call
    geostationary = system == BEIDOU and (number <= 5 or number >= 59) and abs(i0) < 0.5

    a = sqrt_a * sqrt_a
    motion = math.sqrt(gm / (a * a * a)) + delta_n
    mean = m0 + motion * t
    anomaly = mean
    for _ in range(12):
        sin_e, cos_e = math.sin(anomaly), math.cos(anomaly)
        step = (anomaly - e * sin_e - mean) / (1 - e * cos_e)
        anomaly -= step
        if abs(step) < 1e-6:  # Newton's next step would be less than its square
            break
    sin_e, cos_e = _turned(sin_e, cos_e, -step)
    anomaly_rate = motion / (1 - e * cos_e)
    sin_true, cos_true = math.sqrt(1 - e * e) * sin_e / (1 - e * cos_e), (cos_e - e) / (1 - e * cos_e)
    sin_w, cos_w = math.sin(perigee), math.cos(perigee)
    sin_latitude, cos_latitude = sin_true * cos_w + cos_true * sin_w, cos_true * cos_w - sin_true * sin_w
    latitude_rate = math.sqrt(1 - e * e) * anomaly_rate / (1 - e * cos_e)
    sin2, cos2 = 2 * sin_latitude * cos_latitude, cos_latitude**2 - sin_latitude**2

    sin_u, cos_u = _turned(sin_latitude, cos_latitude, cus * sin2 + cuc * cos2)
    r = a * (1 - e * cos_e) + crs * sin2 + crc * cos2
    i = i0 + i_rate * t + cis * sin2 + cic * cos2
    du = latitude_rate * (1 + 2 * (cus * cos2 - cuc * sin2))
    dr = a * e * sin_e * anomaly_rate + 2 * latitude_rate * (crs * cos2 - crc * sin2)
    di = i_rate + 2 * latitude_rate * (cis * cos2 - cic * sin2)
    px, py = r * cos_u, r * sin_u
    dpx, dpy = dr * px / r - py * du, dr * py / r + px * du

    if not geostationary:
        node_rate -= rotation
    node = node0 + node_rate * t - rotation * toe_of_week
    sin_n, cos_n, sin_i, cos_i = math.sin(node), math.cos(node), math.sin(i), math.cos(i)
    across, d_across = py * cos_i, dpy * cos_i - py * sin_i * di
    state[0] = px * cos_n - across * sin_n
    state[1] = px * sin_n + across * cos_n
    state[2] = py * sin_i
    state[3] = dpx * cos_n - d_across * sin_n - state[1] * node_rate
    state[4] = dpx * sin_n + d_across * cos_n + state[0] * node_rate
    state[5] = dpy * sin_i + py * cos_i * di
    if geostationary:
        _untilt(state, rotation, t)
    relativity = -2 * math.sqrt(gm) * sqrt_a * e / SPEED_OF_LIGHT_MPS
    state[6], state[7] = relativity * sin_e, relativity * cos_e * anomaly_rate


@leaf
def _turned(sine: float, cosine: float, angle: float) -> tuple[float, float]:
    """The sine and cosine after a further small angle, by series: good to 1e-11 up to 0.015 rad."""
    square = angle * angle
    across, along = angle * (1 - square / 6), 1 - square / 2 * (1 - square / 12)
    return sine * along + cosine * across, cosine * along - sine * across


@leaf
def _untilt(state: Array, rotation: float, t: float) -> None:
    """BeiDou fits geostationary orbits in an inertial frame tilted by 5 degrees: turn it into ECEF."""
    sin_tilt, cos_tilt = math.sin(_GEOSTATIONARY_TILT_RAD), math.cos(_GEOSTATIONARY_TILT_RAD)
    sin_turn, cos_turn = math.sin(rotation * t), math.cos(rotation * t)
    for k in (0, 3):
        x, y, z = state[k], state[k + 1], state[k + 2]
        y, z = cos_tilt * y - sin_tilt * z, sin_tilt * y + cos_tilt * z
        state[k], state[k + 1], state[k + 2] = cos_turn * x + sin_turn * y, cos_turn * y - sin_turn * x, z
    state[3] += rotation * state[1]
    state[4] -= rotation * state[0]


@leaf
def _integrate_glonass(elements: Array, t: float, state: Array, scratch: Array) -> None:
    """Classical Runge-Kutta on the equations of motion in the rotating frame, with J2."""
    w = _ROTATION_BEIDOU_GLONASS_RADPS
    steps = int(abs(t) / _GLONASS_STEP_S) + 1
    h = t / steps
    trial, total = scratch[:6], scratch[6:]
    for k in range(6):
        state[k] = elements[k]
    for _ in range(steps):
        for k in range(6):
            trial[k], total[k] = state[k], 0.0
        for weight, reach in ((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)):
            x, y, z, vx, vy, vz = trial[0], trial[1], trial[2], trial[3], trial[4], trial[5]
            r2 = x * x + y * y + z * z
            central = -_GM_GLONASS / (r2 * math.sqrt(r2))
            oblate = 1.5 * _GLONASS_J2 * central * _GLONASS_RADIUS_M**2 / r2
            pull = central + oblate * (1 - 5 * z * z / r2)
            slope = (
                vx, vy, vz,
                (pull + w * w) * x + 2 * w * vy + elements[6],
                (pull + w * w) * y - 2 * w * vx + elements[7],
                (pull + 2 * oblate) * z + elements[8],
            )  # fmt: skip
            for k in range(6):
                total[k] += weight * slope[k]
                trial[k] = state[k] + reach * h * slope[k]
        for k in range(6):
            state[k] += h * total[k] / 6
    state[6], state[7] = 0.0, 0.0  # the broadcast clock already holds relativity

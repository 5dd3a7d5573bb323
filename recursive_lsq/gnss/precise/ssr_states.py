"""Matching state-space corrections to broadcast records, and the corrected satellite states."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf, record_type
from recursive_lsq.gnss.core.signals import BEIDOU, GLONASS, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, DAY_S, GLONASS_OFFSET_S, WEEK_S
from recursive_lsq.gnss.orbits.broadcast import SCRATCH, satellite_state
from recursive_lsq.gnss.orbits.ephemeris import VALIDITY_S
from recursive_lsq.gnss.orbits.store import UNHEALTHY, choose_orbit

Array = NDArray[np.float64]

# An orbit correction with its clock correction. Times are GPS seconds since 1980.
CORRECTION = record_type(
    [
        ("sat", "<i4"),
        ("iode", "<i4"),
        ("time", "<f8"),  # of the newest clock correction, high-rate or not
        ("orbit_origin", "<f8"),  # from which the rates count
        ("clock_origin", "<f8"),
        ("offset_m", "<f8", (3,)),
        ("rate_mps", "<f8", (3,)),
        ("clock", "<f8", (3,)),  # m, m/s and m/s²
        ("ura_m", "<f8"),  # 0 where the source states none
        ("centre_of_mass", "<i8"),  # else the corrected orbit is that of the antenna phase centre
    ]
)
# Issues of data come round again, so a match must also be near in time. Providers may keep to a record a
# little longer than a receiver would.
_NEAR_S = np.array([VALIDITY_S.get(letter, 0.0) + 1800.0 for letter in SYSTEMS])
_GLONASS_STEP_S = 900
_BEIDOU_STEP_S, _BEIDOU_ISSUES = 720, 240
_SHORT_ISSUES = 256  # IGS SSR has room for only eight of Galileo's ten bits


class CorrectedOrbits(NamedTuple):
    """The satellites that can be corrected at one epoch, in the order of their ids."""

    corrections: NDArray[np.void]  # of CORRECTION
    orbits: NDArray[np.void]  # of ORBIT: the broadcast record of each

    def states(self, rows: NDArray[np.int64], week: int, tows: Array) -> Array:
        """The `corrected_state` of each of these rows, at its own GPS time of transmission."""
        states = np.empty((len(rows), 8))
        _fill_states(self.corrections[rows], self.orbits[rows], week, tows, states, np.empty(SCRATCH))
        return states


@kernel
def _fill_states(
    corrections: Any, orbits: Any, week: int, tows: Array, states: Array, scratch: Array
) -> None:
    for k in range(len(states)):
        corrected_state(corrections[k], orbits[k], week, tows[k], states[k], scratch)


@leaf
def corrected_state(correction: Any, orbit: Any, week: int, tow: float, state: Array, scratch: Array) -> None:
    """Fill `state` as `satellite_state` does, with the corrections applied.

    The clock includes the relativistic term -2 r·v / c, which GLONASS's broadcast clock already holds. It
    includes no group delay. The velocity is the broadcast one, which is good to a millimetre a second.
    """
    satellite_state(orbit, week, tow, state, scratch)
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    speed = math.sqrt(vx * vx + vy * vy + vz * vz)
    ax, ay, az = vx / speed, vy / speed, vz / speed
    cx, cy, cz = y * az - z * ay, z * ax - x * az, x * ay - y * ax
    length = math.sqrt(cx * cx + cy * cy + cz * cz)
    cx, cy, cz = cx / length, cy / length, cz / length

    t = (week * WEEK_S - correction.orbit_origin) + tow
    radial = correction.offset_m[0] + t * correction.rate_mps[0]
    along = correction.offset_m[1] + t * correction.rate_mps[1]
    cross = correction.offset_m[2] + t * correction.rate_mps[2]
    state[0] += radial * (ay * cz - az * cy) + along * ax + cross * cx
    state[1] += radial * (az * cx - ax * cz) + along * ay + cross * cy
    state[2] += radial * (ax * cy - ay * cx) + along * az + cross * cz

    if orbit.sat // SYSTEM_STRIDE != GLONASS:
        # The broadcast model's term in the eccentric anomaly differs from this one by up to 2 cm.
        t = (week * WEEK_S - orbit.toc) + tow
        state[6] = SPEED_OF_LIGHT_MPS * (orbit.clock[0] + t * (orbit.clock[1] + t * orbit.clock[2]))
        state[6] -= 2 * (x * vx + y * vy + z * vz) / SPEED_OF_LIGHT_MPS
    t = (week * WEEK_S - correction.clock_origin) + tow
    state[6] += correction.clock[0] + t * (correction.clock[1] + t * correction.clock[2])
    state[7] += correction.clock[1] + 2 * t * correction.clock[2]


@kernel
def match_orbits(corrections: Any, table: Any, first_rows: Any, now: float) -> NDArray[np.int64]:
    """For each correction, the row of its broadcast record in `table`, or -1.

    `first_rows` says where each one's satellite begins in `table`. Of a satellite's corrections, which follow
    each other, only the first that has a record gets it. An unhealthy satellite gets none.
    """
    rows = np.full(len(corrections), -1, np.int64)
    served = -1
    for k in range(len(corrections)):
        sat = corrections[k].sat
        if sat != served and choose_orbit(table, sat, now, 0.0, False)[0] != UNHEALTHY:
            rows[k] = _match(corrections[k], table, first_rows[k], now)
            if rows[k] >= 0:
                served = sat
    return rows


@leaf
def _match(correction: Any, table: Any, first_row: int, now: float) -> int:
    best, best_distance = -1, _NEAR_S[correction.sat // SYSTEM_STRIDE]
    for k in range(first_row, len(table)):
        record = table[k]
        if record.sat != correction.sat:
            break
        distance = abs(now - record.toe)
        # Galileo's corrections are to the I/NAV clock; the F/NAV clock of the same issue is another one.
        usable = record.healthy and not record.fnav and _is_issue(record, correction.iode)
        if usable and distance <= best_distance:
            best, best_distance = k, distance
    return best


@leaf
def _is_issue(record: Any, iode: int) -> bool:
    system, toe = record.sat // SYSTEM_STRIDE, int(record.toe)
    if system == GLONASS:
        # Rounding down to a quarter of an hour drops the leap seconds.
        return (toe + GLONASS_OFFSET_S) % DAY_S // _GLONASS_STEP_S == iode % (DAY_S // _GLONASS_STEP_S)
    if system == BEIDOU:
        return (toe - BEIDOU_OFFSET_S) % WEEK_S // _BEIDOU_STEP_S % _BEIDOU_ISSUES == iode
    return bool(record.iode == iode or (record.iode > 0 and record.iode % _SHORT_ISSUES == iode))

"""One epoch's satellites: where they were when they sent, and which of their signals are used."""

import math
from typing import Any, NamedTuple

import numpy as np

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Table, zeroed
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.corrections.correction import SignalCorrection
from recursive_lsq.gnss.measurements.signals import (
    MAX_GROUPS,
    NO_CORRECTION,
    NO_EPHEMERIS,
    SYSTEM_OFF,
    TOO_MANY,
    UNHEALTHY,
    USED,
    Satellite,
    Signal,
    SignalGroup,
    choose_signals,
    convert_signals,
)
from recursive_lsq.gnss.orbits.broadcast import SCRATCH, satellite_state
from recursive_lsq.gnss.orbits.store import NO_ORBIT, choose_orbit, orbit_variance, unhealthy_bands
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory

MAX_SATELLITES = 96  # used in one epoch; the cost grows with the cube
_TYPICAL_RANGE_M = 2.3e7
_ENOUGH = 4  # with fewer satellites, expired orbits are better than none
_NO_STATES = np.empty((0, 8))


class EpochSatellites(NamedTuple):
    satellites: Table[Satellite]
    signals: Table[Signal]  # a row for each observation
    groups: Table[SignalGroup]  # those known before, then the new ones


class Request(NamedTuple):
    """When, and for whom, the satellites are wanted."""

    week: int
    tow: float
    orbit_time: float  # GPS seconds at which the ephemerides are chosen: for a base, the rover's
    systems: int  # a bit for each system to use
    doppler_sign: float
    position: tuple[float, float, float]  # of the receiver, as far as it is known
    clock_m: float


def select_signals(
    epoch: Epoch,
    request: Request,
    orbits: Any,
    corrections: Table[SignalCorrection],
    history: Table[SatelliteHistory],
    known_groups: Table[SignalGroup],
) -> EpochSatellites:
    count = len(epoch.observations)
    given = _NO_STATES if epoch.satellite_states is None else epoch.satellite_states
    sky = EpochSatellites(zeroed(Satellite, count), zeroed(Signal, count), zeroed(SignalGroup, MAX_GROUPS))
    scratch = np.empty(SCRATCH + 16)
    satellites, groups = _select(
        epoch.observations, given, request, orbits, corrections, history, known_groups, sky, scratch
    )
    return EpochSatellites(sky.satellites[:satellites], sky.signals, sky.groups[:groups])


@writer
def _select(
    observations: Any,
    given: Floats,
    request: Request,
    orbits: Any,
    corrections: Table[SignalCorrection],
    history: Table[SatelliteHistory],
    known_groups: Table[SignalGroup],
    sky: EpochSatellites,
    scratch: Floats,
) -> tuple[int, int]:
    """Returns how many satellites and groups it has written."""
    count = _list_satellites(observations, given, corrections, sky.satellites, sky.signals)
    satellites = sky.satellites[:count]
    used = 0
    for expired in (False, True):
        for satellite in satellites:
            if expired:
                wanted = used < _ENOUGH and satellite.reason == NO_EPHEMERIS
            else:
                if not request.systems >> satellite.sat // SYSTEM_STRIDE & 1:
                    satellite.reason = SYSTEM_OFF
                elif used == MAX_SATELLITES:
                    satellite.reason = TOO_MANY
                wanted = satellite.reason in (USED, NO_CORRECTION)  # the latter only for its place in the sky
            if wanted:
                uncorrected = satellite.reason == NO_CORRECTION
                _locate(satellite, orbits, history, request, scratch, expired)
                if uncorrected and satellite.reason == USED:
                    satellite.reason = NO_CORRECTION
            if not expired and satellite.reason == USED:
                used += 1
    convert_signals(observations, given, orbits, corrections, request.doppler_sign, satellites, sky.signals)
    choose_signals(satellites, sky.signals, len(corrections) > 0)
    for k in range(len(known_groups)):
        sky.groups[k] = known_groups[k]
    return count, _find_groups(satellites, sky.signals, sky.groups, len(known_groups))


@leaf
def _list_satellites(
    observations: Any,
    given: Floats,
    corrections: Table[SignalCorrection],
    satellites: Table[Satellite],
    signals: Table[Signal],
) -> int:
    """Give each satellite a row, with the state that the caller or the corrections have for it."""
    count = 0
    for i in range(len(observations)):
        row = count - 1
        while row >= 0 and satellites[row].sat != observations[i]["sat"]:
            row -= 1
        if row < 0:
            row = count
            count += 1
            satellites[row].sat = observations[i]["sat"]
            satellites[row].orbit = NO_ORBIT
            satellites[row].reason = NO_CORRECTION if len(corrections) else USED
        signals[i].satellite = row
        satellite = satellites[row]
        if satellite.pseudorange_m == 0 and math.isfinite(observations[i]["pseudorange_m"]):
            satellite.pseudorange_m = observations[i]["pseudorange_m"]
        if len(given) and math.isfinite(given[i, 0]):
            satellite.has_own_state = True
            _copy_state(given[i], satellite)
        if len(corrections) and corrections[i].covered:
            satellite.reason = USED
            if corrections[i].has_state:
                satellite.has_own_state = True
                _copy_state(corrections[i].state, satellite)
                satellite.orbit_variance = corrections[i].range_sigma_m ** 2
                satellite.orbit_step_m = corrections[i].range_step_m
    return count


@leaf
def _copy_state(state: Floats, satellite: Satellite) -> None:
    for k in range(8):
        satellite.state[k] = state[k]


@leaf
def _locate(
    satellite: Satellite,
    orbits: Any,
    history: Table[SatelliteHistory],
    request: Request,
    scratch: Floats,
    expired: bool,
) -> None:
    """Write the state at transmission: a time that follows from the pseudorange, or else the light time."""
    former_toe = 0.0
    for k in range(len(history)):
        if history[k].sat == satellite.sat:
            former_toe = history[k].toe
            break
    satellite.orbit, former_row = choose_orbit(orbits, satellite.sat, request.orbit_time, former_toe, expired)
    if satellite.orbit >= 0:
        satellite.unhealthy_bands = unhealthy_bands(orbits, satellite.orbit, request.orbit_time)
    if satellite.has_own_state:  # the ephemeris then serves only for health, and for a GLONASS channel
        return
    if satellite.orbit < 0:
        satellite.reason = NO_EPHEMERIS if satellite.orbit == NO_ORBIT else UNHEALTHY
        return
    orbit = orbits[satellite.orbit]
    state = scratch[SCRATCH : SCRATCH + 8]
    if satellite.pseudorange_m:
        clock_s = orbit.clock[0] + orbit.clock[1] * (request.week * WEEK_S + request.tow - orbit.toc)
        sent = request.tow - satellite.pseudorange_m / SPEED_OF_LIGHT_MPS - clock_s
    else:
        guess = request.tow - (_TYPICAL_RANGE_M + request.clock_m) / SPEED_OF_LIGHT_MPS
        satellite_state(orbit, request.week, guess, state, scratch)
        sent = request.tow - (_distance(state, request.position) + request.clock_m) / SPEED_OF_LIGHT_MPS
    satellite_state(orbit, request.week, sent, state, scratch)
    _copy_state(state, satellite)
    satellite.reason = USED if math.isfinite(state[0] + state[3]) else NO_EPHEMERIS
    satellite.expired = expired
    satellite.orbit_variance = orbit_variance(orbit, request.orbit_time)
    satellite.toe = orbit.toe
    if former_toe != orbit.toe:
        satellite.orbit_step_unknown = former_row < 0
        if former_row >= 0:
            former = scratch[SCRATCH + 8 :]
            satellite_state(orbits[former_row], request.week, sent, former, scratch)
            before = _distance(former, request.position) - former[6]
            satellite.orbit_step_m = _distance(state, request.position) - state[6] - before


@leaf
def _distance(state: Floats, position: tuple[float, float, float]) -> float:
    x, y, z = position
    return math.sqrt((state[0] - x) ** 2 + (state[1] - y) ** 2 + (state[2] - z) ** 2)


@leaf
def _find_groups(
    satellites: Table[Satellite], signals: Table[Signal], groups: Table[SignalGroup], count: int
) -> int:
    """Give each signal in use its group's slot, adding groups. Returns their new count."""
    for satellite in satellites:
        kept = 0
        for k in range(satellite.count):
            signal = signals[satellite.signals[k]]
            slot = 0
            while slot < count and groups[slot].id != signal.group:
                slot += 1
            if slot == MAX_GROUPS:
                signal.reason = TOO_MANY
                continue
            groups[slot].id = signal.group
            signal.slot = slot
            count = max(count, slot + 1)
            satellite.signals[kept] = satellite.signals[k]
            kept += 1
        if satellite.count and not kept:
            satellite.reason = TOO_MANY
        satellite.count = kept
    return count

"""One epoch's satellites: where they were when they sent, and which of their signals are used."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.gnss.atmosphere import L1_HZ
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import (
    BAND_HZ,
    BAND_STRIDE,
    BEIDOU,
    GLONASS,
    GLONASS_CHANNEL_STEP_HZ,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
)
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.broadcast import SCRATCH, Array, satellite_state
from recursive_lsq.gnss.orbits.group_delays import FIRST_BEIDOU_3, group_delay
from recursive_lsq.gnss.orbits.store import NO_ORBIT, choose_orbit, orbit_variance

MAX_SATELLITES = 96  # used in one epoch; the cost grows with the cube
MAX_BANDS = 3  # used of one satellite: a fourth adds states and no accuracy
CN0_RISE_DB = 15.0  # from the horizon to the zenith, for a usual antenna
CODE, DOPPLER, PHASE = range(3)

# Why a signal is not used.
USED, NO_EPHEMERIS, IS_UNHEALTHY, SYSTEM_OFF, BELOW_MASK, NO_FREQUENCY, SPARE, TOO_MANY = range(8)
REASONS = (
    "", "no ephemeris", "unhealthy", "system not selected", "below the elevation mask",
    "unknown carrier frequency", "other signals of the satellite are used", "too many satellites",
)  # fmt: skip

SATELLITE = np.dtype(
    [
        ("sat", "i8"),
        ("reason", "i8"),
        ("count", "i8"),
        ("signals", "i8", (MAX_BANDS,)),  # rows of the signals used, the best first
        ("pseudorange", "f8"),  # any of them; 0 if none
        ("orbit", "i8"),  # its row in the orbits; negative if none
        ("expired", "i8"),  # whether that orbit is used beyond its validity
        ("state", "f8", (8,)),  # as orbits.satellite_state fills it
        ("toe", "f8"),  # of the orbit used; 0 for a caller's own state
        ("orbit_step", "f8"),  # what a change of ephemeris added to the modelled range, m; NaN if unknown
        ("orbit_variance", "f8"),  # what the record's age and stated accuracy add, m²
        # From here on, filled by geometry.observe.
        ("gradient", "f8", (3,)),  # of the range by the receiver's position
        ("rate_gradient", "f8", (3,)),  # of the range rate by the receiver's position
        ("sight", "f8", (3,)),  # unit vector to the satellite, ECEF
        ("enu", "f8", (3,)),  # the same, east, north and up
        ("elevation", "f8"),
        ("troposphere_slant", "f8"),
        ("ionosphere_slant", "f8", (3,)),  # by the vertical delay, and its gradients to the east and north
        ("ionosphere_m", "f8"),  # modelled slant delay at L1
        # From here on, filled by the filter.
        ("track", "i8"),  # its row in the filter's tracks
        ("combined", "f8", (3,)),  # by CODE, DOPPLER, PHASE: the weighted mean of its signals; NaN if none
        ("variance", "f8", (3,)),  # the white part of that mean's error
        ("slow_variance", "f8"),
        ("multipath_variance", "f8"),
        ("ionosphere_variance", "f8"),  # of what the states leave of the slant delay at L1
        ("dispersion", "f8"),  # of the combined pseudorange
        ("predicted", "f8", (3,)),  # the combinations' tests, as in sequential.ROW; `sigma` is 0 if untested
        ("sigma", "f8", (3,)),
        ("w", "f8", (3,)),
        ("weight", "f8", (3,)),
        ("kept", "i8", (3,)),
        ("residual", "f8", (3,)),  # after the update; see learning.fit_rows
        ("fit_variance", "f8", (3,)),
        ("shared", "f8", (3,)),  # what was taken off the residual, as all satellites had it
    ],
)
SIGNAL = np.dtype(
    [
        ("satellite", "i8"),  # row in the satellites
        ("reason", "i8"),
        ("id", "i8"),
        ("flags", "i8"),
        ("group", "i8"),  # signals of one group share the receiver's delay, and learned noise levels
        ("dispersion", "f8"),  # its ionospheric delay over L1's
        ("cn0", "f8"),
        ("delay_sigma", "f8"),  # of the satellite's group delay, m
        (
            "measured",
            "f8",
            (3,),
        ),  # by CODE, DOPPLER, PHASE, in m and m/s, less the group delay; NaN if absent
        ("sigma", "f8", (3,)),  # the receiver's own, likewise
        ("reduced", "f8", (3,)),  # measured less modelled, filled by geometry.observe
        # From here on, filled by the filter.
        ("slot", "i8"),  # its group's row in the filter's groups
        ("value", "f8", (3,)),  # what is combined: reduced, less the estimated delays; for phase, its change
        ("noise", "f8", (3,)),  # learned variance
        ("other", "f8", (3,)),  # variance of what else sets it apart from the satellite's other signals
        ("weight", "f8", (3,)),  # in the combination; 0 if it contradicts the other signals
    ]
)
GROUP_STRIDE = 1024  # group = system * GROUP_STRIDE + signal id, plus OLD_BEIDOU for BeiDou-2
OLD_BEIDOU = 512
_TYPICAL_RANGE_M = 2.3e7
_ENOUGH = 4  # with fewer satellites, expired orbits are better than none
# Attributes from best to worst within a band: open and pilot signals before semi-codeless ones.
_ATTRIBUTE_RANK = np.array([("CWQLXIPSBZDAY".find(chr(64 + k)) + 32) % 32 for k in range(BAND_STRIDE)])
# By system and band, from best to worst: first those whose group delays are broadcast.
_BAND_RANK = np.array(
    [
        [(order.find(str(band)) + 10) % 10 for band in range(10)]
        for order in ("125", "123", "15786", "26175", "1256", "15", "591", "123456789")
    ]
)
_NO_STATES = np.empty((0, 8))


class Sky(NamedTuple):
    satellites: Any  # array of SATELLITE
    signals: Any  # array of SIGNAL, a row for each observation


class Request(NamedTuple):
    """When, and for whom, the satellites are wanted."""

    week: int
    tow: float
    systems: int  # a bit for each system to use
    x: float  # the receiver's position and clock (m), as far as they are known
    y: float
    z: float
    clock: float


def sky_of(epoch: Epoch, orbits: NDArray[np.void], tracks: NDArray[np.void], request: Request) -> Sky:
    given = _NO_STATES if epoch.satellite_states is None else epoch.satellite_states
    return _sky_of(epoch.observations, given, orbits, tracks, request)


@kernel
def _sky_of(observations: Any, given: Array, orbits: Any, tracks: Any, request: Request) -> Sky:
    signals = np.zeros(len(observations), SIGNAL)
    satellites: Any = np.zeros(_number(observations, signals, np.empty(len(signals), np.int64)), SATELLITE)
    sky = Sky(satellites, signals)
    _gather(sky, observations, given)
    scratch, used = np.empty(SCRATCH + 16), 0
    for satellite in satellites:
        satellite.orbit = NO_ORBIT
        if not request.systems >> satellite.sat // SYSTEM_STRIDE & 1:
            satellite.reason = SYSTEM_OFF
        elif used == MAX_SATELLITES:
            satellite.reason = TOO_MANY
        elif satellite.state[0] == 0 and satellite.state[1] == 0 and satellite.state[2] == 0:
            _locate(satellite, orbits, tracks, request, scratch, False)
        used += satellite.reason == USED
    for satellite in satellites:
        if used < _ENOUGH and satellite.reason == NO_EPHEMERIS:
            _locate(satellite, orbits, tracks, request, scratch, True)
    _measure(sky, observations, given, orbits)
    return sky


@leaf
def _number(observations: Any, signals: Any, seen: NDArray[np.int64]) -> int:
    """Point each signal at its satellite's row. Returns how many satellites there are. `seen` is scratch."""
    count = 0
    for i in range(len(observations)):
        row = count - 1
        while row >= 0 and seen[np.uintp(row)] != observations[i].sat:
            row -= 1
        if row < 0:
            row, seen[count], count = count, observations[i].sat, count + 1
        signals[i].satellite = row
    return count


@leaf
def _gather(sky: Sky, observations: Any, given: Array) -> None:
    for i in range(len(observations)):
        satellite = sky.satellites[sky.signals[i].satellite]
        satellite.sat = observations[i].sat
        if satellite.pseudorange == 0 and math.isfinite(observations[i].pseudorange_m):
            satellite.pseudorange = observations[i].pseudorange_m
        if len(given) and math.isfinite(given[i, 0]):
            for k in range(8):
                satellite.state[k] = given[i, k]


@leaf
def _locate(
    satellite: Any, orbits: Any, tracks: Any, request: Request, scratch: Array, expired: bool
) -> None:
    """Fill in the state at transmission: a time that follows from the pseudorange, or else the light time."""
    week, now, state = request.week, request.week * WEEK_S + request.tow, scratch[SCRATCH : SCRATCH + 8]
    former_toe = 0.0
    for k in range(len(tracks)):
        if tracks[k].sat == satellite.sat:
            former_toe = tracks[k].toe
            break
    satellite.orbit, former_row = choose_orbit(orbits, satellite.sat, now, former_toe, expired)
    if satellite.orbit < 0:
        satellite.reason = NO_EPHEMERIS if satellite.orbit == NO_ORBIT else IS_UNHEALTHY
        return
    orbit = orbits[satellite.orbit]
    if satellite.pseudorange:
        clock = orbit.clock[0] + orbit.clock[1] * (now - orbit.toc)
        sent = request.tow - satellite.pseudorange / SPEED_OF_LIGHT_MPS - clock
    else:
        satellite_state(
            orbit, week, request.tow - (_TYPICAL_RANGE_M + request.clock) / SPEED_OF_LIGHT_MPS, state, scratch
        )
        sent = request.tow - (_distance(state, request) + request.clock) / SPEED_OF_LIGHT_MPS
    satellite_state(orbit, week, sent, state, scratch)
    for k in range(8):
        satellite.state[k] = state[k]
    satellite.reason = USED if math.isfinite(state[0] + state[3]) else NO_EPHEMERIS
    satellite.expired = expired
    satellite.orbit_variance = orbit_variance(orbit, now)
    satellite.toe = orbit.toe
    if former_toe != orbit.toe:
        satellite.orbit_step = np.nan
        if former_row >= 0:
            former = scratch[SCRATCH + 8 :]
            satellite_state(orbits[former_row], week, sent, former, scratch)
            satellite.orbit_step = (
                _distance(state, request) - _distance(former, request) - state[6] + former[6]
            )


@leaf
def _distance(state: Array, request: Request) -> float:
    return math.sqrt((state[0] - request.x) ** 2 + (state[1] - request.y) ** 2 + (state[2] - request.z) ** 2)


@leaf
def _measure(sky: Sky, observations: Any, states: Array, orbits: Any) -> None:
    """Turn the observations into metres, and list each satellite's best signal on its best bands."""
    for i in range(len(observations)):
        given, signal = observations[i], sky.signals[i]
        satellite = sky.satellites[signal.satellite]
        row = satellite.orbit
        system, number = divmod(satellite.sat, SYSTEM_STRIDE)
        band = given.signal // BAND_STRIDE
        signal.id, signal.flags, signal.cn0 = given.signal, given.flags, given.cn0_dbhz
        old_beidou = system == BEIDOU and number < FIRST_BEIDOU_3
        signal.group = system * GROUP_STRIDE + given.signal + old_beidou * OLD_BEIDOU
        frequency = BAND_HZ[system, band]
        if system == GLONASS and band <= 2:
            frequency += orbits[row].channel * GLONASS_CHANNEL_STEP_HZ[band] if row >= 0 else np.nan
        if given.frequency_hz > 0 and not (system == GLONASS and row >= 0):
            frequency = given.frequency_hz
        wavelength = SPEED_OF_LIGHT_MPS / frequency
        signal.dispersion = (L1_HZ / frequency) ** 2
        delay = 0.0
        if row >= 0:
            delay, signal.delay_sigma = group_delay(orbits[row], given.signal, signal.dispersion)
        elif len(states) and math.isfinite(states[i, 0]):  # the caller's clock holds each signal's own delay
            delay = satellite.state[6] - states[i, 6]
        signal.measured[CODE] = given.pseudorange_m - delay if given.pseudorange_m != 0 else np.nan
        signal.measured[DOPPLER] = -given.doppler_hz * wavelength
        signal.measured[PHASE] = given.phase_cycles * wavelength if given.phase_cycles != 0 else np.nan
        signal.sigma[CODE] = given.pseudorange_sigma_m
        signal.sigma[DOPPLER] = given.doppler_sigma_hz * wavelength
        signal.sigma[PHASE] = given.phase_sigma_cycles * wavelength
        signal.reason = satellite.reason or (SPARE if math.isfinite(frequency) else NO_FREQUENCY)
        if signal.reason == SPARE:
            _offer(satellite, sky.signals, i)
    for satellite in sky.satellites:
        for k in range(satellite.count):
            sky.signals[satellite.signals[k]].reason = USED
        if satellite.reason == USED and satellite.count == 0:
            satellite.reason = NO_FREQUENCY


@leaf
def on_first_band(group: int) -> bool:
    """Whether a group's signals are near 1.57 GHz, where a receiver's delays differ least."""
    band = group % OLD_BEIDOU // BAND_STRIDE
    return band == 1 or (band == 2 and group // GROUP_STRIDE == BEIDOU)


@leaf
def _rank(signal: Any) -> int:
    band, attribute = divmod(signal.id, BAND_STRIDE)
    codeless = not math.isfinite(signal.measured[CODE])
    return int(
        (codeless * 10 + _BAND_RANK[signal.group // GROUP_STRIDE, band]) * 32 + _ATTRIBUTE_RANK[attribute]
    )


@leaf
def _offer(satellite: Any, signals: Any, new: int) -> None:
    """Enter a signal in the satellite's sorted list, which holds one a band."""
    listed, rank = satellite.signals, _rank(signals[new])
    place = satellite.count
    for k in range(satellite.count):
        if signals[listed[k]].id // BAND_STRIDE == signals[new].id // BAND_STRIDE:
            place = k
    if place == satellite.count and place < MAX_BANDS:
        satellite.count += 1
    else:
        place = min(place, MAX_BANDS - 1)
        if rank >= _rank(signals[listed[place]]):
            return
    while place > 0 and rank < _rank(signals[listed[place - 1]]):
        listed[place] = listed[place - 1]
        place -= 1
    listed[place] = new

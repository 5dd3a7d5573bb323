"""What precise products and the geophysical models add to each signal's range.

    code_m  = tide + path delay + both antennas + code bias
    phase_m = tide + path delay + both antennas + phase bias + wavelength * wind-up

A precise clock holds for the ionosphere-free combination of two signals. Where products give no code bias,
the broadcast group delay less that of this combination stands in.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from recursive_lsq.compiled import inner, kernel, leaf
from recursive_lsq.compiled.records import Floats, Integers, Table
from recursive_lsq.gnss.core.signals import (
    BAND_HZ,
    BAND_STRIDE,
    GALILEO,
    GLONASS,
    GLONASS_CHANNEL_STEP_HZ,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
    SYSTEMS,
    signal_id,
)
from recursive_lsq.gnss.corrections.correction import SignalCorrection
from recursive_lsq.gnss.models.antennas import receiver_delay, satellite_offset_delay, satellite_variation
from recursive_lsq.gnss.models.attitude import body_axes, follows_nominal_yaw, sun_angles
from recursive_lsq.gnss.models.relativity import path_delay
from recursive_lsq.gnss.models.vectors import Vector, dot, plus, unit
from recursive_lsq.gnss.models.wind_up import wind_up
from recursive_lsq.gnss.orbits.group_delays import group_delay, may_be_beidou_2
from recursive_lsq.gnss.orbits.store import choose_orbit
from recursive_lsq.gnss.precise.rows import (
    BROADCAST_PHASE_CENTRE,
    FILES,
    FIRST_PHASE_CENTRE,
    SLOTS,
    UNCOVERED,
    AppliedBias,
    LastCovered,
    PreciseSatellite,
    slot_of,
)

# The rows of `vectors` in `fill_sights`, all in ECEF.
POSITION, TIDE, SUN, EAST, NORTH, UP = range(6)


class PreciseSight:
    """One satellite as the receiver sees it."""

    local: Annotated[Floats, 3]  # the direction to it: east, north, up
    body: Annotated[Floats, 3]  # the direction from it, along its own axes
    nadir_deg: float
    common_m: float  # what is the same for all its signals
    clock_offset_m: float  # what its antenna's offset adds in the combination of the clock's signals
    wind_up_cycles: float
    clock_delay_m: float  # the broadcast group delay of that combination
    delay_error_m: float  # products' code bias less the broadcast one, scaled to L1
    delay_error_signal: int  # the signal that showed it, or 0
    orbit: int  # the row of its broadcast record, or negative
    antenna: int
    attitude_known: bool


class EpochRows(NamedTuple):
    """What is known of an epoch's observations."""

    observations: Any
    which: Integers  # each one's row among the satellites, or -1
    biases: Table[AppliedBias]
    satellites: Table[PreciseSatellite]
    sights: Table[PreciseSight]  # by satellite


_L1_HZ = 1575.42e6
_NAMES = {"G": ("1W", "2W"), "R": ("1P", "2P"), "C": ("2I", "6I"), "J": ("1C", "2L"), "I": ("5A", "9A")}
_CLOCK_SIGNALS = np.array([[signal_id(n) for n in _NAMES.get(letter, ("1C", "5Q"))] for letter in SYSTEMS])
_GALILEO_E5B = 7  # the second band of the I/NAV clock
_LONGEST_RANGE_M = 1e9
# With the Sun this near the orbit's plane, a satellite may make its turn either way round.
_DOUBTFUL_TURN_BETA_DEG = 1.2
_UNCALIBRATED_SIGMA_M = 0.15  # what an unknown offset leaves in a range, beyond a constant
_UNCALIBRATED_CODE_SIGMA_M = 0.5  # that constant, which no choice of signals averages away
# Sigmas (m) of code biases.
_SIBLING_SIGMA_M = 0.35
_UNKNOWN_SIGMA_M = 4.0
_GLONASS_CHANNELS_SIGMA_M = 1.0  # a receiver delays each channel differently
_BEIDOU_2_SIGMA_M = 0.4  # their code varies with the elevation
# The phase of GPS IIF's L5, and of GLONASS's L3, swings by a decimetre in some hours against the clock's.
_SWINGING_WALK_M2PS = 1e-6
_THIRD_BAND_WALK_M2PS = 2e-8


@kernel
def list_satellites(
    observations: Any, tow: float, satellites: Table[PreciseSatellite], which: Integers
) -> int:
    """Fill and count a row for each satellite that has a pseudorange, and give each observation its row."""
    row_of_slot = np.empty(SLOTS, np.int64)
    for slot in range(SLOTS):
        row_of_slot[slot] = -1
    count = 0
    for k in range(len(observations)):
        slot, distance = slot_of(observations[k].sat), observations[k].pseudorange_m
        if slot >= 0 and row_of_slot[slot] < 0 and 0 < abs(distance) < _LONGEST_RANGE_M:
            row_of_slot[slot] = count
            satellites[count].sat = observations[k].sat
            satellites[count].transmit_tow = tow - distance / SPEED_OF_LIGHT_MPS
            count += 1
    for k in range(len(observations)):
        slot = slot_of(observations[k].sat)
        which[k] = row_of_slot[slot] if slot >= 0 else -1
    return count


@kernel
def fill_sights(
    sights: Table[PreciseSight],
    satellites: Table[PreciseSatellite],
    history: Table[LastCovered],
    antennas: Any,
    antenna_rows: Integers,
    vectors: Floats,
    time: float,
) -> None:
    """Fill the sight of each covered satellite, and bring its history up to this epoch."""
    for k in range(len(satellites)):
        if satellites[k].origin != UNCOVERED:
            slot = slot_of(satellites[k].sat)
            sights[k].antenna = antenna_rows[slot]
            _look(sights[k], satellites[k], history[slot], antennas[antenna_rows[slot]], vectors)
            history[slot].time = time


@leaf
def _row(vectors: Floats, row: int) -> Vector:
    return vectors[row, 0], vectors[row, 1], vectors[row, 2]


@leaf
def _look(
    sight: PreciseSight, satellite: PreciseSatellite, past: LastCovered, antenna: Any, vectors: Floats
) -> None:
    state = satellite.state
    position, velocity = (state[0], state[1], state[2]), (state[3], state[4], state[5])
    receiver, sun = _row(vectors, POSITION), _row(vectors, SUN)
    east, north, up = _row(vectors, EAST), _row(vectors, NORTH), _row(vectors, UP)
    line = unit(plus(position, -1.0, receiver))
    x, y, z = body_axes(position, velocity, sun)
    sight.local[0], sight.local[1], sight.local[2] = dot(line, east), dot(line, north), dot(line, up)
    sight.body[0], sight.body[1], sight.body[2] = -dot(line, x), -dot(line, y), -dot(line, z)
    sight.nadir_deg = math.degrees(math.acos(min(max(sight.body[2], -1.0), 1.0)))
    sight.common_m = path_delay(position, receiver) - dot(line, _row(vectors, TIDE))
    _refer_offsets(sight, satellite, antenna)

    beta_deg, from_midnight_deg = sun_angles(position, velocity, sun)
    radius_m = math.sqrt(dot(position, position))
    sight.attitude_known = follows_nominal_yaw(antenna.yaw_limits, beta_deg, from_midnight_deg, radius_m)
    sight.wind_up_cycles = wind_up(line, x, y, east, north, past.wind_up_cycles)
    other_product = satellite.origin != FILES and past.product != satellite.product
    if past.origin != UNCOVERED and (past.origin != satellite.origin or other_product):
        satellite.broken = True
    if sight.attitude_known and past.turn_in_doubt:
        satellite.broken = True
    past.turn_in_doubt = not sight.attitude_known and abs(beta_deg) < _DOUBTFUL_TURN_BETA_DEG
    past.wind_up_cycles, past.origin, past.product = sight.wind_up_cycles, satellite.origin, satellite.product


@leaf
def _refer_offsets(sight: PreciseSight, satellite: PreciseSatellite, antenna: Any) -> None:
    """Take off the part of the antenna's offset that an orbit of the phase centre already holds."""
    system = satellite.sat // SYSTEM_STRIDE
    first, second = _CLOCK_SIGNALS[system, 0] // BAND_STRIDE, _CLOCK_SIGNALS[system, 1] // BAND_STRIDE
    if satellite.point == BROADCAST_PHASE_CENTRE and system == GALILEO:
        second = _GALILEO_E5B
    first_m, second_m = _offset_delay(sight, antenna, first), _offset_delay(sight, antenna, second)
    sight.clock_offset_m = _ionosphere_free(system, first, second, first_m, second_m)
    if satellite.point == BROADCAST_PHASE_CENTRE:
        sight.common_m -= sight.clock_offset_m
    elif satellite.point == FIRST_PHASE_CENTRE:
        sight.common_m -= first_m
    elif not antenna.calibrated:
        satellite.sigma_m = math.sqrt(satellite.sigma_m**2 + _UNCALIBRATED_SIGMA_M**2)


@leaf
def _offset_delay(sight: PreciseSight, antenna: Any, band: int) -> float:
    return satellite_offset_delay(antenna, band, sight.body[0], sight.body[1], sight.body[2])


@leaf
def _ionosphere_free(system: int, first: int, second: int, first_m: float, second_m: float) -> float:
    ratio = BAND_HZ[system, first] / BAND_HZ[system, second]
    return float(first_m + (first_m - second_m) / (ratio * ratio - 1))


@kernel
def fill_broadcast_delays(rows: EpochRows, orbits: Any, time: float) -> None:
    """Give each sight its broadcast record, and what ties that record's group delays to the precise clock."""
    observations, which, biases, satellites, sights = rows
    for k in range(len(satellites)):
        sight, system = sights[k], satellites[k].sat // SYSTEM_STRIDE
        sight.orbit = choose_orbit(orbits, satellites[k].sat, time, 0.0, True)[0]
        if sight.orbit >= 0:
            first, second = _CLOCK_SIGNALS[system, 0], _CLOCK_SIGNALS[system, 1]
            first_m = _group_delay(orbits[sight.orbit], first)[0]
            second_m = _group_delay(orbits[sight.orbit], second)[0]
            bands = first // BAND_STRIDE, second // BAND_STRIDE
            sight.clock_delay_m = _ionosphere_free(system, bands[0], bands[1], first_m, second_m)
    # The broadcast delays and the products' differ by something that goes with frequency as the ionosphere
    # does.
    for k in range(len(observations)):
        if which[k] < 0 or not biases[k].has_code:
            continue
        sight, signal = sights[which[k]], _signal(observations[k])
        dispersion = _dispersion(observations[k].sat, signal)
        if sight.orbit >= 0 and dispersion > 0 and not 0 < sight.delay_error_signal < signal:
            broadcast_m = _group_delay(orbits[sight.orbit], signal)[0] - sight.clock_delay_m
            sight.delay_error_m, sight.delay_error_signal = (
                (biases[k].code_m - broadcast_m) / dispersion,
                signal,
            )


@leaf
def _signal(observation: Any) -> Any:
    """Widened, since each function that takes it would otherwise be compiled for two widths."""
    return np.int64(observation.signal)


@leaf
def _dispersion(sat: int, signal: int) -> float:
    """The square of L1's frequency over the band's, or 0 if the system has no such band."""
    band = signal // BAND_STRIDE
    frequency = BAND_HZ[sat // SYSTEM_STRIDE, band] if 0 <= band < BAND_HZ.shape[1] else 0.0
    return float((_L1_HZ / frequency) ** 2) if frequency > 0 else 0.0


@inner
def _group_delay(orbit: Any, signal: int) -> tuple[float, float]:
    return group_delay(orbit, signal, _dispersion(orbit.sat, signal))


@kernel
def fill_corrections(
    corrections: Table[SignalCorrection], rows: EpochRows, orbits: Any, antennas: Any, pattern: Any
) -> None:
    """Fill the correction of each covered observation.

    `antennas` are the satellites' calibrations, and `pattern` is the receiver's.
    """
    observations, which, biases, satellites, sights = rows
    for k in range(len(observations)):
        if which[k] < 0 or satellites[which[k]].origin == UNCOVERED:
            continue
        row, satellite, sight = corrections[k], satellites[which[k]], sights[which[k]]
        signal = _signal(observations[k])
        frequency = _frequency(observations[k], orbits, sight.orbit)
        if frequency > 0:
            _copy_state(row, satellite, sight)
            local = sight.local
            shared_m = sight.common_m + receiver_delay(pattern, frequency, local[0], local[1], local[2])
            _set_code_bias(row, satellite.sat, signal, biases[k], sight, orbits)
            _add_satellite_antenna(
                row, satellite, signal // BAND_STRIDE, biases[k], sight, antennas[sight.antenna]
            )
            row.code_m += shared_m
            row.phase_m += (
                shared_m + biases[k].phase_m + sight.wind_up_cycles * SPEED_OF_LIGHT_MPS / frequency
            )


@leaf
def _frequency(observation: Any, orbits: Any, orbit: int) -> float:
    """The carrier's frequency, or 0 if it is not known."""
    system, band = observation.sat // SYSTEM_STRIDE, observation.signal // BAND_STRIDE
    if _dispersion(observation.sat, _signal(observation)) == 0:
        return 0.0
    if observation.frequency_hz > 0:
        return float(observation.frequency_hz)
    if system != GLONASS or band > 2:
        return float(BAND_HZ[system, band])
    if orbit < 0:
        return 0.0
    return float(BAND_HZ[system, band] + orbits[orbit].channel * GLONASS_CHANNEL_STEP_HZ[band])


@leaf
def _copy_state(row: SignalCorrection, satellite: PreciseSatellite, sight: PreciseSight) -> None:
    for k in range(8):
        row.state[k] = satellite.state[k]
    row.covered = row.has_state = row.has_code = True
    row.has_phase = sight.attitude_known
    row.slip = satellite.broken
    row.range_sigma_m, row.range_step_m = satellite.sigma_m, satellite.step_m


@leaf
def _set_code_bias(
    row: SignalCorrection, sat: int, signal: int, bias: AppliedBias, sight: PreciseSight, orbits: Any
) -> None:
    system, band = sat // SYSTEM_STRIDE, signal // BAND_STRIDE
    of_clock = (
        band == _CLOCK_SIGNALS[system, 0] // BAND_STRIDE or band == _CLOCK_SIGNALS[system, 1] // BAND_STRIDE
    )
    if bias.has_code:
        delay, sigma = bias.code_m, bias.code_sigma_m
    elif sight.orbit >= 0:
        delay, sigma = _group_delay(orbits[sight.orbit], signal)
        delay += sight.delay_error_m * _dispersion(sat, signal) - sight.clock_delay_m
        if sight.delay_error_signal:
            sigma = max(sigma, _SIBLING_SIGMA_M)
    else:
        # On the clock's own bands the missing delay looks like ionosphere, which the filter estimates.
        delay, sigma = 0.0, _SIBLING_SIGMA_M if of_clock else _UNKNOWN_SIGMA_M
    by_channel = system == GLONASS and band <= 2
    if by_channel:
        sigma = max(sigma, _GLONASS_CHANNELS_SIGMA_M)
    elif may_be_beidou_2(sat, signal):
        sigma = max(sigma, _BEIDOU_2_SIGMA_M)
    row.code_m, row.code_bias_sigma_m = delay, sigma
    row.integer = bias.integer and not by_channel
    if not of_clock:
        swinging = system <= GLONASS  # GPS or GLONASS
        row.phase_walk_m2ps = _SWINGING_WALK_M2PS if swinging else _THIRD_BAND_WALK_M2PS


@leaf
def _add_satellite_antenna(
    row: SignalCorrection,
    satellite: PreciseSatellite,
    band: int,
    bias: AppliedBias,
    sight: PreciseSight,
    antenna: Any,
) -> None:
    """Biases that were estimated without the antenna contain the difference between its bands' offsets."""
    own_m = _offset_delay(sight, antenna, band)
    row.code_m += own_m if bias.has_code and bias.code_with_antennas else sight.clock_offset_m
    row.phase_m += sight.clock_offset_m if bias.phase_without_antennas else own_m
    row.phase_m += satellite_variation(antenna, band, sight.nadir_deg)
    if not antenna.calibrated:
        row.integer = False
        if satellite.point != BROADCAST_PHASE_CENTRE:
            row.code_bias_sigma_m = max(row.code_bias_sigma_m, _UNCALIBRATED_CODE_SIGMA_M)

"""What a receiver at a given place and velocity should measure of each satellite.

    range = |R(ωτ) s(t - τ) - r(t)| + troposphere - satellite clock

with τ the light time, and R the Earth's turn during it. The range rate is its derivative. The models hold no
receiver clock or bias: those are the filter's states.
"""

import math
from typing import Annotated, NamedTuple

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Table, zeroed
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS, to_geodetic
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, USED, Satellite, Signal
from recursive_lsq.gnss.models.ionosphere import (
    anomaly_weight,
    ionosphere_slant,
    klobuchar_vertical,
    pierce_angle,
    pierce_point,
    share_above,
)
from recursive_lsq.gnss.models.mapping import (
    gradient_mapping,
    hydrostatic_coefficients,
    hydrostatic_mapping,
    wet_coefficients,
    wet_mapping,
    zenith_delays,
)
from recursive_lsq.gnss.models.troposphere import usual_wet_delay

_TROPOSPHERE_SCALE_HEIGHT_M = 7500.0
_SINE_STEP = 1e-4  # for the mapping's derivative

geodetic = leaf(to_geodetic)


class AtmosphereOptions(NamedTuple):
    """Which delays are modelled, and how low a satellite may stand."""

    klobuchar: tuple[float, float, float, float, float, float, float, float]  # alpha, then beta
    geomagnetic: bool  # BeiDou's coefficients go by geographic latitude
    ionosphere: bool
    troposphere: bool
    mask_rad: float


class LinearisationPoint:
    position: Annotated[Floats, 3]  # ECEF
    velocity: Annotated[Floats, 3]
    to_enu: Annotated[Floats, 3, 3]
    latitude: float
    longitude: float
    height: float
    time: float  # GPS seconds since 1980
    zenith_delay_m: float  # of the troposphere, as modelled
    ionosphere_share: float  # of the ionosphere that the signals cross
    anomaly: float  # as `anomaly_weight` gives it


class LineOfSight:
    """The model of one satellite."""

    used: bool  # it has a place and a signal, and stands above the mask
    range_m: float
    rate_mps: float
    gradient: Annotated[Floats, 3]  # of the range by the receiver's position
    rate_gradient: Annotated[Floats, 3]  # of the range rate by the receiver's position
    direction: Annotated[Floats, 3]  # unit vector to the satellite, ECEF
    enu: Annotated[Floats, 3]  # the same, east, north and up
    elevation: float
    troposphere_slant: Annotated[
        Floats, 3
    ]  # by the wet zenith delay, and its gradients to the east and north
    ionosphere_slant: Annotated[Floats, 3]  # by the vertical delay, and its gradients per radian
    ionosphere_slant_rate: float  # of the first of those, 1/s
    ionosphere_m: float  # the slant delay of L1
    ionosphere_rate_mps: float


class EpochModel(NamedTuple):
    position: list[float]
    point: Table[LinearisationPoint]  # one
    sights: Table[LineOfSight]  # a row for each satellite


def model_ranges(
    satellites: Table[Satellite], motion: Floats, options: Table[AtmosphereOptions], time: float
) -> EpochModel:
    """`motion` is the receiver's ECEF position and velocity, and `time` is in GPS seconds since 1980."""
    model = EpochModel(
        motion[:3].tolist(), zeroed(LinearisationPoint, 1), zeroed(LineOfSight, len(satellites))
    )
    _model(satellites, motion, options, time, model.point, model.sights)
    return model


@leaf
def reduced(signal: Signal, sight: LineOfSight, measure: int) -> float:
    """Measured less modelled, for CODE, DOPPLER or PHASE. The ionosphere delays code and advances phase."""
    measured: float = signal.measured[measure]
    if measure == DOPPLER:
        return measured - sight.rate_mps + signal.ionosphere_factor * sight.ionosphere_rate_mps
    delay = signal.ionosphere_factor * sight.ionosphere_m
    return measured - sight.range_m + (-delay if measure == CODE else delay)


@leaf
def write_local_axes(latitude: float, longitude: float, to_enu: Floats) -> None:
    """The matrix that turns an ECEF vector into east, north and up."""
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    to_enu[0, 0], to_enu[0, 1], to_enu[0, 2] = -sin_lon, cos_lon, 0.0
    to_enu[1, 0], to_enu[1, 1], to_enu[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    to_enu[2, 0], to_enu[2, 1], to_enu[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat


@writer
def _model(
    satellites: Table[Satellite],
    motion: Floats,
    atmosphere: Table[AtmosphereOptions],
    time: float,
    points: Table[LinearisationPoint],
    sights: Table[LineOfSight],
) -> None:
    options = atmosphere[0]
    point = points[0]
    for k in range(3):
        point.position[k] = motion[k]
        point.velocity[k] = motion[3 + k]
    point.latitude, point.longitude, point.height = geodetic(motion[0], motion[1], motion[2])
    write_local_axes(point.latitude, point.longitude, point.to_enu)
    point.time = time
    point.ionosphere_share = share_above(point.height) if options.ionosphere else 0.0
    point.anomaly = anomaly_weight(point.latitude, point.longitude, time)
    hydrostatic = wet = 0.0
    if options.troposphere:
        hydrostatic = zenith_delays(point.latitude, point.height)[0]
        wet = usual_wet_delay(point.latitude, point.height, time)
    point.zenith_delay_m = hydrostatic + wet
    dry_shape = hydrostatic_coefficients(point.latitude, time)
    wet_shape = wet_coefficients(point.latitude)

    for i in range(len(satellites)):
        if satellites[i].reason != USED and not satellites[i].toe:
            continue
        sight = sights[i]
        rising = _geometry(satellites[i].state, point, sight)
        sight.used = satellites[i].reason == USED and sight.elevation >= options.mask_rad
        sine = sight.enu[2]
        dry_slant = hydrostatic_mapping(dry_shape, sine, point.height)
        slope = (hydrostatic_mapping(dry_shape, sine + _SINE_STEP, point.height) - dry_slant) / _SINE_STEP
        wet_slant = wet_mapping(wet_shape, sine)
        delay = hydrostatic * dry_slant + wet * wet_slant
        sight.range_m += delay
        sight.rate_mps += point.zenith_delay_m * slope * rising
        for k in range(3):
            sight.gradient[k] = -sight.direction[k] - delay / _TROPOSPHERE_SCALE_HEIGHT_M * point.to_enu[2, k]
        level = max(math.sqrt(sight.enu[0] ** 2 + sight.enu[1] ** 2), 1e-6)
        if options.troposphere:
            tilt = gradient_mapping(sine) / level
            sight.troposphere_slant[0] = wet_slant
            sight.troposphere_slant[1] = tilt * sight.enu[0]
            sight.troposphere_slant[2] = tilt * sight.enu[1]
        if point.ionosphere_share > 0:
            _ionosphere(sight, point, options, level, rising)


@leaf
def _geometry(state: Floats, point: LinearisationPoint, sight: LineOfSight) -> float:
    """Write the range, its rate and the directions. Returns the rate of the sine of the elevation."""
    receiver = point.position
    straight = math.sqrt(
        (state[0] - receiver[0]) ** 2 + (state[1] - receiver[1]) ** 2 + (state[2] - receiver[2]) ** 2
    )
    turn = EARTH_ROTATION_RADPS * straight / SPEED_OF_LIGHT_MPS
    cosine = 1 - turn * turn / 2
    x = cosine * state[0] + turn * state[1]
    y = cosine * state[1] - turn * state[0]
    velocity = (cosine * state[3] + turn * state[4], cosine * state[4] - turn * state[3], state[5])
    offset = (x - receiver[0], y - receiver[1], state[2] - receiver[2])
    distance = math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2)
    closing = outward = rising = 0.0
    for k in range(3):
        sight.direction[k] = offset[k] / distance
        closing += sight.direction[k] * (velocity[k] - point.velocity[k])
        outward += sight.direction[k] * velocity[k]
    outward += EARTH_ROTATION_RADPS * (sight.direction[1] * x - sight.direction[0] * y)
    for k in range(3):
        sight.rate_gradient[k] = (closing * sight.direction[k] - velocity[k] + point.velocity[k]) / distance
        rising -= sight.rate_gradient[k] * point.to_enu[2, k]
        for j in range(3):
            sight.enu[k] += point.to_enu[k, j] * sight.direction[j]
    sight.elevation = math.asin(min(max(sight.enu[2], -1.0), 1.0))
    sight.range_m = distance - state[6]
    sight.rate_mps = closing / (1 + outward / SPEED_OF_LIGHT_MPS) - state[7]
    return rising


@leaf
def _ionosphere(
    sight: LineOfSight, point: LinearisationPoint, options: AtmosphereOptions, level: float, rising: float
) -> None:
    """`level` is the cosine of the elevation, and `rising` the rate of its sine."""
    elevation = max(sight.elevation, 0.0)
    reach = pierce_angle(elevation) / level
    east = reach * sight.enu[0]
    north = reach * sight.enu[1]
    latitude, longitude = pierce_point(point.latitude, point.longitude, east, north)
    vertical = klobuchar_vertical(options.klobuchar, options.geomagnetic, latitude, longitude, point.time)
    slant, slope = ionosphere_slant(elevation)
    slant *= point.ionosphere_share
    sight.ionosphere_m = vertical * slant
    sight.ionosphere_slant_rate = point.ionosphere_share * slope / level * rising
    sight.ionosphere_rate_mps = vertical * sight.ionosphere_slant_rate
    sight.ionosphere_slant[0] = slant
    sight.ionosphere_slant[1] = slant * east
    sight.ionosphere_slant[2] = slant * north

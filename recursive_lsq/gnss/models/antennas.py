"""Antenna calibrations on fixed grids, and what they add to a range.

    range to the phase centre = range to the reference point - offset · direction + variation(direction)

at either end, with the direction pointing away from that antenna. A frequency without a calibration takes
that of the nearest one.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf, record_type
from recursive_lsq.gnss.core.signals import BAND_HZ, SYSTEMS
from recursive_lsq.gnss.models.attitude import YAW_LIMITS, yaw_limits
from recursive_lsq.gnss.precise.products import Antenna, AntennaBand

Array = NDArray[np.float64]

_AZIMUTH_STEP_DEG, _AZIMUTHS = 5.0, 73
_ZENITH_STEP_DEG, _ZENITH_ANGLES = 1.0, 91
_NADIR_STEP_DEG, _NADIR_ANGLES = 0.5, 41
_BANDS = BAND_HZ.shape[1]

# One frequency of a receiver's antenna.
RECEIVER_BAND = record_type(
    [
        ("frequency_hz", "<f8"),
        ("offset_m", "<f8", (3,)),  # east, north, up
        ("variations_m", "<f8", (_AZIMUTHS, _ZENITH_ANGLES)),
    ]
)
# A satellite's antenna, by RINEX band.
SATELLITE_ANTENNA = record_type(
    [
        ("calibrated", "<i8"),
        ("yaw_limits", YAW_LIMITS),
        ("offset_m", "<f8", (_BANDS, 3)),  # from the centre of mass, along the body's axes
        ("variations_m", "<f8", (_BANDS, _NADIR_ANGLES)),
    ]
)
# Middling offsets, for satellites without a calibration. Most of GLONASS is of block M, which is off centre.
_USUAL_OFFSET_M = {
    "G": (0.0, 0.0, 1.2),
    "R": (-0.545, 0.0, 2.4),
    "E": (0.0, 0.0, 0.8),
    "C": (0.0, 0.0, 1.4),
    "J": (0.0, 0.0, 3.2),
}


def receiver_pattern(parts: Sequence[Antenna]) -> NDArray[np.void]:
    """A row of RECEIVER_BAND for each calibrated frequency in these parts of one antenna."""
    bands = [(part, band) for part in parts for band in part.bands if not math.isnan(_frequency_hz(band))]
    pattern = np.zeros(len(bands), RECEIVER_BAND)
    for row, (part, band) in zip(pattern, bands, strict=True):
        north, east, up = band.offset_mm
        row["frequency_hz"] = _frequency_hz(band)
        row["offset_m"] = east / 1000, north / 1000, up / 1000
        rows = np.array(
            [_resampled(part, each, _ZENITH_STEP_DEG, _ZENITH_ANGLES) for each in band.variations_mm]
        )
        wanted, given = np.linspace(0, 360, _AZIMUTHS), np.linspace(0, 360, len(rows))
        row["variations_m"] = np.transpose([np.interp(wanted, given, column) for column in rows.T])
    return pattern


def satellite_pattern(system: str, antenna: Antenna | None) -> NDArray[np.void]:
    """One row of SATELLITE_ANTENNA. Without a calibration it has the system's usual offset."""
    pattern = np.zeros(1, SATELLITE_ANTENNA)
    pattern["yaw_limits"] = tuple(yaw_limits(system, antenna.name if antenna else ""))
    bands = [band for band in antenna.bands if not math.isnan(_frequency_hz(band))] if antenna else []
    if antenna is None or not bands:
        pattern["offset_m"][0] = _USUAL_OFFSET_M.get(system, 0.0)
        return pattern
    pattern["calibrated"] = True
    calibrated_hz = np.array([_frequency_hz(band) for band in bands])
    for number, frequency in enumerate(BAND_HZ[SYSTEMS.index(system)]):
        if not math.isnan(frequency):
            band = bands[np.argmin(abs(calibrated_hz - frequency))]
            mean = np.mean(band.variations_mm, axis=0).tolist()
            pattern["offset_m"][0, number] = np.divide(band.offset_mm, 1000)
            pattern["variations_m"][0, number] = _resampled(antenna, mean, _NADIR_STEP_DEG, _NADIR_ANGLES)
    return pattern


def _frequency_hz(band: AntennaBand) -> float:
    return float(BAND_HZ[SYSTEMS.index(band.band[0]), int(band.band[1:])])


def _resampled(antenna: Antenna, variations_mm: list[float], step_deg: float, count: int) -> Array:
    """Variations in metres from an angle of zero on. Beyond the calibrated angles the last value holds."""
    given = antenna.first_angle_deg + antenna.angle_step_deg * np.arange(len(variations_mm))
    return np.array(np.interp(step_deg * np.arange(count), given, variations_mm) / 1000, np.float64)


@kernel
def fill_receiver_delays(pattern: Any, frequencies_hz: Array, directions: Array, delays: Array) -> None:
    """Fill `delays` with the `receiver_delay` of each frequency and its east-north-up unit vector."""
    for k in range(len(delays)):
        east, north, up = directions[k, 0], directions[k, 1], directions[k, 2]
        delays[k] = receiver_delay(pattern, frequencies_hz[k], east, north, up)


@leaf
def receiver_delay(pattern: Any, frequency_hz: float, east: float, north: float, up: float) -> float:
    """What a receiver's antenna adds (m) to the range from its reference point. An empty pattern adds 0."""
    if len(pattern) == 0:
        return 0.0
    nearest = 0
    for k in range(1, len(pattern)):
        if abs(pattern[k].frequency_hz - frequency_hz) < abs(pattern[nearest].frequency_hz - frequency_hz):
            nearest = k
    band = pattern[nearest]
    azimuth = math.degrees(math.atan2(-east, -north)) + 180.0
    zenith = math.degrees(math.atan2(math.sqrt(east * east + north * north), up))
    i, across = _cell(azimuth / _AZIMUTH_STEP_DEG, _AZIMUTHS)
    j, down = _cell(zenith / _ZENITH_STEP_DEG, _ZENITH_ANGLES)
    grid = band.variations_m
    near = grid[i, j] + down * (grid[i, j + 1] - grid[i, j])
    far = grid[i + 1, j] + down * (grid[i + 1, j + 1] - grid[i + 1, j])
    offset = band.offset_m[0] * east + band.offset_m[1] * north + band.offset_m[2] * up
    return float(near + across * (far - near) - offset)


@leaf
def satellite_offset_delay(antenna: Any, band: int, x: float, y: float, z: float) -> float:
    """What the offset adds (m) to the range, for the direction to the receiver along the body's axes."""
    offset = antenna.offset_m
    return float(-(offset[band, 0] * x + offset[band, 1] * y + offset[band, 2] * z))


@leaf
def satellite_variation(antenna: Any, band: int, nadir_deg: float) -> float:
    """What the variation adds (m) to the range at an angle from the nadir."""
    j, share = _cell(nadir_deg / _NADIR_STEP_DEG, _NADIR_ANGLES)
    grid = antenna.variations_m
    return float(grid[band, j] + share * (grid[band, j + 1] - grid[band, j]))


@leaf
def _cell(place: float, count: int) -> tuple[int, float]:
    """The interval of a grid in which a place lies, and how far along it. Any input stays in the grid."""
    inside = min(place, count - 1.0) if place > 0 else 0.0
    index = min(int(inside), count - 2)
    return index, inside - index

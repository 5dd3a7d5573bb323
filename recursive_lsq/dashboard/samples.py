"""Solutions, cut down to what the plots draw."""

import math

import msgspec
import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.frames import EARTH_RADIUS_M, enu_rotation, to_ecef
from recursive_lsq.gnss.core.time import WEEK_S, leap_seconds
from recursive_lsq.streams.messages.outputs import FixType, ModelTest, Solution, Status

MAX_PLOTTED_PARAMETERS = 12
MAX_NAME_CHARACTERS = 80
MAX_MESSAGE_CHARACTERS = 500
_GPS_EPOCH_UNIX_S = 315_964_800
_LAST_WEEK = 100_000  # well inside the years that browsers can print
_MAX_HEIGHT_M = 1e10

# A name, a value and its standard deviation.
Quantity = tuple[str, float, float | None]


class Sample(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """One epoch. A GNSS stream's quantities are east, north, up and speed; a linear one's, its parameters."""

    epoch: int
    time: float | None  # Unix seconds in a GNSS stream, the sender's own in a linear one
    status: Status
    wrss: float
    variance_factor: float | None = None
    test: tuple[float, float] | None = None  # statistic and critical value
    window_test: tuple[float, float] | None = None
    excluded: int = 0
    quantities: tuple[Quantity, ...] = ()
    ellipse: tuple[float, float, float] | None = None  # semi-axes (m) and azimuth (deg)
    satellites: tuple[int, int] | None = None  # used and seen
    position: tuple[float, float, float] | None = None  # latitude, longitude (deg) and height (m)
    protection: tuple[float, float] | None = None  # horizontal and vertical (m)
    dop: tuple[float, float] | None = None  # horizontal and vertical
    fix: FixType = "single"
    ambiguities: int = 0  # those fixed to integers
    correction_age: float | None = None  # seconds
    baseline: float | None = None  # metres
    error: tuple[float, float, float | None] | None = None  # east, north and up of the truth (m)

    @property
    def test_ratio(self) -> float | None:
        """The statistic as a share of its critical value: the test fails above 1."""
        return self.test[0] / self.test[1] if self.test else None


def shortened(text: str, limit: int = MAX_NAME_CHARACTERS) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def is_gnss(solution: Solution) -> bool:
    return isinstance(solution.week, int) and isinstance(solution.tow, float)


def gps_seconds(solution: Solution) -> float:
    return _or_zero(solution.week) * WEEK_S + _or_zero(solution.tow)


def parameters(solution: Solution, limit: int) -> tuple[Quantity, ...]:
    """The first `limit` estimates of a solution."""
    if solution.x is None:
        return ()
    count, covariance = len(solution.x), solution.covariance
    if len(solution.names) != count:
        raise InputError(f"{len(solution.names)} names for {count} estimates")
    if covariance is not None and (len(covariance) != count or any(len(row) != count for row in covariance)):
        raise InputError(f"the covariance of {count} estimates is not {count} by {count}")
    return tuple(
        (shortened(name), value, math.sqrt(max(covariance[k][k], 0.0)) if covariance else None)
        for k, (name, value) in enumerate(zip(solution.names[:limit], solution.x, strict=False))
    )


class LocalMap:
    """An azimuthal equidistant map about an origin: distances and bearings from there are true."""

    def __init__(self, lat_deg: float, lon_deg: float, height_m: float) -> None:
        latitude, longitude = math.radians(lat_deg), math.radians(lon_deg)
        self.origin = (lat_deg, lon_deg, height_m)
        self._centre = np.array(to_ecef(latitude, longitude, height_m))
        self._rotation = enu_rotation(latitude, longitude)

    def project(self, lat_deg: float, lon_deg: float, height_m: float) -> tuple[float, float, float]:
        """East, north and the difference in height, which does not fall away with the Earth's curve."""
        level = to_ecef(math.radians(lat_deg), math.radians(lon_deg), self.origin[2])
        east, north, up = (self._rotation @ (level - self._centre)).tolist()
        across = math.hypot(east, north)
        arc = math.atan2(across, EARTH_RADIUS_M + up)
        stretch = arc * math.hypot(across, EARTH_RADIUS_M + up) / across if across else 1.0
        return east * stretch, north * stretch, height_m - self.origin[2]


class Sampler:
    """Turns one stream's solutions into samples, on a map about its first position."""

    def __init__(self) -> None:
        self.map: LocalMap | None = None

    def sample(self, solution: Solution) -> Sample:
        """Raises `InputError` for a solution that no stream could have made."""
        sample = Sample(
            epoch=solution.epoch,
            time=_given(solution.time),
            status=solution.status,
            wrss=solution.wrss,
            variance_factor=solution.variance_factor,
            test=_test(solution.test),
            window_test=_test(solution.window_test),
            excluded=len(solution.excluded),
        )
        if not is_gnss(solution):
            sample.quantities = parameters(solution, MAX_PLOTTED_PARAMETERS)
            return sample
        sample.time = _unix_time(solution)
        sample.satellites = (solution.satellites_used or 0, solution.satellites_seen or 0)
        sample.protection = _pair(solution.horizontal_protection_m, solution.vertical_protection_m, 4)
        sample.dop = _pair(solution.hdop, solution.vdop, 2)
        sample.fix, sample.ambiguities = solution.fix or "single", solution.ambiguities_fixed or 0
        sample.correction_age = _given(solution.correction_age_s, 2)
        sample.baseline = _given(solution.baseline_m, 4)
        if isinstance(solution.lat_deg, float) and isinstance(solution.lon_deg, float):
            self._place(sample, solution, (solution.lat_deg, solution.lon_deg, _or_zero(solution.height_m)))
        return sample

    def _place(self, sample: Sample, solution: Solution, position: tuple[float, float, float]) -> None:
        if abs(position[0]) > 90 or abs(position[1]) > 360 or abs(position[2]) > _MAX_HEIGHT_M:
            raise InputError(f"latitude, longitude and height {position} are no place near the Earth")
        self.map = self.map or LocalMap(*position)
        east, north, up = self.map.project(*position)
        sample.position = (round(position[0], 9), round(position[1], 9), round(position[2], 4))
        sample.quantities = (
            _rounded("east", east, _given(solution.sigma_east_m)),
            _rounded("north", north, _given(solution.sigma_north_m)),
            _rounded("up", up, _given(solution.sigma_up_m)),
        )
        if isinstance(solution.speed_mps, float):
            sample.quantities += (_rounded("speed", solution.speed_mps, _speed_sigma(solution)),)
        if isinstance(solution.ellipse_major_m, float) and isinstance(solution.ellipse_minor_m, float):
            azimuth = round(_or_zero(solution.ellipse_azimuth_deg), 2)
            sample.ellipse = (round(solution.ellipse_major_m, 4), round(solution.ellipse_minor_m, 4), azimuth)


def _given(value: float | msgspec.UnsetType, decimals: int | None = None) -> float | None:
    if value is msgspec.UNSET:
        return None
    return value if decimals is None else round(value, decimals)


def _pair(
    first: float | msgspec.UnsetType, second: float | msgspec.UnsetType, decimals: int
) -> tuple[float, float] | None:
    if first is msgspec.UNSET or second is msgspec.UNSET:
        return None
    return round(first, decimals), round(second, decimals)


def _or_zero(value: float | msgspec.UnsetType) -> float:
    return _given(value) or 0.0


def _rounded(name: str, value: float, sigma: float | None) -> Quantity:
    return name, round(value, 4), None if sigma is None else round(sigma, 4)


def _test(test: ModelTest | None) -> tuple[float, float] | None:
    if test is None:
        return None
    if test.critical <= 0:
        raise InputError(f"a test's critical value is {test.critical}")
    return test.statistic, test.critical


def _unix_time(solution: Solution) -> float:
    week, tow = solution.week or 0, _or_zero(solution.tow)
    if not (0 <= week <= _LAST_WEEK and 0 <= tow <= WEEK_S):
        raise InputError("week and tow are no GPS time")
    return round(_GPS_EPOCH_UNIX_S + gps_seconds(solution) - leap_seconds(week, tow), 3)


def _speed_sigma(solution: Solution) -> float | None:
    """The velocity's standard deviation along the track, without the east-north correlation."""
    sigma_east = _given(solution.sigma_velocity_east_mps)
    sigma_north = _given(solution.sigma_velocity_north_mps)
    if sigma_east is None or sigma_north is None:
        return None
    heading = math.atan2(_or_zero(solution.velocity_east_mps), _or_zero(solution.velocity_north_mps))
    return math.hypot(sigma_east * math.sin(heading), sigma_north * math.cos(heading))

"""The messages that come out of a stream, as they stand in JSON. No number in them is NaN or infinite."""

from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType

Status = Literal["waiting", "ok", "adapted", "coasting", "unreliable"]
FixType = Literal["single", "differential", "float", "fixed", "precise"]


class ModelTest(msgspec.Struct, gc=False):
    """An overall model test: `statistic` is chi-square with `dof` degrees while the model holds."""

    statistic: float
    dof: int
    critical: float
    passed: bool


class _OutputMessage(msgspec.Struct):
    def to_dict(self) -> dict[str, Any]:
        """The message as its JSON reads."""
        content: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return content


class Solution(_OutputMessage, kw_only=True, tag="solution"):
    """One epoch's estimate. The fields from `week` on belong to GNSS streams, and most need a position."""

    v: Literal[1] = 1
    stream: str
    epoch: int
    status: Status
    names: list[str]
    x: list[float] | None
    covariance: list[list[float]] | None
    wrss: float
    redundancy: int
    variance_factor: float | None
    test: ModelTest | None  # of this epoch before anything was excluded; null without redundancy
    window_test: ModelTest | None = None
    excluded: list[str] = []  # row numbers from 0, or "G08 1C pseudorange"
    reason: str | UnsetType = UNSET  # why the status is waiting, coasting or unreliable
    time: float | UnsetType = UNSET  # of a linear message that gave one
    log_likelihood: float | UnsetType = UNSET  # of a linear epoch's rows, given the earlier epochs

    week: int | UnsetType = UNSET
    tow: float | UnsetType = UNSET
    utc: str | UnsetType = UNSET
    satellites_seen: int | UnsetType = UNSET
    satellites_used: int | UnsetType = UNSET
    satellites: list[str] | UnsetType = UNSET  # those used
    lat_deg: float | UnsetType = UNSET
    lon_deg: float | UnsetType = UNSET
    height_m: float | UnsetType = UNSET  # above the WGS 84 ellipsoid
    velocity_east_mps: float | UnsetType = UNSET
    velocity_north_mps: float | UnsetType = UNSET
    velocity_up_mps: float | UnsetType = UNSET
    speed_mps: float | UnsetType = UNSET  # horizontal
    sigma_east_m: float | UnsetType = UNSET
    sigma_north_m: float | UnsetType = UNSET
    sigma_up_m: float | UnsetType = UNSET
    sigma_velocity_east_mps: float | UnsetType = UNSET
    sigma_velocity_north_mps: float | UnsetType = UNSET
    sigma_velocity_up_mps: float | UnsetType = UNSET
    ellipse_major_m: float | UnsetType = UNSET  # semi-axes of the 95% horizontal ellipse
    ellipse_minor_m: float | UnsetType = UNSET
    ellipse_azimuth_deg: float | UnsetType = UNSET  # of the major axis, clockwise from north, 0 to 180
    horizontal_protection_m: float | UnsetType = UNSET
    vertical_protection_m: float | UnsetType = UNSET
    gdop: float | UnsetType = UNSET  # the DOPs need four satellites
    pdop: float | UnsetType = UNSET
    hdop: float | UnsetType = UNSET
    vdop: float | UnsetType = UNSET
    fix: FixType | UnsetType = UNSET
    fix_reason: str | UnsetType = UNSET  # why a stream with a base or products has no better kind of fix
    base: str | UnsetType = UNSET  # the base station's name
    base_id: int | UnsetType = UNSET  # its RTCM reference station ID
    baseline_m: float | UnsetType = UNSET
    correction_age_s: float | UnsetType = UNSET
    ambiguities_fixed: int | UnsetType = UNSET
    success_rate: float | UnsetType = UNSET  # the probability that those integers are all right
    zenith_delay_m: float | UnsetType = UNSET  # of the troposphere, with precise products
    sigma_zenith_delay_m: float | UnsetType = UNSET


class Residual(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """One observation's test. `predicted`, `sigma` and `mdb` are in `unit`, and absent where untestable."""

    name: str  # as in `Solution.excluded`
    used: bool
    reason: str | None = None  # why it was not used
    predicted: float | None = None
    sigma: float | None = None
    w: float | None = None
    mdb: float | None = None
    unit: str | None = None
    sat: str | None = None
    signal: str | None = None
    kind: Literal["pseudorange", "doppler", "phase"] | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    cn0_dbhz: float | None = None


class VarianceComponent(msgspec.Struct, kw_only=True, gc=False):
    """A learned noise level: the sigma of one kind of observation at one signal strength, 45° up."""

    system: str  # its RINEX letter; C2 for the second generation of BeiDou
    signal: str
    kind: Literal["pseudorange", "doppler", "phase"]
    cn0_dbhz: float
    sigma: float
    unit: str


class Residuals(_OutputMessage, kw_only=True, tag="residuals"):
    v: Literal[1] = 1
    stream: str
    epoch: int
    observations: list[Residual]
    variance_components: list[VarianceComponent] = []


class Event(_OutputMessage, kw_only=True, tag="event"):
    """Something that happened to a stream. `kind` is a snake_case word for programs, `message` for people."""

    v: Literal[1] = 1
    stream: str
    epoch: int  # the epoch it belongs to or, between epochs, the last one solved
    kind: str
    message: str
    observations: list[str] = []  # those it concerns, as in `Solution.excluded`
    hypothesis: Literal["single", "several", "reflection"] | UnsetType = UNSET  # of a GNSS outlier


Output = Solution | Residuals | Event

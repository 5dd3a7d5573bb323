"""The message that carries precise products into a stream. Its times are GPS time."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from recursive_lsq.gnss.orbits.ephemeris import SecondsOfWeek, Week

MAX_SATELLITES = 700  # in one sample
MAX_RECORDS = 1024  # of each kind in one message
MAX_ANGLES = 181  # in a row of an antenna's variations
MAX_AZIMUTHS = 361
MAX_INTERVAL_S = 3600.0
MAX_SIGNALS = 64  # of one satellite
MAX_BIAS_M = 1e5
OPEN_END_S = 1e10  # stands for "no limit" in a period of validity

ORBIT_SAMPLES = 10  # in one interpolation
CLOCK_SAMPLES = 10  # past ones, from which a clock's noise is judged
CLOCK_GAP_S = 300.0  # a clock is interpolated across this, or across one interval if that is longer
CODE_BIAS_LIFE_S = 31 * 86400.0  # code biases are steady enough to serve this long after their period

_Satellite = Annotated[str, Meta(pattern=r"^[GRECJSI](0[1-9]|[1-9][0-9])$(?!\n)")]
_Satellites = Annotated[list[_Satellite], Meta(max_length=MAX_SATELLITES)]
_Signal = Annotated[str, Meta(pattern=r"^[1-9][A-Z]$(?!\n)")]
_Product = Annotated[str, Meta(max_length=80, description="The same name for all that one solution gave")]
_Model = Annotated[str, Meta(max_length=20, description="The antenna model's name, such as IGS20_2401")]
_Interval = Annotated[float, Meta(gt=0, le=MAX_INTERVAL_S, description="The product's spacing of samples")]
_Coordinate = Annotated[float, Meta(ge=-1e8, le=1e8)]
_Biases = Annotated[
    dict[_Signal, Annotated[float, Meta(ge=-MAX_BIAS_M, le=MAX_BIAS_M)]], Meta(max_length=MAX_SIGNALS)
]
_Millimetres = Annotated[float, Meta(ge=-1e4, le=1e4)]
_Variations = Annotated[list[_Millimetres], Meta(min_length=1, max_length=MAX_ANGLES)]
_Seconds = Annotated[float, Meta(ge=-OPEN_END_S, le=OPEN_END_S, description="GPS seconds since 1980")]


class OrbitSample(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The satellites' centres of mass at one instant, in ECEF."""

    product: _Product
    week: Week
    tow: SecondsOfWeek
    interval_s: _Interval
    sats: _Satellites
    position_m: list[tuple[_Coordinate, _Coordinate, _Coordinate]]
    sigma_m: list[Annotated[float, Meta(ge=0, le=1e5, description="The stated accuracy; 0 if unknown")]] = []
    manoeuvred: _Satellites = []  # since the previous sample
    predicted: _Satellites = []
    antenna_model: _Model = ""

    def __post_init__(self) -> None:
        if len(self.position_m) != len(self.sats) or len(self.sigma_m) not in (0, len(self.sats)):
            raise ValueError("position_m and sigma_m need one entry for each of sats")


class ClockSample(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The satellites' clock offsets at one instant, without the periodic relativistic term."""

    product: _Product
    week: Week
    tow: SecondsOfWeek
    interval_s: _Interval
    sats: _Satellites
    offset_s: list[Annotated[float, Meta(ge=-0.1, le=0.1)]]
    jumped: _Satellites = []  # since the previous sample
    predicted: _Satellites = []

    def __post_init__(self) -> None:
        if len(self.offset_s) != len(self.sats):
            raise ValueError("offset_s needs one entry for each of sats")


class SignalBiases(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What one satellite adds to each signal's observations, by RINEX band and attribute."""

    product: _Product
    sat: _Satellite
    valid_from_s: _Seconds
    valid_until_s: _Seconds
    code_m: _Biases = {}
    phase_m: _Biases = {}
    # Whether they were estimated with each frequency's own antenna offset. Otherwise they contain it.
    antennas_applied: bool = False


class AntennaBand(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """An antenna's calibration on one frequency."""

    band: Annotated[str, Meta(pattern=r"^[GRECJSI]0[1-9]$(?!\n)", description="As in ANTEX, such as G01")]
    offset_mm: tuple[_Millimetres, _Millimetres, _Millimetres]  # north, east, up; a satellite's x, y, z
    # One row, or rows for evenly spaced azimuths from 0 to 360 degrees. Columns are zenith or nadir angles.
    variations_mm: Annotated[list[_Variations], Meta(min_length=1, max_length=MAX_AZIMUTHS)]

    def __post_init__(self) -> None:
        if len({len(row) for row in self.variations_mm}) > 1:
            raise ValueError("the rows of variations_mm must be equally long")


class Antenna(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A receiver's or a satellite's antenna. Its bands may be spread over several messages."""

    name: Annotated[str, Meta(min_length=1, max_length=40, description="Type and radome, or the block")]
    sat: _Satellite | None = None
    valid_from_s: _Seconds = -OPEN_END_S
    valid_until_s: _Seconds = OPEN_END_S
    model: _Model = ""
    first_angle_deg: Annotated[float, Meta(ge=0, le=90)] = 0.0
    angle_step_deg: Annotated[float, Meta(ge=0.01, le=180)]
    bands: Annotated[list[AntennaBand], Meta(min_length=1, max_length=63)]


class ProductsMessage(msgspec.Struct, kw_only=True, tag="products", forbid_unknown_fields=True):
    """Precise orbits, clocks, signal biases and antenna calibrations, ahead of the epochs that need them."""

    v: Literal[1] = 1
    orbits: Annotated[list[OrbitSample], Meta(max_length=MAX_RECORDS)] = []
    clocks: Annotated[list[ClockSample], Meta(max_length=MAX_RECORDS)] = []
    biases: Annotated[list[SignalBiases], Meta(max_length=MAX_RECORDS)] = []
    antennas: Annotated[list[Antenna], Meta(max_length=MAX_RECORDS)] = []


def orbit_reach(interval_s: float) -> float:
    """How far (s) before or after an instant the samples may lie that interpolate an orbit."""
    return (ORBIT_SAMPLES + 2) * interval_s  # at a product's edge they all lie on one side


def clock_reach(interval_s: float) -> float:
    """How far (s) before an instant the samples may lie that interpolate a clock."""
    return (CLOCK_SAMPLES + 1) * interval_s + CLOCK_GAP_S


def antenna_key(name: str) -> str:
    """Type and radome with one space between them, however the name was spaced. No radome means NONE."""
    text = name.strip().upper()
    if len(text) == 20 and " " not in text:  # a type of 16 characters touches its radome
        return f"{text[:16]} {text[16:]}"
    words = text.split()
    if not words:
        return ""
    return " ".join(words if len(words) > 1 and len(words[-1]) == 4 else [*words, "NONE"])


def without_radome(key: str) -> str:
    """The key of the same antenna with the radome NONE."""
    return f"{key.rpartition(' ')[0]} NONE"

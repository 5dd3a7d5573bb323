"""Broadcast navigation data, in SI units and radians."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from recursive_lsq.gnss.core.time import WEEK_S

Week = Annotated[int, Meta(ge=0, le=9999, description="GPS week, without rollover")]
SecondsOfWeek = Annotated[float, Meta(ge=0, lt=WEEK_S)]
_Angle = Annotated[float, Meta(ge=-7, le=7)]
_Small = Annotated[float, Meta(ge=-1e-2, le=1e-2)]
_Harmonic = Annotated[float, Meta(ge=-1e4, le=1e4)]
_Clock = Annotated[float, Meta(ge=-0.1, le=0.1)]
_Health = Annotated[int, Meta(ge=0, le=0xFFFF, description="0 is healthy; the bits are RINEX 3's")]
_Sent = Annotated[float, Meta(ge=-WEEK_S, le=2 * WEEK_S, description="Seconds from the start of `week`")]
_Position = Annotated[float, Meta(ge=-1e8, le=1e8)]
_Velocity = Annotated[float, Meta(ge=-1e4, le=1e4)]
_Coefficient = Annotated[float, Meta(ge=-1e8, le=1e8)]

# How far from its reference time an orbit is used, by system letter.
VALIDITY_S = {"G": 7260.0, "J": 7260.0, "E": 14400.0, "C": 21600.0, "R": 1860.0}
# And when there are too few satellites without it. A GPS orbit is then good to about 100 m.
REACH_S = VALIDITY_S | {"G": 16 * 3600.0}


class KeplerOrbit(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A GPS, QZSS, Galileo or BeiDou ephemeris.

    Times are in the system's own scale, as broadcast: BeiDou's run 14 s behind GPS time. `week` is that of
    `toe_s`, numbered as GPS weeks are (BeiDou's plus 1356). `toc_s` is the instant nearest to `toe_s`.
    """

    sat: Annotated[str, Meta(pattern=r"^[GJEC](0[1-9]|[1-9][0-9])$")]
    source: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    week: Week
    toe_s: SecondsOfWeek
    toc_s: SecondsOfWeek
    sqrt_a_sqrtm: Annotated[float, Meta(ge=2500, le=8192)]
    eccentricity: Annotated[float, Meta(ge=0, le=0.5)]
    i0_rad: _Angle
    omega0_rad: _Angle  # longitude of the ascending node
    omega_rad: _Angle  # argument of perigee
    m0_rad: _Angle
    delta_n_radps: _Small
    omega_dot_radps: _Small
    i_dot_radps: _Small
    cuc_rad: _Small
    cus_rad: _Small
    crc_m: _Harmonic
    crs_m: _Harmonic
    cic_rad: _Small
    cis_rad: _Small
    af0_s: _Clock
    af1_sps: _Small
    af2_sps2: _Small
    tgd_s: _Small = 0.0  # GPS and QZSS TGD; Galileo BGD(E1, E5a); BeiDou TGD1
    tgd2_s: _Small = 0.0  # Galileo BGD(E1, E5b); BeiDou TGD2
    health: _Health = 0
    accuracy_m: Annotated[float, Meta(ge=-1, le=1e5)] = 0.0  # URA or SISA; 0 unknown; -1 no prediction
    iode: Annotated[int, Meta(ge=0, le=0xFFFF)] = 0
    sent_s: _Sent | None = None


class GlonassOrbit(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A GLONASS ephemeris in PZ-90. Its times are converted to GPS time."""

    sat: Annotated[str, Meta(pattern=r"^R(0[1-9]|[1-9][0-9])$")]
    week: Week
    toe_s: SecondsOfWeek
    position_m: tuple[_Position, _Position, _Position]
    velocity_mps: tuple[_Velocity, _Velocity, _Velocity]
    acceleration_mps2: tuple[_Small, _Small, _Small]
    af0_s: _Clock  # minus tau, as in RINEX
    af1_sps: _Small  # gamma
    channel: Annotated[int, Meta(ge=-7, le=13)]
    health: _Health = 0
    sent_s: _Sent | None = None


class Klobuchar(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Broadcast ionosphere coefficients, in seconds and semicircles."""

    system: Literal["G", "J", "C"]
    alpha: tuple[_Small, _Small, _Small, _Small]
    beta: tuple[_Coefficient, _Coefficient, _Coefficient, _Coefficient]


def usable_from(orbit: KeplerOrbit | GlonassOrbit) -> float:
    """GPS seconds since 1980 from which a filter may want this orbit: when a replay should deliver it."""
    return orbit.week * WEEK_S + orbit.toe_s - REACH_S[orbit.sat[0]]

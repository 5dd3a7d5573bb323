"""Made-up messages that between them call every kernel."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec

from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch, Station
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from recursive_lsq.gnss.precise.products import (
    Antenna,
    AntennaBand,
    ClockSample,
    OrbitSample,
    ProductsMessage,
)
from recursive_lsq.gnss.precise.ssr_message import ClockCorrection, CorrectionsMessage, OrbitCorrection
from recursive_lsq.streams.messages.inputs import (
    EphemerisMessage,
    EpochMessage,
    Message,
    Observation,
    to_epoch,
)
from recursive_lsq.streams.messages.linear import LinearMessage

_WEEK, _TOW = 2300, 345600.0
_EPOCHS = 10  # the tenth reports the variance components
_RANGE_M = 2.2e7
_OUTLIER_M = 500.0

# Near the axis, where the Earth's rotation hardly changes a range; but not on it, where there is no
# longitude.
POSITION_M = 2e4, 0.0, 6356752.0
ANTENNA = "REHEARSAL NONE"


def linear_messages() -> Iterator[Message]:
    yield LinearMessage(A=[[1.0], [1.0]], y=[1.0, 2.0])


def gnss_messages() -> Iterator[Message]:
    yield broadcast_orbits()
    for epoch in range(_EPOCHS):
        observations = [_observation(index, faulty=index == 0 and epoch == _EPOCHS - 2) for index in range(9)]
        # Their ranges are wrong, and a start knows no horizon to hide them behind.
        hidden = ("G30", "R01") if epoch else ()
        observations += [Observation(sat=sat, pseudorange_m=_RANGE_M, doppler_hz=0.0) for sat in hidden]
        yield to_epoch(EpochMessage(week=_WEEK, tow=_TOW + epoch, observations=observations))


def base_messages() -> Iterator[Message]:
    """A rover on its base, with calibrated antennas."""
    yield ProductsMessage(antennas=[_antenna(None)])
    for second in range(2):
        rover = plain_epoch(second)
        yield BaseEpoch(
            msgspec.structs.replace(rover, station=Station(position_m=POSITION_M, antenna=ANTENNA))
        )
        yield rover


def precise_messages() -> Iterator[Message]:
    yield from (broadcast_orbits(), products(), stream_corrections())
    yield from map(plain_epoch, range(2))


def plain_epoch(second: int) -> Epoch:
    observations = [_observation(index, faulty=False) for index in range(9)]
    return to_epoch(EpochMessage(week=_WEEK, tow=_TOW + second, observations=observations))


def products() -> ProductsMessage:
    """For the satellites of `plain_epoch`, which stand still."""
    seen = [_observation(index, faulty=False) for index in range(9)]
    sats = [each.sat for each in seen]
    positions = [each.sat_position_m for each in seen if each.sat_position_m]
    common: dict[str, Any] = {"product": "rehearsal", "week": _WEEK, "interval_s": 30.0, "sats": sats}
    tows = [_TOW + 30.0 * step for step in range(-5, 6)]
    return ProductsMessage(
        orbits=[OrbitSample(tow=tow, position_m=positions, **common) for tow in tows],
        clocks=[ClockSample(tow=tow, offset_s=[0.0] * len(sats), **common) for tow in tows],
        antennas=[_antenna(sat) for sat in (None, *sats)],
    )


def stream_corrections() -> CorrectionsMessage:
    """For the GPS satellite of `broadcast_orbits`."""
    return CorrectionsMessage(
        source="rehearsal",
        week=_WEEK,
        tow=_TOW,
        orbits=(OrbitCorrection(sat="G30", iode=0, offset_m=(0.0, 0.0, 0.0)),),
        clocks=(ClockCorrection(sat="G30", c0_m=0.0),),
    )


def _antenna(sat: str | None) -> Antenna:
    band = AntennaBand(band="G01", offset_mm=(0.0, 0.0, 0.0), variations_mm=[[0.0]])
    return Antenna(name=ANTENNA, sat=sat, angle_step_deg=1.0, bands=[band])


def _observation(index: int, faulty: bool) -> Observation:
    azimuth, elevation = 2.4 * index, 0.3 + 0.14 * index
    flat = _RANGE_M * math.cos(elevation)
    return Observation(
        sat=f"G{index + 1:02d}",
        pseudorange_m=_RANGE_M + 4.0 / math.sin(elevation) + faulty * _OUTLIER_M,  # with some atmosphere
        doppler_hz=0.0,
        phase_cycles=1e8,
        cn0_dbhz=45.0,
        sat_position_m=(
            POSITION_M[0] + flat * math.cos(azimuth),
            flat * math.sin(azimuth),
            POSITION_M[2] + _RANGE_M * math.sin(elevation),
        ),
        sat_velocity_mps=(0.0, 0.0, 0.0),
    )


def broadcast_orbits() -> EphemerisMessage:
    """Two satellites over the equator, and so below the horizon."""
    zeros = {
        field: 0.0 for field in KeplerOrbit.__struct_fields__ if field.endswith(("_rad", "ps", "_m", "ps2"))
    }
    kepler = KeplerOrbit(
        sat="G30", source="LNAV", week=_WEEK, toe_s=_TOW, toc_s=_TOW, sqrt_a_sqrtm=5153.6, eccentricity=0.01,
        af0_s=0.0, **zeros,  # type: ignore[arg-type]
    )  # fmt: skip
    glonass = GlonassOrbit(
        sat="R01", week=_WEEK, toe_s=_TOW, position_m=(2.55e7, 0.0, 0.0), velocity_mps=(0.0, 0.0, 3500.0),
        acceleration_mps2=(0.0, 0.0, 0.0), af0_s=0.0, af1_sps=0.0, channel=1,
    )  # fmt: skip
    return EphemerisMessage(kepler=[kepler], glonass=[glonass])

"""The messages that go into a stream, as they stand in JSON."""

from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import (
    HALF_CYCLE,
    OBSERVATION,
    SATELLITE_STATE_COLUMNS,
    SLIP,
    BaseEpoch,
    Epoch,
    Station,
)
from recursive_lsq.gnss.core.signals import satellite_id, satellite_name, signal_id, signal_name
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar, SecondsOfWeek, Week
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.linear import LinearMessage

MAX_OBSERVATIONS = 1024  # signals an epoch; a receiver that tracks everything has about 250
MAX_ORBITS = 4096  # of each kind in one message

_NAN = float("nan")
_Position = Annotated[float, Meta(ge=-1e9, le=1e9)]
_Velocity = Annotated[float, Meta(ge=-1e5, le=1e5)]
_Latitude = Annotated[float, Meta(ge=-90, le=90)]
_Longitude = Annotated[float, Meta(ge=-180, le=180)]
_Sigma = Annotated[float, Meta(gt=0, le=1e9)]


class Observation(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """One signal of one satellite."""

    sat: Annotated[str, Meta(max_length=8, description="RINEX name, such as G08")]
    signal: Annotated[str, Meta(max_length=2, description="RINEX 3 band and attribute")] = "1C"
    pseudorange_m: Annotated[float, Meta(ge=-1e10, le=1e10)] | None = None
    doppler_hz: Annotated[float, Meta(ge=-1e7, le=1e7, description="Positive on approach")] | None = None
    phase_cycles: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    cn0_dbhz: Annotated[float, Meta(ge=0, le=100)] | None = None
    pseudorange_sigma_m: _Sigma | None = None
    doppler_sigma_hz: _Sigma | None = None
    phase_sigma_cycles: _Sigma | None = None
    frequency_hz: Annotated[float, Meta(ge=1e7, le=1e11)] | None = None
    slip: bool = False
    half_cycle: bool = False
    sat_position_m: tuple[_Position, _Position, _Position] | None = None
    sat_velocity_mps: tuple[_Velocity, _Velocity, _Velocity] | None = None
    sat_clock_m: _Position = 0.0
    sat_clock_drift_mps: _Velocity = 0.0


class EpochMessage(msgspec.Struct, kw_only=True, tag="epoch", forbid_unknown_fields=True):
    """What a receiver measured at one reading of its clock, in GPS time."""

    v: Literal[1] = 1
    week: Week
    tow: SecondsOfWeek
    observations: Annotated[list[Observation], Meta(max_length=MAX_OBSERVATIONS)]
    station: Station | UnsetType = UNSET
    leap_seconds: Annotated[int, Meta(ge=0, le=127, description="GPS time less UTC")] | UnsetType = UNSET
    receiver_fix_deg: tuple[_Latitude, _Longitude] | UnsetType = UNSET


class BaseMessage(EpochMessage, kw_only=True, tag="base"):
    """An epoch of the base station that corrects this stream. `station` gives its position."""


class EphemerisMessage(msgspec.Struct, kw_only=True, tag="ephemeris", forbid_unknown_fields=True):
    """Broadcast orbits and ionosphere coefficients."""

    v: Literal[1] = 1
    kepler: Annotated[list[KeplerOrbit], Meta(max_length=MAX_ORBITS)] = []
    glonass: Annotated[list[GlonassOrbit], Meta(max_length=MAX_ORBITS)] = []
    ionosphere: Annotated[list[Klobuchar], Meta(max_length=8)] = []


WireMessage = (
    EpochMessage
    | BaseMessage
    | EphemerisMessage
    | ProductsMessage
    | CorrectionsMessage
    | LinearMessage
    | Command
)
# What readers produce and a stream takes.
Message = (
    Epoch | BaseEpoch | EphemerisMessage | ProductsMessage | CorrectionsMessage | LinearMessage | Command
)


def to_epoch(message: EpochMessage) -> Epoch:
    given = message.observations
    try:
        rows = [
            (
                satellite_id(o.sat), signal_id(o.signal), o.slip * SLIP + o.half_cycle * HALF_CYCLE,
                o.pseudorange_m, o.doppler_hz, o.phase_cycles, o.cn0_dbhz,
                o.pseudorange_sigma_m, o.doppler_sigma_hz, o.phase_sigma_cycles, o.frequency_hz,
            )
            for o in given
        ]  # fmt: skip
    except InputError as error:
        raise InputError(f"{error} - at `$.observations`") from None
    epoch = Epoch(message.week, message.tow, np.array(rows, OBSERVATION))
    if message.station is not UNSET:
        epoch.station = message.station
    if message.leap_seconds is not UNSET:
        epoch.leap_seconds = message.leap_seconds
    if message.receiver_fix_deg is not UNSET:
        epoch.receiver_fix_deg = message.receiver_fix_deg
    for index, o in enumerate(given):
        if o.sat_position_m is None:
            continue
        if o.sat_velocity_mps is None and o.doppler_hz is not None:
            raise InputError(
                f"Doppler needs sat_velocity_mps with sat_position_m - at `$.observations[{index}]`"
            )
        if epoch.satellite_states is None:
            epoch.satellite_states = np.full((len(given), SATELLITE_STATE_COLUMNS), _NAN)
        velocity = o.sat_velocity_mps or (0.0, 0.0, 0.0)
        epoch.satellite_states[index] = (*o.sat_position_m, *velocity, o.sat_clock_m, o.sat_clock_drift_mps)
    return epoch


def from_epoch(epoch: Epoch, kind: type[EpochMessage] = EpochMessage) -> EpochMessage:
    observations = []
    for satellite, signal, flags, *values in epoch.observations.tolist():
        given = {name: value for name, value in zip(_VALUE_FIELDS, values, strict=True) if value == value}
        observations.append(
            Observation(
                sat=satellite_name(satellite),
                signal=signal_name(signal),
                slip=bool(flags & SLIP),
                half_cycle=bool(flags & HALF_CYCLE),
                **given,
            )
        )
    if epoch.satellite_states is not None:
        for o, (x, y, z, vx, vy, vz, clock, drift) in zip(
            observations, epoch.satellite_states.tolist(), strict=True
        ):
            if x == x:
                o.sat_position_m, o.sat_velocity_mps = (x, y, z), (vx, vy, vz)
                o.sat_clock_m, o.sat_clock_drift_mps = clock, drift
    return kind(
        week=epoch.week,
        tow=epoch.tow,
        observations=observations,
        station=epoch.station or UNSET,
        leap_seconds=UNSET if epoch.leap_seconds is None else epoch.leap_seconds,
        receiver_fix_deg=epoch.receiver_fix_deg or UNSET,
    )


_VALUE_FIELDS = (OBSERVATION.names or ())[3:]

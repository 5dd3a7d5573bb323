"""One epoch's observations, as one array: the hot path makes no Python object for each."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

# One row a signal. NaN stands for "not given".
OBSERVATION = np.dtype(
    [
        ("sat", np.int32),  # signals.satellite_id
        ("signal", np.int16),  # signals.signal_id
        ("flags", np.int16),
        ("pseudorange_m", np.float64),
        ("doppler_hz", np.float64),  # positive when the satellite approaches
        ("phase_cycles", np.float64),  # grows with the range, as in RINEX
        ("cn0_dbhz", np.float64),
        ("pseudorange_sigma_m", np.float64),
        ("doppler_sigma_hz", np.float64),
        ("phase_sigma_cycles", np.float64),
        ("frequency_hz", np.float64),  # NaN: from the band, and the ephemeris's GLONASS channel
    ]
)
# The flags are RINEX's loss-of-lock bits.
SLIP = 1  # lock was lost since the previous epoch
HALF_CYCLE = 2  # the half-cycle ambiguity is open

# A caller's own satellite state: ECEF position (m) and velocity (m/s) at transmission, in the frame of that
# instant, then the clock (m; with relativity and the signal's group delay) and its drift (m/s).
SATELLITE_STATE_COLUMNS = 8

_Coordinate = Annotated[float, Meta(ge=-1e8, le=1e8)]
_BLANK = np.array([(0, 0, 0, *[np.nan] * 8)], OBSERVATION)


def blank_observations(count: int) -> NDArray[np.void]:
    """Rows with nothing given, for a reader to fill."""
    return _BLANK.repeat(count)


class Station(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What a receiver's data say about the receiver."""

    name: Annotated[str, Meta(max_length=200)] = ""  # marker name, mountpoint or stream
    id: Annotated[int, Meta(ge=0, le=4095)] | None = None  # RTCM's reference station ID
    position_m: tuple[_Coordinate, _Coordinate, _Coordinate] | None = None  # antenna reference point, ECEF
    position_source: Annotated[str, Meta(max_length=40)] = ""  # such as "RTCM 1006" or "RINEX header"
    antenna: Annotated[str, Meta(max_length=40)] = ""  # type and radome, as ANTEX spells them
    receiver: Annotated[str, Meta(max_length=40)] = ""  # make and model


class Epoch(msgspec.Struct, eq=False):
    """What a receiver measured at one reading of its clock, in GPS time."""

    week: int
    tow: float
    observations: NDArray[np.void]  # of OBSERVATION, contiguous, in any order
    satellite_states: NDArray[np.float64] | None = None  # a row for each observation; NaN: use the ephemeris
    station: Station | None = None
    leap_seconds: int | None = None  # GPS time less UTC, where the receiver knows better than our table
    # Latitude and longitude that the receiver reports, where it is not sure that these are its measurements.
    receiver_fix_deg: tuple[float, float] | None = None


class BaseEpoch(msgspec.Struct, eq=False):
    """An epoch of a base station, at its place in a rover's input."""

    epoch: Epoch

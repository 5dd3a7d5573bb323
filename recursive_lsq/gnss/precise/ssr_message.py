"""State-space corrections as a message, whether they came as RTCM SSR, IGS SSR or Galileo HAS.

Every correction is in metres and is **added**:

    position = broadcast position + radial e_r + along e_a + cross e_c
    clock    = broadcast clock + c0 + c1 dt + c2 dt² + high-rate clock
    corrected pseudorange or phase = measured + bias

With the broadcast position r and ECEF velocity v, e_a is along v, e_c along r x v, and e_r = e_a x e_c.
RTCM subtracts its orbit corrections and Bias-SINEX its biases, so those have the opposite sign.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.ephemeris import SecondsOfWeek, Week

MAX_SATELLITES = 256  # in each list of one message
MAX_SIGNALS = 32  # of one satellite

OrbitReference = Literal["auto", "phase_centre", "centre_of_mass"]

_Satellite = Annotated[str, Meta(pattern=r"^[GRECJ](0[1-9]|[1-9][0-9])$", max_length=3)]
_Signal = Annotated[str, Meta(pattern=r"^[1-9][A-Z]$", max_length=2, description="RINEX 3 band, attribute")]
_Metres = Annotated[float, Meta(ge=-1000, le=1000)]
_Rate = Annotated[float, Meta(ge=-10, le=10)]
_Seconds = Annotated[float, Meta(ge=0, le=WEEK_S)]
_Listed = Meta(max_length=MAX_SATELLITES)


class _Entry(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class OrbitCorrection(_Entry, kw_only=True, frozen=True):
    """A correction to the broadcast record with the issue of data `iode`.

    That is the IODE of GPS and QZSS LNAV, the IODnav of Galileo I/NAV (or its last eight bits), GLONASS's
    tb, and for BeiDou the reference time in units of 720 s, modulo 240.
    """

    sat: _Satellite
    iode: Annotated[int, Meta(ge=0, le=1023)]
    offset_m: Annotated[tuple[_Metres, _Metres, _Metres], Meta(description="Radial, along and cross track")]
    rate_mps: tuple[_Rate, _Rate, _Rate] = (0.0, 0.0, 0.0)


class ClockCorrection(_Entry, kw_only=True, frozen=True):
    """A correction to the clock of the broadcast record that the orbit correction names."""

    sat: _Satellite
    c0_m: _Metres
    c1_mps: _Rate = 0.0
    c2_mps2: _Rate = 0.0


class HighRateClock(_Entry, kw_only=True, frozen=True):
    """What is added to the latest clock correction."""

    sat: _Satellite
    offset_m: _Metres


class CodeBiases(_Entry, kw_only=True, frozen=True):
    """A satellite's pseudorange biases by signal. They replace the broadcast group delays."""

    sat: _Satellite
    biases_m: Annotated[dict[_Signal, _Metres], Meta(max_length=MAX_SIGNALS)]


class PhaseBias(_Entry, kw_only=True, frozen=True):
    """One signal's carrier phase bias. A change of `discontinuity` starts a new ambiguity."""

    bias_m: _Metres
    discontinuity: Annotated[int, Meta(ge=0, le=15)] = 0
    integer: Annotated[bool, Meta(description="The corrected ambiguity is an integer")] = False
    wide_lane_integer: Annotated[bool, Meta(description="Its wide lanes are integers")] = False


class PhaseBiases(_Entry, kw_only=True, frozen=True):
    """A satellite's carrier phase biases by signal."""

    sat: _Satellite
    biases: Annotated[dict[_Signal, PhaseBias], Meta(max_length=MAX_SIGNALS)]


class RangeAccuracy(_Entry, kw_only=True, frozen=True):
    """The user range accuracy (one sigma) of a corrected satellite."""

    sat: _Satellite
    ura_m: Annotated[float, Meta(ge=0, le=1000)]


class CorrectionsMessage(
    msgspec.Struct, kw_only=True, frozen=True, tag="corrections", forbid_unknown_fields=True
):
    """Corrections to broadcast orbits and clocks, and signal biases, from one source at one GPS time."""

    v: Literal[1] = 1
    source: Annotated[str, Meta(max_length=60, description="Corrections of two sources are never mixed")]
    week: Week
    tow: SecondsOfWeek
    iod_ssr: Annotated[
        int, Meta(ge=0, le=1023, description="Orbits and clocks go together only if it is equal")
    ] = 0
    interval_s: Annotated[
        _Seconds, Meta(description="Time to the next such message; rates count from half of it. 0: unknown")
    ] = 0.0
    valid_s: Annotated[_Seconds, Meta(description="How long after `tow` the message may be used")] = 90.0
    reference: Annotated[OrbitReference, Meta(description="The point that corrected orbits give")] = "auto"
    orbits: Annotated[tuple[OrbitCorrection, ...], _Listed] = ()
    clocks: Annotated[tuple[ClockCorrection, ...], _Listed] = ()
    high_rate_clocks: Annotated[tuple[HighRateClock, ...], _Listed] = ()
    code_biases: Annotated[tuple[CodeBiases, ...], _Listed] = ()
    phase_biases: Annotated[tuple[PhaseBiases, ...], _Listed] = ()
    accuracies: Annotated[tuple[RangeAccuracy, ...], _Listed] = ()
    withdrawn: Annotated[
        tuple[_Satellite, ...], Meta(max_length=MAX_SATELLITES, description="Their corrections end now")
    ] = ()

    @property
    def time(self) -> float:
        """GPS seconds since 1980."""
        return self.week * WEEK_S + self.tow

    @property
    def size(self) -> int:
        """The number of entries, and one for the message itself."""
        lists = self.orbits, self.clocks, self.high_rate_clocks, self.code_biases, self.phase_biases
        return 1 + sum(map(len, lists)) + len(self.accuracies) + len(self.withdrawn)

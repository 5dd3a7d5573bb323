"""What to simulate, and the truth that comes with each epoch."""

import math
from typing import Annotated, Any, Literal, Self

import msgspec
from msgspec import Meta

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.time import WEEK_S

MAX_EPOCHS = 2_000_000  # the track and the clock are held in memory, at about 200 bytes an epoch
MAX_BASES = 16

Motion = Literal["static", "walk", "drive", "random"]
_Seconds = Annotated[float, Meta(ge=0)]
_Level = Annotated[float, Meta(ge=0, le=1e3)]
_Size = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Rate = Annotated[float, Meta(ge=-1e3, le=1e3)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_ChannelBias = Annotated[float, Meta(ge=-10, le=10)]
_ClockOffset = Annotated[float, Meta(ge=-0.1, le=0.1)]
_EpochRate = Annotated[float, Meta(gt=0, le=1000)]


class _Fault(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True, tag_field="kind"):
    start_s: _Seconds = 0.0  # from the first epoch

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class SatelliteFault(_Fault, kw_only=True, frozen=True):
    """Strikes the satellites named in `sats` or, without names, `count` of those in view when it starts."""

    sats: tuple[str, ...] = ()
    count: Annotated[int, Meta(ge=1)] = 1


class Outlier(SatelliteFault, kw_only=True, frozen=True, tag="outlier"):
    """A bias on the pseudorange and, with `rate_mps`, on the range rate."""

    duration_s: _Seconds = 1.0
    size_m: _Size = 50.0
    rate_mps: _Rate = 0.0


class Reflection(SatelliteFault, kw_only=True, frozen=True, tag="reflection"):
    """Only an echo arrives: code and phase are too long, and the signal is weaker."""

    duration_s: _Seconds = 10.0
    size_m: Annotated[float, Meta(ge=0, le=1e6)] = 30.0
    loss_db: Annotated[float, Meta(ge=0, le=25)] = 8.0


class Drift(SatelliteFault, kw_only=True, frozen=True, tag="drift"):
    """A satellite's clock runs away: a ramp on code and phase, and its slope on Doppler."""

    duration_s: _Seconds = 60.0
    rate_mps: _Rate = 0.1


class CycleSlip(SatelliteFault, kw_only=True, frozen=True, tag="cycle_slip"):
    """The first frequency's phase gains whole cycles, and keeps them."""

    cycles: Annotated[int, Meta(ge=-1_000_000, le=1_000_000)] = 5
    flagged: bool = False


class ClockJump(_Fault, kw_only=True, frozen=True, tag="clock_jump"):
    """The receiver's clock steps. Some receivers keep the step out of the phase: `phase = False`."""

    size_s: Annotated[float, Meta(ge=-0.1, le=0.1)] = 1e-3
    phase: bool = True


class Outage(_Fault, kw_only=True, frozen=True, tag="outage"):
    """Only the `keep` highest satellites are received. A `silent` receiver sends no epochs at all."""

    duration_s: _Seconds = 10.0
    keep: Annotated[int, Meta(ge=0)] = 0
    silent: bool = False


class WrongStart(_Fault, kw_only=True, frozen=True, tag="wrong_start"):
    """Every observation is consistent with a place `size_m` to the east."""

    duration_s: _Seconds = 5.0
    size_m: _Size = 1000.0


class ReversedDoppler(_Fault, kw_only=True, frozen=True, tag="reversed_doppler"):
    """Doppler has the wrong sign."""

    duration_s: _Seconds = math.inf


Fault = Outlier | Reflection | Drift | CycleSlip | ClockJump | Outage | WrongStart | ReversedDoppler


class Street(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Buildings on both sides of the route, which block, bend and reflect the signals."""

    height_m: Annotated[float, Meta(ge=0, le=500)] = 25.0  # the mean, above the antenna
    width_m: Annotated[float, Meta(ge=10, le=200)] = 30.0  # the mean, from front to front
    gap_share: _Share = 0.2  # of the lots, which are empty


class BaseStation(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A receiver at a known place, whose epochs come among the rover's."""

    distance_m: Annotated[float, Meta(ge=0, le=500e3)] = 5000.0  # from the rover's start
    azimuth_deg: Annotated[float, Meta(ge=-360, le=360)] = 60.0
    up_m: Annotated[float, Meta(ge=-500, le=5000)] = 0.0  # its height less that of the rover's start
    name: Annotated[str, Meta(max_length=200)] = ""
    announces_position: bool = True
    position_error_m: _Size = 0.0  # the announced position lies this far east of the true one

    latency_s: Annotated[float, Meta(ge=0, le=WEEK_S)] = 0.0
    start_s: _Seconds = 0.0  # only its epochs from `start_s` to before `end_s` are sent
    end_s: _Seconds = math.inf

    # The rest mean what they do in a Scenario. None stands for the rover's value.
    rate_hz: _EpochRate | None = None
    frequencies: Literal[1, 2, 3] | None = None
    other_attributes: bool = False
    pseudorange_sigma_m: _Level = 0.25
    phase_sigma_m: _Level = 0.001
    multipath_sigma_m: _Level = 0.2
    phase_multipath_sigma_m: _Level = 0.002
    glonass_code_bias_m: _ChannelBias = 0.0
    glonass_phase_bias_m: _ChannelBias = 0.0
    slips_per_hour: _Level = 0.0
    unflagged_slip_share: _Share = 0.1
    half_cycle_s: _Level = 0.0
    clock_offset_s: _ClockOffset = 0.0
    clock_drift_mps: _Rate = 0.0
    faults: tuple[Fault, ...] = ()


# The errors that decide whether integers can be fixed, as on a quiet day at middle latitudes.
DEFAULTS_WITH_BASE: dict[str, Any] = {
    "phase": True,
    "frequencies": 2,
    "phase_biases": True,
    "multipath_sigma_m": 0.4,
    "phase_multipath_sigma_m": 0.003,
    "ionosphere_waves_m": 0.15,
    "wet_delay_sigma_m": 0.02,
    "orbit_position_sigma_m": 1.0,
}


class Scenario(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A receiver, its sky and its faults. With one seed, the noise is the same whatever the faults."""

    seed: Annotated[int, Meta(ge=0)] = 0
    duration_s: Annotated[float, Meta(gt=0, le=WEEK_S)] = 300.0
    rate_hz: _EpochRate = 1.0
    week: Annotated[int, Meta(ge=1, le=9997)] = 2400  # with `tow`, the first epoch's time tag
    tow: Annotated[float, Meta(ge=0, lt=WEEK_S)] = 302400.0
    lat_deg: Annotated[float, Meta(ge=-90, le=90)] = 52.0
    lon_deg: Annotated[float, Meta(ge=-180, le=180)] = 4.37
    height_m: Annotated[float, Meta(ge=-500, le=1e4)] = 50.0

    motion: Motion = "drive"
    # Of the "random" motion's white acceleration: on each horizontal axis, and vertically.
    acceleration_psd_m2ps3: tuple[_Level, _Level] = (1.0, 0.01)
    street: Street | None = None

    systems: Annotated[str, Meta(pattern=r"^[GRECJL]+$")] = "GE"
    satellites: Annotated[int, Meta(ge=1)] | None = None  # the most that are tracked at once
    elevation_mask_deg: Annotated[float, Meta(ge=0, lt=90)] = 10.0
    frequencies: Literal[1, 2, 3] = 1
    other_attributes: bool = False  # track other codes in the same bands, such as 5X for 5Q
    pseudorange: bool = True
    doppler: bool = True
    phase: bool = False

    # White noise at 45 dB-Hz. It doubles with every 6 dB less, as a tracking loop's does.
    pseudorange_sigma_m: _Level = 0.5
    doppler_sigma_mps: _Level = 0.02
    phase_sigma_m: _Level = 0.002
    report_sigmas: bool = False
    multipath_sigma_m: _Level = 0.0  # first-order Gauss-Markov, on each pseudorange
    multipath_time_s: Annotated[float, Meta(gt=0)] = 30.0
    orbit_sigma_m: _Level = 0.0  # a constant range error of each satellite's broadcast orbit and clock
    orbit_position_sigma_m: _Level = 0.0  # of each broadcast position, along and across its track

    phase_biases: bool = False  # a fraction of a cycle for each signal, and large first ambiguities
    phase_multipath_sigma_m: _Level = 0.0
    glonass_code_bias_m: _ChannelBias = 0.0  # times the channel's number
    glonass_phase_bias_m: _ChannelBias = 0.0
    slips_per_hour: _Level = 0.0  # of each signal
    unflagged_slip_share: _Share = 0.1  # of those slips, and of the changes of path in a street
    half_cycle_s: _Level = 0.0  # the half-cycle ambiguity stays open this long after a loss of lock

    ionosphere: bool = True
    # The share by which the true delay exceeds the broadcast model's.
    ionosphere_error: Annotated[float, Meta(ge=-1, le=10)] = 0.0
    # Vertical delays at L1: the peak of the equatorial anomaly, and the sigma of travelling disturbances.
    ionosphere_crest_m: Annotated[float, Meta(ge=0, le=100)] = 0.0
    ionosphere_waves_m: Annotated[float, Meta(ge=0, le=100)] = 0.0
    troposphere: bool = True
    wet_delay_sigma_m: Annotated[float, Meta(ge=0, le=1)] = 0.0  # of the zenith delay, over place and time
    receiver_biases: bool = True  # metres between systems, and between frequencies

    clock_offset_s: _ClockOffset = 1e-4
    clock_drift_mps: _Rate = 30.0
    # A temperature-compensated crystal's white and random-walk frequency noise.
    clock_psd_m2ps: _Level = 0.01
    clock_drift_psd_m2ps3: _Level = 0.04

    faults: tuple[Fault, ...] = ()
    bases: Annotated[tuple[BaseStation, ...], Meta(max_length=MAX_BASES)] = ()

    @classmethod
    def with_base(cls, *bases: BaseStation, **fields: Any) -> Self:
        """A rover and its bases, with phases and their usual errors unless `fields` say otherwise."""
        return cls(bases=bases or (BaseStation(),), **DEFAULTS_WITH_BASE | fields)

    @property
    def epochs(self) -> int:
        return max(1, math.ceil(round(self.duration_s * self.rate_hz, 6)))


class ActiveFault(msgspec.Struct, frozen=True):
    kind: str
    sats: tuple[str, ...] = ()


class TrueState(msgspec.Struct, kw_only=True, frozen=True):
    """The receiver at an epoch. Its time is true GPS time: the epoch's tag less the clock's offset."""

    week: int
    tow: float
    position_m: tuple[float, float, float]  # ECEF
    velocity_mps: tuple[float, float, float]
    clock_m: float  # as the first system of "GRECJL" that is present sees it, on its first frequency
    clock_drift_mps: float
    faults: tuple[ActiveFault, ...] = ()

    @property
    def gps_seconds(self) -> float:
        return self.week * WEEK_S + self.tow

    @property
    def state(self) -> tuple[float, ...]:
        """The counterpart of a solution's first eight states."""
        return (*self.position_m, *self.velocity_mps, self.clock_m, self.clock_drift_mps)


Truth = TrueState  # the name that programs already import


def checked(scenario: Scenario) -> Scenario:
    """The scenario, if it is within its limits: constructing a struct checks none."""
    try:
        scenario = msgspec.convert(msgspec.to_builtins(scenario, enc_hook=_plain_number), Scenario)
    except msgspec.ValidationError as error:
        raise InputError(f"scenario: {error}") from None
    base_epochs = sum(scenario.duration_s * (base.rate_hz or scenario.rate_hz) for base in scenario.bases)
    if max(scenario.epochs, base_epochs) > MAX_EPOCHS:
        raise InputError(f"scenario: over {MAX_EPOCHS:,} epochs: lower the duration or the rate")
    if not (scenario.pseudorange or scenario.doppler or scenario.phase):
        raise InputError("scenario: nothing is observed: switch on pseudorange, Doppler or phase")
    if "L" in scenario.systems and not scenario.doppler:
        raise InputError("scenario: low-orbit satellites give Doppler only, and Doppler is switched off")
    if scenario.street and scenario.motion == "random":
        raise InputError("scenario: random motion follows no street: choose static, walk or drive")
    for number, base in enumerate(scenario.bases, 1):
        if base.start_s >= min(base.end_s, scenario.duration_s):
            raise InputError(f"scenario: base {number} sends nothing: its start_s is not before the end")
    return scenario


def _plain_number(value: object) -> object:
    """Loops over numpy arrays hand in numpy's scalars."""
    if hasattr(value, "item"):
        return value.item()
    raise InputError(f"scenario: {value!r} is no number, text or fault")

"""What to simulate, and the truth that comes with each epoch."""

import math
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.time import WEEK_S

MAX_EPOCHS = 2_000_000  # the track and the clock are held in memory, at about 200 bytes an epoch

Motion = Literal["static", "walk", "drive", "random"]
_Seconds = Annotated[float, Meta(ge=0)]
_Level = Annotated[float, Meta(ge=0, le=1e3)]
_Size = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Rate = Annotated[float, Meta(ge=-1e3, le=1e3)]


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


class Scenario(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A receiver, its sky and its faults. With one seed, the noise is the same whatever the faults."""

    seed: Annotated[int, Meta(ge=0)] = 0
    duration_s: Annotated[float, Meta(gt=0, le=WEEK_S)] = 300.0
    rate_hz: Annotated[float, Meta(gt=0, le=1000)] = 1.0
    week: Annotated[int, Meta(ge=1, le=9997)] = 2400  # with `tow`, the first epoch's time tag
    tow: Annotated[float, Meta(ge=0, lt=WEEK_S)] = 302400.0
    lat_deg: Annotated[float, Meta(ge=-90, le=90)] = 52.0
    lon_deg: Annotated[float, Meta(ge=-180, le=180)] = 4.37
    height_m: Annotated[float, Meta(ge=-500, le=1e4)] = 50.0

    motion: Motion = "drive"
    # Of the "random" motion's white acceleration: on each horizontal axis, and vertically.
    acceleration_psd_m2ps3: tuple[_Level, _Level] = (1.0, 0.01)

    systems: Annotated[str, Meta(pattern=r"^[GRECJL]+$")] = "GE"
    satellites: Annotated[int, Meta(ge=1)] | None = None  # the most that are tracked at once
    elevation_mask_deg: Annotated[float, Meta(ge=0, lt=90)] = 10.0
    frequencies: Literal[1, 2] = 1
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

    ionosphere: bool = True
    # The share by which the true delay exceeds the broadcast model's.
    ionosphere_error: Annotated[float, Meta(ge=-1, le=10)] = 0.0
    troposphere: bool = True
    receiver_biases: bool = True  # metres between systems, and between frequencies

    clock_offset_s: Annotated[float, Meta(ge=-0.1, le=0.1)] = 1e-4
    clock_drift_mps: _Rate = 30.0
    # A temperature-compensated crystal's white and random-walk frequency noise.
    clock_psd_m2ps: _Level = 0.01
    clock_drift_psd_m2ps3: _Level = 0.04

    faults: tuple[Fault, ...] = ()

    @property
    def epochs(self) -> int:
        return max(1, math.ceil(round(self.duration_s * self.rate_hz, 6)))


class ActiveFault(msgspec.Struct, frozen=True):
    kind: str
    sats: tuple[str, ...] = ()


class Truth(msgspec.Struct, kw_only=True, frozen=True):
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


def checked(scenario: Scenario) -> Scenario:
    """The scenario, if it is within its limits: constructing a struct checks none."""
    try:
        scenario = msgspec.convert(msgspec.to_builtins(scenario, enc_hook=_plain_number), Scenario)
    except msgspec.ValidationError as error:
        raise InputError(f"scenario: {error}") from None
    if scenario.epochs > MAX_EPOCHS:
        raise InputError(f"scenario: over {MAX_EPOCHS:,} epochs: lower the duration or the rate")
    if not (scenario.pseudorange or scenario.doppler or scenario.phase):
        raise InputError("scenario: nothing is observed: switch on pseudorange, Doppler or phase")
    if "L" in scenario.systems and not scenario.doppler:
        raise InputError("scenario: low-orbit satellites give Doppler only, and Doppler is switched off")
    return scenario


def _plain_number(value: object) -> object:
    """Loops over numpy arrays hand in numpy's scalars."""
    if hasattr(value, "item"):
        return value.item()
    raise InputError(f"scenario: {value!r} is no number, text or fault")

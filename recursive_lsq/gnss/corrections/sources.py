"""The choice among the sources of corrections: a base where there is one, else precise products, else
none."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from recursive_lsq.compiled.records import Booleans, Floats, table_of, zeroed
from recursive_lsq.gnss.core.frames import enu_rotation, to_geodetic
from recursive_lsq.gnss.core.observations import Epoch, Station
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.corrections.base_station import (
    BaseEpochs,
    at_time,
    station_of,
    time_of,
)
from recursive_lsq.gnss.corrections.correction import (
    BASE,
    BROADCAST,
    PRECISE,
    UNCORRECTED,
    Corrections,
)
from recursive_lsq.gnss.filter.snapshot import range_fix
from recursive_lsq.gnss.filter.state import FilterSettings
from recursive_lsq.gnss.measurements.selection import EpochSatellites, Request, select_signals
from recursive_lsq.gnss.measurements.signals import SignalGroup
from recursive_lsq.gnss.models.ranges import AtmosphereOptions, model_ranges
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory

if TYPE_CHECKING:
    from recursive_lsq.gnss.precise.source import PreciseSource

_ENOUGH_SATELLITES = 4
_NO_HISTORY, _NO_GROUPS = zeroed(SatelliteHistory, 0), zeroed(SignalGroup, 0)


class Notice(NamedTuple):
    kind: str
    text: str


class BaseCheck(msgspec.Struct, frozen=True):
    """The base's stated position against a fix from its own pseudoranges."""

    station: Station
    time: float
    offset_m: float = 0.0
    warned: bool = False


class Sources(NamedTuple):
    base: BaseEpochs = BaseEpochs()
    check: BaseCheck | None = None
    precise: "PreciseSource | None" = None  # this one is changed in place
    in_use: int = BROADCAST
    base_position: tuple[float, float, float] | None = None  # of the base in use
    age_s: float = 0.0  # of its epoch


class Choice(NamedTuple):
    corrections: Corrections
    state: Sources  # once the filter has used them
    reason: str = ""  # why a base or products that were given are not used
    station: Station | None = None  # the base, whether or not it is used
    notices: tuple[Notice, ...] = ()


class RoverSetting(NamedTuple):
    """What the rover's epoch is modelled with."""

    position: Floats  # as predicted
    time: float  # GPS seconds since 1980
    orbits: Any
    atmosphere: AtmosphereOptions
    settings: FilterSettings


def choose_corrections(state: Sources, epoch: Epoch, rover: RoverSetting) -> Choice:
    choice = Choice(UNCORRECTED, state)
    if state.base.current or state.base.waiting:
        choice = _from_base(state._replace(base=at_time(state.base, rover.time)), epoch, rover)
    elif rover.settings.config.base:
        choice = choice._replace(reason="no epoch of the base has arrived")
    if state.precise is not None:
        if choice.corrections.source == BROADCAST and state.precise:
            choice = _from_products(choice, state.precise, epoch, rover)
        else:
            state.precise.advance(rover.time)
        notes = tuple(Notice("products", text) for text in state.precise.take_notes())
        choice = choice._replace(notices=choice.notices + notes)
    source = choice.corrections.source
    if source == state.in_use == BROADCAST:
        return choice
    position = choice.station.position_m if source == BASE and choice.station else None
    if source != state.in_use or position != state.base_position:
        # The position stays, as far as the two frames agree.
        offsets = [each.check.offset_m for each in (state, choice.state) if each.check and each.check.warned]
        in_base_frame = BASE in (source, state.in_use)
        sigma = rover.settings.tuning.base_frame_sigma_m + max(offsets, default=0.0) if in_base_frame else 0.0
        sigma += rover.settings.tuning.frame_sigma_m + (
            rover.settings.tuning.base_entry_sigma_m if source == BASE else 0
        )
        choice = choice._replace(corrections=choice.corrections._replace(changed=True, frame_sigma_m=sigma))
    return choice._replace(state=choice.state._replace(in_use=source, base_position=position))


def _from_base(state: Sources, epoch: Epoch, rover: RoverSetting) -> Choice:
    from recursive_lsq.gnss.corrections.differencing import difference  # only a rover pays for its kernel

    settings, tuning, current = rover.settings, rover.settings.tuning, state.base.current
    if current is None:
        ahead_s = time_of(state.base.waiting[0]) - rover.time if state.base.waiting else 0.0
        return Choice(
            UNCORRECTED, state, f"no common epochs: the base's are {ahead_s:.0f} s ahead of the rover's"
        )
    station = station_of(current, settings.config.base_position)
    unused = Choice(UNCORRECTED, state, station=station)
    age_s = rover.time - time_of(current)
    if station.position_m is None:
        return unused._replace(reason="no base position: its data give none, so set base_position")
    if age_s > tuning.max_base_age_s:
        return unused._replace(reason=f"the base's data are too old: over {tuning.max_base_age_s:g} s")

    request = Request(
        current.week, float(current.tow), rover.time, settings.systems, 1.0, station.position_m, 0.0
    )
    sky = select_signals(current, request, rover.orbits, UNCORRECTED.signals, _NO_HISTORY, _NO_GROUPS)
    check, notices = _checked(state.check, station, sky, time_of(current), rover)
    state = state._replace(check=check)
    unused = unused._replace(state=state, notices=notices)
    baseline_m = math.dist(station.position_m, rover.position)
    if check.offset_m > tuning.max_base_offset_m:
        return unused._replace(
            reason=f"the base's position is wrong: its own fix is {check.offset_m:.0f} m away"
        )
    if baseline_m > tuning.max_baseline_m:
        return unused._replace(reason=f"the base is too far: over {tuning.max_baseline_m / 1000:g} km")

    atmosphere = table_of(rover.atmosphere._replace(mask_rad=0.0))
    model = model_ranges(
        sky.satellites, np.array([*station.position_m, 0, 0, 0]), atmosphere, time_of(current)
    )
    signals, partners = difference(epoch, sky, model, state.base.renewed, settings.tuning_table)
    if not _covers_enough(epoch, signals["covered"], state.in_use == BASE):
        return unused._replace(reason="the base and the rover have too few satellites and signals in common")
    if state.precise is not None and state.precise.has_antennas:
        paired = sky.signals[partners[partners >= 0]]
        frequencies, directions = (
            SPEED_OF_LIGHT_MPS / paired["wavelength_m"],
            model.sights["enu"][paired["satellite"]],
        )
        for name, sign in ((_rover_antenna(epoch, settings), 1.0), (station.antenna, -1.0)):
            if name and (delays := state.precise.antenna_delays(name, frequencies, directions)) is not None:
                signals["code_m"][partners >= 0] += sign * delays
                signals["phase_m"][partners >= 0] += sign * delays
    corrections = Corrections(
        source=BASE,
        signals=signals,
        baseline_m=baseline_m,
        height_difference_m=to_geodetic(*rover.position)[2] - model.point[0].height,
        age_s=age_s,
        previous_age_s=state.age_s,
        renewed=state.base.renewed,
    )
    return Choice(
        corrections,
        state._replace(base=state.base._replace(renewed=False), age_s=age_s),
        "",
        station,
        notices,
    )


def _checked(
    check: BaseCheck | None, station: Station, sky: EpochSatellites, time: float, rover: RoverSetting
) -> tuple[BaseCheck, tuple[Notice, ...]]:
    """Say which position a new base has, and compare that with its own fix now and then."""
    assert station.position_m is not None
    tuning = rover.settings.tuning
    notices = []
    name = f"the base {station.name}".strip()
    if check is None or (check.station.position_m, check.station.name) != (station.position_m, station.name):
        check = BaseCheck(station, 0.0)
        place = ", ".join(f"{coordinate:.4f}" for coordinate in station.position_m)
        notices.append(
            Notice("base", f"{name} stands at {place}, from the {station.position_source or 'data'}")
        )
    if abs(time - check.time) >= tuning.base_check_s and (
        fix := range_fix(sky, rover.atmosphere, time, tuning)
    ):
        east, north, up = enu_rotation(*to_geodetic(*fix.position)[:2]) @ (fix.position - station.position_m)
        # The snapshot's own sigmas are generous. With a good geometry they are well inside the limits.
        slack = math.sqrt(np.trace(fix.covariance)) / tuning.base_offset_warning_m[1]
        horizontal, vertical = (limit * max(slack, 1.0) for limit in tuning.base_offset_warning_m)
        far = bool(math.hypot(east, north) > horizontal or abs(up) > vertical)
        offset_m = math.hypot(east, north, up) if far else 0.0
        if far and not check.warned:
            text = f"{name} is {offset_m:.0f} m from its own fix, and every solution may be as far off"
            notices.append(
                Notice("base", f"{text}: check the position from the {station.position_source or 'data'}")
            )
        check = BaseCheck(station, time, offset_m, check.warned or far)
    return check, tuple(notices)


def _from_products(choice: Choice, precise: "PreciseSource", epoch: Epoch, rover: RoverSetting) -> Choice:
    given = precise.corrections(epoch, rover.orbits, rover.position, _rover_antenna(epoch, rover.settings))
    if not _covers_enough(epoch, given["covered"], choice.state.in_use == PRECISE):
        return choice._replace(reason="the precise orbits and clocks cover too few satellites at this time")
    return choice._replace(corrections=Corrections(PRECISE, given))


def _covers_enough(epoch: Epoch, covered: Booleans, in_use: bool) -> bool:
    """A source in use is kept through a stretch in which the rover itself sees little."""
    sats = epoch.observations["sat"]
    count = len(set(sats[covered].tolist()))
    return count >= _ENOUGH_SATELLITES or (in_use and len(set(sats.tolist())) - count < _ENOUGH_SATELLITES)


def _rover_antenna(epoch: Epoch, settings: FilterSettings) -> str:
    return settings.config.antenna or (epoch.station.antenna if epoch.station else "")

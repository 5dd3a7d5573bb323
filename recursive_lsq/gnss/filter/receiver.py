"""A receiver's filter from epoch to epoch: starting, coasting, noticing that it is lost, and recovering."""

import copy
from collections.abc import Iterable
from typing import Any, Self

import msgspec
import numpy as np

from recursive_lsq.compiled.records import Floats, table_of
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.corrections.base_station import with_epoch
from recursive_lsq.gnss.corrections.correction import BASE, UNCORRECTED, Corrections
from recursive_lsq.gnss.corrections.sources import (
    Choice,
    Notice,
    RoverSetting,
    Sources,
    choose_corrections,
)
from recursive_lsq.gnss.filter import snapshot
from recursive_lsq.gnss.filter.epoch import EpochInput, FilteredEpoch, filter_epoch
from recursive_lsq.gnss.filter.ionosphere_change import under_new_model
from recursive_lsq.gnss.filter.position import Position, position_of
from recursive_lsq.gnss.filter.start import blank_state, started
from recursive_lsq.gnss.filter.state import FilterState, atmosphere_of, settings_of
from recursive_lsq.gnss.filter.time_tags import TimeOffset, fix_with_offset
from recursive_lsq.gnss.integrity.status import SATELLITES_FOR_A_FIX, Judgement, judge, why_waiting
from recursive_lsq.gnss.measurements.doppler import has_wrong_sign
from recursive_lsq.gnss.measurements.selection import EpochSatellites, Request, select_signals
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.models.ranges import model_ranges
from recursive_lsq.gnss.orbits.broadcast import ORBIT
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar
from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
from recursive_lsq.gnss.states.layout import ACCELERATION, CLOCK, COUPLED_STATES, DRIFT, POSITION, VELOCITY
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING, Tuning

_IONOSPHERE_PREFERENCE = "GJC"
_NOWHERE = (0.0, 0.0, 0.0)
_SIGN_NOTICES = {
    True: "Doppler contradicts the change of the ranges, so its sign is reversed from now on; "
    'set doppler_sign = "reversed" to say so, or "rinex" to forbid it',
    False: "Doppler has its usual sign again",
}


class ReceiverState(msgspec.Struct):
    """All that a receiver remembers."""

    filter: FilterState
    orbits: Any  # array of ORBIT
    sightings: Floats  # Dopplers gathered for a start without pseudoranges
    klobuchar: Klobuchar | None = None
    sources: Sources = Sources()
    time_offset: TimeOffset = TimeOffset()
    running: bool = False
    week: int = 0
    tow: float = 0.0
    interval_s: float = 0.0
    coasted_s: float = 0.0
    doubts: int = 0  # epochs in a row in which most satellites contradicted the estimate
    still_steps: float = 0.0  # epochs in a row at rest; those closer than a second count in proportion
    misfit_s: float = 0.0  # for which the float ambiguities have been far from all integers
    reversed_doppler: bool = False
    next_klobuchar: Klobuchar | None = None  # for the next epoch on

    def checkpoint(self) -> Self:
        """No array is changed in place, so this copies little."""
        state = copy.copy(self)
        if self.sources.precise is not None:
            state.sources = self.sources._replace(precise=self.sources.precise.copy())
        return state


class EpochResult(msgspec.Struct):
    """What became of one epoch."""

    judgement: Judgement
    sky: EpochSatellites
    notices: list[Notice]
    filtered: FilteredEpoch | None = None  # None while there is no estimate, as are the next two
    choice: Choice | None = None
    position: Position | None = None
    fresh: bool = False  # whether the filter started at this epoch


class Receiver:
    def __init__(
        self, config: GnssConfig, state: ReceiverState | None = None, tuning: Tuning = DEFAULT_TUNING
    ) -> None:
        self.settings = settings_of(config, tuning)
        self.state = state or ReceiverState(blank_state(tuning), empty_table(), snapshot.NO_SIGHTINGS)
        self._set_atmosphere()

    def add_navigation(
        self, orbits: list[KeplerOrbit | GlonassOrbit], ionosphere: Iterable[Klobuchar]
    ) -> None:
        state, rank = self.state, _IONOSPHERE_PREFERENCE.index
        state.orbits = with_orbits(state.orbits, orbits, state.week * WEEK_S + state.tow).view(ORBIT)
        for model in ionosphere:
            latest = state.next_klobuchar or state.klobuchar
            if any(model.alpha) and (latest is None or rank(model.system) <= rank(latest.system)):
                state.next_klobuchar = None if model == state.klobuchar else model

    def add_base(self, epoch: Epoch) -> None:
        sources = self.state.sources
        self.state.sources = sources._replace(base=with_epoch(sources.base, epoch))

    def add_corrections(self, message: Any) -> None:
        """Take precise products, antennas or state-space corrections."""
        from recursive_lsq.gnss.precise.source import PreciseSource  # only a stream that has them pays for it

        precise = self.state.sources.precise
        if precise is None:
            precise = PreciseSource(self.settings.config.orbit_reference)
            self.state.sources = self.state.sources._replace(precise=precise)
        precise.add(message)

    def restart(self) -> None:
        """Forget all but the navigation data and the corrections."""
        old = self.state
        sources = Sources(base=old.sources.base, precise=old.sources.precise)
        blank = blank_state(self.settings.tuning)
        self.state = ReceiverState(
            blank,
            old.orbits,
            snapshot.NO_SIGHTINGS,
            old.klobuchar,
            sources,
            next_klobuchar=old.next_klobuchar,
        )

    def step(self, epoch: Epoch) -> EpochResult:
        state, tuning = self.state, self.settings.tuning
        dt = float((epoch.week - state.week) * WEEK_S + (epoch.tow - state.tow))
        notices: list[Notice] = []
        result = None
        if state.next_klobuchar:
            self._change_ionosphere(epoch)
        if state.running and 0 < dt <= tuning.max_prediction_s:
            result = self._advance(epoch, state.filter, dt, notices)
            if result is None:
                notices.append(
                    Notice("restart", "the estimate broke down: starting again from a snapshot fix")
                )
                state.filter = blank_state(tuning)
            elif result.judgement.doubted and state.doubts + 1 >= tuning.doubted_epochs:
                result = self._recover(epoch, result)
        elif state.running and dt > 2 * state.interval_s > 0:  # not for a log that is merely sparse
            notices.append(Notice("restart", f"no data for {dt:.0f} s: starting again from a snapshot fix"))
        result = result or self._start(epoch, notices)
        state.week = epoch.week
        state.tow = epoch.tow
        state.interval_s = dt if state.running else 0.0
        self._keep(result, dt)
        return result

    def _keep(self, result: EpochResult, dt: float) -> None:
        state, settings, filtered = self.state, self.settings, result.filtered
        state.running = filtered is not None
        if filtered is None or result.choice is None or result.position is None:
            return
        held = result.position.held
        state.filter = filtered.state if held is None else filtered.state.holding(held.states, held.values_m)
        state.sources = result.choice.state
        result.notices += result.choice.notices
        stirred = state.still_steps >= settings.tuning.still_epochs and not filtered.hypotheses.resting
        still = filtered.still and not (settings.static or stirred)
        state.still_steps = state.still_steps + min(dt, 1.0) if still else 0.0
        state.doubts = state.doubts + 1 if result.judgement.doubted else 0
        stale = result.position.misfit > settings.tuning.max_misfit and not filtered.hypotheses.all_slipped
        state.misfit_s = state.misfit_s + min(dt, settings.tuning.stale_float_s / 5) if stale else 0.0
        # Three satellites still give a position, with the clock and the height that have been learned.
        enough = filtered.usage.counts.used >= (1 if settings.static else SATELLITES_FOR_A_FIX - 1)
        state.coasted_s = 0.0 if result.fresh or enough else state.coasted_s + dt
        if state.coasted_s > settings.config.max_coast_s:
            reason = f"no fix for over {settings.config.max_coast_s:g} s: {result.judgement.reason}"
            state.running = False
            result.filtered = result.choice = result.position = None
            result.judgement = Judgement("waiting", reason)
            result.notices.append(Notice("lost", reason))

    def _set_atmosphere(self) -> None:
        self._atmosphere = atmosphere_of(self.settings.config, self.state.klobuchar)
        self._atmosphere_table = table_of(self._atmosphere)

    def _change_ionosphere(self, epoch: Epoch) -> None:
        state, former = self.state, self._atmosphere_table
        state.klobuchar, state.next_klobuchar = state.next_klobuchar, None
        self._set_atmosphere()
        if state.running and state.sources.in_use != BASE:  # with a base, the step is the same at both ends
            motion, time = state.filter.estimates.x[:ACCELERATION], float(epoch.week * WEEK_S + epoch.tow)
            satellites = self._select(epoch, state.filter, state.time_offset.seconds).satellites
            before, after = (
                model_ranges(satellites, motion, atmosphere, time).sights
                for atmosphere in (former, self._atmosphere_table)
            )
            state.filter = under_new_model(state.filter, satellites, before, after)

    def _select(
        self,
        epoch: Epoch,
        old: FilterState,
        offset_s: float,
        position: tuple[float, float, float] = _NOWHERE,
        clock_m: float = 0.0,
        corrections: Corrections = UNCORRECTED,
    ) -> EpochSatellites:
        sign = self.settings.config.doppler_sign
        reverse = sign == "reversed" or (sign == "auto" and self.state.reversed_doppler)
        tow = float(epoch.tow) + offset_s
        request = Request(
            week=epoch.week,
            tow=tow,
            orbit_time=epoch.week * WEEK_S + tow,
            systems=self.settings.systems,
            doppler_sign=-1.0 if reverse else 1.0,
            position=position,
            clock_m=clock_m,
        )
        return select_signals(epoch, request, self.state.orbits, corrections.signals, old.history, old.groups)

    def _advance(
        self, epoch: Epoch, old: FilterState, dt: float, notices: list[Notice]
    ) -> EpochResult | None:
        """Filter the epoch. Returns None if the arithmetic fails."""
        state, settings = self.state, self.settings
        core = old.estimates.x[:COUPLED_STATES].tolist()
        (x, y, z), (vx, vy, vz) = core[POSITION : POSITION + 3], core[VELOCITY : VELOCITY + 3]
        position = (x + vx * dt, y + vy * dt, z + vz * dt)
        motion = np.array([*position, vx, vy, vz])
        clock_m = core[CLOCK] + core[DRIFT] * dt
        offset_s = state.time_offset.seconds
        time = epoch.week * WEEK_S + epoch.tow + offset_s
        rover = RoverSetting(motion[:3], time, state.orbits, self._atmosphere, settings)
        choice = choose_corrections(state.sources, epoch, rover)

        sky = self._select(epoch, old, offset_s, position, clock_m, choice.corrections)
        model = model_ranges(sky.satellites, motion, self._atmosphere_table, time)
        if settings.config.doppler_sign == "auto" and has_wrong_sign(
            sky.satellites, sky.signals, model.sights
        ):
            state.reversed_doppler = not state.reversed_doppler
            notices.append(Notice("doppler_sign", _SIGN_NOTICES[state.reversed_doppler]))
            sky = self._select(epoch, old, offset_s, position, clock_m, choice.corrections)
        given = EpochInput(
            sky=sky,
            model=model,
            corrections=choice.corrections,
            atmosphere=self._atmosphere_table,
            time=time,
            dt=dt,
            resting=dt > 0 and state.still_steps >= settings.tuning.still_epochs,
            time_offset=not state.time_offset.exact,
            stale_float=state.misfit_s >= settings.tuning.stale_float_s,
        )
        filtered = filter_epoch(old, given, settings)
        if filtered is None:
            return None
        result = position_of(filtered, settings)
        return EpochResult(
            judge(filtered, sky, settings, self.state.doubts),
            sky,
            notices,
            filtered,
            choice,
            result,
            fresh=dt == 0,
        )

    def _snapshot(self, epoch: Epoch) -> tuple[snapshot.SnapshotFix | None, TimeOffset]:
        return fix_with_offset(
            lambda offset_s: self._select(epoch, self.state.filter, offset_s),
            self.state.time_offset,
            self._atmosphere,
            float(epoch.week * WEEK_S + epoch.tow),
            self.settings.tuning,
        )

    def _start_at(
        self,
        epoch: Epoch,
        old: FilterState,
        fix: snapshot.SnapshotFix,
        offset: TimeOffset,
        notices: list[Notice],
    ) -> EpochResult | None:
        if offset != self.state.time_offset:
            self.state.time_offset = offset
            notices.append(Notice("time_tags", offset.describe()))
        return self._advance(epoch, started(old, fix, self.settings), 0.0, notices)

    def _start(self, epoch: Epoch, notices: list[Notice]) -> EpochResult:
        state = self.state
        sky = self._select(epoch, state.filter, state.time_offset.seconds)
        fix, offset = self._snapshot(epoch)
        if fix is None and not sky.signals["has"][:, CODE].any():
            state.sightings = snapshot.with_sightings(state.sightings, sky, epoch.week * WEEK_S + epoch.tow)
            fix = snapshot.doppler_fix(state.sightings, self.settings.tuning)
        result = fix and self._start_at(epoch, state.filter, fix, offset, notices)
        if not result:
            return EpochResult(Judgement("waiting", why_waiting(sky)), sky, notices)
        if len(state.filter.groups) and not state.running:
            notices.append(Notice("restart", "recovered from a snapshot fix"))
        state.sightings = snapshot.NO_SIGHTINGS
        return result

    def _recover(self, epoch: Epoch, result: EpochResult) -> EpochResult:
        """Start again if a fix from this epoch alone is sound, and contradicts the filter."""
        assert result.filtered is not None
        tuning, estimates = self.settings.tuning, result.filtered.state.estimates
        if not result.filtered.updated.verdicts.code.tested:
            self.state.filter = blank_state(tuning)
            return self._start(
                epoch, [Notice("restart", "the Dopplers contradict the estimate: starting again")]
            )
        fix, time_offset = self._snapshot(epoch)
        patient = self.state.doubts < tuning.patience_epochs and time_offset == self.state.time_offset
        if fix is None or (patient and fix.redundancy <= fix.excluded):
            return result
        offset = fix.position - estimates.x[:3]
        spread = fix.covariance + estimates.covariance[:3, :3]
        if patient and offset @ np.linalg.solve(spread, offset) < tuning.disagreement:
            return result
        text = f"a snapshot fix {np.linalg.norm(offset):.0f} m away explains the data: starting again from it"
        return (
            self._start_at(epoch, blank_state(tuning), fix, time_offset, [Notice("restart", text)]) or result
        )

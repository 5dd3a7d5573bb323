"""A scenario in, messages and their truth out."""

import copy
import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.core.time import normalise
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from recursive_lsq.simulation.base import announcement, base_scenario
from recursive_lsq.simulation.faults import Injection
from recursive_lsq.simulation.motion import Array, integrated_walk, local_axes, track
from recursive_lsq.simulation.propagation.atmosphere import BROADCAST_IONOSPHERE
from recursive_lsq.simulation.propagation.constellations import Indices
from recursive_lsq.simulation.propagation.irregularities import Irregularities
from recursive_lsq.simulation.propagation.sky import AntennaTrack, Mask, SimulatedSky
from recursive_lsq.simulation.propagation.street import Reception, StreetCanyon
from recursive_lsq.simulation.receiver import SimulatedReceiver
from recursive_lsq.simulation.scenario import (
    BaseStation,
    ClockJump,
    Outage,
    Scenario,
    TrueState,
    WrongStart,
    checked,
)
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message

_RUN_EPOCHS = 256  # computed at once: enough to hide numpy's overhead, few enough to stay in the cache
_SAME_TIME_S = 1e-6


def simulate(scenario: Scenario) -> Iterator[tuple[Message, TrueState | None]]:
    """Each of the rover's epochs with its truth, and the other messages with None.

    An ephemeris message comes just before it is needed, and a base's epoch before the first of the rover's
    that it would reach in time. A scenario that cannot be run raises InputError here, before
    anything is produced.
    """
    return _Simulation(checked(scenario)).messages()


class _Sample(NamedTuple):
    tag_s: float  # from the start
    epoch: Epoch
    truth: TrueState


class _Arrival(NamedTuple):
    time_s: float
    message: BaseEpoch


class _View(NamedTuple):
    """The antenna where the signals place it, and by epoch and satellite what it receives."""

    antenna: AntennaTrack
    elevation: Array
    tracked: Mask
    reception: Reception | None


class _Simulation:
    """The rover and its bases under one sky."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # The order of these draws decides what a seed gives, so new ones go last.
        random = np.random.default_rng(scenario.seed)
        for_rover = random.spawn(4)
        for_sky, *for_bases = random.spawn(1 + len(scenario.bases))
        self._irregularities = Irregularities(scenario, for_sky)
        self._rover = _Observer(scenario, self._irregularities, for_rover)
        bases = [self._base(base, index + 1, for_bases[index]) for index, base in enumerate(scenario.bases)]
        self._arrivals = heapq.merge(*bases, key=lambda arrival: arrival.time_s)
        self._issues: dict[str, int] = {}

    def _base(self, base: BaseStation, number: int, random: np.random.Generator) -> Iterator[_Arrival]:
        scenario = base_scenario(self._scenario, base)
        try:
            observer = _Observer(
                scenario, self._irregularities, random.spawn(4), self._rover.receiver.orbit_error_m
            )
        except InputError as error:
            raise InputError(f"base {number}: {error}") from None
        station = announcement(scenario, base, number)

        def arrivals() -> Iterator[_Arrival]:
            for sample in observer.samples():
                if sample.tag_s + _SAME_TIME_S >= base.end_s:
                    return
                if sample.tag_s + _SAME_TIME_S >= base.start_s:
                    sample.epoch.station = station
                    yield _Arrival(sample.tag_s + base.latency_s, BaseEpoch(sample.epoch))

        return arrivals()

    def messages(self) -> Iterator[tuple[Message, TrueState | None]]:
        arrival = next(self._arrivals, None)
        for sample in self._rover.samples():
            if ephemeris := self._new_ephemeris(sample.tag_s):
                yield ephemeris, None
            while arrival and arrival.time_s <= sample.tag_s + _SAME_TIME_S:
                yield arrival.message, None
                arrival = next(self._arrivals, None)
            yield sample.epoch, sample.truth

    def _new_ephemeris(self, time: float) -> EphemerisMessage | None:
        first = not self._issues
        orbits: list[KeplerOrbit | GlonassOrbit] = []
        for system in self._rover.sky.constellations:
            issue = system.issue_at(time)
            if self._issues.get(system.system) != issue:
                self._issues[system.system] = issue
                orbits += system.broadcast(issue)
        if not orbits and not (first and self._scenario.ionosphere):
            return None
        return EphemerisMessage(
            kepler=[orbit for orbit in orbits if isinstance(orbit, KeplerOrbit)],
            glonass=[orbit for orbit in orbits if isinstance(orbit, GlonassOrbit)],
            ionosphere=[BROADCAST_IONOSPHERE] if self._scenario.ionosphere else [],
        )


class _Observer:
    """One receiver with its track, clock, surroundings and faults."""

    def __init__(
        self,
        scenario: Scenario,
        irregularities: Irregularities,
        randoms: list[np.random.Generator],
        orbit_error_m: Array | None = None,
    ) -> None:
        self._scenario = scenario
        for_clock, for_track, for_receiver, for_street = randoms
        self._injections = [Injection(fault, scenario) for fault in scenario.faults]
        self._obstacles = [each for each in self._injections if isinstance(each.fault, Outage | WrongStart)]
        self._tags = np.arange(scenario.epochs) / scenario.rate_hz
        self._clock = self._draw_clock(for_clock)
        # A receiver samples at round readings of its own clock.
        self._times = self._tags - self._clock[:, 0] / SPEED_OF_LIGHT_MPS
        self._street = None
        if scenario.street:
            self._street = StreetCanyon(scenario, scenario.street, copy.deepcopy(for_track), for_street)
        self._position, self._velocity = track(scenario, self._times, for_track)
        self.sky = SimulatedSky(scenario, irregularities)
        self.receiver = SimulatedReceiver(scenario, self.sky, for_receiver, orbit_error_m)
        for injection in self._injections:
            view = self._view(np.array([injection.first]))
            injection.aim(self.sky, view.elevation[0], view.tracked[0])

    def _draw_clock(self, random: np.random.Generator) -> Array:
        """Offset and drift, by epoch."""
        scenario = self._scenario
        for_drift, for_offset = random.spawn(2)
        wander, rate = integrated_walk(self._tags, np.array([scenario.clock_drift_psd_m2ps3]), for_drift)
        steps = for_offset.normal(0, np.sqrt(scenario.clock_psd_m2ps * np.diff(self._tags, prepend=0.0)))
        offset = scenario.clock_offset_s * SPEED_OF_LIGHT_MPS + scenario.clock_drift_mps * self._tags
        offset += wander[:, 0] + np.cumsum(steps)
        for injection in self._injections:
            if isinstance(injection.fault, ClockJump):
                offset[injection.first :] += injection.fault.size_s * SPEED_OF_LIGHT_MPS
        return np.column_stack([offset, scenario.clock_drift_mps + rate[:, 0]])

    def _view(self, epochs: Indices) -> _View:
        position = self._position[epochs]
        injections = [each for each in self._obstacles if each.touches(epochs)]
        for injection in injections:
            position += np.outer(injection.eastward_m(epochs), local_axes(self._scenario)[0])
        antenna = AntennaTrack.along(self._times[epochs], position, self._velocity[epochs])
        elevation, tracked = self.sky.survey(antenna)
        reception = None
        if self._street:
            reception = self._street.trace(
                self.sky, antenna._replace(position=self._position[epochs]), tracked
            )
            tracked &= reception.received
        for injection in injections:
            injection.obstruct(epochs, elevation, tracked)
        return _View(antenna, elevation, tracked, reception)

    def samples(self) -> Iterator[_Sample]:
        for first in range(0, self._scenario.epochs, _RUN_EPOCHS):
            epochs = np.arange(first, min(first + _RUN_EPOCHS, self._scenario.epochs))
            injections = [each for each in self._injections if each.touches(epochs)]
            for index, epoch in enumerate(self._observe(epochs, injections), first):
                active = [each for each in injections if each.first <= index < each.end]
                if not any(isinstance(each.fault, Outage) and each.fault.silent for each in active):
                    yield _Sample(float(self._tags[index]), epoch, self._truth(index, active))

    def _observe(self, epochs: Indices, injections: list[Injection]) -> Iterator[Epoch]:
        view, receiver = self._view(epochs), self.receiver
        signals = self.sky.signals(view.antenna, view.tracked)
        measured = receiver.measure(signals, view.elevation, view.tracked, self._clock[epochs])
        switched = None
        if self._street and view.reception:
            errors = self._street.errors(view.reception, receiver.wavelengths_m)
            measured.code_m += errors.code_m
            measured.carrier_m += errors.carrier_m
            measured.rate_mps += errors.rate_mps
            measured.cn0_dbhz += errors.cn0_db
            switched = errors.switched
        for injection in injections:
            injection.distort(epochs, measured, receiver.wavelengths_m)
        receiver.tracking.distort(measured, switched)
        rows, present = receiver.report(measured, view.tracked)
        states = signals.states[np.nonzero(present)[:2]].round(4) if self.sky.low_orbit.any() else None
        ends = np.cumsum(present.sum(axis=(1, 2))).tolist()
        for tag, start, end in zip(self._tags[epochs].tolist(), [0, *ends], ends, strict=False):
            week, tow = normalise(self._scenario.week, self._scenario.tow + tag)
            yield Epoch(
                week, tow, rows[start:end].copy(), None if states is None else states[start:end].copy()
            )

    def _truth(self, index: int, active: list[Injection]) -> TrueState:
        week, tow = normalise(self._scenario.week, self._scenario.tow + float(self._times[index]))
        clock_m, drift_mps = self._clock[index].tolist()
        return TrueState(
            week=week,
            tow=tow,
            position_m=tuple(self._position[index].tolist()),
            velocity_mps=tuple(self._velocity[index].tolist()),
            clock_m=clock_m,
            clock_drift_mps=drift_mps,
            faults=tuple(each.label for each in active),
        )

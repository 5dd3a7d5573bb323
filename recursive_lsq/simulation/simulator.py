"""A scenario in, messages and their truth out."""

from collections.abc import Iterator

import numpy as np

from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.gnss.core.time import normalise
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from recursive_lsq.simulation.atmosphere import BROADCAST_IONOSPHERE
from recursive_lsq.simulation.constellations import Indices
from recursive_lsq.simulation.faults import Injection
from recursive_lsq.simulation.motion import Array, integrated_walk, local_axes, track
from recursive_lsq.simulation.receiver import Receiver
from recursive_lsq.simulation.scenario import ClockJump, Outage, Scenario, Truth, WrongStart, checked
from recursive_lsq.simulation.sky import Antenna, Mask, Sky
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message

_RUN_EPOCHS = 256  # computed at once: enough to hide numpy's overhead, few enough to stay in the cache


def simulate(scenario: Scenario) -> Iterator[tuple[Message, Truth | None]]:
    """Each epoch with its truth, and each ephemeris message with None, just before it is needed.

    A scenario that cannot be run raises InputError here, before anything is produced.
    """
    return _Simulation(checked(scenario)).messages()


class _Simulation:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        for_clock, for_track, for_receiver = np.random.default_rng(scenario.seed).spawn(3)
        self._injections = [Injection(fault, scenario) for fault in scenario.faults]
        self._obstacles = [each for each in self._injections if isinstance(each.fault, Outage | WrongStart)]
        self._tags = np.arange(scenario.epochs) / scenario.rate_hz
        self._clock = self._draw_clock(for_clock)
        # A receiver samples at round readings of its own clock.
        self._times = self._tags - self._clock[:, 0] / SPEED_OF_LIGHT_MPS
        self._position, self._velocity = track(scenario, self._times, for_track)
        self._sky = Sky(scenario)
        self._receiver = Receiver(scenario, self._sky, for_receiver)
        self._issues: dict[str, int] = {}
        for injection in self._injections:
            _, elevation, tracked = self._view(np.array([injection.first]))
            injection.aim(self._sky, elevation[0], tracked[0])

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

    def _view(self, epochs: Indices) -> tuple[Antenna, Array, Mask]:
        """The antenna where the signals place it, the satellites' elevations, and which are received."""
        position = self._position[epochs]
        injections = [each for each in self._obstacles if each.touches(epochs)]
        for injection in injections:
            position += np.outer(injection.eastward_m(epochs), local_axes(self._scenario)[0])
        antenna = Antenna.along(self._times[epochs], position, self._velocity[epochs])
        elevation, tracked = self._sky.survey(antenna)
        for injection in injections:
            injection.obstruct(epochs, elevation, tracked)
        return antenna, elevation, tracked

    def messages(self) -> Iterator[tuple[Message, Truth | None]]:
        for first in range(0, self._scenario.epochs, _RUN_EPOCHS):
            epochs = np.arange(first, min(first + _RUN_EPOCHS, self._scenario.epochs))
            injections = [each for each in self._injections if each.touches(epochs)]
            for index, epoch in enumerate(self._observe(epochs, injections), first):
                active = [each for each in injections if each.first <= index < each.end]
                if any(isinstance(each.fault, Outage) and each.fault.silent for each in active):
                    continue
                if ephemeris := self._new_ephemeris(float(self._tags[index])):
                    yield ephemeris, None
                yield epoch, self._truth(index, active)

    def _observe(self, epochs: Indices, injections: list[Injection]) -> Iterator[Epoch]:
        antenna, elevation, tracked = self._view(epochs)
        signals = self._sky.signals(antenna, tracked)
        measured = self._receiver.measure(signals, elevation, tracked, self._clock[epochs])
        for injection in injections:
            injection.distort(epochs, measured, self._receiver.wavelengths_m)
        rows, present = self._receiver.report(measured, tracked)
        states = signals.states[np.nonzero(present)[:2]].round(4) if self._sky.low_orbit.any() else None
        ends = np.cumsum(present.sum(axis=(1, 2))).tolist()
        for tag, start, end in zip(self._tags[epochs].tolist(), [0, *ends], ends, strict=False):
            week, tow = normalise(self._scenario.week, self._scenario.tow + tag)
            yield Epoch(
                week, tow, rows[start:end].copy(), None if states is None else states[start:end].copy()
            )

    def _new_ephemeris(self, time: float) -> EphemerisMessage | None:
        first = not self._issues
        orbits: list[KeplerOrbit | GlonassOrbit] = []
        for system in self._sky.constellations:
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

    def _truth(self, index: int, active: list[Injection]) -> Truth:
        week, tow = normalise(self._scenario.week, self._scenario.tow + float(self._times[index]))
        clock_m, drift_mps = self._clock[index].tolist()
        return Truth(
            week=week,
            tow=tow,
            position_m=tuple(self._position[index].tolist()),
            velocity_mps=tuple(self._velocity[index].tolist()),
            clock_m=clock_m,
            clock_drift_mps=drift_mps,
            faults=tuple(each.label for each in active),
        )

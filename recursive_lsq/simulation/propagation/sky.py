"""The signals that reach a receiver, before any noise or fault."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS, to_geodetic
from recursive_lsq.gnss.core.observations import SATELLITE_STATE_COLUMNS
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEMS, satellite_id, signal_id
from recursive_lsq.simulation.motion import Array
from recursive_lsq.simulation.propagation.atmosphere import L1_HZ, ionosphere_m, troposphere_m
from recursive_lsq.simulation.propagation.constellations import Constellation, Indices, constellation
from recursive_lsq.simulation.propagation.irregularities import Irregularities
from recursive_lsq.simulation.scenario import Scenario

Mask = NDArray[np.bool_]

_HALF_STEP_S = 0.02  # of the central difference that gives rates: good to 0.01 mm/s, low orbits included
_LIGHT_TIME_ITERATIONS = 3  # each divides the error by c over the range rate, at least 40,000
_BAND_COUNTS = {"L": 1, "R": 2}  # few real GLONASS satellites send a third


class AntennaTrack(NamedTuple):
    """A receiver at a run of true times."""

    time: Array
    position: Array
    velocity: Array
    geodetic: Array  # latitude, longitude, height

    @classmethod
    def along(cls, time: Array, position: Array, velocity: Array) -> "AntennaTrack":
        return cls(time, position, velocity, np.array([to_geodetic(*place) for place in position.tolist()]))

    def rows(self, index: Indices) -> "AntennaTrack":
        return AntennaTrack(*(column[index] for column in self))

    def after(self, seconds: float) -> "AntennaTrack":
        return AntennaTrack.along(self.time + seconds, self.position + self.velocity * seconds, self.velocity)

    def direction_to(self, target: Array) -> tuple[Array, Array]:
        """Azimuth and elevation."""
        x, y, z = (target - self.position).T
        (sin_lat, sin_lon), (cos_lat, cos_lon) = np.sin(self.geodetic.T[:2]), np.cos(self.geodetic.T[:2])
        east, outward = cos_lon * y - sin_lon * x, cos_lon * x + sin_lon * y
        north, up = cos_lat * z - sin_lat * outward, cos_lat * outward + sin_lat * z
        return np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))


class ArrivingSignals(NamedTuple):
    """By epoch, satellite and frequency, without the receiver's clock. NaN where not tracked."""

    code_m: Array
    carrier_m: Array
    rate_mps: Array  # of the carrier
    states: Array  # by epoch and satellite, as in `Epoch.satellite_states`


class _Path(NamedTuple):
    common_m: Array  # the range and the troposphere, less the satellite's clock
    ionosphere_m: Array  # at L1
    transmitted_s: Array
    source: Array  # the satellite's position and clock at transmission


class SimulatedSky:
    """The satellites of all of a scenario's systems, numbered in one row."""

    def __init__(self, scenario: Scenario, irregularities: Irregularities) -> None:
        self._scenario, self._irregularities = scenario, irregularities
        systems = [constellation(system, scenario) for system in SYSTEMS if system in scenario.systems]
        bands = slice(scenario.frequencies)
        self.constellations = systems
        self.names = [name for system in systems for name in system.names]
        self.ids = np.array([satellite_id(name) for name in self.names])
        self.low_orbit = np.array([name[0] == "L" for name in self.names])
        self.channels = np.array([channel for system in systems for channel in system.channels])
        signals = np.array([system.signals[bands] for system in systems for _ in system.names])
        self.signal_ids = np.array([[signal_id(signal) for signal in row] for row in signals.tolist()])
        self.other_attribute = signals != [
            system.design.signals[bands] for system in systems for _ in system.names
        ]
        band_counts = np.array([_BAND_COUNTS.get(name[0], 3) for name in self.names])
        self.transmitted = np.arange(scenario.frequencies) < band_counts[:, None]
        self.carriers_hz = np.vstack([system.carriers_hz() for system in systems])[:, bands]
        self._group_delay_m = SPEED_OF_LIGHT_MPS * np.vstack([s.group_delay_s for s in systems])[:, bands]
        self._firsts = np.cumsum([0, *(len(system.names) for system in systems)])
        self._preference = np.random.default_rng(0).random(len(self.names))

    def directions(self, antenna: AntennaTrack) -> tuple[Array, Array]:
        """Azimuths and elevations by epoch and satellite, to the thousandth of a degree or so."""
        blocks = []
        for system in self.constellations:
            epoch, which = np.divmod(np.arange(len(antenna.time) * len(system.names)), len(system.names))
            angles = antenna.rows(epoch).direction_to(system.at(which, antenna.time[epoch])[0])
            blocks.append(np.reshape(angles, (2, len(antenna.time), -1)))
        azimuth, elevation = np.concatenate(blocks, axis=2)
        return azimuth, elevation

    def survey(self, antenna: AntennaTrack) -> tuple[Array, Mask]:
        """Elevations by epoch and satellite, and which are tracked under an open sky."""
        _, elevation = self.directions(antenna)
        tracked = elevation > np.radians(self._scenario.elevation_mask_deg)
        if self._scenario.satellites is not None:
            # A fixed order of preference spreads them over the sky, which keeping the highest would not.
            tracked = best(tracked, self._preference, self._scenario.satellites)
        return elevation, tracked

    def signals(self, antenna: AntennaTrack, tracked: Mask) -> ArrivingSignals:
        code, carrier, rate = np.full((3, *tracked.shape, self._scenario.frequencies), np.nan)
        states = np.full((*tracked.shape, SATELLITE_STATE_COLUMNS), np.nan)
        moments = antenna.after(-_HALF_STEP_S), antenna, antenna.after(_HALF_STEP_S)
        for system, first in zip(self.constellations, self._firsts, strict=False):
            epoch, which = np.nonzero(tracked[:, first : first + len(system.names)])
            column = first + which
            before, now, after = (self._path(system, which, moment.rows(epoch)) for moment in moments)
            dispersion = (L1_HZ / self.carriers_hz[column]) ** 2
            early, middle, late = (p.common_m - dispersion * p.ionosphere_m for p in (before, now, after))
            code[epoch, column] = now.common_m + dispersion * now.ionosphere_m + self._group_delay_m[column]
            carrier[epoch, column] = middle
            rate[epoch, column] = (late - early) / (2 * _HALF_STEP_S)
            if system.system == "L":
                change = (after.source - before.source) / (after.transmitted_s - before.transmitted_s)
                states[epoch, column] = np.hstack(
                    [now.source[:, :3], change[:, :3], now.source[:, 3:], change[:, 3:]]
                )
        return ArrivingSignals(code, carrier, rate, states)

    def _path(self, system: Constellation, which: Indices, antenna: AntennaTrack) -> _Path:
        """Solve the light-time equation in the Earth-fixed frame of the instant of reception."""
        distance = np.zeros(len(which))
        for _ in range(_LIGHT_TIME_ITERATIONS):
            flight_s = distance / SPEED_OF_LIGHT_MPS
            transmitted = antenna.time - flight_s
            position, clock_m = system.at(which, transmitted)
            true = position + self._irregularities.orbit_error_m(system.system, which, position)
            turned = (true[:, 0] + 1j * true[:, 1]) * np.exp(-1j * EARTH_ROTATION_RADPS * flight_s)
            apparent = np.column_stack([turned.real, turned.imag, true[:, 2]])
            distance = np.linalg.norm(apparent - antenna.position, axis=1)
        azimuth, elevation = antenna.direction_to(apparent)
        latitude, longitude, height = antenna.geodetic.T
        scenario = self._scenario
        wet_and_dry = scenario.troposphere * troposphere_m(latitude, height, elevation)
        plasma = ionosphere_m(latitude, longitude, azimuth, elevation, scenario.tow + antenna.time)
        plasma *= scenario.ionosphere * (1 + scenario.ionosphere_error)
        sight = (apparent - antenna.position) / distance[:, None]
        plasma = self._irregularities.ionosphere_m(plasma, antenna.position, sight, antenna.time)
        wet_and_dry += self._irregularities.vapour_m(antenna.position, sight, elevation, antenna.time)
        common = distance + wet_and_dry - clock_m
        return _Path(
            common[:, None], plasma[:, None], transmitted[:, None], np.column_stack([position, clock_m])
        )


def best(candidates: Mask, merit: Array, count: int) -> Mask:
    """In each row, the `count` candidates of the highest merit."""
    order = np.argsort(np.where(candidates, -merit, np.inf), axis=-1, kind="stable")
    chosen: Mask = candidates & (np.argsort(order, axis=-1) < count)
    return chosen

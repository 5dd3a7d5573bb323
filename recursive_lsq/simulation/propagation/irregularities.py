"""What no broadcast model knows: structure in the ionosphere and the water vapour, and errors of the orbits.

Each is one function of place and time for all the receivers of a scenario. Two receivers therefore share
these errors as far as their signals pass close to each other.
"""

import math

import numpy as np

from recursive_lsq.gnss.core.frames import to_ecef
from recursive_lsq.gnss.core.time import DAY_S
from recursive_lsq.simulation.motion import Array, local_axes
from recursive_lsq.simulation.propagation.constellations import Indices
from recursive_lsq.simulation.scenario import Scenario

_WAVES = 24
_SHELL_HEIGHT_M = 350e3
_VAPOUR_HEIGHT_M = 1500.0
_LEAST_DELAY_M = 0.3  # the scale on which a depletion levels out, since no delay is negative
_MAGNETIC_POLE = np.array([0.0481, -0.1543, 0.9869])  # of the Earth's dipole: 80.7° N, 72.7° W
_CREST_LATITUDE_RAD = math.radians(15.0)  # magnetic, on both sides of the equator
_CREST_WIDTH_RAD = math.radians(5.0)
_CREST_PEAK_S = 17 * 3600.0  # local time
_CREST_SHARPNESS = 1.5  # the crests are at half their height about four hours from the peak
_RADIAL_SHARE = 0.3  # broadcast orbits are best in the radial direction
_MOST_SATELLITES = 256  # in one constellation


class TravellingWaves:
    """A random field of unit variance: plane waves whose amplitude grows as a power of their length."""

    def __init__(
        self,
        scenario: Scenario,
        random: np.random.Generator,
        *,
        lengths_m: tuple[float, float],
        power: float,
        speeds_mps: tuple[float, float],
    ) -> None:
        lengths = np.geomspace(*lengths_m, _WAVES)
        headings, self._phases = random.uniform(0, math.tau, (2, _WAVES))
        east, north, _ = local_axes(scenario)
        directions = np.outer(east, np.sin(headings)) + np.outer(north, np.cos(headings))
        self._wave_vectors = directions * math.tau / lengths
        self._frequencies_radps = math.tau * random.uniform(*speeds_mps, _WAVES) / lengths
        self._amplitudes = math.sqrt(2) * lengths**power / np.linalg.norm(lengths**power)

    def at(self, position: Array, time: Array) -> Array:
        angles = position @ self._wave_vectors - np.outer(time, self._frequencies_radps) + self._phases
        values: Array = np.sin(angles) @ self._amplitudes
        return values


class Irregularities:
    """Positions are ECEF, `sight` is the unit vector to a satellite, and times count from the start."""

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._scenario = scenario
        for_plasma, for_vapour, for_orbits = random.spawn(3)
        # Kolmogorov's turbulence gives a power of 5/6 through a thick layer, and 1/3 through a thin one.
        # The vapour's lies between them, so that zenith delays differ by about 1 cm over 50 km.
        self._plasma = TravellingWaves(
            scenario, for_plasma, lengths_m=(15e3, 1500e3), power=5 / 6, speeds_mps=(50.0, 250.0)
        )
        self._vapour = TravellingWaves(
            scenario, for_vapour, lengths_m=(3e3, 1000e3), power=1 / 2, speeds_mps=(2.0, 12.0)
        )
        self._ground_m = math.hypot(*to_ecef(math.radians(scenario.lat_deg), 0.0, 0.0))
        self._orbit_errors_m = {
            system: scenario.orbit_position_sigma_m * for_orbits.standard_normal((_MOST_SATELLITES, 3))
            for system in "GRECJL"
        }

    def orbit_error_m(self, system: str, which: Indices, position: Array) -> Array | float:
        """True less broadcast positions, of the satellites with those indices in their constellation."""
        if not self._scenario.orbit_position_sigma_m:
            return 0.0
        error = self._orbit_errors_m[system][which]
        radial = position / np.linalg.norm(position, axis=1, keepdims=True)
        flattened: Array = error - (1 - _RADIAL_SHARE) * radial * np.vecdot(error, radial)[:, None]
        return flattened

    def ionosphere_m(self, regular_m: Array, position: Array, sight: Array, time: Array) -> Array:
        """The slant delay at L1: the regular one, and the crests and waves where the ray crosses a shell."""
        scenario = self._scenario
        if not scenario.ionosphere or not (scenario.ionosphere_crest_m or scenario.ionosphere_waves_m):
            return regular_m
        radius = self._ground_m + _SHELL_HEIGHT_M
        along = np.vecdot(position, sight)
        half_chord = np.sqrt(along**2 + radius**2 - np.vecdot(position, position))
        pierce = position + sight * (half_chord - along)[:, None]
        vertical = scenario.ionosphere_crest_m * _crests(pierce / radius, scenario.tow + time)
        vertical += scenario.ionosphere_waves_m * self._plasma.at(pierce, time)
        slant = regular_m + vertical * radius / half_chord
        delay: Array = _LEAST_DELAY_M * np.logaddexp(0.0, slant / _LEAST_DELAY_M)
        return delay

    def vapour_m(self, position: Array, sight: Array, elevation: Array, time: Array) -> Array | float:
        """The slant wet delay less that of the standard atmosphere."""
        if not (self._scenario.troposphere and self._scenario.wet_delay_sigma_m):
            return 0.0
        mapping = 1 / np.sqrt(np.sin(elevation) ** 2 + 2 * _VAPOUR_HEIGHT_M / self._ground_m)
        crossing = position + sight * (_VAPOUR_HEIGHT_M * mapping)[:, None]
        delay: Array = self._scenario.wet_delay_sigma_m * mapping * self._vapour.at(crossing, time)
        return delay


def _crests(up: Array, tow: Array) -> Array:
    """The equatorial anomaly's vertical delay above these directions, as a share of its peak."""
    latitude = np.arcsin(np.clip(up @ _MAGNETIC_POLE, -1, 1))
    offsets = (latitude[:, None] - [_CREST_LATITUDE_RAD, -_CREST_LATITUDE_RAD]) / _CREST_WIDTH_RAD
    hour_angle = np.arctan2(up[:, 1], up[:, 0]) + math.tau * (tow - _CREST_PEAK_S) / DAY_S
    share: Array = np.exp(-(offsets**2) / 2).sum(axis=1) * np.exp(_CREST_SHARPNESS * (np.cos(hour_angle) - 1))
    return share

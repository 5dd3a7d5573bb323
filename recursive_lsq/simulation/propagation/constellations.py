"""Synthetic Walker constellations: their true orbits and clocks, and the ephemerides that describe them.

Written from the interface specifications and sharing no code with the filter, so that each checks the other.
Times are seconds of GPS time from the scenario's start.
"""

import math
from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, carrier_hz, satellite_id, signal_id
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, leap_seconds, normalise
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from recursive_lsq.simulation.motion import Array
from recursive_lsq.simulation.scenario import Scenario

Indices = NDArray[np.intp]

LOW_ORBIT_HZ = 1621.25e6  # in the mobile-satellite band


class _Design(NamedTuple):
    satellites: int
    planes: int
    phasing: int
    inclination_deg: float
    axis_m: float
    eccentricities: tuple[float, float]
    signals: tuple[str, str, str]
    first_number: int = 1
    gravity_m3ps2: float = 3.986004418e14
    rotation_radps: float = 7.2921151467e-5


_DESIGNS = {
    "G": _Design(30, 6, 1, 55.0, 26559.7e3, (0.002, 0.02), ("1C", "2W", "5Q"), gravity_m3ps2=3.986005e14),
    "R": _Design(24, 3, 1, 64.8, 25508.2e3, (0.0, 0.0), ("1C", "2C", "3Q"), rotation_radps=7.292115e-5),
    "E": _Design(24, 3, 1, 56.0, 29599.8e3, (0.0001, 0.0006), ("1C", "7Q", "5Q")),
    "C": _Design(
        24, 3, 1, 55.0, 27906.1e3, (0.0003, 0.002), ("2I", "6I", "5P"), 19, rotation_radps=7.292115e-5
    ),
    "J": _Design(3, 3, 2, 41.0, 42164.2e3, (0.074, 0.076), ("1C", "2L", "5Q"), 2, gravity_m3ps2=3.986005e14),
    "L": _Design(240, 12, 1, 70.0, 7578.0e3, (0.0, 0.0), ("1", "1", "1")),
}
# What another make of receiver tracks in the same bands.
_OTHER_SIGNALS = {
    "G": ("1C", "2X", "5X"),
    "R": ("1P", "2P", "3X"),
    "E": ("1X", "7X", "5X"),
    "C": ("2I", "6I", "5X"),
    "J": ("1X", "2X", "5X"),
    "L": ("1", "1", "1"),
}
_SOURCES: dict[str, Literal["LNAV", "INAV", "D1D2"]] = {"G": "LNAV", "J": "LNAV", "E": "INAV", "C": "D1D2"}
_QZSS_LONGITUDE_RAD = math.radians(135.0)
_J2 = 1.08262575e-3
_EQUATOR_M = 6378136.0


class Constellation(ABC):
    """One system's satellites. Arrays have a row for each, and a column for each of three signals."""

    interval_s: float  # between ephemerides
    first_toe_s: float

    def __init__(self, system: str, scenario: Scenario, random: np.random.Generator) -> None:
        self.system, self.scenario = system, scenario
        self.design = design = _DESIGNS[system]
        self.signals = _OTHER_SIGNALS[system] if scenario.other_attributes else design.signals
        self.names = [f"{system}{design.first_number + index:02d}" for index in range(design.satellites)]
        plane, slot = np.divmod(np.arange(design.satellites), design.satellites // design.planes)
        node, phase = (_QZSS_LONGITUDE_RAD, 0.0) if system == "J" else random.uniform(0, math.tau, 2)
        self.node = node + math.tau * plane / design.planes  # a longitude, at the start
        self.argument = phase + math.tau * (slot * design.planes + plane * design.phasing) / design.satellites
        self.clock_s = random.uniform(-4e-4, 4e-4, design.satellites)
        self.clock_rate = random.uniform(-1e-11, 1e-11, design.satellites)
        self.channels = [0] * design.satellites
        self.group_delay_s = np.zeros((design.satellites, 3))

    @abstractmethod
    def at(self, which: Indices, time: Array) -> tuple[Array, Array]:
        """Positions in the Earth-fixed frame of each instant, and clock offsets in metres."""

    @abstractmethod
    def broadcast(self, issue: int) -> list[KeplerOrbit] | list[GlonassOrbit]:
        """The ephemerides of that number, counted from the start."""

    def issue_at(self, time: float) -> int:
        return math.floor((time - self.first_toe_s) / self.interval_s + 0.5)

    def carriers_hz(self) -> Array:
        if self.system == "L":
            return np.full((self.design.satellites, 3), LOW_ORBIT_HZ)
        return np.array(
            [
                [carrier_hz(satellite_id(name), signal_id(signal), channel) for signal in self.design.signals]
                for name, channel in zip(self.names, self.channels, strict=True)
            ]
        )

    def _schedule(self, interval_s: float, offset_s: float) -> None:
        """Reference times fall `offset_s` after each multiple of the interval; the first is the nearest."""
        self.interval_s = interval_s
        self.first_toe_s = -math.remainder(self.scenario.tow - offset_s, interval_s)

    def _toe(self, issue: int, behind_s: float = 0.0) -> tuple[float, int, float]:
        """An issue's reference time: from the start, then as week and seconds of a scale behind GPS time."""
        time = self.first_toe_s + issue * self.interval_s
        return time, *normalise(self.scenario.week, float(round(self.scenario.tow + time - behind_s)))


def _from_plane(x: Array, y: Array, inclination: Array | float, node: Array) -> Array:
    """Vectors in an orbit's plane, with x towards the ascending node, in the equator's frame."""
    flat, cosine, sine = y * np.cos(inclination), np.cos(node), np.sin(node)
    return np.column_stack([x * cosine - flat * sine, x * sine + flat * cosine, y * np.sin(inclination)])


class KeplerConstellation(Constellation):
    """Orbits that follow the user algorithm of IS-GPS-200, table 20-IV, with every term in use."""

    def __init__(self, system: str, scenario: Scenario, random: np.random.Generator) -> None:
        super().__init__(system, scenario, random)
        design, count = self.design, self.design.satellites
        self._behind_s = BEIDOU_OFFSET_S if system == "C" else 0
        self._schedule(7200.0, self._behind_s)
        self._eccentricity = random.uniform(*design.eccentricities, count)
        self._perigee = np.full(count, -math.pi / 2) if system == "J" else random.uniform(-3, 3, count)
        self._inclination = math.radians(design.inclination_deg)
        self._inclination_rate = random.uniform(-3e-10, 3e-10, count)
        self._delta_n = 4e-9
        self._motion = math.sqrt(design.gravity_m3ps2 / design.axis_m**3) + self._delta_n
        oblateness = 1.5 * _J2 * (_EQUATOR_M / design.axis_m) ** 2
        self._node_rate = -oblateness * self._motion * math.cos(self._inclination)
        # cuc, cus, crc, crs, cic, cis
        self._harmonics = random.uniform(-1, 1, (6, count)) * np.c_[[5e-6, 8e-6, 250.0, 90.0, 1e-7, 1e-7]]
        self._tgd_s = random.uniform(-1e-8, 1e-8, (2, count))
        first, second, third = self.carriers_hz().T
        if system == "C":  # the clock is B3I's
            self.group_delay_s[:, 0] = self._tgd_s[0]
            self.group_delay_s[:, 2] = self._tgd_s[1]  # B2a's is not in the D1 message
        elif system != "L":  # the clock is that of the first two signals' ionosphere-free combination
            delay = self._tgd_s[1 if system == "E" else 0]
            # E5a has a broadcast delay against E1. L5 has L1's, with no inter-signal correction.
            last = delay + (system == "E") * ((first / third) ** 2 - 1) * self._tgd_s[0]
            self.group_delay_s = np.column_stack([delay, delay * (first / second) ** 2, last])

    def at(self, which: Indices, time: Array) -> tuple[Array, Array]:
        design, e, perigee = self.design, self._eccentricity[which], self._perigee[which]
        mean = self.argument[which] - perigee + self._motion * time
        eccentric = mean + e * np.sin(mean)
        for _ in range(2):  # Newton's method, from within e² of the root
            eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        sine, cosine = np.sin(eccentric), np.cos(eccentric)
        argument = np.arctan2(np.sqrt(1 - e * e) * sine, cosine - e) + perigee
        cuc, cus, crc, crs, cic, cis = self._harmonics[:, which]
        sin2, cos2 = np.sin(2 * argument), np.cos(2 * argument)
        argument += cuc * cos2 + cus * sin2
        radius = design.axis_m * (1 - e * cosine) + crc * cos2 + crs * sin2
        inclination = self._inclination + self._inclination_rate[which] * time + cic * cos2 + cis * sin2
        node = self.node[which] + (self._node_rate - design.rotation_radps) * time
        relativity_m = -2 * math.sqrt(design.gravity_m3ps2 * design.axis_m) * e * sine / SPEED_OF_LIGHT_MPS
        clock_m = SPEED_OF_LIGHT_MPS * (self.clock_s[which] + self.clock_rate[which] * time) + relativity_m
        return _from_plane(radius * np.cos(argument), radius * np.sin(argument), inclination, node), clock_m

    def broadcast(self, issue: int) -> list[KeplerOrbit]:
        if self.system not in _SOURCES:
            return []
        time, week, toe = self._toe(issue, self._behind_s)
        rotation = self.design.rotation_radps
        node = self.node + (self._node_rate - rotation) * time + rotation * toe
        mean = self.argument - self._perigee + self._motion * time
        columns = {
            "eccentricity": self._eccentricity,
            "i0_rad": self._inclination + self._inclination_rate * time,
            "omega0_rad": (node + math.pi) % math.tau - math.pi,
            "omega_rad": self._perigee,
            "m0_rad": (mean + math.pi) % math.tau - math.pi,
            "i_dot_radps": self._inclination_rate,
            **dict(
                zip(
                    ("cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad"),
                    self._harmonics,
                    strict=True,
                )
            ),
            "af0_s": self.clock_s + self.clock_rate * time,
            "af1_sps": self.clock_rate,
            "tgd_s": self._tgd_s[0],
            "tgd2_s": self._tgd_s[1] * (self.system in "EC"),
        }
        return [
            KeplerOrbit(
                sat=name, source=_SOURCES[self.system], week=week, toe_s=toe, toc_s=toe, iode=issue % 255 + 1,
                sqrt_a_sqrtm=math.sqrt(self.design.axis_m), delta_n_radps=self._delta_n,
                omega_dot_radps=self._node_rate, af2_sps2=0.0, accuracy_m=2.0,
                **{field: column[index].item() for field, column in columns.items()},
            )
            for index, name in enumerate(self.names)
        ]  # fmt: skip


class GlonassConstellation(Constellation):
    """Orbits integrated in the rotating frame under central gravity and J2, as GLONASS's ICD has them."""

    _STEP_S = 30.0  # cubic interpolation between steps is good to 0.1 mm

    def __init__(self, system: str, scenario: Scenario, random: np.random.Generator) -> None:
        super().__init__(system, scenario, random)
        self._schedule(1800.0, 900.0 + leap_seconds(scenario.week, scenario.tow))
        # Satellites on opposite sides of a plane share a channel.
        self.channels = [index // 8 * 4 + index % 4 - 6 for index in range(self.design.satellites)]
        self._table_start_s = self.first_toe_s - self.interval_s
        states = [self._circular_states()]
        while self._table_start_s + len(states) * self._STEP_S < scenario.duration_s + self.interval_s:
            states.append(self._runge_kutta(states[-1]))
        self._table = np.array(states)

    def _circular_states(self) -> Array:
        design, inclination = self.design, math.radians(self.design.inclination_deg)
        cosine, sine = np.cos(self.argument), np.sin(self.argument)
        position = design.axis_m * _from_plane(cosine, sine, inclination, self.node)
        speed = math.sqrt(design.gravity_m3ps2 / design.axis_m)
        inertial = speed * _from_plane(-sine, cosine, inclination, self.node)
        return np.hstack([position, inertial - np.cross([0, 0, design.rotation_radps], position)])

    def _rates(self, state: Array) -> Array:
        x, y, z, vx, vy, vz = state.T
        rotation, square = self.design.rotation_radps, x * x + y * y + z * z
        central = self.design.gravity_m3ps2 / square**1.5
        oblate = 1.5 * _J2 * central * _EQUATOR_M**2 / square
        pull = central + oblate * (1 - 5 * z * z / square)
        ax = (rotation**2 - pull) * x + 2 * rotation * vy
        ay = (rotation**2 - pull) * y - 2 * rotation * vx
        return np.column_stack([vx, vy, vz, ax, ay, -(pull + 2 * oblate) * z])

    def _runge_kutta(self, state: Array) -> Array:
        first = self._rates(state)
        second = self._rates(state + first * self._STEP_S / 2)
        third = self._rates(state + second * self._STEP_S / 2)
        fourth = self._rates(state + third * self._STEP_S)
        return state + (first + 2 * second + 2 * third + fourth) * self._STEP_S / 6

    def at(self, which: Indices, time: Array) -> tuple[Array, Array]:
        steps, share = np.divmod((time - self._table_start_s) / self._STEP_S, 1.0)
        before, after = (self._table[steps.astype(int) + later, which] for later in (0, 1))
        s = share[:, None]
        slopes = self._STEP_S * s * (1 - s) * ((1 - s) * before[:, 3:] - s * after[:, 3:])
        position = before[:, :3] + s * s * (3 - 2 * s) * (after[:, :3] - before[:, :3]) + slopes
        return position, SPEED_OF_LIGHT_MPS * (self.clock_s[which] + self.clock_rate[which] * time)

    def broadcast(self, issue: int) -> list[GlonassOrbit]:
        time, week, toe = self._toe(issue)
        states = self._table[round((time - self._table_start_s) / self._STEP_S)].tolist()
        return [
            GlonassOrbit(
                sat=self.names[index], week=week, toe_s=toe, channel=self.channels[index],
                position_m=(x, y, z), velocity_mps=(vx, vy, vz), acceleration_mps2=(0.0, 0.0, 0.0),
                af0_s=float(self.clock_s[index] + self.clock_rate[index] * time),
                af1_sps=float(self.clock_rate[index]),
            )
            for index, (x, y, z, vx, vy, vz) in enumerate(states)
        ]  # fmt: skip


def constellation(system: str, scenario: Scenario) -> Constellation:
    """The same sky for every seed: only the receiver's luck changes."""
    kind = GlonassConstellation if system == "R" else KeplerConstellation
    return kind(system, scenario, np.random.default_rng(ord(system)))

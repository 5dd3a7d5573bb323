"""What each fault does to a run of epochs."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.simulation.motion import Array
from recursive_lsq.simulation.propagation.constellations import Indices
from recursive_lsq.simulation.propagation.sky import Mask, SimulatedSky, best
from recursive_lsq.simulation.scenario import (
    ActiveFault,
    ClockJump,
    CycleSlip,
    Drift,
    Fault,
    Outage,
    Outlier,
    Reflection,
    ReversedDoppler,
    SatelliteFault,
    Scenario,
    WrongStart,
)


@dataclass
class SimulatedMeasurements:
    """A run of epochs, by epoch, satellite and frequency."""

    code_m: Array
    carrier_m: Array
    rate_mps: Array
    cn0_dbhz: Array
    slipped: Mask  # the receiver says that it lost lock
    half_cycle: Mask  # it says that the half-cycle ambiguity is open
    has_phase: Mask


class Injection:
    """A fault placed on a scenario's epochs and satellites."""

    def __init__(self, fault: Fault, scenario: Scenario) -> None:
        self.fault = fault
        self._rate_hz = scenario.rate_hz
        if fault.start_s * scenario.rate_hz > scenario.epochs - 1 + 1e-6:
            raise InputError(f"the {fault.kind} at {fault.start_s:g} s starts after the last epoch")
        end_s = min(fault.start_s + getattr(fault, "duration_s", 0.0), scenario.duration_s)
        self.first = self._epoch_from(fault.start_s)
        self.end = max(self._epoch_from(end_s), self.first + 1)  # however short, it strikes one epoch
        self.label = ActiveFault(fault.kind)
        self._columns: Mask = np.zeros(0, bool)

    def _epoch_from(self, seconds: float) -> int:
        return math.ceil(round(seconds * self._rate_hz, 6))

    def touches(self, epochs: Indices) -> bool:
        """Whether it can change any of a run of epochs. Slips and jumps leave their mark for good."""
        lasting = isinstance(self.fault, CycleSlip | ClockJump)
        return bool(self.first <= epochs[-1] and (lasting or epochs[0] <= self.end))

    def active(self, epochs: Indices) -> Mask:
        return (epochs >= self.first) & (epochs < self.end)

    def aim(self, sky: SimulatedSky, elevation: Array, tracked: Mask) -> None:
        """Choose the satellites, given the sky at the fault's first epoch."""
        fault = self.fault
        if not isinstance(fault, SatelliteFault):
            return
        in_view = list(compress(sky.names, tracked))
        if len(in_view) < (len(set(fault.sats)) or fault.count) or not set(fault.sats) <= set(in_view):
            raise InputError(
                f"the {fault.kind} at {fault.start_s:g} s needs {' '.join(fault.sats) or fault.count} "
                f"among the satellites tracked then, which are: {' '.join(in_view) or 'none'}"
            )
        if fault.sats:
            self._columns = np.isin(sky.names, fault.sats)
        else:
            # Walls reflect what comes from the side.
            merit = -abs(elevation - math.radians(25)) if isinstance(fault, Reflection) else elevation
            merit = merit - math.pi * sky.low_orbit  # they have no ranges to spoil, so they come last
            self._columns = best(tracked, merit, fault.count)
        self.label = ActiveFault(fault.kind, tuple(compress(sky.names, self._columns)))

    def eastward_m(self, epochs: Indices) -> Array:
        return np.where(
            self.active(epochs), self.fault.size_m if isinstance(self.fault, WrongStart) else 0.0, 0.0
        )

    def obstruct(self, epochs: Indices, elevation: Array, tracked: Mask) -> None:
        if isinstance(self.fault, Outage):
            rows = self.active(epochs)
            tracked[rows] = best(tracked[rows], elevation[rows], 0 if self.fault.silent else self.fault.keep)

    def distort(self, epochs: Indices, measured: SimulatedMeasurements, wavelengths_m: Array) -> None:
        fault, rows = self.fault, self.active(epochs)
        struck = np.ix_(rows, self._columns)
        edges = (epochs == self.first) | (epochs == self.end)
        if isinstance(fault, Outlier):
            measured.code_m[struck] += fault.size_m
            measured.rate_mps[struck] += fault.rate_mps
        elif isinstance(fault, Reflection):
            measured.code_m[struck] += fault.size_m
            measured.carrier_m[struck] += fault.size_m
            measured.cn0_dbhz[struck] -= fault.loss_db
            measured.slipped[np.ix_(edges, self._columns)] = True
        elif isinstance(fault, Drift):
            ramp = fault.rate_mps * (epochs[rows, None, None] - self.first) / self._rate_hz
            measured.code_m[struck] += ramp
            measured.carrier_m[struck] += ramp
            measured.rate_mps[struck] += fault.rate_mps
        elif isinstance(fault, CycleSlip):
            since = np.ix_(epochs >= self.first, self._columns)
            measured.carrier_m[..., 0][since] += fault.cycles * wavelengths_m[self._columns, 0]
            measured.slipped[..., 0][struck] |= fault.flagged
        elif isinstance(fault, ClockJump) and not fault.phase:
            measured.carrier_m[epochs >= self.first] -= fault.size_s * SPEED_OF_LIGHT_MPS
        elif isinstance(fault, WrongStart):
            measured.slipped[edges & (epochs > 0)] = True
        elif isinstance(fault, ReversedDoppler):
            measured.rate_mps[rows] *= -1

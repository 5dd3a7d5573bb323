"""What matters once phases are fixed to integers: their biases, multipath, slips and half cycles."""

import math

import numpy as np

from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.simulation.faults import SimulatedMeasurements
from recursive_lsq.simulation.motion import Array
from recursive_lsq.simulation.propagation.sky import Mask, SimulatedSky
from recursive_lsq.simulation.scenario import Scenario

_FIRST_AMBIGUITY_CYCLES = 100_000  # the largest
_UNFLAGGED_CYCLES = np.array([-5, -3, -2, -1, -1, 1, 1, 2, 3, 5])
_LOCK_DBHZ = 27.0  # in a street, a weaker signal gives code and Doppler but no phase
_ATTRIBUTE_BIAS_M = 0.3  # the sigma of a satellite's delay between two codes in one band


class GaussMarkov:
    """First-order Gauss-Markov noise of unit variance with the multipath's memory, in runs of epochs."""

    def __init__(self, scenario: Scenario, first: Array, random: np.random.Generator) -> None:
        self._memory = math.exp(-1 / (scenario.rate_hz * scenario.multipath_time_s))
        self._last, self._random = first, random

    def advance(self, epochs: int) -> Array:
        values = self._random.standard_normal((epochs, *self._last.shape)) * math.sqrt(1 - self._memory**2)
        for row in values:
            row += self._memory * self._last
            self._last = row
        return values


class CarrierTracking:
    """Takes runs of epochs in order. Arrays are by epoch, satellite and frequency."""

    def __init__(self, scenario: Scenario, sky: SimulatedSky, random: np.random.Generator) -> None:
        self._scenario = scenario
        for_multipath, self._for_slips, self._for_halves = random.spawn(3)
        shape = sky.carriers_hz.shape
        self._wavelengths_m = SPEED_OF_LIGHT_MPS / sky.carriers_hz
        fractions = random.random((len(SYSTEMS), shape[1]))[sky.ids // SYSTEM_STRIDE]
        integers = random.integers(-_FIRST_AMBIGUITY_CYCLES, _FIRST_AMBIGUITY_CYCLES, shape)
        self._phase_bias_m = scenario.phase_biases * (fractions + integers) * self._wavelengths_m
        self._phase_bias_m += scenario.glonass_phase_bias_m * sky.channels[:, None]
        # This delay is the satellite's, so it is the same for every receiver that tracks these codes.
        between_codes = _ATTRIBUTE_BIAS_M * np.random.default_rng(0).standard_normal((shape[0], 3))
        self._code_bias_m = between_codes[:, : shape[1]] * sky.other_attribute
        self._code_bias_m += scenario.glonass_code_bias_m * sky.channels[:, None]
        self._multipath = GaussMarkov(scenario, for_multipath.standard_normal(shape), for_multipath)
        self._unflagged_cycles = np.zeros(shape)
        self._was_weak = np.zeros(shape, bool)
        self._unresolved_epochs = np.zeros(shape)
        self._inverted = np.zeros(shape, bool)

    def distort(self, measured: SimulatedMeasurements, switched: Mask | None) -> None:
        """`switched` marks the signals that changed their path in a street."""
        scenario = self._scenario
        measured.code_m += self._code_bias_m
        measured.carrier_m += self._phase_bias_m
        if scenario.phase_multipath_sigma_m:
            multipath = self._multipath.advance(len(measured.carrier_m))
            measured.carrier_m += scenario.phase_multipath_sigma_m * multipath
        if scenario.street:
            self._lose_weak_carriers(measured)
        if scenario.slips_per_hour or switched is not None:
            self._slip(measured, switched)
        if scenario.half_cycle_s:
            self._open_half_cycles(measured)

    def _lose_weak_carriers(self, measured: SimulatedMeasurements) -> None:
        weak = measured.cn0_dbhz < _LOCK_DBHZ
        measured.slipped |= np.concatenate([self._was_weak[None], weak[:-1]])
        measured.has_phase &= ~weak
        self._was_weak = weak[-1]

    def _slip(self, measured: SimulatedMeasurements, switched: Mask | None) -> None:
        scenario = self._scenario
        chance, notice, size = np.moveaxis(self._for_slips.random((*measured.slipped.shape, 3)), -1, 0)
        slips = chance < scenario.slips_per_hour / 3600 / scenario.rate_hz
        if switched is not None:
            slips |= switched
        unflagged = slips & (notice < scenario.unflagged_slip_share)
        steps = _UNFLAGGED_CYCLES[(size * len(_UNFLAGGED_CYCLES)).astype(int)] * unflagged
        cycles = self._unflagged_cycles + np.cumsum(steps, axis=0)
        self._unflagged_cycles = cycles[-1]
        measured.carrier_m += cycles * self._wavelengths_m
        measured.slipped |= slips & ~unflagged

    def _open_half_cycles(self, measured: SimulatedMeasurements) -> None:
        """A Costas loop locks upside down half of the time, until the navigation bits show the polarity."""
        epochs = self._scenario.half_cycle_s * self._scenario.rate_hz
        tosses = self._for_halves.random(measured.slipped.shape) < 0.5
        for epoch, slipped in enumerate(measured.slipped):
            self._unresolved_epochs = np.where(slipped, epochs, self._unresolved_epochs - 1)
            measured.half_cycle[epoch] = self._unresolved_epochs > 0
            self._inverted = np.where(slipped, tosses[epoch], self._inverted) & measured.half_cycle[epoch]
            measured.carrier_m[epoch] += self._inverted * self._wavelengths_m / 2

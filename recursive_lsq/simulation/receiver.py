"""A receiver's imperfections: signal strength, noise, multipath, biases and phase ambiguities."""

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP, blank_observations
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.simulation.faults import SimulatedMeasurements
from recursive_lsq.simulation.motion import Array
from recursive_lsq.simulation.propagation.sky import ArrivingSignals, Mask, SimulatedSky
from recursive_lsq.simulation.scenario import Scenario
from recursive_lsq.simulation.tracking import CarrierTracking, GaussMarkov

REFERENCE_CN0_DBHZ = 45.0
_HORIZON_CN0_DBHZ = 34.0
_ZENITH_GAIN_DB = 14.0
_BAND_LOSS_DB = np.array([0.0, 2.0, 0.0])
_BIAS_M = 5.0  # the largest hardware delay between systems or frequencies
_DECIMALS = 3  # as in RINEX


class SimulatedReceiver:
    """Takes runs of epochs in order. It draws noise for untracked signals too, so that faults change none."""

    def __init__(
        self,
        scenario: Scenario,
        sky: SimulatedSky,
        random: np.random.Generator,
        orbit_error_m: Array | None = None,
    ) -> None:
        """A base station takes the rover's `orbit_error_m`: the errors are the satellites'."""
        self._scenario, self._sky = scenario, sky
        self._white, slow, self._cycles, orbits, third_band, for_tracking = random.spawn(6)
        self.tracking = CarrierTracking(scenario, sky, for_tracking)
        shape = sky.carriers_hz.shape
        self.wavelengths_m = SPEED_OF_LIGHT_MPS / sky.carriers_hz
        loss = _BAND_LOSS_DB[: scenario.frequencies]
        self._horizon_dbhz = _HORIZON_CN0_DBHZ + random.uniform(-1.5, 1.5, (shape[0], 1)) - loss
        biases = random.uniform(-_BIAS_M, _BIAS_M, (len(SYSTEMS), 2))
        biases = np.column_stack([biases, third_band.uniform(-_BIAS_M, _BIAS_M, len(SYSTEMS))])
        biases *= scenario.receiver_biases
        biases[sky.ids[0] // SYSTEM_STRIDE, 0] = 0.0
        self._bias_m = biases[sky.ids // SYSTEM_STRIDE, : scenario.frequencies]
        if orbit_error_m is None:
            orbit_error_m = scenario.orbit_sigma_m * orbits.standard_normal((shape[0], 1))
        self.orbit_error_m = orbit_error_m
        self._multipath = GaussMarkov(scenario, random.standard_normal(shape), slow)
        self._ambiguity = np.zeros(shape)
        self._locked: Mask | None = None

    def measure(
        self, signals: ArrivingSignals, elevation: Array, tracked: Mask, clock: Array
    ) -> SimulatedMeasurements:
        """The signals as this receiver's clock (offset and drift, by epoch) counts them, without noise."""
        offset, drift = clock.T[:, :, None, None]
        acquired = tracked & ~np.vstack([tracked[0] if self._locked is None else self._locked, tracked[:-1]])
        self._locked = tracked[-1]
        return SimulatedMeasurements(
            code_m=signals.code_m + offset + self._bias_m + self.orbit_error_m,
            carrier_m=signals.carrier_m + offset + self.orbit_error_m,
            # Per second of the receiver's own clock.
            rate_mps=signals.rate_mps * (1 - drift / SPEED_OF_LIGHT_MPS) + drift,
            cn0_dbhz=self._horizon_dbhz + _ZENITH_GAIN_DB * np.sin(elevation)[..., None],
            slipped=np.repeat(acquired[..., None], self._scenario.frequencies, axis=2),
            half_cycle=np.zeros(signals.code_m.shape, bool),
            has_phase=np.ones(signals.code_m.shape, bool),
        )

    def report(self, measured: SimulatedMeasurements, tracked: Mask) -> tuple[NDArray[np.void], Mask]:
        """The observations of all the epochs in one array, and the mask that picked them."""
        scenario, sky = self._scenario, self._sky
        present = tracked[..., None] & sky.transmitted
        _, satellite, band = np.nonzero(present)
        wavelength, ranged = self.wavelengths_m[satellite, band], ~sky.low_orbit[satellite]
        rows = blank_observations(len(satellite))
        rows["sat"], rows["signal"] = sky.ids[satellite], sky.signal_ids[satellite, band]
        rows["frequency_hz"] = np.where(ranged, np.nan, sky.carriers_hz[satellite, band])
        rows["cn0_dbhz"] = cn0 = np.maximum(measured.cn0_dbhz[present], 1.0).round(1)
        weakness = 10 ** ((REFERENCE_CN0_DBHZ - cn0) / 20)
        white = self._white.standard_normal((*present.shape, 3))[present].T

        def fill(field: str, sigma_field: str, value: Array, sigma: Array, noise: Array, given: Mask) -> None:
            rows[field][given] = (value + sigma * noise)[given].round(_DECIMALS)
            if scenario.report_sigmas:
                rows[sigma_field][given] = np.maximum(sigma[given].round(_DECIMALS + 1), 10.0**-_DECIMALS)

        if scenario.pseudorange:
            code = (measured.code_m + self._multipath_m(len(tracked)))[present]
            sigma = scenario.pseudorange_sigma_m * weakness
            fill("pseudorange_m", "pseudorange_sigma_m", code, sigma, white[0], ranged)
        if scenario.doppler:
            sigma = scenario.doppler_sigma_mps * weakness / wavelength
            doppler = -measured.rate_mps[present] / wavelength
            fill("doppler_hz", "doppler_sigma_hz", doppler, sigma, white[1], np.ones_like(ranged))
        if scenario.phase:
            phase = measured.carrier_m[present] / wavelength + self._ambiguities(measured.slipped)[present]
            sigma = scenario.phase_sigma_m * weakness / wavelength
            locked = ranged & measured.has_phase[present]
            fill("phase_cycles", "phase_sigma_cycles", phase, sigma, white[2], locked)
            rows["flags"] = (SLIP * measured.slipped + HALF_CYCLE * measured.half_cycle)[present] * locked
        return rows, present

    def _multipath_m(self, epochs: int) -> Array | float:
        sigma_m = self._scenario.multipath_sigma_m
        return self._multipath.advance(epochs) * sigma_m if sigma_m else 0.0

    def _ambiguities(self, slipped: Mask) -> Array:
        """Whole cycles, which change wherever the receiver says that it lost lock."""
        steps = self._cycles.uniform(20, 1000, slipped.shape).round() * slipped
        cycles: Array = self._ambiguity + np.cumsum(steps, axis=0)
        self._ambiguity = cycles[-1]
        return cycles

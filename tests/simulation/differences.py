"""Simulated observations as arrays by epoch, satellite and band, so that two runs can be subtracted."""

from typing import NamedTuple

import numpy as np

from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS
from recursive_lsq.simulation import simulate
from recursive_lsq.simulation.propagation.irregularities import Irregularities
from recursive_lsq.simulation.propagation.sky import SimulatedSky

EXACT = {"pseudorange_sigma_m": 0, "doppler_sigma_mps": 0, "phase_sigma_m": 0}


class Table(NamedTuple):
    """NaN where there is no observation."""

    code_m: np.ndarray
    carrier_m: np.ndarray
    rate_mps: np.ndarray
    cn0_dbhz: np.ndarray
    flags: np.ndarray

    def __sub__(self, other):
        return Table(*(mine - theirs for mine, theirs in zip(self, other, strict=True)))


def sky_of(scenario):
    return SimulatedSky(scenario, Irregularities(scenario, np.random.default_rng(0)))


def wavelengths_m(scenario):
    return SPEED_OF_LIGHT_MPS / sky_of(scenario).carriers_hz


def observed(scenario, base=False):
    pairs = list(simulate(scenario))
    epochs = [m.epoch for m, _ in pairs if isinstance(m, BaseEpoch)] if base else [m for m, t in pairs if t]
    ids, wavelengths = sky_of(scenario).ids, wavelengths_m(scenario)
    values = np.full((5, len(epochs), *wavelengths.shape), np.nan)
    for index, epoch in enumerate(epochs):
        rows = epoch.observations
        band = np.arange(len(rows)) - np.searchsorted(rows["sat"], rows["sat"])
        fields = ("pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz", "flags")
        values[:, index, np.searchsorted(ids, rows["sat"]), band] = [rows[field] for field in fields]
    code, phase, doppler, cn0, flags = values
    return Table(code, phase * wavelengths, -doppler * wavelengths, cn0, flags)


def finite(values):
    return values[np.isfinite(values)]

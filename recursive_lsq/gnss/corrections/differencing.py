"""Corrections from a base station: each signal's measured less modelled value there.

Taken off the rover's, they make single differences between the receivers. Both ends use the same ephemerides
and models, so whatever these miss cancels as far as the two places share it.
"""

from typing import Any, NamedTuple

import numpy as np

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Integers, Table, zeroed
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import BAND_STRIDE, SYSTEM_STRIDE
from recursive_lsq.gnss.corrections.correction import SignalCorrection
from recursive_lsq.gnss.measurements.selection import EpochSatellites
from recursive_lsq.gnss.measurements.signals import ATTRIBUTE_RANK, CODE, PHASE, Satellite, Signal
from recursive_lsq.gnss.models.ranges import EpochModel, LineOfSight, reduced
from recursive_lsq.gnss.stochastic.tuning import Tuning


class Differences(NamedTuple):
    corrections: Table[SignalCorrection]  # a row for each of the rover's observations
    partners: Integers  # likewise: the row of the base's signal, or -1


def difference(
    rover: Epoch, base: EpochSatellites, model: EpochModel, renewed: bool, tuning: Table[Tuning]
) -> Differences:
    """Unless the base's epoch is `renewed`, the filter has already been told of its slips."""
    count = len(rover.observations)
    differences = Differences(zeroed(SignalCorrection, count), np.empty(count, np.int64))
    scratch = np.empty(len(base.satellites))
    _write(
        rover.observations, base.satellites, base.signals, model.sights, renewed, tuning, differences, scratch
    )
    return differences


@writer
def _write(
    rover: Any,
    satellites: Table[Satellite],
    signals: Table[Signal],
    sights: Table[LineOfSight],
    renewed: bool,
    tuning: Table[Tuning],
    differences: Differences,
    scratch: Floats,
) -> None:
    clock = _base_clock(satellites, signals, sights, scratch)
    for i in range(len(rover)):
        partner = _partner(rover[i]["sat"], rover[i]["signal"], satellites, signals, sights)
        differences.partners[i] = partner
        if partner < 0:
            continue
        signal = signals[partner]
        sight = sights[signal.satellite]
        correction = differences.corrections[i]
        correction.covered = correction.integer = True
        correction.has_code = signal.has[CODE]
        correction.has_phase = signal.has[PHASE]
        correction.code_m = reduced(signal, sight, CODE) - clock
        correction.phase_m = reduced(signal, sight, PHASE) - clock
        correction.code_bias_sigma_m = tuning[0].base_code_bias_m[rover[i]["sat"] // SYSTEM_STRIDE]
        correction.slip = signal.slip and renewed
        correction.reference = 2 * signal.id + (1 if signal.half_cycle else 0)


@leaf
def _base_clock(
    satellites: Table[Satellite], signals: Table[Signal], sights: Table[LineOfSight], scratch: Floats
) -> float:
    """The median reduced pseudorange of the first system that has any.

    Without it, the rover's clock stays its own.
    """
    system = 99
    count = 0
    for i in range(len(satellites)):
        signal = signals[satellites[i].signals[0]]
        own = satellites[i].sat // SYSTEM_STRIDE
        if sights[i].used and signal.has[CODE] and own <= system:
            if own < system:
                system = own
                count = 0
            scratch[count] = reduced(signal, sights[i], CODE)
            count += 1
    return median(scratch, count)


@leaf
def _partner(
    sat: int, signal_id: int, satellites: Table[Satellite], signals: Table[Signal], sights: Table[LineOfSight]
) -> int:
    """The base's signal on the same band: one with phase before one without, then the same one, then the
    best."""
    partner = -1
    best = 1 << 20
    for k in range(len(signals)):
        signal = signals[k]
        if signal.id // BAND_STRIDE != signal_id // BAND_STRIDE or satellites[signal.satellite].sat != sat:
            continue
        if not (sights[signal.satellite].used and signal.wavelength_m > 0):
            continue
        rank = 0 if signal.id == signal_id else 1 + ATTRIBUTE_RANK[signal.id % BAND_STRIDE]
        rank += (0 if signal.has[PHASE] else 128) + (0 if signal.has[CODE] else 64)
        if rank < best:
            partner = k
            best = rank
    return partner

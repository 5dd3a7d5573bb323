"""What is carried from one epoch to the next about each satellite, beside the states."""

import math
from typing import Annotated

from recursive_lsq.compiled import writer
from recursive_lsq.compiled.records import Floats, Integers, Table, zeroed
from recursive_lsq.gnss.measurements.signals import MAX_BANDS, Satellite


class SatelliteHistory:
    sat: int
    absent_s: float  # since it was last used; infinite if never
    toe: float  # of the ephemeris then
    ionosphere_factor: float  # of its combined pseudorange then
    phase_signals: Annotated[Integers, MAX_BANDS]  # those that had phase at the last epoch; 0 for none
    phases: Annotated[Floats, MAX_BANDS]  # reduced to that epoch's solution, m
    phase_rejections: Annotated[Integers, MAX_BANDS]  # of carrier phase, in a row; SLIPPED ends its ambiguity
    uncompared_s: float  # since its last geometry-free rows; infinite if there were none
    geometry_free_m: float  # the difference of two phases, at the start of an unbroken stretch
    geometry_free_signals: int  # which two; 0 if there is no such stretch
    geometry_free_s: float  # the length of that stretch
    drift_sum: float  # the fading sum of its pseudorange's w, of unit variance
    drifting: int  # if positive, it is set aside until it has fitted for so many epochs
    doppler_misfit: float  # the fading mean of its Doppler's w²
    multipath_scale: float  # the factor on its multipath variance, from its own recent errors
    noise_levels: Annotated[Floats, 3]  # by CODE, DOPPLER and PHASE: logarithms of its own variance factors


SLIPPED = 2


def align_history(
    old: Table[SatelliteHistory], satellites: Table[Satellite], memory_s: float
) -> Table[SatelliteHistory]:
    """A row for each of the epoch's satellites, in their order, and then those that were lately lost."""
    aligned = zeroed(SatelliteHistory, len(old) + len(satellites))
    return aligned[: _align(old, satellites, memory_s, aligned)]


@writer
def _align(
    old: Table[SatelliteHistory], satellites: Table[Satellite], memory_s: float, new: Table[SatelliteHistory]
) -> int:
    for i in range(len(satellites)):
        history = new[i]
        history.sat = satellites[i].sat
        history.absent_s = history.uncompared_s = math.inf
        history.doppler_misfit = history.multipath_scale = 1.0
    count = len(satellites)
    for k in range(len(old)):
        if old[k].absent_s > memory_s:
            continue
        row = k if k < len(satellites) and satellites[k].sat == old[k].sat else 0
        while row < len(satellites) and satellites[row].sat != old[k].sat:
            row += 1
        if row == len(satellites):
            row = count
            count += 1
        new[row] = old[k]
    return count

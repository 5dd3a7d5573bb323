"""The observation equations of one epoch, linearised at the site."""

import math
from typing import Any

import numpy as np

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.estimation.covariance.update import Block, add_term
from recursive_lsq.gnss.layout import (
    CLOCK,
    CORE,
    DISPLACEMENT,
    DRIFT,
    IONOSPHERE,
    MULTIPATH,
    PHASE_STEP,
    POSITION,
    SLOW,
    TROPOSPHERE,
    VELOCITY,
    Array,
    Memory,
    track_state,
)
from recursive_lsq.gnss.noise import has_ranged
from recursive_lsq.gnss.sky import CODE, DOPPLER, MAX_BANDS, PHASE, USED, Sky
from recursive_lsq.gnss.wander import SLOW_S

# The linearisation leaves out (turn rate * position error)² over the satellite's speed, and that error lasts.
_CURVATURE_SPM = 3 / 7000
_LOW_ORBIT_RADPS = 5e-4  # a line of sight that turns faster is not to a navigation satellite

_COMPARE_S, _COMPARE_EPOCHS = 10.0, 8  # at least, between comparisons of a satellite's signals
_COMPARED_NOISE = 2.0  # multipath still lasts from one to the next

MAX_TERMS = 10 + MAX_BANDS  # of a row: a pseudorange's has the most

# Each function fills the first rows of a blank block, and returns how many. A row's source is its satellite.


@leaf
def doppler_rows(block: Block, sky: Sky, site: Array, old: Memory, tracks: Any) -> int:
    """A range rate also depends on the position, but so weakly that a bias of 1 cm/s looks like 70 m.

    So where pseudoranges give the position, that dependence is put on the displacement alone. Low orbits
    pass thirty times faster, and always count for the position.
    """
    ranged = has_ranged(old.noise)
    for satellite in sky.satellites:
        ranged = ranged or (satellite.reason == USED and math.isfinite(satellite.combined[CODE]))
    count, blur = 0, old.covariance[0, 0] + old.covariance[1, 1] + old.covariance[2, 2]
    for index, satellite in enumerate(sky.satellites):
        if satellite.reason != USED or not math.isfinite(satellite.combined[DOPPLER]):
            continue
        row, gradient = block.rows[count], satellite.rate_gradient
        row.source, row.observed, row.variance = (
            index,
            satellite.combined[DOPPLER],
            satellite.variance[DOPPLER],
        )
        turn = gradient[0] ** 2 + gradient[1] ** 2 + gradient[2] ** 2
        relative = ranged and turn < _LOW_ORBIT_RADPS**2
        row.variance += (_CURVATURE_SPM * turn * blur) ** 2
        row.added = np.inf if tracks[satellite.track].drifting else 0.0
        add_term(block, count, DRIFT, 1.0)
        for k in range(3):
            add_term(block, count, (DISPLACEMENT if relative else POSITION) + k, gradient[k])
            add_term(block, count, VELOCITY + k, -satellite.sight[k])
            row.observed += (
                gradient[k] * (site[k] - relative * old.x[POSITION + k]) - satellite.sight[k] * site[3 + k]
            )
        count += 1
    return count


@leaf
def phase_rows(block: Block, sky: Sky, site: Array, old: Memory, tracks: Any, values: Array) -> int:
    """The change of phase since the previous epoch, as a measure of displacement alone."""
    count = 0
    for index, satellite in enumerate(sky.satellites):
        if satellite.reason != USED or not math.isfinite(satellite.combined[PHASE]):
            continue
        row = block.rows[count]
        row.source, row.observed, row.variance = index, satellite.combined[PHASE], satellite.variance[PHASE]
        row.added = np.inf if tracks[satellite.track].drifting else 0.0
        add_term(block, count, PHASE_STEP, 1.0)
        for k in range(3):
            add_term(block, count, DISPLACEMENT + k, satellite.gradient[k])
            row.observed += satellite.gradient[k] * (site[k] - old.x[POSITION + k])
        values[count] = satellite.combined[PHASE]
        count += 1
    step = median(values, count)  # the phase clock's state need only hold what is left of it
    for k in range(count):
        block.rows[k].observed -= step
    return count if count > 1 else 0


@leaf
def range_rows(block: Block, sky: Sky, site: Array, new: Memory) -> int:
    count = 0
    for index, satellite in enumerate(sky.satellites):
        if satellite.reason != USED or not math.isfinite(satellite.combined[CODE]):
            continue
        row = block.rows[count]
        row.source, row.variance = index, satellite.variance[CODE]
        for k in range(satellite.count):
            signal = sky.signals[satellite.signals[k]]
            if signal.weight[CODE]:
                add_term(block, count, CORE + signal.slot, signal.weight[CODE])
                row.observed += signal.weight[CODE] * signal.reduced[CODE]
        for k in range(3):
            add_term(block, count, POSITION + k, satellite.gradient[k])
            add_term(block, count, IONOSPHERE + k, satellite.dispersion * satellite.ionosphere_slant[k])
            row.observed += satellite.gradient[k] * site[k]
        add_term(block, count, TROPOSPHERE, satellite.troposphere_slant)
        first = track_state(new, satellite.track)
        for state in (CLOCK, first + SLOW, first + MULTIPATH):  # `fit_rows` needs multipath to be the last
            add_term(block, count, state, 1.0)
        row.added = np.inf if new.tracks[satellite.track].drifting else 0.0
        count += 1
    return count


@leaf
def dispersion_rows(block: Block, sky: Sky, new: Memory, dt: float) -> int:
    """Differences between a satellite's pseudoranges, which measure the ionosphere and the receiver's delays.

    Their lasting errors have no states. So they are taken only now and then, and after the first time with
    the variance that white noise would need to average out as slowly.
    """
    count, due = 0, False
    for satellite in sky.satellites:
        if satellite.reason == USED:
            track = new.tracks[satellite.track]
            track.compared_s += dt
            waited = track.compared_s >= max(_COMPARE_S, _COMPARE_EPOCHS * dt)
            due = due or (waited and _has_two_ranges(satellite, sky))
    for index, satellite in enumerate(
        sky.satellites if due else sky.satellites[:0]
    ):  # all at once is cheaper
        if satellite.reason != USED or not _has_two_ranges(satellite, sky):
            continue
        track, first = new.tracks[satellite.track], sky.signals[satellite.signals[0]]
        if track.compared_s < _COMPARE_S / 2:
            continue
        repeats = 1 + 2 * SLOW_S / track.compared_s
        for k in range(1, satellite.count):
            signal = sky.signals[satellite.signals[k]]
            if not signal.weight[CODE]:
                continue
            row = block.rows[count]
            spread = signal.dispersion - first.dispersion
            lasting = signal.delay_sigma**2 + first.delay_sigma**2 + spread**2 * satellite.ionosphere_variance
            row.source, row.observed = index, signal.reduced[CODE] - first.reduced[CODE]
            row.variance = (signal.noise[CODE] + first.noise[CODE]) * _COMPARED_NOISE + lasting * repeats
            add_term(block, count, CORE + signal.slot, 1.0)
            add_term(block, count, CORE + first.slot, -1.0)
            for j in range(3):
                add_term(block, count, IONOSPHERE + j, spread * satellite.ionosphere_slant[j])
            track.compared_s = 0.0
            count += 1
    return count


@leaf
def _has_two_ranges(satellite: Any, sky: Sky) -> bool:
    """Whether its best signal's pseudorange is in use, and another's."""
    first = sky.signals[satellite.signals[0]].weight[CODE]
    return bool(first != 0 and abs(first - 1) > 1e-9)

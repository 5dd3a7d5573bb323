"""A satellite's state between the samples of precise orbits and clocks, and how well it is known."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.models.relativity import periodic_clock_term
from recursive_lsq.gnss.precise.products import CLOCK_GAP_S, CLOCK_SAMPLES, ORBIT_SAMPLES
from recursive_lsq.gnss.precise.rows import EARLY_S, FILES, LastCovered, PreciseSatellite, slot_of

Array = NDArray[np.float64]

SCRATCH_SHAPE = (ORBIT_SAMPLES, 4)
_FEWEST_ORBIT_SAMPLES = 7
_ORBIT_GAP = 3.5  # intervals: two samples may be missing
_WORST_SIGMA_M = 1.5  # beyond this, the broadcast orbit is as good
# What final products leave in a range.
_FINAL_SIGMA_M = np.array([{"G": 0.01, "E": 0.01, "R": 0.02}.get(letter, 0.03) for letter in SYSTEMS])
# The clock takes up an orbit's radial error, and the rest is seen at no more than this sine.
_ORBIT_PROJECTION = 0.24
_PREDICTED_ORBIT_M, _PREDICTED_CLOCK_M = 0.03, 1.0
# A clock's offset walks at random. The steadiest do so at the first rate, and the worst at the second.
_LEAST_WALK_M2PS, _UNKNOWN_WALK_M2PS = 1e-7, 5e-5


@kernel
def fill_sampled_states(
    satellites: Table[PreciseSatellite],
    history: Table[LastCovered],
    orbits: Any,
    clocks: Any,
    week: int,
    scratch: Array,
) -> None:
    """Give each satellite that the samples cover its state, sigma and step."""
    for k in range(len(satellites)):
        _fill(satellites[k], history[slot_of(satellites[k].sat)], orbits, clocks, week, scratch)


@leaf
def _fill(
    satellite: PreciseSatellite, past: LastCovered, orbits: Any, clocks: Any, week: int, scratch: Array
) -> None:
    start = float(week * WEEK_S)
    anchor = _latest(clocks, satellite.sat, start + satellite.transmit_tow + EARLY_S)
    if anchor < 0:
        return
    elapsed = (start - clocks[anchor].time) + satellite.transmit_tow
    offset, drift, variance = _clock(clocks, anchor, elapsed)
    if variance > _WORST_SIGMA_M**2:
        return
    state = satellite.state
    tow = satellite.transmit_tow - offset / SPEED_OF_LIGHT_MPS
    orbit_anchor = _latest(orbits, satellite.sat, start + tow + EARLY_S)
    if orbit_anchor < 0:
        return
    variance += _orbit(orbits, orbit_anchor, start, tow, state, scratch)
    if not variance <= _WORST_SIGMA_M**2:
        return
    periodic, rate = periodic_clock_term((state[0], state[1], state[2]), (state[3], state[4], state[5]))
    state[6], state[7] = offset + periodic, drift + rate
    satellite.origin, satellite.product = FILES, clocks[anchor].product
    satellite.orbit_product = orbits[orbit_anchor].product

    # Look back to the sample that the satellite's previous epoch used.
    before = anchor
    while (
        clocks[before].time > past.time + EARLY_S and before > 0 and clocks[before - 1].sat == satellite.sat
    ):
        if clocks[before].broken and past.origin == FILES:
            satellite.broken = True
        before -= 1
    if past.origin == FILES and past.product != satellite.product:
        elapsed = (start - clocks[before].time) + satellite.transmit_tow
        old_offset, _, old_variance = _extrapolated(clocks, before, elapsed)
        if clocks[before].product == past.product and old_variance < _WORST_SIGMA_M**2:
            satellite.step_m = old_offset - offset
            variance += old_variance
        else:
            satellite.broken = True
    satellite.sigma_m = math.sqrt(variance)


@leaf
def _latest(table: Any, sat: int, time: float) -> int:
    """The row of the satellite's last sample up to a time, or -1."""
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) // 2
        if table[middle].sat < sat or (table[middle].sat == sat and table[middle].time <= time):
            low = middle + 1
        else:
            high = middle
    return low - 1 if low > 0 and table[low - 1].sat == sat else -1


@leaf
def _clocks_join(clocks: Any, k: int) -> bool:
    """Whether the clock runs on from row k to the next. Each product has its own datum."""
    if k < 0 or k + 1 >= len(clocks):
        return False
    first, second = clocks[k], clocks[k + 1]
    near = second.time - first.time <= max(first.interval_s, CLOCK_GAP_S) + EARLY_S
    return bool(near and first.sat == second.sat and first.product == second.product and not second.broken)


@leaf
def _slope(clocks: Any, first: int, last: int) -> float:
    return float((clocks[last].offset_m - clocks[first].offset_m) / (clocks[last].time - clocks[first].time))


@leaf
def _recent_run(clocks: Any, last: int) -> tuple[int, float]:
    """The first row of the unbroken run that ends at `last`, and the clock's random walk (m²/s) over it."""
    first, total = last, 0.0
    oldest = clocks[last].time - CLOCK_SAMPLES * float(clocks[last].interval_s)
    while _clocks_join(clocks, first - 1) and clocks[first - 1].time >= oldest:
        first -= 1
    for k in range(first + 1, last):
        bend = _slope(clocks, k, k + 1) - _slope(clocks, k - 1, k)
        before, after = clocks[k].time - clocks[k - 1].time, clocks[k + 1].time - clocks[k].time
        total += bend * bend * before * after / (before + after)
    bends = last - first - 1
    walk = total / bends if bends > 0 else 0.0
    return first, max(walk, _LEAST_WALK_M2PS if bends >= 3 else _UNKNOWN_WALK_M2PS)


@leaf
def _clock(clocks: Any, anchor: int, elapsed: float) -> tuple[float, float, float]:
    """The offset (m), its drift and its variance, `elapsed` seconds after the sample in row `anchor`."""
    predicted = _PREDICTED_CLOCK_M**2 if clocks[anchor].predicted else 0.0
    if not _clocks_join(clocks, anchor):
        offset, drift, variance = _extrapolated(clocks, anchor, elapsed)
        return offset, drift, variance + predicted if elapsed <= clocks[anchor].interval_s else math.inf
    span = clocks[anchor + 1].time - clocks[anchor].time
    drift = _slope(clocks, anchor, anchor + 1)
    variance = _recent_run(clocks, anchor + 1)[1] * abs(elapsed * (span - elapsed)) / span
    return clocks[anchor].offset_m + drift * elapsed, drift, variance + predicted


@leaf
def _extrapolated(clocks: Any, last: int, elapsed: float) -> tuple[float, float, float]:
    """As `_clock`, from the samples up to row `last` alone."""
    first, walk = _recent_run(clocks, last)
    if first == last:
        return 0.0, 0.0, math.inf
    drift = _slope(clocks, first, last)
    variance = walk * abs(elapsed) * (1 + abs(elapsed) / (clocks[last].time - clocks[first].time))
    return clocks[last].offset_m + drift * elapsed, drift, variance


@leaf
def _orbits_join(orbits: Any, k: int) -> bool:
    if k < 0 or k + 1 >= len(orbits):
        return False
    first, second = orbits[k], orbits[k + 1]
    near = second.time - first.time <= _ORBIT_GAP * first.interval_s
    return bool(near and first.sat == second.sat and not second.broken)


@leaf
def _orbit(orbits: Any, anchor: int, start: float, tow: float, state: Array, scratch: Array) -> float:
    """Fill the position and velocity of `state`, and return the range's variance: infinite if there is none.

    The polynomial runs through the nearest samples, turned into the ECEF frame of the instant, in which the
    orbit is smoother. In Newton's form its last term shows its error.
    """
    sample, sat = orbits[anchor], orbits[anchor].sat
    elapsed = (start - sample.time) + tow
    if not _orbits_join(orbits, anchor):
        ends_in_manoeuvre = (
            anchor + 1 < len(orbits) and orbits[anchor + 1].sat == sat and orbits[anchor + 1].broken
        )
        if elapsed > (EARLY_S if ends_in_manoeuvre else sample.interval_s):
            return math.inf
    count = _gather(orbits, anchor, start, tow, scratch)
    if count < _FEWEST_ORBIT_SAMPLES:
        return math.inf

    variance = 0.0
    for axis in range(3):
        for order in range(1, count):
            for k in range(count - 1, order - 1, -1):
                rise = scratch[k, axis] - scratch[k - 1, axis]
                scratch[k, axis] = rise / (scratch[k, 3] - scratch[k - order, 3])
        value = rate = 0.0
        last_term = scratch[count - 1, axis]
        for k in range(count - 1, -1, -1):
            rate = value - rate * scratch[k, 3]
            value = scratch[k, axis] - value * scratch[k, 3]
            if k < count - 1:
                last_term *= scratch[k, 3]
        state[axis], state[3 + axis] = value, rate
        variance += last_term * last_term
    state[3] += EARTH_ROTATION_RADPS * state[1]
    state[4] -= EARTH_ROTATION_RADPS * state[0]
    stated = max(_FINAL_SIGMA_M[sat // SYSTEM_STRIDE], _ORBIT_PROJECTION * sample.sigma_m)
    return float(variance + stated * stated + (_PREDICTED_ORBIT_M**2 if sample.predicted else 0.0))


@leaf
def _gather(orbits: Any, anchor: int, start: float, tow: float, scratch: Array) -> int:
    """Fill rows of `scratch` with a sample's turned position and its time from now, and count them."""
    reach = (ORBIT_SAMPLES + 1) * orbits[anchor].interval_s
    low = high = row = anchor
    for count in range(ORBIT_SAMPLES):
        if count:
            back = (start - orbits[low - 1].time) + tow if _orbits_join(orbits, low - 1) else math.inf
            ahead = (orbits[high + 1].time - start) - tow if _orbits_join(orbits, high) else math.inf
            if min(back, ahead) > reach:
                return count
            if back < ahead:
                low = row = low - 1
            else:
                high = row = high + 1
        time = (orbits[row].time - start) - tow
        sine, cosine = math.sin(EARTH_ROTATION_RADPS * time), math.cos(EARTH_ROTATION_RADPS * time)
        x, y, z = orbits[row].position_m[0], orbits[row].position_m[1], orbits[row].position_m[2]
        scratch[count, 0], scratch[count, 1] = cosine * x - sine * y, sine * x + cosine * y
        scratch[count, 2], scratch[count, 3] = z, time
    return ORBIT_SAMPLES

"""What the filter remembers, and where each state stands in its vector."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import inner, leaf, record_type
from recursive_lsq.estimation.covariance.update import blank_covariance
from recursive_lsq.gnss.sky import MAX_BANDS, MAX_SATELLITES, SPARE, TOO_MANY, USED, Sky

Array = NDArray[np.float64]

# Vectors are ECEF; clocks are in metres.
POSITION, VELOCITY, CLOCK, DRIFT, ACCELERATION = 0, 3, 6, 7, 8
DISPLACEMENT = 11  # since the previous epoch: what differenced carrier phase measures
PHASE_STEP = 14  # of the receiver's phase clock. Free, as many receivers steer it apart from the code's
MOTION = 15  # Doppler and phase observe only the states before this
TROPOSPHERE = 15  # zenith delay beyond the model
IONOSPHERE = 16  # vertical delay beyond the model, and its gradients (per radian) to the east and north
CORE = 19
# Then the receiver's delay of each group of signals; then two states for each track.
SLOW, MULTIPATH = 0, 1  # slow: orbit, satellite clock, group delay, and the ionosphere's fine structure

MAX_GROUPS = 32
_TRACK_LIFE_S = 20.0  # how long a lost satellite's errors are remembered

GROUP = record_type(
    [
        ("id", "i8"),  # sky.SIGNAL's group
        ("strikes", "i8"),  # epochs in a row in which all its pseudoranges were excluded
    ]
)
TRACK = record_type(
    [
        ("sat", "i8"),
        ("satellite", "i8"),  # its row in this epoch's sky; negative if it is absent
        ("toe", "f8"),
        ("absent_s", "f8"),
        ("compared_s", "f8"),  # since its signals' pseudoranges were last compared; infinite if never
        ("variances", "f8", (2,)),  # at which its two states would settle unobserved
        ("dispersion", "f8"),  # of its combined pseudorange
        ("phase_signals", "i8", (MAX_BANDS,)),
        ("phases", "f8", (MAX_BANDS,)),  # reduced phase at the previous epoch's solution; NaN if none
        ("window", "f8"),  # fading sum of its w, of unit variance
        ("drifting", "i8"),  # if positive, it is set aside until it has fitted for so many epochs
        ("roughness", "f8"),  # fading mean of its Doppler's w²
        ("mean", "f8"),  # at which its multipath would settle unobserved
        ("tail", "f8"),  # by which its multipath variance is scaled, from its own recent errors
    ]
)


class Memory(NamedTuple):
    x: Array
    covariance: Array  # padded, as by sequential.blank_covariance
    groups: Any  # array of GROUP; the first is the reference, whose delay is part of the clock
    tracks: Any  # array of TRACK
    noise: Array  # see noise.py


@leaf
def track_state(memory: Memory, track: int) -> int:
    """Where a track's two states begin."""
    return CORE + len(memory.groups) + 2 * track


@leaf
def is_sound(memory: Memory) -> bool:
    """Whether every number is finite and every variance is non-negative."""
    total = 0.0
    for i in range(len(memory.x)):
        total += memory.x[i] ** 2 + np.sqrt(memory.covariance[i, i])
    for i in range(len(memory.noise)):
        total += memory.noise[i, 0]
    return bool(np.isfinite(total))


@inner
def admit(old: Memory, sky: Sky, dt: float) -> tuple[Memory, NDArray[np.int64]]:
    """A memory for this sky, its state unset; and the old index of each of its states, negative if new."""
    groups = np.zeros(MAX_GROUPS, GROUP)
    groups = groups[: _list_groups(old, sky, groups)]
    tracks = np.zeros(len(old.tracks) + len(sky.satellites), TRACK)
    first = CORE + len(groups)
    sources = np.empty(first + 2 * len(tracks), np.int64)
    for k in range(first):
        sources[k] = k if k < CORE + len(old.groups) else -1
    count = _list_tracks(old, sky, dt, tracks, sources[first:])
    n = first + 2 * count
    return Memory(np.empty(n), blank_covariance(n), groups, tracks[:count], old.noise.copy()), sources[:n]


@leaf
def _list_groups(old: Memory, sky: Sky, groups: Any) -> int:
    count = len(old.groups)
    for k in range(count):
        groups[k] = old.groups[k]
    for satellite in sky.satellites:
        if satellite.reason == USED:
            count = _find_groups(satellite, sky.signals, groups, count)
    return count


@leaf
def _list_tracks(old: Memory, sky: Sky, dt: float, tracks: Any, sources: NDArray[np.int64]) -> int:
    """The satellites in use, then those lately lost."""
    count = 0
    for row in range(len(sky.satellites)):
        satellite = sky.satellites[row]
        if satellite.reason != USED:
            continue
        tracks[count].sat, tracks[count].compared_s, tracks[count].tail = satellite.sat, np.inf, 1.0
        sources[2 * count], tracks[count].roughness = -1, 1.0
        for k in range(len(old.tracks)):
            if old.tracks[k].sat == satellite.sat:
                tracks[count], sources[2 * count] = old.tracks[k], track_state(old, k)
                break
        satellite.track, tracks[count].satellite, tracks[count].absent_s = count, row, 0.0
        count += 1
    for k in range(len(old.tracks)):
        wanted = old.tracks[k].absent_s + dt <= _TRACK_LIFE_S and count < MAX_SATELLITES
        for j in range(count * wanted):
            wanted = wanted and tracks[j].sat != old.tracks[k].sat
        if wanted:
            tracks[count], sources[2 * count] = old.tracks[k], track_state(old, k)
            tracks[count].satellite = -1
            tracks[count].absent_s += dt
            for band in range(MAX_BANDS):
                tracks[count].phase_signals[band] = 0
            count += 1
    for k in range(count):
        sources[2 * k + 1] = sources[2 * k] + 1 if sources[2 * k] >= 0 else -1
    return count


@leaf
def _find_groups(satellite: Any, signals: Any, groups: Any, count: int) -> int:
    """Give each of the satellite's signals its group's slot, adding groups. Returns their new count."""
    for k in range(satellite.count):
        signal = signals[satellite.signals[k]]
        slot = 0
        while slot < count and groups[slot].id != signal.group:
            slot += 1
        if slot == MAX_GROUPS:
            for dropped in range(k, satellite.count):
                signals[satellite.signals[dropped]].reason = SPARE if k else TOO_MANY
            satellite.count = k
            satellite.reason = USED if k else TOO_MANY
            break
        groups[slot].id, signal.slot = signal.group, slot
        count = max(count, slot + 1)
    return count

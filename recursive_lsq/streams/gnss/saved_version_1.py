"""Version 1 of a GNSS stream's saved state, which held its arrays as they lay in memory."""

from typing import NamedTuple

import msgspec
import numpy as np

from recursive_lsq.compiled.records import Floats, Table, zeroed
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.gnss.core.frames import to_geodetic
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.filter.receiver import ReceiverState
from recursive_lsq.gnss.filter.snapshot import SIGHTING_COLUMNS
from recursive_lsq.gnss.filter.start import blank_state
from recursive_lsq.gnss.filter.state import FilterState
from recursive_lsq.gnss.measurements.signals import MAX_GROUPS, SignalGroup
from recursive_lsq.gnss.models.mapping import zenith_delays
from recursive_lsq.gnss.models.troposphere import usual_wet_delay
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.gnss.orbits.store import orbits_from_version_1
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE
from recursive_lsq.gnss.states.layout import COUPLED_STATES, Estimates, State
from recursive_lsq.gnss.states.multipath import MULTIPATH, SIGNAL_STRIDE
from recursive_lsq.gnss.states.range_errors import RANGE_ERROR
from recursive_lsq.gnss.states.signal_biases import SIGNAL_BIAS
from recursive_lsq.gnss.states.troposphere import TROPOSPHERE
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING
from recursive_lsq.gnss.stochastic.variance_components import KINDS, LEVEL_ROWS, Level, initial_levels
from recursive_lsq.streams.gnss.saved import Totals, covariance_from

_GROUP = np.dtype([("id", "<i8"), ("consecutive_rejections", "<i8")])
_TRACK = np.dtype(
    [
        ("sat", "<i8"), ("row", "<i8"), ("toe", "<f8"), ("absent_s", "<f8"), ("uncompared_s", "<f8"),
        ("range_error_variance", "<f8"), ("multipath_variance", "<f8"), ("ionosphere_factor", "<f8"),
        ("old_phase_signals", "<i8", (3,)), ("old_phases", "<f8", (3,)), ("drift_sum", "<f8"),
        ("drifting", "<i8"), ("doppler_misfit", "<f8"), ("multipath_mean", "<f8"), ("multipath_scale", "<f8"),
    ]
)  # fmt: skip
# The states were position, velocity, clock, drift, acceleration, displacement, the phase's clock, the
# troposphere and three of the ionosphere; then a bias for each group; then a range error and multipath for
# each track.
_MOTION_AND_CLOCK = [0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13, 6, 7]
_TROPOSPHERE, _IONOSPHERE, _CORE = 15, 16, 19
_TROPOSPHERE_VARIANCE = 0.1**2
# The rows of the learned levels. There were three kinds of observation.
_LEVEL_COUNTS = {
    "signal": 3, "white": 3, "multipath": 1, "clock": 1, "drift": 1, "acceleration": 1, "drift_test": 1,
    "pace": 1, "range_error": 8, "by_cn0": 18, "by_elevation": 12, "by_group": 3 * MAX_GROUPS,
    "outlier_share": 3, "reflected_doppler_share": 1, "mean_range_bias": 1,
}  # fmt: skip


class _SavedVersion1(msgspec.Struct):
    static: bool
    totals: Totals
    x: bytes
    covariance: bytes
    groups: bytes
    tracks: bytes
    noise: bytes
    orbits: bytes
    sightings: bytes
    klobuchar: Klobuchar | None
    running: bool
    week: int
    tow: float
    interval_s: float
    coasted_s: float
    doubts: int
    still_steps: float
    reversed_doppler: bool


_PLAIN = _SavedVersion1.__struct_fields__[_SavedVersion1.__struct_fields__.index("klobuchar") :]


class Migrated(NamedTuple):
    state: ReceiverState
    totals: Totals
    static: bool


def migrated(data: bytes) -> Migrated:
    """The filter goes on from its estimate.

    Only the last phases are dropped, which other models had reduced.
    """
    saved = msgspec.msgpack.decode(data, type=_SavedVersion1)
    old_groups = np.frombuffer(saved.groups, _GROUP)
    tracks = np.frombuffer(saved.tracks, _TRACK)
    groups = zeroed(SignalGroup, len(old_groups))
    for name in _GROUP.names or ():
        groups[name][:] = old_groups[name]
    history = zeroed(SatelliteHistory, len(tracks))
    for name in SatelliteHistory.__annotations__.keys() & set(_TRACK.names or ()):
        history[name][:] = tracks[name]
    state = ReceiverState(
        filter=FilterState(_estimates(saved, groups, tracks), groups, history, _levels(saved.noise)),
        orbits=orbits_from_version_1(saved.orbits),
        sightings=np.frombuffer(bytearray(saved.sightings)).reshape(-1, SIGHTING_COLUMNS),
        **{name: getattr(saved, name) for name in _PLAIN},
    )
    return Migrated(state, saved.totals, saved.static)


def _estimates(saved: _SavedVersion1, groups: Table[SignalGroup], tracks: np.ndarray) -> Estimates:
    x: Floats = np.frombuffer(bytearray(saved.x))
    first_track = _CORE + len(groups)
    if len(x) != first_track + 2 * len(tracks):
        raise ValueError(
            f"{len(x)} states do not fit {len(groups)} signal groups and {len(tracks)} satellites"
        )
    if x[:3].any():  # the wet delay is now counted from the climate's, and not from the standard atmosphere's
        latitude, _, height = to_geodetic(*x[:3])
        time = saved.week * WEEK_S + saved.tow
        x[_TROPOSPHERE] += zenith_delays(latitude, height)[1] - usual_wet_delay(latitude, height, time)

    # Each further state's old index, block, key, settled variance and mean, and absence.
    listed = [(_TROPOSPHERE, TROPOSPHERE, 0, _TROPOSPHERE_VARIANCE, 0.0, 0.0)]
    listed += [(_IONOSPHERE + k, IONOSPHERE, k, 0.0, 0.0, 0.0) for k in range(3)]
    listed += [(_CORE + slot, SIGNAL_BIAS, groups[slot].id, 0.0, 0.0, 0.0) for slot in range(1, len(groups))]
    for k, track in enumerate(tracks):
        index, sat, absent_s = first_track + 2 * k, track["sat"], track["absent_s"]
        listed.append((index, RANGE_ERROR, sat, track["range_error_variance"], 0.0, absent_s))
        mean = track["multipath_mean"]
        listed.append(
            (index + 1, MULTIPATH, sat * SIGNAL_STRIDE, track["multipath_variance"], mean, absent_s)
        )
    # A track without a pseudorange had states of no variance.
    listed = [entry for entry in listed if entry[1] not in (RANGE_ERROR, MULTIPATH) or entry[3] > 0]
    old_indices, *columns = zip(*listed, strict=True)

    states = zeroed(State, COUPLED_STATES + len(listed))
    for k, leading in enumerate(blank_state(DEFAULT_TUNING).estimates.states):
        states[k] = leading
    for name, column in zip(
        ("block", "key", "settled_variance", "settled_mean", "absent_s"), columns, strict=True
    ):
        states[name][COUPLED_STATES:] = column
    states["is_signal_error"][:] = states["block"] == MULTIPATH
    order = [*_MOTION_AND_CLOCK, *old_indices]
    return Estimates(
        states, x[order], with_padding(covariance_from(saved.covariance, len(x))[np.ix_(order, order)])
    )


def _levels(noise: bytes) -> Table[Level]:
    old = np.frombuffer(noise).reshape(sum(_LEVEL_COUNTS.values()), 2)
    levels = initial_levels(DEFAULT_TUNING)
    first = 0
    for name, count in _LEVEL_COUNTS.items():
        rows = np.array(LEVEL_ROWS[name])
        rows = rows.reshape(MAX_GROUPS, KINDS)[:, :3].ravel() if name == "by_group" else rows[:count]
        levels["value"][rows], levels["redundancy"][rows] = old[first : first + count].T
        first += count
    return levels

"""A GNSS stream's state as bytes, and back, bit for bit.

States go by the name of their block, tables by the names of their columns, and learned levels by the names of
their rows. So a later release may add any of those without a migration: what was not saved starts afresh.
"""

import functools
import itertools
from typing import Any

import msgspec
import numpy as np

from recursive_lsq.compiled.records import Booleans, Floats, dtype_of
from recursive_lsq.errors import InputError
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.corrections.base_station import BaseEpochs
from recursive_lsq.gnss.corrections.correction import BROADCAST, PRECISE
from recursive_lsq.gnss.corrections.sources import BaseCheck, Sources
from recursive_lsq.gnss.filter.receiver import ReceiverState
from recursive_lsq.gnss.filter.snapshot import SIGHTING_COLUMNS
from recursive_lsq.gnss.filter.start import blank_state
from recursive_lsq.gnss.filter.state import FilterState
from recursive_lsq.gnss.filter.time_tags import TimeOffset
from recursive_lsq.gnss.measurements.signals import GROUP_STRIDE, MAX_GROUPS, SignalGroup
from recursive_lsq.gnss.orbits.broadcast import ORBIT
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.gnss.states import blocks
from recursive_lsq.gnss.states.layout import COUPLED_STATES, Estimates, State, block_id
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING
from recursive_lsq.gnss.stochastic.variance_components import LEVEL_ROWS, Level, initial_levels
from recursive_lsq.streams.messages.codec import pack_measurement, unpack_measurement

VERSION = 2


class Totals(msgspec.Struct):
    """What a stream keeps beside its filter."""

    wrss: float = 0.0
    redundancy: int = 0
    window: list[tuple[float, int]] = []  # the last epochs' test statistics and degrees of freedom
    excluded: list[str] = []  # at the last epoch
    unused_systems: str = ""  # the letters of those that an event has named


class _SavedVersion(msgspec.Struct):
    version: int


class _SavedTable(msgspec.Struct):
    count: int
    columns: dict[str, bytes]


class _SavedSources(msgspec.Struct):
    current: bytes | None
    waiting: list[bytes]
    slips: tuple[int, ...]
    renewed: bool
    check: BaseCheck | None
    precise: bytes | None
    in_use: int
    base_position: tuple[float, float, float] | None
    age_s: float


class _SavedReceiver(_SavedVersion):
    static: bool
    totals: Totals
    blocks: list[tuple[str, int]]  # the name of each, and how many states it has
    states: _SavedTable
    x: bytes
    covariance: bytes  # its lower triangle, by rows
    groups: _SavedTable
    history: _SavedTable
    levels: dict[str, bytes]
    orbits: _SavedTable
    sightings: bytes
    sources: _SavedSources
    klobuchar: Klobuchar | None
    time_offset: TimeOffset
    running: bool
    week: int
    tow: float
    interval_s: float
    coasted_s: float
    doubts: int
    still_steps: float
    misfit_s: float
    reversed_doppler: bool
    next_klobuchar: Klobuchar | None = None


_PLAIN = _SavedReceiver.__struct_fields__[_SavedReceiver.__struct_fields__.index("klobuchar") :]


def to_bytes(state: ReceiverState, totals: Totals, config: GnssConfig) -> bytes:
    states, x, covariance = state.filter.estimates
    names = {block_id(block.name): block.name for block in blocks.STATE_BLOCKS}
    runs = itertools.groupby(states["block"].tolist())
    levels: Any = state.filter.levels
    saved = _SavedReceiver(
        version=VERSION,
        static=config.profile == "static",
        totals=totals,
        blocks=[(names.get(block, ""), len(list(run))) for block, run in runs],
        states=_saved_table(states),
        x=x.tobytes(),
        covariance=covariance[: len(x), : len(x)][_lower(len(x))].tobytes(),
        groups=_saved_table(state.filter.groups),
        history=_saved_table(state.filter.history),
        levels={name: levels[rows.start : rows.stop].tobytes() for name, rows in LEVEL_ROWS.items()},
        orbits=_saved_table(state.orbits),
        sightings=state.sightings.tobytes(),
        sources=_saved_sources(state.sources),
        **{name: getattr(state, name) for name in _PLAIN},
    )
    return msgspec.msgpack.encode(saved)


def from_bytes(data: bytes, config: GnssConfig) -> tuple[ReceiverState, Totals]:
    """Raises InputError for a state of a later version, and for one whose parts do not fit together."""
    try:
        version = msgspec.msgpack.decode(data, type=_SavedVersion).version
        if version == 1:
            from recursive_lsq.streams.gnss.saved_version_1 import migrated

            state, totals, static = migrated(data)
        elif version == VERSION:
            saved = msgspec.msgpack.decode(data, type=_SavedReceiver)
            state, totals, static = _restored(saved, config), saved.totals, saved.static
        else:
            raise InputError(
                f"the saved GNSS state has version {version}: use the release that wrote it, or a later one"
            )
        _check(state)
    except InputError:
        raise
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"the saved GNSS state is damaged: {error}") from None
    # A static filter has no velocity to move with, and a moving one's would never be corrected.
    state.running &= static == (config.profile == "static")
    return state, totals


def covariance_from(triangle: bytes, size: int) -> Floats:
    if len(triangle) != 4 * size * (size + 1):
        raise ValueError(f"its covariance is not that of {size} states")
    covariance = np.empty((size, size))
    covariance[_lower(size)] = covariance.T[_lower(size)] = np.frombuffer(triangle)
    return covariance


@functools.lru_cache(maxsize=64)
def _lower(size: int) -> Booleans:
    return np.tri(size, dtype=bool)


def _saved_table(table: Any) -> _SavedTable:
    return _SavedTable(len(table), {name: table[name].tobytes() for name in table.dtype.names})


def _table(saved: _SavedTable, dtype: Any, what: str) -> Any:
    known = [name for name in dtype.names if name in saved.columns]
    if not known or any(len(saved.columns[name]) != saved.count * dtype[name].itemsize for name in known):
        raise ValueError(f"the columns of its {what} do not have {saved.count} rows")
    table = np.zeros(saved.count, dtype)
    for name in known:
        table[name] = np.frombuffer(saved.columns[name], dtype[name])
    return table


def _restored(saved: _SavedReceiver, config: GnssConfig) -> ReceiverState:
    states = _table(saved.states, dtype_of(State), "states")
    x = np.frombuffer(bytearray(saved.x))
    listed = sum(max(count, 0) for _, count in saved.blocks)
    if not listed == len(states) == len(x):
        raise ValueError(f"its blocks have {listed} states, its table {len(states)} and its vector {len(x)}")
    states["block"] = np.repeat(
        [block_id(name) for name, _ in saved.blocks], [count for _, count in saved.blocks]
    )
    levels: Any = initial_levels(DEFAULT_TUNING)
    for name, rows in LEVEL_ROWS.items():
        if name in saved.levels:
            given = np.frombuffer(saved.levels[name], dtype_of(Level))
            if len(given) != len(rows):
                raise ValueError(f"it has {len(given)} levels of {name}, and not {len(rows)}")
            levels[rows.start : rows.stop] = given
    return ReceiverState(
        filter=FilterState(
            estimates=Estimates(states, x, with_padding(covariance_from(saved.covariance, len(x)))),
            groups=_table(saved.groups, dtype_of(SignalGroup), "signal groups"),
            history=_table(saved.history, dtype_of(SatelliteHistory), "satellite history"),
            levels=levels,
        ),
        orbits=_table(saved.orbits, ORBIT, "orbits"),
        sightings=np.frombuffer(bytearray(saved.sightings)).reshape(-1, SIGHTING_COLUMNS),
        sources=_sources(saved.sources, config),
        **{name: getattr(saved, name) for name in _PLAIN},
    )


def _saved_sources(sources: Sources) -> _SavedSources:
    base = sources.base
    return _SavedSources(
        current=None if base.current is None else pack_measurement(base.current),
        waiting=[pack_measurement(epoch) for epoch in base.waiting],
        slips=base.slips,
        renewed=base.renewed,
        check=sources.check,
        precise=None if sources.precise is None else sources.precise.to_bytes(),
        in_use=sources.in_use,
        base_position=sources.base_position,
        age_s=sources.age_s,
    )


def _sources(saved: _SavedSources, config: GnssConfig) -> Sources:
    precise = None
    if saved.precise is not None:
        from recursive_lsq.gnss.precise.source import PreciseSource

        precise = PreciseSource.from_bytes(saved.precise, config.orbit_reference)
    current = None if saved.current is None else _epoch(saved.current)
    base = BaseEpochs(current, tuple(map(_epoch, saved.waiting)), saved.slips, saved.renewed)
    return Sources(base, saved.check, precise, saved.in_use, saved.base_position, saved.age_s)


def _epoch(data: bytes) -> Epoch:
    epoch = unpack_measurement(data)
    if not isinstance(epoch, Epoch):
        raise ValueError("an epoch of its base is no GNSS epoch")
    return epoch


def _check(state: ReceiverState) -> None:
    """The kernels check no index, so whatever they use as one is checked here."""
    states, x, covariance = state.filter.estimates
    leading = blank_state(DEFAULT_TUNING).estimates.states
    if not all(np.array_equal(states[name][:COUPLED_STATES], leading[name]) for name in ("block", "key")):
        raise ValueError("it does not begin with the motion and the clock")
    numbers = (x, covariance, state.filter.levels["value"], state.filter.levels["redundancy"])
    if not all(np.isfinite(each).all() for each in numbers) or (np.diag(covariance) < 0).any():
        raise ValueError("it holds a number that is not finite, or a negative variance")
    if len(state.filter.groups) > MAX_GROUPS or not BROADCAST <= state.sources.in_use <= PRECISE:
        raise ValueError("it has too many signal groups, or an unknown source of corrections")
    for systems in (state.filter.groups["id"] // GROUP_STRIDE, state.orbits["sat"] // SYSTEM_STRIDE):
        if ((systems < 0) | (systems >= len(SYSTEMS))).any():
            raise ValueError("it names a satellite system that does not exist")

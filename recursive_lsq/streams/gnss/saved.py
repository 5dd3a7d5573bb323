"""A GNSS stream's state as bytes, and back, bit for bit."""

import functools

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.layout import GROUP, TRACK, Memory
from recursive_lsq.gnss.orbits.broadcast import ORBIT
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.gnss.receiver import State
from recursive_lsq.gnss.snapshot import SIGHTING_COLUMNS

# Arrays are stored as they lie in memory: a change to layout.py, noise.py's rows or ORBIT is a new version.
VERSION = 1


class Totals(msgspec.Struct):
    """What a stream keeps beside its filter."""

    wrss: float = 0.0
    redundancy: int = 0
    window: list[tuple[float, int]] = []  # the last epochs' test statistics and degrees of freedom
    excluded: list[str] = []  # at the last epoch


class _Version(msgspec.Struct):
    version: int


class _Saved(_Version):
    static: bool
    totals: Totals
    x: bytes
    covariance: bytes  # its lower triangle, by rows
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


_PLAIN = (
    "klobuchar",
    "running",
    "week",
    "tow",
    "interval_s",
    "coasted_s",
    "doubts",
    "still_steps",
    "reversed_doppler",
)


@functools.lru_cache(maxsize=64)
def _lower(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


def to_bytes(state: State, totals: Totals, config: GnssConfig) -> bytes:
    x, covariance, groups, tracks, noise = state.memory
    saved = _Saved(
        version=VERSION,
        static=config.profile == "static",
        totals=totals,
        x=x.tobytes(),
        covariance=covariance[: len(x), : len(x)][_lower(len(x))].tobytes(),
        groups=groups.tobytes(),
        tracks=tracks.tobytes(),
        noise=noise.tobytes(),
        orbits=state.orbits.tobytes(),
        sightings=state.sightings.tobytes(),
        **{name: getattr(state, name) for name in _PLAIN},
    )
    return msgspec.msgpack.encode(saved)


def from_bytes(data: bytes, config: GnssConfig) -> tuple[State, Totals]:
    try:
        version = msgspec.msgpack.decode(data, type=_Version).version
        if version != VERSION:
            raise InputError(
                f"the saved GNSS state has version {version}: use the release that wrote it, or a later one"
            )
        saved = msgspec.msgpack.decode(data, type=_Saved)
        x = np.frombuffer(bytearray(saved.x))
        covariance = np.empty((len(x), len(x)))
        covariance[_lower(len(x))] = covariance.T[_lower(len(x))] = np.frombuffer(saved.covariance)
        memory = Memory(
            x,
            with_padding(covariance),
            np.frombuffer(bytearray(saved.groups), GROUP),
            np.frombuffer(bytearray(saved.tracks), TRACK),
            np.frombuffer(bytearray(saved.noise)).reshape(-1, 2),
        )
        orbits = np.frombuffer(bytearray(saved.orbits), ORBIT)
        sightings = np.frombuffer(bytearray(saved.sightings)).reshape(-1, SIGHTING_COLUMNS)
    except InputError:
        raise
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"the saved GNSS state is damaged: {error}") from None
    state = State(memory, orbits, sightings, **{name: getattr(saved, name) for name in _PLAIN})
    # A static filter has no velocity to move with, and a moving one's would never be corrected.
    state.running &= saved.static == (config.profile == "static")
    return state, saved.totals

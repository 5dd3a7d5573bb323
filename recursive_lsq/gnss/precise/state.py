"""What a source of precise corrections remembers, and its saved form."""

import zlib
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from recursive_lsq.compiled.records import Table, dtype_of, zeroed
from recursive_lsq.errors import InputError
from recursive_lsq.gnss.precise.biases import BiasStore
from recursive_lsq.gnss.precise.calibrations import Calibrations
from recursive_lsq.gnss.precise.rows import SLOTS, LastCovered
from recursive_lsq.gnss.precise.samples import CLOCK_SAMPLE, ORBIT_SAMPLE

STATE_VERSION = 1

PhaseMarks = dict[int, tuple[int, float]]  # each signal's latest phase bias: its series, and its value (m)


@dataclass(slots=True)
class SourceState:
    """The fields' values are replaced, never changed, so that a shallow copy goes on by itself."""

    now: float | None = None
    orbits: NDArray[np.void] = field(default_factory=lambda: np.empty(0, ORBIT_SAMPLE))
    clocks: NDArray[np.void] = field(default_factory=lambda: np.empty(0, CLOCK_SAMPLE))
    biases: BiasStore = field(default_factory=dict)
    calibrations: Calibrations = field(default_factory=Calibrations)
    history: Table[LastCovered] = field(default_factory=lambda: zeroed(LastCovered, SLOTS))
    phase_marks: PhaseMarks = field(default_factory=dict)
    product_names: dict[int, str] = field(default_factory=dict)
    antenna_model: str = ""  # with which the latest orbits were computed
    first_covered: float | None = None  # the time of the first epoch that had corrections
    notes_told: tuple[str, ...] = ()
    notes_waiting: tuple[str, ...] = ()


class _VersionedSource(msgspec.Struct):
    version: int


class _Envelope(msgspec.Struct):
    version: int
    checksum: int
    body: bytes


class _Saved(msgspec.Struct):
    now: float | None
    orbits: dict[str, bytes]  # by column
    clocks: dict[str, bytes]
    history: dict[str, bytes]
    history_slots: list[Annotated[int, Meta(ge=0, lt=SLOTS)]]
    biases: BiasStore
    antennas: bytes
    phase_marks: PhaseMarks
    product_names: dict[int, str]
    antenna_model: str
    notes_told: tuple[str, ...]
    notes_waiting: tuple[str, ...]
    stream: bytes
    first_covered: float | None = None


_PLAIN_FIELDS = (
    "now",
    "biases",
    "phase_marks",
    "product_names",
    "antenna_model",
    "first_covered",
    "notes_told",
    "notes_waiting",
)


def pack_state(state: SourceState, stream: bytes) -> bytes:
    """The state, with the saved store of a correction stream."""
    slots = np.flatnonzero(state.history["origin"])
    saved = _Saved(
        orbits=_columns(state.orbits),
        clocks=_columns(state.clocks),
        history=_columns(state.history[slots]),
        history_slots=slots.tolist(),
        antennas=state.calibrations.packed,
        stream=stream,
        **{name: getattr(state, name) for name in _PLAIN_FIELDS},
    )
    body = msgspec.msgpack.encode(saved)
    return msgspec.msgpack.encode(_Envelope(STATE_VERSION, zlib.crc32(body), body))


def unpack_state(data: bytes) -> tuple[SourceState, bytes]:
    """The reverse of `pack_state`. Raises InputError for damaged data, or that of a later release."""
    try:
        version = msgspec.msgpack.decode(data, type=_VersionedSource).version
        if version == STATE_VERSION:
            return _unpacked(msgspec.msgpack.decode(data, type=_Envelope))
    except (msgspec.DecodeError, ValueError, KeyError, zlib.error) as error:
        raise InputError(f"the saved precise products are damaged: {error}") from None
    raise InputError(f"the saved precise products have version {version}; this release reads {STATE_VERSION}")


def _unpacked(envelope: _Envelope) -> tuple[SourceState, bytes]:
    if zlib.crc32(envelope.body) != envelope.checksum:
        raise ValueError("the checksum does not match")
    saved = msgspec.msgpack.decode(envelope.body, type=_Saved)
    state = SourceState(
        orbits=_rows(saved.orbits, ORBIT_SAMPLE),
        clocks=_rows(saved.clocks, CLOCK_SAMPLE),
        calibrations=Calibrations.unpacked(saved.antennas),
        **{name: getattr(saved, name) for name in _PLAIN_FIELDS},
    )
    state.history[saved.history_slots] = _rows(saved.history, dtype_of(LastCovered))
    return state, saved.stream


def _columns(rows: Any) -> dict[str, bytes]:
    """Each column by its name. Those that repeat themselves are worth compressing."""
    return {
        name: zlib.compress(rows[name].tobytes(), 0 if name in ("position_m", "offset_m") else 1)
        for name in rows.dtype.names or ()
    }


def _rows(columns: dict[str, bytes], dtype: np.dtype[np.void]) -> Any:
    values = {name: np.frombuffer(zlib.decompress(columns[name]), dtype[name]) for name in dtype.names or ()}
    rows = np.zeros(len(values["time"]), dtype)
    for name, column in values.items():
        rows[name] = column
    return rows

"""The filter's source of corrections for precise point positioning."""

import copy
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled.records import Integers, Table, copied, zeroed
from recursive_lsq.gnss.core.frames import enu_rotation, to_geodetic
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.corrections.correction import SignalCorrection
from recursive_lsq.gnss.models.antennas import RECEIVER_BAND, fill_receiver_delays
from recursive_lsq.gnss.models.sun_moon import sun_and_moon
from recursive_lsq.gnss.models.tides import tidal_displacement
from recursive_lsq.gnss.precise import ranges
from recursive_lsq.gnss.precise.biases import CurrentBiases, with_biases
from recursive_lsq.gnss.precise.coverage import (
    NOTED_FIELDS,
    has_settled,
    models_differ,
    receiver_note,
    system_notes,
)
from recursive_lsq.gnss.precise.interpolation import SCRATCH_SHAPE, fill_sampled_states
from recursive_lsq.gnss.precise.products import (
    ClockSample,
    OrbitSample,
    ProductsMessage,
    clock_reach,
    orbit_reach,
)
from recursive_lsq.gnss.precise.rows import STREAM, AppliedBias, LastCovered, PreciseSatellite
from recursive_lsq.gnss.precise.samples import MAX_SAMPLES, clock_rows, orbit_rows, product_id, with_samples
from recursive_lsq.gnss.precise.ssr import CorrectionStore
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage, OrbitReference
from recursive_lsq.gnss.precise.state import PhaseMarks, SourceState, pack_state, unpack_state
from recursive_lsq.gnss.precise.streamed import add_streamed_states, streamed_biases

Array = NDArray[np.float64]
Rows = NDArray[np.void]

_MAX_PRODUCT_NAMES = 16
_MAX_NOTES = 64
_PHASE_JUMP_M = 0.05  # a phase bias that moves by a quarter of a cycle at once has begun anew
_SITE_NODE_S = 300.0
_SIGNAL_IDS = 1 << 16
_TOO_EARLY = "more products came than a stream holds, and some were dropped: feed them with the observations"
_NO_ANTENNA = np.empty(0, RECEIVER_BAND)


class PreciseSource:
    """Takes the messages of product files and correction streams, and gives each epoch's corrections.

    A system is served by files where they cover any of its satellites, and otherwise by a stream. `reference`
    overrides which point of a satellite a stream's orbits are taken to give.
    """

    def __init__(self, reference: OrbitReference = "auto") -> None:
        self._state = SourceState()
        self._stream = CorrectionStore(reference)
        # What the latest epoch began with, in case it is asked for again.
        self._before: tuple[float, Table[LastCovered], PhaseMarks] | None = None
        # These only spare work, and change no result.
        self._biases: CurrentBiases | None = None
        self._marked: tuple[PhaseMarks, list[bytes]] = {}, []
        self._noted: tuple[tuple[Any, ...], frozenset[tuple[int, ...]]] = (), frozenset()

    def __bool__(self) -> bool:
        """Whether any precise orbits and clocks have arrived, from files or from a stream."""
        return bool((len(self._state.orbits) and len(self._state.clocks)) or self._stream)

    @property
    def has_antennas(self) -> bool:
        return bool(self._state.calibrations)

    def add(self, message: ProductsMessage | CorrectionsMessage) -> None:
        if isinstance(message, CorrectionsMessage):
            self._stream.add(message)
            return
        state = self._state
        if message.orbits:
            state.orbits = with_samples(state.orbits, orbit_rows(message.orbits), state.now, orbit_reach)
            state.antenna_model = message.orbits[-1].antenna_model
        if message.clocks:
            state.clocks = with_samples(state.clocks, clock_rows(message.clocks), state.now, clock_reach)
        if MAX_SAMPLES in (len(state.orbits), len(state.clocks)):
            self._tell([_TOO_EARLY])
        state.biases = with_biases(state.biases, message.biases, state.now)
        state.calibrations = state.calibrations.with_antennas(message.antennas)
        samples: list[OrbitSample | ClockSample] = [*message.orbits, *message.clocks]
        named = {product_id(name): name for name in dict.fromkeys(each.product for each in samples)}
        others = [pair for pair in state.product_names.items() if pair[0] not in named]
        state.product_names = dict([*others, *named.items()][-_MAX_PRODUCT_NAMES:])

    def advance(self, time: float) -> None:
        """Say that the epochs have reached a time (GPS seconds since 1980) without asking for corrections."""
        self._state.now = float(time)

    def corrections(
        self, epoch: Epoch, orbits: Rows, position: Sequence[float] | Array, antenna: str = ""
    ) -> Table[SignalCorrection]:
        """A row for each of the epoch's observations.

        `orbits` is the table of broadcast records, which may be empty. `position` (ECEF) need only be good to
        100 m. Epochs must come in order; the latest may come again, with a better position.
        """
        state, observations = self._state, epoch.observations
        time = float(epoch.week * WEEK_S + epoch.tow)
        corrections = zeroed(SignalCorrection, len(observations))
        self._begin(time)
        if not math.isfinite(sum(position)):
            return corrections

        satellites, which = self._satellites(epoch, orbits)
        biases = self._signal_biases(observations, satellites, which, time)
        antennas = state.calibrations.satellites(time)
        sights = zeroed(ranges.PreciseSight, len(satellites))
        history = copied(state.history)
        vectors = _site_vectors(time, position)
        ranges.fill_sights(
            sights, satellites, history, antennas.patterns, antennas.row_of_slot, vectors, time
        )
        rows = ranges.EpochRows(observations, which, biases, satellites, sights)
        ranges.fill_broadcast_delays(rows, orbits, time)
        key = state.calibrations.receiver_key(antenna)
        pattern = _NO_ANTENNA if key is None else state.calibrations.receiver(key)
        ranges.fill_corrections(corrections, rows, orbits, antennas.patterns, pattern)
        state.history = history
        if models_differ(state.antenna_model, antennas.model):
            corrections["integer"][:] = False  # the offsets differ by more than a narrow lane
        self._mark_phase_breaks(corrections, observations, biases)
        self._note_coverage(satellites, antenna, key, time)
        return corrections

    def antenna_delays(self, antenna: str, frequencies_hz: Array, directions: Array) -> Array | None:
        """What a receiver's antenna adds (m) to ranges from its reference point; None if it is unknown.

        `directions` has an east-north-up unit vector for each frequency.
        """
        key = self._state.calibrations.receiver_key(antenna)
        if antenna and self.has_antennas:
            self._tell([receiver_note(antenna, key)])
        if key is None:
            return None
        frequencies = np.ascontiguousarray(frequencies_hz, float)
        delays = np.empty(len(frequencies))
        directions = np.ascontiguousarray(directions, float).reshape(len(frequencies), 3)
        fill_receiver_delays(self._state.calibrations.receiver(key), frequencies, directions, delays)
        return delays

    def take_notes(self) -> list[str]:
        """The texts on coverage and fallbacks that have not been taken yet. Each is given once."""
        notes, self._state.notes_waiting = self._state.notes_waiting, ()
        return list(notes)

    def copy(self) -> "PreciseSource":
        """A source that goes on by itself. No table is copied."""
        other = copy.copy(self)
        other._state, other._stream = copy.copy(self._state), self._stream.copy()
        return other

    def to_bytes(self) -> bytes:
        return pack_state(self._state, self._stream.to_bytes())

    @classmethod
    def from_bytes(cls, data: bytes, reference: OrbitReference = "auto") -> "PreciseSource":
        """Raises InputError for damaged data, or that of a later release."""
        source = cls()
        source._state, stream = unpack_state(data)
        source._stream = CorrectionStore.from_bytes(stream, reference)
        return source

    def _begin(self, time: float) -> None:
        state = self._state
        if self._before is not None and self._before[0] == time:
            _, state.history, state.phase_marks = self._before
        self._before, state.now = (time, state.history, state.phase_marks), time

    def _satellites(self, epoch: Epoch, orbits: Rows) -> tuple[Table[PreciseSatellite], Integers]:
        """The satellites with their states, and each observation's row among them, or -1."""
        state, size, week = self._state, len(epoch.observations), int(epoch.week)
        satellites, which = zeroed(PreciseSatellite, size), np.empty(size, np.int64)
        satellites = satellites[
            : ranges.list_satellites(epoch.observations, float(epoch.tow), satellites, which)
        ]
        if len(state.orbits):
            scratch = np.empty(SCRATCH_SHAPE)
            fill_sampled_states(satellites, state.history, state.orbits, state.clocks, week, scratch)
        if self._stream:
            corrected = self._stream.advance(week, epoch.tow, orbits)
            add_streamed_states(satellites, corrected, self._stream.sources, week)
        return satellites, which

    def _current_biases(self, time: float) -> CurrentBiases:
        current = self._biases
        if (
            current is None
            or current.store is not self._state.biases
            or not current.start <= time < current.end
        ):
            current = self._biases = CurrentBiases(self._state.biases, time)
        return current

    def _signal_biases(
        self, observations: Rows, satellites: Table[PreciseSatellite], which: Integers, time: float
    ) -> Table[AppliedBias]:
        sats, signals = observations["sat"], observations["signal"]
        biases = self._current_biases(time).rows(sats, signals)
        if self._stream and len(satellites):
            streamed = np.flatnonzero((which >= 0) & (satellites["origin"][which] == STREAM))
            biases = copied(biases)
            biases[streamed] = streamed_biases(self._stream, sats[streamed], signals[streamed])
        return biases

    def _mark_phase_breaks(
        self, corrections: Table[SignalCorrection], observations: Rows, biases: Table[AppliedBias]
    ) -> None:
        """Flag each signal whose phase bias has come, gone or begun anew."""
        marks = self._state.phase_marks
        if not marks and not biases["phase_series"].any():
            return
        signals = observations["sat"], observations["signal"], corrections["covered"]
        marked = [column.tobytes() for column in (*signals, biases["phase_series"], biases["phase_m"])]
        if marks is self._marked[0] and marked == self._marked[1]:
            return
        rows = np.flatnonzero(corrections["covered"])
        keys = (
            observations["sat"][rows].astype(np.int64) * _SIGNAL_IDS + observations["signal"][rows]
        ).tolist()
        given = zip(biases["phase_series"][rows].tolist(), biases["phase_m"][rows].tolist(), strict=True)
        changed = {}
        for row, key, mark in zip(rows.tolist(), keys, given, strict=True):
            if mark != (before := marks.get(key, (0, 0.0))):
                changed[key] = mark
                if mark[0] != before[0] or abs(mark[1] - before[1]) > _PHASE_JUMP_M:
                    corrections["slip"][row] = True
        if changed:
            self._state.phase_marks = marks | changed
        self._marked = self._state.phase_marks, marked

    def _note_coverage(
        self, satellites: Table[PreciseSatellite], antenna: str, key: str | None, time: float
    ) -> None:
        state, biases = self._state, self._current_biases(time)
        if self._stream:
            self._tell(self._stream.notes())
        if state.first_covered is None:
            if not satellites["origin"].any():
                return
            state.first_covered = time
        antennas = state.calibrations.satellites(time).antennas
        setting = has_settled(state), antenna, biases, antennas, state.product_names, state.antenna_model, key
        noted = self._noted[1] if setting == self._noted[0] else frozenset()
        if new := set(zip(*(satellites[name].tolist() for name in NOTED_FIELDS), strict=True)) - noted:
            self._noted = setting, noted | new
            notes = system_notes(sorted(new), state, biases, antennas, self._stream.sources)
            self._tell([*notes, receiver_note(antenna, key)])

    def _tell(self, notes: Iterable[str | None]) -> None:
        state = self._state
        if new := [note for note in dict.fromkeys(notes) if note and note not in state.notes_told]:
            state.notes_told = (*state.notes_told, *new)[-_MAX_NOTES:]
            state.notes_waiting = (*state.notes_waiting, *new)[-_MAX_NOTES:]


def _site_vectors(time: float, position: Sequence[float] | Array) -> Array:
    """The rows that `fill_sights` takes. Those that change slowly are interpolated, to 0.2 mm of tide."""
    x, y, z = map(float, position)
    node, share = divmod(time / _SITE_NODE_S, 1.0)
    nearby = round(x, -2), round(y, -2), round(z, -2)
    before, after = _vectors_at(node, nearby), _vectors_at(node + 1, nearby)
    vectors = before + share * (after - before)
    vectors[ranges.POSITION] = x, y, z
    return vectors


@functools.lru_cache(maxsize=256)
def _vectors_at(node: float, position: tuple[float, float, float]) -> Array:
    time = node * _SITE_NODE_S
    latitude, longitude, _ = to_geodetic(*position)
    bodies = sun_and_moon(time)
    vectors = np.zeros((6, 3))
    vectors[ranges.TIDE] = tidal_displacement(time, position, bodies)
    vectors[ranges.SUN] = bodies[0]
    vectors[ranges.EAST :] = enu_rotation(latitude, longitude)
    return vectors

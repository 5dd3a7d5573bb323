"""The state-space corrections that a stream has received, and those that hold at an epoch."""

import functools
import statistics
import struct
from collections import Counter
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from recursive_lsq.compiled import record_type
from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS, satellite_id, satellite_name, signal_name
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage, OrbitReference
from recursive_lsq.gnss.precise.ssr_satellite import Dated, OrbitAndClock, SatelliteCorrections
from recursive_lsq.gnss.precise.ssr_states import CORRECTION, CorrectedOrbits, match_orbits

STATE_VERSION = 1
MAX_SOURCES = 4
MAX_WAITING = 16384  # entries of messages that are ahead of the epochs: some minutes of a full stream

SIGNAL_BIASES = record_type(
    [
        ("code_m", "<f8"),  # added to the pseudorange
        ("phase_m", "<f8"),  # added to the phase
        ("has_code", "?"),
        ("has_phase", "?"),
        ("integer", "?"),
        ("wide_lane_integer", "?"),
        ("discontinuity", "<i4"),  # a change starts a new ambiguity
    ]
)
# Broadcast orbits are those of the antenna, which lies 0.7 to 2.5 m below the centre of mass on most
# satellites. Corrections to the phase centre have a median radial part within 0.3 m of zero.
_CENTRE_OF_MASS_RADIAL_M = 0.45
# Corrections are timed in whole seconds, and a receiver's clock may read a little less.
_CLOCK_SLACK_S = 0.02
# Tracking modes of one signal, whose code biases agree to a few centimetres.
_SAME_SIGNAL = {
    "G": ("1P 1W 1Y", "1S 1L 1X", "2P 2W 2Y", "2S 2L 2X", "5I 5Q 5X"),
    "R": ("3I 3Q 3X",),
    "E": ("1B 1C 1X", "5I 5Q 5X", "7I 7Q 7X", "8I 8Q 8X", "6B 6C 6X"),
    "C": ("2I 2Q 2X", "6I 6Q 6X", "7I 7Q 7X", "1D 1P 1X", "5D 5P 5X", "7D 7P 7Z", "8D 8P 8X"),
    "J": ("1S 1L 1X", "2S 2L 2X", "5I 5Q 5X", "6S 6L 6X"),
}
_PACKED = struct.Struct("<ii13dq")  # a CORRECTION
_NOTHING = SatelliteCorrections()


class _Source(msgspec.Struct, frozen=True):
    """Replaced as a whole, never changed, so that copies of a store can share it."""

    satellites: dict[str, SatelliteCorrections] = {}
    centre_of_mass: bool = False


class _Version(msgspec.Struct):
    version: int


class _State(msgspec.Struct, frozen=True):
    version: int = STATE_VERSION
    now: float = 0.0
    waiting: tuple[CorrectionsMessage, ...] = ()
    sources: dict[str, _Source] = {}  # the one heard last comes last
    chosen: dict[str, str] = {}  # the source of each system, by its letter


class CorrectionStore:
    """Call `add` with each message, and at each epoch `advance` and then `biases`.

    All satellites of a system are corrected from one source, since each source has its own clock datum.
    `reference` overrides what the messages say, or their values show, of the point that the orbits give.
    """

    def __init__(self, reference: OrbitReference = "auto") -> None:
        self._reference = reference
        self._state = _State()

    def __bool__(self) -> bool:
        """Whether any correction has arrived."""
        return bool(self._state.waiting or self._state.sources)

    @property
    def sources(self) -> dict[str, str]:
        """The source in use, by system letter. When it changes, so do that system's clocks and biases."""
        return dict(self._state.chosen)

    def add(self, message: CorrectionsMessage) -> None:
        """Keep a message until the epochs reach its time. If too many wait, the first to arrive go."""
        waiting = (*self._state.waiting, message)
        excess, first = sum(each.size for each in waiting) - MAX_WAITING, 0
        while excess > 0:
            excess, first = excess - waiting[first].size, first + 1
        self._state = replace(self._state, waiting=waiting[first:])

    def advance(self, week: int, tow: float, table: NDArray[np.void]) -> CorrectedOrbits:
        """Move to an epoch, and match the corrections that hold then to the broadcast records in `table`."""
        now = week * WEEK_S + tow + _CLOCK_SLACK_S
        state, sources = self._state, dict(self._state.sources)
        for message in sorted((m for m in state.waiting if m.time <= now), key=lambda m: m.time):
            sources[message.source] = _updated(sources.pop(message.source, _Source()), message, now)
        sources = dict(list(sources.items())[-MAX_SOURCES:])
        usable = {name: self._usable(source, table, now) for name, source in sources.items()}
        chosen = _choose(usable, state.chosen)
        waiting = tuple(message for message in state.waiting if message.time > now)
        self._state = _State(STATE_VERSION, now, waiting, sources, chosen)
        return _of_chosen(usable, chosen, table)

    def biases(self, sats: NDArray[np.integer], signals: NDArray[np.integer]) -> NDArray[np.void]:
        """A row of SIGNAL_BIASES for each satellite and signal id, at the epoch of the last `advance`."""
        rows = list(map(self._signal_biases, sats.tolist(), signals.tolist()))
        return np.array(rows, SIGNAL_BIASES)

    def copy(self) -> "CorrectionStore":
        """A store that goes on by itself. No correction is copied."""
        other = CorrectionStore(self._reference)
        other._state = self._state
        return other

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    @classmethod
    def from_bytes(cls, data: bytes, reference: OrbitReference = "auto") -> "CorrectionStore":
        store = cls(reference)
        try:
            version = msgspec.msgpack.decode(data, type=_Version).version
            if version != STATE_VERSION:
                raise InputError(
                    f"the saved corrections have version {version}; this release reads {STATE_VERSION}"
                )
            store._state = msgspec.msgpack.decode(data, type=_State)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"the saved corrections are damaged: {error}") from None
        return store

    def _usable(self, source: _Source, table: NDArray[np.void], now: float) -> CorrectedOrbits:
        centre_of_mass = source.centre_of_mass
        if self._reference != "auto":
            centre_of_mass = self._reference == "centre_of_mass"
        packed = bytearray().join(
            _packed(pair, satellite, centre_of_mass, now)
            for satellite in source.satellites.values()
            for pair in satellite.pairs
            if pair.holds_at(now)
        )
        corrections = np.frombuffer(packed, CORRECTION)
        rows = match_orbits(corrections, table, now)
        matched = np.flatnonzero(rows >= 0)
        newest = matched[np.unique(corrections["sat"][matched], return_index=True)[1]]
        return CorrectedOrbits(corrections.take(newest), table.take(rows[newest]))

    def _signal_biases(self, sat: int, signal: int) -> tuple[Any, ...]:
        state, name = self._state, satellite_name(sat)
        source = state.sources.get(state.chosen[name[0]]) if name[0] in state.chosen else None
        satellite = source.satellites.get(name, _NOTHING) if source else _NOTHING
        names = _equivalent_signals(name[0], signal)
        code, phase = None, None
        if satellite.code and satellite.code.holds_at(state.now):
            codes = satellite.code.value.biases_m
            code = next((codes[each] for each in names if each in codes), None)
        if satellite.phase and satellite.phase.holds_at(state.now):
            phases = satellite.phase.value.biases
            phase = next((phases[each] for each in names if each in phases), None)
        if phase is None:
            return code or 0.0, 0.0, code is not None, False, False, False, 0
        flags = phase.integer, phase.wide_lane_integer, phase.discontinuity
        return code or 0.0, phase.bias_m, code is not None, True, *flags


@functools.lru_cache(maxsize=1024)
def _equivalent_signals(system: str, signal: int) -> tuple[str, ...]:
    """The signal's own name, and then those whose bias can stand in for it."""
    name = signal_name(signal)
    groups = map(str.split, _SAME_SIGNAL.get(system, ()))
    return name, *next((group for group in groups if name in group), ())


def _updated(source: _Source, message: CorrectionsMessage, now: float) -> _Source:
    satellites = dict(source.satellites)
    stamp = message.time, message.time + message.valid_s, message.interval_s, message.iod_ssr
    kinds: dict[str, tuple[Any, ...]] = {
        "orbit": message.orbits,
        "clock": message.clocks,
        "code": message.code_biases,
        "phase": message.phase_biases,
        "accuracy": message.accuracies,
    }
    for kind, entries in kinds.items():
        for entry in entries:
            satellite = satellites.get(entry.sat, _NOTHING)
            held = getattr(satellite, kind)
            # What is held can lie ahead only if the epochs have gone back in time.
            if held is None or not message.time < held.time <= now:
                satellites[entry.sat] = replace(satellite, **{kind: Dated(entry, *stamp)})
    for sat in {entry.sat for entry in message.orbits + message.clocks}:
        satellites[sat] = satellites[sat].paired()
    for clock in message.high_rate_clocks:
        if clock.sat in satellites:
            satellites[clock.sat] = satellites[clock.sat].with_high_rate(Dated(clock, *stamp))
    for sat in message.withdrawn:
        if sat in satellites:
            satellites[sat] = replace(satellites[sat], clock=None, pairs=())
    if not message.orbits:
        return _Source(satellites, source.centre_of_mass)
    if message.reference != "auto":
        return _Source(satellites, message.reference == "centre_of_mass")
    radial_m = [each.orbit.value.offset_m[0] for each in satellites.values() if each.orbit]
    return _Source(satellites, statistics.median(radial_m) > _CENTRE_OF_MASS_RADIAL_M)


def _packed(pair: OrbitAndClock, satellite: SatelliteCorrections, centre_of_mass: bool, now: float) -> bytes:
    orbit, clock = pair.orbit.value, pair.clock.value
    time, offset_m = pair.clock.time, clock.c0_m
    if pair.high_rate and pair.high_rate.holds_at(now):
        time, offset_m = pair.high_rate.time, offset_m + pair.high_rate.value.offset_m
    ura_m = satellite.accuracy.value.ura_m if satellite.accuracy and satellite.accuracy.holds_at(now) else 0.0
    return _PACKED.pack(
        satellite_id(orbit.sat), orbit.iode, time, pair.orbit.origin, pair.clock.origin,
        *orbit.offset_m, *orbit.rate_mps, offset_m, clock.c1_mps, clock.c2_mps2, ura_m, centre_of_mass,
    )  # fmt: skip


def _choose(usable: dict[str, CorrectedOrbits], before: dict[str, str]) -> dict[str, str]:
    """A system keeps its source until another covers more than twice as many satellites."""
    covered = {
        name: Counter((each.corrections["sat"] // SYSTEM_STRIDE).tolist()) for name, each in usable.items()
    }
    chosen = {}
    for system in sorted({system for counts in covered.values() for system in counts}):
        counts = {name: covered[name][system] for name in sorted(covered)}
        best, letter = max(counts, key=counts.__getitem__), SYSTEMS[system]
        stays = letter in before and 2 * counts.get(before[letter], 0) >= counts[best]
        chosen[letter] = before[letter] if stays else best
    return chosen


def _of_chosen(
    usable: dict[str, CorrectedOrbits], chosen: dict[str, str], table: NDArray[np.void]
) -> CorrectedOrbits:
    if len(usable) == 1:
        return next(iter(usable.values()))
    corrections, orbits = [np.empty(0, CORRECTION)], [table[:0]]
    for letter, name in chosen.items():
        rows = usable[name].corrections["sat"] // SYSTEM_STRIDE == SYSTEMS.index(letter)
        corrections.append(usable[name].corrections[rows])
        orbits.append(usable[name].orbits[rows])
    return CorrectedOrbits(np.concatenate(corrections), np.concatenate(orbits))

"""The state-space corrections that a stream has received, and those that hold at an epoch."""

from collections import Counter

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from recursive_lsq.compiled import record_type
from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr.source import NO_BIASES, HeldCorrections, SourceCorrections
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage, OrbitReference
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
# Corrections are timed in whole seconds, and a receiver's clock may read a little less.
_CLOCK_SLACK_S = 0.02


class _Version(msgspec.Struct):
    version: int


class _State(msgspec.Struct, frozen=True):
    version: int = STATE_VERSION
    now: float = 0.0
    waiting: tuple[CorrectionsMessage, ...] = ()
    sources: dict[str, SourceCorrections] = {}  # the one heard last comes last
    chosen: dict[str, str] = {}  # the source of each system, by its letter


class CorrectionStore:
    """Call `add` with each message, and at each epoch `advance` and then `biases`.

    All satellites of a system are corrected from one source, since each source has its own clock datum.
    `reference` overrides what the messages say, or their values show, of the point that the orbits give.
    """

    def __init__(self, reference: OrbitReference = "auto") -> None:
        self._reference = reference
        self._state = _State()
        self._held: dict[str, HeldCorrections] = {}  # by source; only to save time

    def __bool__(self) -> bool:
        """Whether any correction has arrived."""
        return bool(self._state.waiting or self._state.sources)

    @property
    def sources(self) -> dict[str, str]:
        """The source in use, by system letter. When it changes, so do that system's clocks and biases."""
        return dict(self._state.chosen)

    def notes(self) -> list[str]:
        """What a person should know about the sources."""
        notes = []
        for name, source in sorted(self._state.sources.items()):
            if source.centre_of_mass and self._reference == "auto":
                notes.append(f"{name}: its orbits were taken as those of the centre of mass")
            if source.code_bias_sign == -1:
                notes.append(
                    f"{name}: its code biases contradict the broadcast group delays, and were reversed"
                )
        return notes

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
        due = sorted((message for message in state.waiting if message.time <= now), key=lambda m: m.time)
        for name in dict.fromkeys(message.source for message in due):
            messages = [message for message in due if message.source == name]
            sources[name] = sources.pop(name, SourceCorrections()).updated(messages, table, now)
        sources = dict(list(sources.items())[-MAX_SOURCES:])
        self._hold(sources, now)
        usable = {name: _matched(held.corrections, table, now) for name, held in self._held.items()}
        chosen = _choose(usable, state.chosen)
        waiting = tuple(message for message in state.waiting if message.time > now)
        self._state = _State(STATE_VERSION, now, waiting, sources, chosen)
        return _of_chosen(usable, chosen, table)

    def biases(self, sats: NDArray[np.integer], signals: NDArray[np.integer]) -> NDArray[np.void]:
        """A row of SIGNAL_BIASES for each satellite and signal id, at the epoch of the last `advance`."""
        state = self._state
        self._hold(state.sources, state.now)
        held = [self._held[state.chosen[each]] if each in state.chosen else None for each in SYSTEMS]
        rows = [
            source.biases(sat, signal) if (source := held[sat // SYSTEM_STRIDE]) else NO_BIASES
            for sat, signal in zip(sats.tolist(), signals.tolist(), strict=True)
        ]
        return np.array(rows, SIGNAL_BIASES)

    def copy(self) -> "CorrectionStore":
        """A store that goes on by itself. No correction is copied."""
        other = CorrectionStore(self._reference)
        other._state, other._held = self._state, self._held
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

    def _hold(self, sources: dict[str, SourceCorrections], now: float) -> None:
        self._held = {name: self._held_at(name, source, now) for name, source in sources.items()}

    def _held_at(self, name: str, source: SourceCorrections, now: float) -> HeldCorrections:
        if name in self._held and self._held[name].serve(source, now):
            return self._held[name]
        stated = self._reference == "centre_of_mass"
        return HeldCorrections(source, source.centre_of_mass if self._reference == "auto" else stated, now)


def _matched(corrections: NDArray[np.void], table: NDArray[np.void], now: float) -> CorrectedOrbits:
    """The corrections whose broadcast record is at hand."""
    rows = match_orbits(corrections, table, np.searchsorted(table["sat"], corrections["sat"]), now)
    first = np.flatnonzero(rows >= 0)
    return CorrectedOrbits(corrections.take(first), table.take(rows[first]))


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

"""Gathering the RTCM 3 messages that make up one epoch.

The messages of an epoch form a chain, of which each but the last says that more follow. Where their times
differ, either messages were lost and two epochs have run together, or the sender has one system's time wrong.
"""

import itertools
from collections import Counter

import msgspec
import numpy as np

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import Calendar, from_glonass, nearest
from recursive_lsq.formats.raw.signals import Locks, Tracked
from recursive_lsq.formats.rtcm.observations import (
    OBSERVATIONS,
    Header,
    is_legacy,
    read_header,
    read_legacy,
    read_msm,
)
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, DAY_S, WEEK_S, leap_seconds

_MAX_MESSAGES = 64  # an epoch; everything in the sky fits in about 15
# Where two systems disagree, the earlier here is believed: the later have time scales of their own.
_NAMES = {
    GPS: "GPS", GALILEO: "Galileo", QZSS: "QZSS", BEIDOU: "BeiDou", GLONASS: "GLONASS", SBAS: "SBAS",
    NAVIC: "NavIC",
}  # fmt: skip
_RANK = {system: rank for rank, system in enumerate(_NAMES)}
_PERSISTENT = 3  # epochs in a row with the same offset, which lost messages do not cause
_NEAR_S = 3600  # a message further from the calendar moves it only once its epoch is accepted
_LEAST_SPACING = 0.9  # of the usual interval, between epochs that have run together
_DAY_MS, _WEEK_MS = DAY_S * 1000, WEEK_S * 1000
_LATE = "observation message(s) that came after the end of the epoch"


def epoch_time(header: Header, calendar: Calendar, now: float | None) -> float:
    """A message's GPS time. The calendar moves on to it, unless it is far from that of the epochs before."""
    tow = header.seconds
    if header.glonass:
        # The epochs before are a surer guide to the day than a field that most decoders ignore.
        by_weekday = header.has_weekday and not calendar.exact
        time = from_glonass(tow, WEEK_S if by_weekday else DAY_S, calendar.reference, calendar.leaps)
        if not header.has_weekday and not calendar.exact:
            calendar.time = time
            return time
        tow = time % WEEK_S
    time = calendar.locate(tow, now)
    if not calendar.exact or abs(time - calendar.reference) < _NEAR_S:
        calendar.move_to(time, now)
    return time


class _MessageRun(msgspec.Struct, array_like=True):
    """Messages that follow each other with one time."""

    time_ms: int
    messages: list[tuple[int, bytes]]  # number and payload

    @property
    def systems(self) -> set[int]:
        return {OBSERVATIONS[number] for number, _ in self.messages}

    @property
    def ended(self) -> bool:
        return not read_header(*self.messages[-1]).more


class RtcmEpochs(msgspec.Struct):
    """An epoch ends with the message that says so or, failing that, when a system comes with another time."""

    time_ms: int | None = None  # of the last epoch
    chain: list[_MessageRun] = []  # the open one
    doubted: _MessageRun | None = None  # it is an epoch if the next message is later
    # Some senders say "no more" several times an epoch. Then only this message's word counts.
    closer: int | None = None
    last_to_close: int | None = None  # in the open chain
    interval_ms: int = 0  # the shortest between two epochs
    leader: int | None = None  # the system that is most believed, of those in the last epoch
    agreeing: list[int] = []  # the systems that had the others' time when they last came with them
    offsets: dict[
        int, tuple[int, int]
    ] = {}  # by system: its time less the others' (ms), and how often in a row
    remarks: dict[int, str] = {}  # by system
    channels: dict[int, int] = {}  # by GLONASS slot
    phase_offsets: dict[int, float] = {}
    locks: Locks = msgspec.field(default_factory=Locks)
    messages: list[tuple[int, bytes]] = []  # the open epoch in a saved state of version 1; see `upgrade`

    def upgrade(self) -> None:
        """In version 1, `time_ms` was that of the open epoch if there was one."""
        if self.messages and self.time_ms is not None:
            self.chain, self.messages, self.time_ms = [_MessageRun(self.time_ms, self.messages)], [], None

    def discard(self) -> None:
        self.chain, self.doubted = [], None

    def add(
        self, number: int, payload: bytes, header: Header, time: float, skipped: Counter[str]
    ) -> list[Epoch]:
        time_ms, system = round(time * 1000), OBSERVATIONS[number]
        epochs = []
        if any(system in part.systems and (part.time_ms - time_ms) % _WEEK_MS for part in self.chain):
            self.closer = self.last_to_close or self.closer
            begun = self.chain[-1]  # the next epoch, if the end of this one was lost
            if begun.time_ms == time_ms and not begun.ended and begun.systems.issubset(self.agreeing):
                self.chain.pop()
                epochs += self._close_chain(skipped)
                self.chain = [begun]
            else:
                epochs += self._close_chain(skipped)
        if self.doubted:
            epochs += self._judge_doubted(self.doubted, time_ms, skipped)
        if sum(len(part.messages) for part in self.chain) >= _MAX_MESSAGES:
            skipped[f"observation message(s) beyond {_MAX_MESSAGES} in one epoch"] += 1
            return epochs
        if not self.chain or self.chain[-1].time_ms != time_ms:
            self.chain.append(_MessageRun(time_ms, []))
        self.chain[-1].messages.append((number, payload))
        if header.more:
            return epochs
        if all(part.time_ms == self.time_ms for part in self.chain):
            self.closer = number
        self.last_to_close = number
        if self.closer not in (None, number):
            return epochs
        if len(self.chain) == 1 and self._is_doubtful(self.chain[0], header):
            self.doubted, self.chain, self.last_to_close = self.chain[0], [], None
            return epochs
        return epochs + self._close_chain(skipped)

    def close(self, skipped: Counter[str]) -> list[Epoch]:
        """No more messages will come."""
        epochs = self._close_chain(skipped)
        part, self.doubted = self.doubted, None
        if part and self.time_ms is not None and part.systems & self.offsets.keys():
            self._set_aside(part, self.time_ms, skipped)
        elif part:
            epochs += self._epoch(part, skipped)
        return epochs

    def _is_doubtful(self, part: _MessageRun, header: Header) -> bool:
        """Whether a whole chain of one time may have a guessed day, or be a lesser system's wrong time."""
        if self.leader is None:
            return not header.has_weekday and len(part.messages) == 1 and self.locks.time is None
        if part.time_ms == self.time_ms or not part.systems.isdisjoint(self.agreeing):
            return False
        return _rank(part) > _RANK[self.leader]

    def _judge_doubted(self, part: _MessageRun, next_ms: int, skipped: Counter[str]) -> list[Epoch]:
        self.doubted = None
        if self.time_ms is None:  # a first epoch of GLONASS alone had to guess its day
            part.time_ms = round(nearest(part.time_ms, _DAY_MS, next_ms))
        if part.time_ms == next_ms and (self.time_ms is None or not part.ended):
            self.chain.append(part)
        elif self.time_ms is None or self._are_spaced(self.time_ms, part.time_ms, next_ms):
            return self._epoch(part, skipped)
        else:
            self._set_aside(part, self.time_ms, skipped)
        return []

    def _close_chain(self, skipped: Counter[str]) -> list[Epoch]:
        chain, self.chain, self.last_to_close = self.chain, [], None
        if not chain:
            return []
        time_ms = self._common_time(chain)
        times_ms = [part.time_ms for part in chain]
        all_agreed = all(part.systems.issubset(self.agreeing) for part in chain)
        if len(chain) > 1 and all_agreed and self._are_spaced(self.time_ms, *times_ms):
            if chain[-1].time_ms != time_ms:
                self.doubted = chain.pop()
            return [epoch for part in chain for epoch in self._epoch(part, skipped)]
        main = _MessageRun(
            time_ms, [each for part in chain if part.time_ms == time_ms for each in part.messages]
        )
        if len(systems := main.systems) > 1:
            self.agreeing = sorted({*self.agreeing, *systems})
            self.offsets = {system: each for system, each in self.offsets.items() if system not in systems}
        for part in chain:
            if part.time_ms != time_ms and self._set_aside(part, time_ms, skipped):
                main.messages += part.messages
        return self._epoch(main, skipped)

    def _common_time(self, chain: list[_MessageRun]) -> int:
        """The time of most systems. GLONASS's day, and a week that the calendar has left, are put right."""
        if len(chain) == 1:
            return chain[0].time_ms
        for part in chain:
            part.time_ms = round(nearest(part.time_ms, _WEEK_MS, chain[-1].time_ms))

        def support(time_ms: int) -> int:
            systems = {each for part in chain if part.time_ms == time_ms for each in part.systems - {GLONASS}}
            glonass = (GLONASS in part.systems and (part.time_ms - time_ms) % _DAY_MS == 0 for part in chain)
            return len(systems) + any(glonass)

        common_ms = max((part.time_ms for part in sorted(chain, key=_rank)), key=support)
        for part in chain:
            if part.systems == {GLONASS} and (part.time_ms - common_ms) % _DAY_MS == 0:
                part.time_ms = common_ms
        return common_ms

    def _are_spaced(self, *times_ms: int | None) -> bool:
        """Whether the times follow each other as epochs do."""
        steps = (b - a for a, b in itertools.pairwise(each for each in times_ms if each is not None))
        return all(step > _LEAST_SPACING * self.interval_ms for step in steps)

    def _set_aside(self, part: _MessageRun, time_ms: int, skipped: Counter[str]) -> bool:
        """Note a part whose time is not the others'. Returns whether it may take theirs after all."""
        offset_ms, repaired = part.time_ms - time_ms, True
        for system in sorted(part.systems):
            known_ms, count = self.offsets.get(system, (offset_ms, 0))
            count = min(count + 1, _PERSISTENT) if known_ms == offset_ms else 1
            self.offsets[system] = offset_ms, count
            self.agreeing = [each for each in self.agreeing if each != system]
            # A sender that forgot to convert from GPS time measured at the right time; others may not have.
            scale_s = {BEIDOU: BEIDOU_OFFSET_S, GLONASS: leap_seconds(0, time_ms / 1000)}.get(system)
            repaired = repaired and count == _PERSISTENT and abs(offset_ms) / 1000 == scale_s
            if count == _PERSISTENT:
                self.remarks[system] = (
                    f"the sender's {_NAMES[system]} time is {offset_ms / 1000:+g} s from that of the other "
                    f"systems, so {_NAMES[system]} {'is given theirs' if repaired else 'is not used'}: "
                    "update its firmware"
                )
        if not repaired:
            names = (_NAMES[OBSERVATIONS[number]] for number, _ in part.messages)
            skipped.update(f"{name} observation message(s) with another time than the rest" for name in names)
        return repaired

    def _epoch(self, part: _MessageRun, skipped: Counter[str]) -> list[Epoch]:
        if part.time_ms == self.time_ms:
            skipped[_LATE] += len(part.messages)
            return []
        if self.time_ms is not None and (step_ms := part.time_ms - self.time_ms) > 0:
            self.interval_ms = min(step_ms, self.interval_ms or step_ms)
        self.time_ms, self.leader = part.time_ms, min(part.systems, key=_RANK.__getitem__)
        tracked = []
        # The best message first, for a signal that comes twice: MSM7 down to MSM4, then the legacy ones.
        for number, payload in sorted(part.messages, key=lambda each: (is_legacy(each[0]), -(each[0] % 10))):
            try:
                if is_legacy(number):
                    tracked.append(read_legacy(number, payload, self.channels, self.phase_offsets))
                else:
                    tracked.append(read_msm(number, payload, self.channels))
            except BadFrame as error:
                skipped[str(error)] += 1
        if not tracked:
            return []
        week, milliseconds = divmod(part.time_ms, _WEEK_MS)
        # Joining bytes is many times quicker than np.concatenate, which compares the record types.
        joined = (
            np.frombuffer(b"".join(map(np.ndarray.tobytes, p)), p[0].dtype)
            for p in zip(*tracked, strict=True)
        )
        epoch = self.locks.epoch(week, milliseconds / 1000, Tracked(*joined), skipped)
        return [epoch] if epoch else []


def _rank(part: _MessageRun) -> int:
    return min(_RANK[system] for system in part.systems)

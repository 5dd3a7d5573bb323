"""Gathering the RTCM 3 messages that make up one epoch."""

from collections import Counter

import msgspec
import numpy as np

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import Calendar, from_glonass, nearest
from recursive_lsq.formats.raw.signals import Locks, Tracked
from recursive_lsq.formats.rtcm.observations import Header, is_legacy, read_legacy, read_msm
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.time import DAY_S, WEEK_S

_MAX_MESSAGES = 64  # an epoch; everything in the sky fits in about 15


def epoch_time(header: Header, calendar: Calendar, now: float | None) -> float:
    """A message's GPS time, to which the calendar moves on."""
    if not header.glonass:
        return calendar.place(header.seconds, now)
    # The epochs before are a surer guide to the day than a field that most decoders ignore.
    by_weekday = header.has_weekday and not calendar.exact
    time = from_glonass(header.seconds, WEEK_S if by_weekday else DAY_S, calendar.reference)
    if header.has_weekday or calendar.exact:
        return calendar.place(time % WEEK_S, now)
    calendar.time = time
    return time


class RtcmEpochs(msgspec.Struct):
    """An epoch ends with the message that says so or, failing that, when another time appears."""

    time_ms: int | None = None  # of the open epoch, or else of the last
    messages: list[tuple[int, bytes]] = []  # of the open epoch: number and payload
    # Some senders say "no more" several times an epoch. Then only this message's word counts.
    closer: int | None = None
    last_to_close: int | None = None  # in the open epoch
    channels: dict[int, int] = {}  # by GLONASS slot
    phase_offsets: dict[int, float] = {}
    locks: Locks = msgspec.field(default_factory=Locks)

    def add(
        self, number: int, payload: bytes, header: Header, time: float, skipped: Counter[str]
    ) -> list[Epoch]:
        time_ms, epochs = round(time * 1000), []
        if self.time_ms is not None and self.locks.time is None:
            # A first epoch of GLONASS alone may have had to guess its day.
            self.time_ms = round(nearest(self.time_ms, DAY_S * 1000, time_ms))
        if time_ms != self.time_ms:
            if self.messages:
                self.closer = self.last_to_close or self.closer
            epochs = self.close(skipped)
            self.time_ms = time_ms
        elif not self.messages:
            self.closer = self.closer if header.more else number
            skipped["observation message(s) that came after the end of the epoch"] += 1
            return []
        if len(self.messages) >= _MAX_MESSAGES:
            skipped[f"observation message(s) beyond {_MAX_MESSAGES} in one epoch"] += 1
            return []
        self.messages.append((number, payload))
        if not header.more:
            self.last_to_close = number
            day_is_guessed = not header.has_weekday and self.locks.time is None and len(self.messages) == 1
            if self.closer in (None, number) and not day_is_guessed:
                epochs += self.close(skipped)
        return epochs

    def close(self, skipped: Counter[str]) -> list[Epoch]:
        # The best message first, for a signal that comes twice: MSM7 down to MSM4, then the legacy ones.
        messages = sorted(self.messages, key=lambda message: (is_legacy(message[0]), -(message[0] % 10)))
        self.messages, self.last_to_close = [], None
        parts = []
        for number, payload in messages:
            try:
                if is_legacy(number):
                    parts.append(read_legacy(number, payload, self.channels, self.phase_offsets))
                else:
                    parts.append(read_msm(number, payload, self.channels))
            except BadFrame as error:
                skipped[str(error)] += 1
        if not parts or self.time_ms is None:
            return []
        week, milliseconds = divmod(self.time_ms, WEEK_S * 1000)
        # Joining bytes is many times quicker than np.concatenate, which compares the record types.
        joined = (
            np.frombuffer(b"".join(map(np.ndarray.tobytes, p)), p[0].dtype) for p in zip(*parts, strict=True)
        )
        epoch = self.locks.epoch(week, milliseconds / 1000, Tracked(*joined), skipped)
        return [epoch] if epoch else []

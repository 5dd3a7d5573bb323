"""A base station's recordings, placed among the messages of a rover."""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import PurePath

import msgspec

from recursive_lsq.formats.files.merging import Merger
from recursive_lsq.formats.files.recording import Recording, message_time
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch, Station
from recursive_lsq.gnss.core.time import utc_text
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import Message
from recursive_lsq.streams.messages.linear import LinearMessage

SAME_EPOCH_S = 0.03  # two receivers' clocks differ by some milliseconds at what is meant to be one instant
_JUMP_S = 60.0  # a rover's epoch so far ahead may have a wild time, which must not use up the base's epochs
_MAX_NAME = 200


class BaseRecordings:
    """Gives each of the base's epochs once, before the first of the rover's that is not earlier."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._recordings = recordings
        self._merger = Merger(recordings)
        self._out_of_order = 0
        self._last_given = self._rover_start = self._rover_end = -math.inf

    def notes(self) -> list[str]:
        notes = self._merger.notes()
        if self._out_of_order:
            notes.append(f"skipped {self._out_of_order} of the base's epochs, repeated or out of order")
        start = min(each.start for each in self._recordings)
        if -math.inf < self._rover_end < start - SAME_EPOCH_S:
            notes.append(f"the base's epochs begin at {utc_text(0, start)}, after the rover's last")
        elif -math.inf < self._last_given < self._rover_start - _JUMP_S:
            notes.append(
                f"the base's epochs end at {utc_text(0, self._last_given)}, before the rover's first"
            )
        return notes

    def among(self, rover: Iterable[Message]) -> Iterator[Message]:
        """The rover's messages with the base's epochs and orbits. They replace a base that its log holds."""
        self._out_of_order = 0
        self._last_given = self._rover_start = self._rover_end = -math.inf
        base = self._messages()
        try:
            waiting = next(base, None)
            for message, time in _with_sure_times(each for each in rover if not isinstance(each, BaseEpoch)):
                if self._rover_start == -math.inf:
                    self._rover_start = time
                self._rover_end = max(self._rover_end, time)
                while waiting is not None and message_time(waiting) <= time + SAME_EPOCH_S:
                    self._last_given = max(self._last_given, message_time(waiting))
                    yield BaseEpoch(waiting) if isinstance(waiting, Epoch) else waiting
                    waiting = next(base, None)
                yield message
        finally:
            base.close()

    def _messages(self) -> Generator[Message, None, None]:
        """The base's orbits, and its epochs in rising order. Each epoch waits until the next confirms it."""
        last, unconfirmed, orbits = -math.inf, None, list[Message]()
        named: dict[Station | None, Station] = {}
        for message in self._merger:
            if not isinstance(message, Epoch):
                if not isinstance(message, Command | LinearMessage):
                    orbits.append(message)
                continue
            if message.station not in named:
                named = {message.station: self._named(message.station or Station())}
            message.station = named[message.station]
            time = message_time(message)
            if time <= last or (unconfirmed is not None and time == message_time(unconfirmed)):
                self._out_of_order += 1
                continue
            if unconfirmed is not None and time < message_time(unconfirmed):
                self._out_of_order += 1
            elif unconfirmed is not None:
                last = message_time(unconfirmed)
                yield unconfirmed
            yield from orbits
            unconfirmed, orbits = message, []
        yield from [unconfirmed, *orbits] if unconfirmed else orbits

    def _named(self, station: Station) -> Station:
        """A base whose data give it no name is called after its first file."""
        name = PurePath(min(self._recordings, key=lambda each: each.start).file.name).name
        return station if station.name else msgspec.structs.replace(station, name=name[:_MAX_NAME])


def _with_sure_times(messages: Iterator[Message]) -> Iterator[tuple[Message, float]]:
    """Each message with its time; but an epoch that jumps ahead counts as no later than the next one."""
    last, jumped = -math.inf, list[Message]()
    for message in messages:
        time = message_time(message)
        if jumped and isinstance(message, Epoch):
            last = min(message_time(jumped[0]), time)
            yield from ((each, last) for each in jumped)
            jumped = []
        if jumped or time > last + _JUMP_S:
            jumped.append(message)
        else:
            last = max(last, time)
            yield message, time
    yield from ((each, message_time(each)) for each in jumped)

"""A base station's recordings, placed among the messages of a rover."""

import contextlib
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
_JUMP_S = 60.0  # an epoch so far ahead of the last may have a wild time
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
        own = (each for each in rover if not isinstance(each, BaseEpoch))
        with contextlib.closing(self._messages()) as base:
            waiting = next(base, None)
            for message, due in _with_due_times(own):
                if isinstance(message, Epoch):
                    self._rover_end = due
                    if self._rover_start == -math.inf:
                        self._rover_start = due
                    while waiting is not None and message_time(waiting) <= due + SAME_EPOCH_S:
                        self._last_given = max(self._last_given, message_time(waiting))
                        yield waiting
                        waiting = next(base, None)
                yield message

    def _messages(self) -> Generator[Message, None, None]:
        """The base's orbits, and its epochs in rising order."""
        last = -math.inf
        named: dict[Station | None, Station] = {}
        for message, due in _with_due_times(self._merger):
            if isinstance(message, Command | LinearMessage):
                continue
            if not isinstance(message, Epoch):
                yield message
            elif not last < message_time(message) <= due:
                self._out_of_order += 1
            else:
                if message.station not in named:
                    named = {message.station: self._named(message.station or Station())}
                message.station, last = named[message.station], due
                yield BaseEpoch(message)

    def _named(self, station: Station) -> Station:
        """A base whose data give it no name is called after its first file."""
        name = PurePath(min(self._recordings, key=lambda each: each.start).file.name).name
        return station if station.name else msgspec.structs.replace(station, name=name[:_MAX_NAME])


def _with_due_times(messages: Iterable[Message]) -> Iterator[tuple[Message, float]]:
    """Each message with its time; but an epoch that jumps far ahead of the next one is due with that one.

    So a wild time in one receiver's data neither uses up the other's epochs nor holds them back.
    """
    last, jumped = -math.inf, list[Message]()
    for message in messages:
        time = message_time(message)
        if jumped and isinstance(message, Epoch):
            last = message_time(jumped[0])
            last = time if time < last - _JUMP_S else last
            yield from ((each, last) for each in jumped)
            jumped = []
        if jumped or time > last + _JUMP_S:
            jumped.append(message)
        else:
            last = max(last, time)
            yield message, time
    yield from ((each, message_time(each)) for each in jumped)

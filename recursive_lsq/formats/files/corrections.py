"""State-space corrections from files of their own, handed out as the epochs reach their times."""

import contextlib
import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from typing import Protocol

from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage

_CLOCK_SLACK_S = 0.02  # corrections are timed in whole seconds, and a receiver's clock may read a little less
_LOOK_AHEAD = 64  # messages, since a stream's times are only roughly in order
_MOST_OVERTAKEN = 1000  # a message that so many later ones have passed has a wild time
_OLD_S = 600.0  # of messages older than this, only the last of each kind can matter
_STEP_BACK_S = 60.0


class CorrectionsFile(Protocol):
    corrections_start: float  # the earliest time in it, in GPS seconds since 1980

    def messages(self) -> Generator[object, None, None]: ...


class CorrectionSchedule:
    """Gives each correction just before the first epoch at or after its time. Files are read as it goes.

    An epoch with a wild time takes nothing from the others: when the epochs go back, so do the files.
    """

    def __init__(self, files: Sequence[CorrectionsFile]) -> None:
        self._files = sorted(files, key=lambda file: file.corrections_start)
        self._readers = [_FileReader(file) for file in self._files]
        self._time = -math.inf

    def due(self, time: float) -> list[CorrectionsMessage]:
        """What to send before an epoch at `time`, in GPS seconds since 1980."""
        if time < self._time - _STEP_BACK_S:
            self.close()
            self._readers = [_FileReader(file) for file in self._files]
        self._time = time
        old: dict[tuple[str, str, bool], CorrectionsMessage] = {}
        recent = []
        for reader in self._readers:
            for message in reader.until(time + _CLOCK_SLACK_S):
                if message.time > time - _OLD_S:
                    recent.append(message)
                elif message.time + message.valid_s >= time:
                    old[_kind(message)] = message
        return [*old.values(), *recent]

    def everything(self) -> Iterator[CorrectionsMessage]:
        for reader in self._readers:
            yield from reader.until(math.inf)

    def close(self) -> None:
        for reader in self._readers:
            reader.close()


class _FileReader:
    def __init__(self, file: CorrectionsFile) -> None:
        self._start = file.corrections_start
        self._messages = self._numbered(file)
        self._ahead: list[tuple[int, CorrectionsMessage]] = []

    def until(self, time: float) -> Iterator[CorrectionsMessage]:
        while time >= self._start:
            self._ahead += itertools.islice(self._messages, _LOOK_AHEAD - len(self._ahead))
            due = [(number, message) for number, message in self._ahead if message.time <= time]
            if not due:
                return
            first = due[-1][0] - _MOST_OVERTAKEN
            self._ahead = [(n, message) for n, message in self._ahead if message.time > time and n > first]
            yield from (message for _, message in due)

    def close(self) -> None:
        self._messages.close()

    @staticmethod
    def _numbered(file: CorrectionsFile) -> Generator[tuple[int, CorrectionsMessage], None, None]:
        with contextlib.closing(file.messages()) as messages:
            yield from enumerate(each for each in messages if isinstance(each, CorrectionsMessage))


def _kind(message: CorrectionsMessage) -> tuple[str, str, bool]:
    """Equal for a message and the one that replaces it."""
    lists = (
        message.orbits, message.clocks, message.high_rate_clocks, message.code_biases, message.phase_biases,
        message.accuracies,
    )  # fmt: skip
    return message.source, " ".join(each[0].sat if each else "-" for each in lists), bool(message.withdrawn)

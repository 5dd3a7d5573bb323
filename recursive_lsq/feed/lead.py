"""How far the feeder is ahead of the service, as the stream's outputs show.

A broker acknowledges a message whether or not the service will ever get it: Mosquitto by default drops
what goes past 1,000 queued messages, and forgets its queues when it restarts.
"""

import fnmatch
from collections import deque
from typing import NamedTuple

import msgspec

from recursive_lsq.feed.outcome import FeedOutcome
from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.service.monitoring.stalls import LOSING_EVENTS
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.linear import LinearMessage

# Above what a stream's reorder window holds back, and twice it, after a repeat, still fits Mosquitto's queue.
MAX_LEAD = 400


class _Answer(msgspec.Struct):
    """The fields that matter here of a solution, an event or a service's status."""

    epoch: int = 0
    tow: float | None = None
    time: float | None = None
    lat_deg: float | None = None
    lon_deg: float = 0.0
    height_m: float = 0.0
    kind: str = ""
    message: str = ""
    status: str = ""
    streams: list[str] = []


_ANSWER = msgspec.json.Decoder(_Answer)


def _read(payload: bytes) -> _Answer | None:
    try:
        return _ANSWER.decode(payload)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


class Sent(NamedTuple):
    serial: int
    outgoing: OutgoingMessage

    @property
    def is_epoch(self) -> bool:
        return isinstance(self.outgoing.message, Epoch | LinearMessage)

    @property
    def time(self) -> float | None:
        """As its solution will give it."""
        message = self.outgoing.message
        if isinstance(message, Epoch):
            return message.tow
        return message.time if isinstance(message, LinearMessage) else None

    @property
    def is_repeatable(self) -> bool:
        """Whether a stream that gets it twice comes to no harm."""
        return not isinstance(self.outgoing.message, Command) and (self.time is not None or not self.is_epoch)


class Lead:
    def __init__(self, stream: str, outcome: FeedOutcome) -> None:
        self._stream, self._outcome = stream, outcome
        self._services: set[str] = set()  # the status topics of those online that serve the stream
        self._first_time: float | None = None
        self.unanswered: deque[Sent] = deque(maxlen=MAX_LEAD)
        self.position: tuple[float, float, float] | None = None  # as last solved: degrees and metres
        self.saw_service = False
        self.began_afresh = False  # the stream started after our first epoch, so it lacks the early orbits

    @property
    def answers(self) -> int:
        return self._outcome.answers

    @property
    def service_online(self) -> bool:
        return bool(self._services)

    @property
    def expects_answer(self) -> bool:
        return any(sent.is_epoch for sent in self.unanswered)

    @property
    def is_full(self) -> bool:
        return len(self.unanswered) == MAX_LEAD and self.expects_answer

    def add(self, sent: Sent) -> None:
        if isinstance(sent.outgoing.message, Command):
            self.unanswered.clear()  # nothing from before a reset may be sent again after it
        elif self._first_time is None:
            self._first_time = sent.time
        self.unanswered.append(sent)

    def withdraw(self, sent: Sent) -> None:
        """No answer will come to a message that the broker refused."""
        self.unanswered = deque((each for each in self.unanswered if each is not sent), MAX_LEAD)

    def forget_services(self) -> None:
        self._services.clear()

    def hear_status(self, topic: str, payload: bytes) -> None:
        self._services.discard(topic)
        status = _read(payload) or _Answer()
        if status.status == "online" and any(fnmatch.fnmatchcase(self._stream, p) for p in status.streams):
            self._services.add(topic)
            self.saw_service = True

    def hear_state(self, payload: bytes, retained: bool) -> None:
        if not (solution := _read(payload)):
            return
        time = solution.time if solution.tow is None else solution.tow
        if not retained:
            self._outcome.solved += 1
            if solution.lat_deg is not None:
                self.position = (solution.lat_deg, solution.lon_deg, solution.height_m)
            self.began_afresh |= solution.epoch == 1 and time != self._first_time
        # A retained solution is news only if it is of an epoch that we are waiting for.
        if time is not None or not retained:
            self._drop_through(next((s for s in self.unanswered if s.is_epoch and s.time == time), None))

    def hear_event(self, payload: bytes) -> None:
        if (event := _read(payload)) and event.kind in LOSING_EVENTS:
            self._outcome.note_event(event.kind, event.message)
            self._drop_through(next((sent for sent in self.unanswered if sent.is_epoch), None))

    def _drop_through(self, last: Sent | None) -> None:
        while last is not None and self.unanswered.popleft() is not last:
            pass

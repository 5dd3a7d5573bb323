"""One stream's state machine: a message in, solutions out. It reads no clock and does no I/O."""

import math
import traceback
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING, Literal

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import pack_measurement, unpack_measurement
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.messages.outputs import Event, Output
from recursive_lsq.streams.order import (
    LATE_RUN,
    REMEMBERED_MESSAGES,
    Measurement,
    ReorderWindow,
    Timeline,
    checksum_of,
    time_of,
    time_text,
)
from recursive_lsq.streams.receiver_fix import cross_checked

# Each half is imported on first use, so that a replay loads only the kernels that it needs.
if TYPE_CHECKING:
    from recursive_lsq.streams.gnss.gain import Gain
    from recursive_lsq.streams.gnss.stream import ReceiverStream
    from recursive_lsq.streams.linear.stream import LinearStream

# What a GNSS stream takes beside its epochs. It has no place in their order, and is applied on arrival.
Auxiliary = EphemerisMessage | BaseEpoch | CorrectionsMessage | ProductsMessage
StreamKind = Literal["GNSS", "linear"]
STATE_VERSION = 2  # version 1 lacks the timeline's spans
MAX_FAILURES = 3  # unexpected errors in a row after which the state itself is taken for the cause

_CLOCK_REMEDY = (
    'if the publisher has restarted its clock, send the command reset, or set on_clock_restart = "reset"'
    " under [order]"
)


class _Versioned(msgspec.Struct):
    version: int


class _SavedStream(_Versioned):
    name: str
    epoch: int
    kind: StreamKind | None
    receiver: bytes | None
    linear: bytes | None
    timeline: Timeline
    held: list[bytes]
    suspect: bytes | None
    failures: int
    rewound: list[LinearMessage] = []


class StreamSolver:
    """With `residuals`, each solution is followed by its `Residuals`. With `smoothing`, a history is kept.

    The first message that is accepted makes the stream a GNSS or a linear one.
    """

    def __init__(
        self,
        name: str,
        config: StreamConfig | None = None,
        *,
        residuals: bool = False,
        smoothing: bool = False,
    ) -> None:
        self.name = name
        self.config = config or StreamConfig()
        self.epoch = 0
        self.kind: StreamKind | None = None
        self.keeps_gain = False  # set this before an epoch whose `gain` is wanted
        self._residuals = residuals
        self._smoothing = smoothing
        self._receiver: ReceiverStream | None = None
        self._linear: LinearStream | None = None
        self._smoothed_before_reset: list[Output] = []
        self._timeline = Timeline()
        self._window = ReorderWindow(self.config.order.reorder_window_s)
        self._suspect: Measurement | None = None  # an epoch far ahead, until the next one judges it
        self._rewound: list[LinearMessage] = []  # likewise those that may begin a restarted clock
        self._failures = 0

    @property
    def holding(self) -> bool:
        """Whether epochs wait in the reorder window."""
        return bool(self._window.held)

    def step(self, message: Message) -> list[Output]:
        """Apply one message. A refused one gives a `refused` event and leaves the state as it was."""
        if type(message) is Epoch and self.kind == "GNSS" and self._window.idle:
            return self._in_order(message)  # as nearly all are: the steps below would change nothing
        return [output for outputs in self.in_steps(message) for output in outputs]

    def in_steps(self, message: Message) -> Iterator[list[Output]]:
        """As `step`, an epoch at a time where many leave the reorder window. Take all before saving."""
        if isinstance(message, Command):
            yield from (self._admit([each]) for each in self._window.flush())
            if message.command == "reset":
                yield self._reset()
        elif refusal := self._other_kind(message):
            yield refusal
        elif isinstance(message, Auxiliary):
            yield self._solve(message)
        elif isinstance(message, LinearMessage) and not math.isfinite(message.time or 0.0):
            yield [self.event("refused", f"the time is {message.time}")]
        else:
            yield from (self._admit([each]) for each in self._window.push(message))

    def flush(self) -> list[Output]:
        """Apply whatever is held back: the input has ended."""
        outputs = self._admit(self._window.flush()) + self._drop_rewound()
        suspect, self._suspect = self._suspect, None
        return outputs if suspect is None else outputs + self._solve(suspect)

    def smoothed(self) -> list[Output]:
        """Every solution so far, each from all epochs, earlier and later. Needs `smoothing`."""
        solver = self._linear or self._receiver
        return [*self._smoothed_before_reset, *(solver.smoothed() if solver else ())]

    def gain(self) -> "Gain | None":
        """The gain matrix of the last GNSS epoch, if `keeps_gain` was set."""
        return self._receiver.gain() if self._receiver else None

    def event(self, kind: str, message: str) -> Event:
        return Event(stream=self.name, epoch=self.epoch, kind=kind, message=message)

    def _other_kind(self, message: Measurement | Auxiliary) -> list[Output]:
        kind = _kind_of(message)
        if self.kind in (None, kind):
            return []
        cause = f"this is a {self.kind} stream: send {kind} messages to another, or reset it"
        return [self.event("refused", cause)]

    def _admit(self, messages: list[Measurement]) -> list[Output]:
        outputs: list[Output] = []
        for message in messages:
            outputs += self._other_kind(message) or self._in_order(message)
        return outputs

    def _in_order(self, message: Measurement) -> list[Output]:
        time, timeline = time_of(message), self._timeline
        if time is None:
            return self._solve(message)
        if isinstance(message, LinearMessage) and self.config.order.on_clock_restart == "reset":
            return self._in_order_or_afresh(message, time)
        if isinstance(message, Epoch) and timeline.repeats_span(time, message) and time > timeline.last:
            return [self._duplicate(message)]
        if time in timeline.recent or (self._suspect is not None and time == time_of(self._suspect)):
            return [self._duplicate(message)]
        outputs: list[Output] = []
        if time < timeline.last:
            if not timeline.rewinds_to(time, message):
                return [self._late(message)]
            cause = f"the latest times were wrong: back to {time_text(message)}"
            outputs.append(self.event("time_reset", cause))
            self._restart_receiver()
        if isinstance(message, Epoch):
            if self._suspect is not None:
                outputs += self._judge_suspect(self._suspect, time)
            if timeline.is_jump(time, self.config.order.max_jump_s):
                self._suspect = message
                ahead = f"{time - timeline.last:.6g} s ahead"
                cause = f"the epoch at {time_text(message)} is {ahead}: held until the next one confirms it"
                return [*outputs, self.event("time_jump", cause)]
        return outputs + self._solve(message)

    def _in_order_or_afresh(self, message: LinearMessage, time: float) -> list[Output]:
        """Hold messages whose time has gone back, and start afresh with them once they form a rising row."""
        timeline, checksum = self._timeline, checksum_of(message)
        if checksum in timeline.checksums or message in self._rewound:
            return [self._duplicate(message)]
        if time > timeline.last:
            timeline.checksums = [*timeline.checksums[1 - REMEMBERED_MESSAGES :], checksum]
            return self._drop_rewound() + self._solve(message)
        rising = not self._rewound or time > (self._rewound[-1].time or 0.0)
        outputs = [] if rising else self._drop_rewound()
        self._rewound.append(message)
        if len(self._rewound) < LATE_RUN:
            cause = f"the epoch at {time_text(message)} goes back: held until the next ones confirm it"
            return [*outputs, self.event("time_jump", cause)]
        rewound = self._rewound
        self._forget()
        cause = f"the clock restarted at {time_text(rewound[0])}: the estimate starts afresh"
        return [self.event("time_reset", cause), *self._admit(list(rewound))]

    def _drop_rewound(self) -> list[Output]:
        rewound, self._rewound = self._rewound, []
        return [self._late(message) for message in rewound]

    def _duplicate(self, message: Measurement) -> Event:
        return self.event("duplicate", f"dropped a second epoch at {time_text(message)}")

    def _late(self, message: Measurement) -> Event:
        behind_s = self._timeline.last - (time_of(message) or 0.0)
        cause = f"dropped the epoch at {time_text(message)}, {behind_s:.6g} s before the last"
        if isinstance(message, LinearMessage) and self.config.order.on_clock_restart == "drop":
            cause += f": {_CLOCK_REMEDY}"
        return self.event("late", cause)

    def _judge_suspect(self, suspect: Measurement, time: float) -> list[Output]:
        """Apply the epoch that jumped ahead if the next one follows it; else its time was wild."""
        self._suspect = None
        if time > (time_of(suspect) or 0.0):
            return self._solve(suspect)
        return [self.event("wild_time", f"dropped the epoch at {time_text(suspect)}: the next is earlier")]

    def _solve(self, message: Measurement | Auxiliary) -> list[Output]:
        try:
            outputs = self._update(message)
        except InputError as error:
            return [self.event("refused", str(error))]
        except Exception as error:  # a fault of ours must not take the other streams with it
            return self._survive(error, message)
        self.kind = self.kind or _kind_of(message)
        if isinstance(message, Auxiliary):
            return outputs
        self.epoch += 1
        self._failures = 0
        if (time := time_of(message)) is not None:
            if self._timeline.is_gap(time, regular=isinstance(message, Epoch)):
                silence = f"{time - self._timeline.last:.6g} s"
                outputs.append(self.event("gap", f"no epoch for {silence} before {time_text(message)}"))
            self._timeline.accept(time, message)
        return outputs

    def _update(self, message: Measurement | Auxiliary) -> list[Output]:
        if isinstance(message, LinearMessage):
            linear = self._linear or _linear_class()(self.name, self.config.linear, self._smoothing)
            outputs = linear.step(message, self.epoch + 1, self._residuals)
            self._linear = linear
            return outputs
        if self._receiver is None:
            self._receiver = _receiver_class()(self.name, self.config.gnss, self._smoothing)
        if isinstance(message, Epoch):
            self._receiver.keeps_gain = self.keeps_gain
            return cross_checked(message, self._receiver.step(message, self.epoch + 1, self._residuals))
        if isinstance(message, EphemerisMessage):
            self._receiver.add_ephemeris(message)
            return []
        if isinstance(message, BaseEpoch):
            return self._receiver.add_base(message)
        return self._receiver.add_corrections(message)

    def _survive(self, error: Exception, message: Measurement | Auxiliary) -> list[Output]:
        """Skip the message. A GNSS filter soon converges again, so it restarts; a linear one cannot."""
        self._failures += 1
        outcome = "the message is skipped"
        if self._failures >= MAX_FAILURES:
            self._receiver, self._linear, self._failures = None, None, 0
            outcome += " and the stream starts afresh"
        elif isinstance(message, Epoch):
            self._restart_receiver()
            outcome += " and the filter restarts"
        return [self.event("internal_error", f"{describe_error(error)}; {outcome}")]

    def _restart_receiver(self) -> None:
        """Keep the orbits, unless even that fails."""
        try:
            if self._receiver:
                self._receiver.restart()
        except Exception:
            self._receiver = None

    def _reset(self) -> list[Output]:
        self._forget()
        return [self.event("reset", "reset by command: the estimate starts afresh")]

    def _forget(self) -> None:
        if self._linear and self._smoothing:
            self._smoothed_before_reset += self._linear.smoothed()
        self._restart_receiver()
        self.kind, self._linear, self._suspect, self._timeline = None, None, None, Timeline()
        self._rewound = []

    def to_bytes(self) -> bytes:
        saved = _SavedStream(
            version=STATE_VERSION,
            name=self.name,
            epoch=self.epoch,
            kind=self.kind,
            receiver=self._receiver.to_bytes() if self._receiver else None,
            linear=self._linear.to_bytes() if self._linear else None,
            timeline=self._timeline,
            held=[pack_measurement(message) for message in self._window.held],
            suspect=None if self._suspect is None else pack_measurement(self._suspect),
            failures=self._failures,
            rewound=self._rewound,
        )
        return msgspec.msgpack.encode(saved)

    @classmethod
    def from_bytes(
        cls, data: bytes, config: StreamConfig | None = None, *, residuals: bool = False
    ) -> "StreamSolver":
        """Raises InputError if the bytes are no stream's state, or cannot go on under `config`."""
        try:
            if (version := msgspec.msgpack.decode(data, type=_Versioned).version) > STATE_VERSION:
                raise InputError(f"the stream's state has version {version}: upgrade recursive-lsq")
            saved = msgspec.msgpack.decode(data, type=_SavedStream)
        except msgspec.DecodeError as error:
            raise InputError(f"this is not a stream's state: {error}") from None
        stream = cls(saved.name, config, residuals=residuals)
        stream.epoch, stream.kind = saved.epoch, saved.kind
        stream._timeline, stream._failures = saved.timeline, saved.failures
        stream._rewound = saved.rewound
        if version == 1 and saved.kind == "GNSS":
            stream._timeline.assume_past()
        stream._window.held = [unpack_measurement(message) for message in saved.held]
        if saved.suspect is not None:
            stream._suspect = unpack_measurement(saved.suspect)
        if saved.receiver is not None:
            stream._receiver = _receiver_class().from_bytes(saved.receiver, saved.name, stream.config.gnss)
        if saved.linear is not None:
            stream._linear = _linear_class().from_bytes(saved.linear, saved.name, stream.config.linear)
        return stream


def describe_error(error: Exception) -> str:
    """An unexpected error and where it arose, in one line for a fault report."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {str(error)[:200]} ({PurePath(frame.filename).name}:{frame.lineno})"


def _kind_of(message: Measurement | Auxiliary) -> StreamKind:
    return "linear" if isinstance(message, LinearMessage) else "GNSS"


def _linear_class() -> "type[LinearStream]":
    from recursive_lsq.streams.linear.stream import LinearStream

    return LinearStream


def _receiver_class() -> "type[ReceiverStream]":
    from recursive_lsq.streams.gnss.stream import ReceiverStream

    return ReceiverStream

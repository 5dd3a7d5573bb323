"""All that the dashboard knows: messages from the broker in, views out. It does no I/O."""

from typing import Any

from recursive_lsq.dashboard.history import StreamHistory
from recursive_lsq.dashboard.samples import MAX_MESSAGE_CHARACTERS, shortened
from recursive_lsq.dashboard.services import Services
from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.topics import SERVICE, Topics, check_stream_name
from recursive_lsq.streams.messages.codec import decode_output
from recursive_lsq.streams.messages.outputs import Event, Solution

MAX_STREAMS = 4096  # beyond it, the stream that has been silent longest makes room
MAX_PAYLOAD_BYTES = 1 << 23  # a covariance of some 600 parameters
MAX_RESIDUALS_BYTES = 1 << 19  # held undecoded; a full sky takes a tenth of it
SMALL_FLEET = 32
_WATCH_LASTS_S = 60.0
SAMPLES_A_STREAM = 1200  # 20 minutes at 1 Hz, 2 at 10 Hz
SAMPLES_IN_ALL = 150_000  # about 70 MB: a large fleet has a shorter history


class Fleet:
    """`now` is always a reading of one monotonic clock, in seconds."""

    def __init__(self, broker: str, topics: Topics) -> None:
        self.topics = topics
        self.preparing = False  # a service in this process is loading or compiling its kernels
        self._broker = broker
        self._connected = False
        self._problem = ""
        self._streams: dict[str, StreamHistory] = {}
        self._capacity = SAMPLES_A_STREAM
        self._services = Services()
        self._ignored = 0
        self._last_ignored = ""

    def connect(self) -> None:
        self._connected = True

    def forget_services(self) -> None:
        self._services.clear()

    def disconnect(self, problem: str) -> None:
        self._connected, self._problem = False, problem

    def receive(self, topic: str, payload: bytes, now: float, *, retained: bool = False) -> None:
        """Take any message. One that cannot be shown is counted, and changes nothing."""
        name, kind = self.topics.split(topic) or ("", "")
        try:
            if len(payload) > (MAX_RESIDUALS_BYTES if kind == "residuals" else MAX_PAYLOAD_BYTES):
                raise InputError(f"{len(payload):,} bytes are too many to show")
            if name == SERVICE and kind.endswith("/status"):
                self._services.receive(shortened(kind.removesuffix("/status")), payload)
                for stalled in self._services.stalled().keys() - self._streams.keys():
                    self._admit(StreamHistory(stalled, self._capacity, now))
            else:
                self._receive_output(check_stream_name(name), kind, payload, now, retained)
        except (ValueError, OverflowError, RecursionError) as error:
            self._ignored += 1
            self._last_ignored = shortened(f"{topic}: {error}", MAX_MESSAGE_CHARACTERS)

    def residual_filters(self, now: float) -> set[str]:
        """Residuals are most of the traffic, so a large fleet's are taken only while somebody looks."""
        if len(self._streams) <= SMALL_FLEET:
            return {self.topics.residuals("+")}
        watched = (each for each in self._streams.values() if now - each.watched_at < _WATCH_LASTS_S)
        return {self.topics.residuals(each.name) for each in watched}

    def overview(self, now: float) -> dict[str, Any]:
        stalled = self._services.stalled()
        rows = [each.row(now, stalled.get(name)) for name, each in self._streams.items()]
        return {"health": self._health(), "streams": rows}

    def stream(self, name: str, now: float, generation: int | None, after: int | None) -> dict[str, Any]:
        history = self._streams.get(name)
        if history:
            history.watched_at = now
        view = history and history.view(now, generation, after, self._services.stalled().get(name))
        return {"health": self._health(), "stream": view}

    def _health(self) -> dict[str, Any]:
        return {
            "broker": self._broker,
            "connected": self._connected,
            "problem": self._problem,
            "preparing": self.preparing,
            "services": self._services.rows(),
            "ignored": self._ignored,
            "last_ignored": self._last_ignored,
        }

    def _receive_output(self, name: str, kind: str, payload: bytes, now: float, retained: bool) -> None:
        if kind == "residuals":
            if name in self._streams:
                self._streams[name].add_residuals(payload)
        elif kind == "state" and not payload:
            self._streams.pop(name, None)
        else:
            self._add(name, kind, decode_output(payload), now, retained)

    def _add(self, name: str, kind: str, output: object, now: float, retained: bool) -> None:
        history = self._streams.get(name) or StreamHistory(name, self._capacity, now)
        if kind == "state" and isinstance(output, Solution):
            history.add_solution(output, now, retained=retained)
        elif kind == "events" and isinstance(output, Event):
            history.add_event(output, now)
        else:
            raise InputError("this type of message does not belong on this topic")
        if name not in self._streams:
            self._admit(history)

    def _admit(self, history: StreamHistory) -> None:
        if len(self._streams) == MAX_STREAMS:
            del self._streams[min(self._streams.values(), key=lambda each: each.heard_at).name]
        self._streams[history.name] = history
        if self._capacity * len(self._streams) > SAMPLES_IN_ALL:
            self._capacity //= 2
            for each in self._streams.values():
                each.resize(self._capacity)

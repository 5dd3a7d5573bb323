"""Processes that apply the large linear messages, which would hold up every other stream for seconds.

The stream's state goes there and back as bytes, so the result is the same to the bit. A thread would not do:
the kernels hold the interpreter's lock.
"""

import contextlib
import logging
import os
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

import msgspec

from recursive_lsq.formats.channel import Channel
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.outputs import Output

log = logging.getLogger(__name__)

MAX_WORKERS = 4
IDLE_S = 300.0  # after which a worker ends, and gives back its memory
_LENGTH = struct.Struct("<Q")


class WorkOrder(msgspec.Struct):
    channel: bytes
    config: StreamConfig
    residuals: bool
    payload: bytes
    is_command: bool  # else it is a JSON message


class WorkResult(msgspec.Struct):
    channel: bytes
    outputs: list[Output]
    lines: list[bytes]  # for the stream's log


def carry_out(order: WorkOrder) -> WorkResult:
    channel, lines = Channel.from_bytes(order.channel, order.config, residuals=order.residuals), []
    channel.tap = lambda message: lines.append(encode_message(message))
    outputs = (channel.command if order.is_command else channel.message)(order.payload)
    return WorkResult(channel.to_bytes(), outputs, lines)


class Workers:
    """Started as they are needed. `on_done` is called, in another thread, when a result is ready."""

    def __init__(self) -> None:
        self.on_done: Callable[[], object] = lambda: None
        self._threads = ThreadPoolExecutor(MAX_WORKERS)
        self._lock = threading.Lock()
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._idle: list[tuple[float, subprocess.Popen[bytes]]] = []  # since when; the latest last
        self._closed = False

    def submit(self, order: WorkOrder) -> Future[WorkResult | None]:
        """The result is None if no worker could give one."""
        future = self._threads.submit(self._exchange, order)
        future.add_done_callback(lambda _: self._closed or self.on_done())
        return future

    def end_idle(self) -> None:
        with self._lock:
            while self._idle and time.monotonic() - self._idle[0][0] > IDLE_S:
                self._end(self._idle.pop(0)[1])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in list(self._processes):
            self._end(process)

    def _exchange(self, order: WorkOrder) -> WorkResult | None:
        process = None
        try:
            with self._lock:
                if self._closed:
                    return None
                process = self._idle.pop()[1] if self._idle else _start()
                self._processes.add(process)
            assert process.stdin and process.stdout
            _send(process.stdin, order)
            result = msgspec.msgpack.decode(_receive(process.stdout), type=WorkResult)
        except (OSError, EOFError, msgspec.DecodeError) as error:
            if not self._closed:
                log.warning("a worker process failed (%s): the service applies the message itself", error)
            with self._lock:
                if process:
                    self._end(process)
            return None
        with self._lock:
            self._idle.append((time.monotonic(), process))
        return result

    def _end(self, process: subprocess.Popen[bytes]) -> None:
        self._processes.discard(process)
        with contextlib.suppress(OSError), process:
            process.kill()


def _start() -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C leaves it to finish the backlog. It ends with its input."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import work; work()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(folder or os.curdir for folder in sys.path)},
        start_new_session=True,
    )


def work() -> None:
    """The life of a worker."""
    results, sys.stdout = sys.stdout.buffer, sys.stderr
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            _send(results, carry_out(msgspec.msgpack.decode(_receive(sys.stdin.buffer), type=WorkOrder)))


def _send(pipe: IO[bytes], content: WorkOrder | WorkResult) -> None:
    data = msgspec.msgpack.encode(content)
    pipe.write(_LENGTH.pack(len(data)) + data)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    if len(heading := pipe.read(_LENGTH.size)) < _LENGTH.size:
        raise EOFError("it has ended")
    return pipe.read(_LENGTH.unpack(heading)[0])

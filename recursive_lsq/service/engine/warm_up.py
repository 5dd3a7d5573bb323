"""Compiling the kernels before the first message needs them, by running a few made-up epochs."""

import asyncio
import concurrent.futures
import contextlib
import functools
import logging
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np
from numba.core import event

from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.engine import rehearsal
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import Message
from recursive_lsq.streams.messages.outputs import Output

log = logging.getLogger(__name__)


async def warm_up() -> None:
    """Once in a process, and in a thread that does not hold up a stop, so that the loop goes on meanwhile."""
    await asyncio.wrap_future(_start())


@functools.cache
def _start() -> concurrent.futures.Future[None]:
    finished: concurrent.futures.Future[None] = concurrent.futures.Future()
    finished.set_running_or_notify_cancel()

    def work() -> None:
        started = time.monotonic()
        try:
            rehearse()
        except BaseException as error:
            finished.set_exception(error)
            return
        log.info("the kernels are ready after %.1f s", time.monotonic() - started)
        finished.set_result(None)

    log.info("preparing the numerical kernels: the first run compiles them, which takes up to a minute")
    threading.Thread(target=work, daemon=True).start()
    return finished


def rehearse() -> list[Output]:
    with event.install_listener("numba:compile", helper := _SecondCompiler()), contextlib.closing(helper):
        outputs = _run(rehearsal.gnss_messages())
    prepare_other_kernels()
    _run(rehearsal.base_messages())
    _run(rehearsal.precise_messages())
    return _run(rehearsal.linear_messages()) + outputs


def prepare_other_kernels() -> None:
    """Those that can be had without the GNSS filter's, which take the longest."""
    from recursive_lsq.streams.linear.stream import compile_kernels

    compile_kernels()
    _prepare_integer_kernels()
    _prepare_product_kernels()


def _prepare_integer_kernels() -> None:
    from recursive_lsq.estimation.integer.bootstrapping import fixable_size, success_rate
    from recursive_lsq.estimation.integer.ratio import approximate_threshold
    from recursive_lsq.estimation.integer.reduction import decorrelate_floats
    from recursive_lsq.estimation.integer.search import confirms_ratio, search

    problem = decorrelate_floats(np.full(4, 0.1), 0.01 * np.eye(4))
    assert problem is not None
    size = fixable_size(problem, 0.9)
    threshold = approximate_threshold(size, 1 - success_rate(problem, size, 1.0), 0.001)
    confirms_ratio(problem, size, search(problem, size), threshold)


def _prepare_product_kernels() -> None:
    from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
    from recursive_lsq.gnss.precise.source import PreciseSource

    source = PreciseSource()
    source.add(rehearsal.products())
    source.add(rehearsal.stream_corrections())
    orbits = with_orbits(empty_table(), rehearsal.broadcast_orbits().kepler, 0.0)
    source.corrections(rehearsal.plain_epoch(0), orbits, rehearsal.POSITION_M, rehearsal.ANTENNA)
    source.antenna_delays(rehearsal.ANTENNA, np.array([1.5e9]), np.array([[0.0, 0.0, 1.0]]))


def _run(messages: Iterator[Message]) -> list[Output]:
    channel = Channel("rehearsal", residuals=True)
    outputs = [output for message in messages for output in channel.message(encode_message(message))]
    Channel.from_bytes(channel.to_bytes())
    return outputs


class _SecondCompiler(event.Listener):  # type: ignore[misc]
    """Once this process has to compile, another fills the cache with `prepare_other_kernels`."""

    def __init__(self) -> None:
        self._started = False
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: object) -> None:
        if self._started:
            return
        self._started = True
        command = [sys.executable, "-P", "-c", f"import {__name__} as module; module.prepare_other_kernels()"]
        quiet = subprocess.DEVNULL
        with contextlib.suppress(OSError):  # they are compiled afterwards in any case
            self._process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)

    def on_end(self, _: object) -> None:
        pass

    def close(self) -> None:
        if self._process is not None:
            self._process.wait()

"""Compiling the kernels before the first message needs them, by running a few made-up epochs."""

import asyncio
import concurrent.futures
import contextlib
import functools
import gc
import logging
import math
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

import msgspec

from recursive_lsq.formats.channel import Channel
from recursive_lsq.gnss.core.observations import BaseEpoch, Station
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import (
    EphemerisMessage,
    EpochMessage,
    Message,
    Observation,
    to_epoch,
)
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.messages.outputs import Output

log = logging.getLogger(__name__)

_WEEK, _TOW = 2300, 345600.0
_EPOCHS = 10  # the tenth reports the variance components
_POLE_M = 6356752.0  # the receiver stands on the axis, where the Earth's rotation changes no range
_RANGE_M = 2.2e7
_LOADING_S = 8.0  # far longer than loading the kernels from the cache takes
_OUTLIER_M = 500.0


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
        gc.freeze()  # a full collection would stall every stream to walk through the compiler's objects
        log.info("the kernels are ready after %.1f s", time.monotonic() - started)
        finished.set_result(None)

    log.info("preparing the numerical kernels: the first run compiles them, which takes up to a minute")
    threading.Thread(target=work, daemon=True).start()
    return finished


def rehearse() -> list[Output]:
    import recursive_lsq.formats.raw  # noqa: F401  so that the first raw bytes need not wait for it
    from recursive_lsq.streams.linear.stream import compile_kernels

    with _linear_kernels_aside():
        outputs = _run(_gnss_messages())
    compile_kernels()
    _run(_base_messages())
    return _run(_linear_messages()) + outputs


def _run(messages: Iterator[Message]) -> list[Output]:
    channel = Channel("rehearsal", residuals=True)
    outputs = [output for message in messages for output in channel.message(encode_message(message))]
    Channel.from_bytes(channel.to_bytes())
    return outputs


@contextlib.contextmanager
def _linear_kernels_aside() -> Iterator[None]:
    """If the block takes so long that it must be compiling, another process fills the cache with these."""
    command = [
        sys.executable,
        "-P",
        "-c",
        "from recursive_lsq.streams.linear.stream import compile_kernels as c; c()",
    ]

    def compile_aside() -> None:
        with contextlib.suppress(OSError):  # they are compiled afterwards in any case
            subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)

    timer = threading.Timer(_LOADING_S, compile_aside)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _linear_messages() -> Iterator[Message]:
    yield LinearMessage(A=[[1.0], [1.0]], y=[1.0, 2.0])


def _gnss_messages() -> Iterator[Message]:
    yield _orbits()
    for epoch in range(_EPOCHS):
        observations = [_observation(index, faulty=index == 0 and epoch == _EPOCHS - 2) for index in range(9)]
        observations += [
            Observation(sat=sat, pseudorange_m=_RANGE_M, doppler_hz=0.0) for sat in ("G30", "R01")
        ]
        yield to_epoch(EpochMessage(week=_WEEK, tow=_TOW + epoch, observations=observations))


def _base_messages() -> Iterator[Message]:
    """A rover on its base."""
    for epoch in range(2):
        observations = [_observation(index, faulty=False) for index in range(9)]
        rover = to_epoch(EpochMessage(week=_WEEK, tow=_TOW + epoch, observations=observations))
        yield BaseEpoch(msgspec.structs.replace(rover, station=Station(position_m=(0.0, 0.0, _POLE_M))))
        yield rover


def _observation(index: int, faulty: bool) -> Observation:
    azimuth, elevation = 2.4 * index, 0.3 + 0.14 * index
    flat = _RANGE_M * math.cos(elevation)
    return Observation(
        sat=f"G{index + 1:02d}",
        pseudorange_m=_RANGE_M + 4.0 / math.sin(elevation) + faulty * _OUTLIER_M,  # with some atmosphere
        doppler_hz=0.0,
        phase_cycles=1e8,
        cn0_dbhz=45.0,
        sat_position_m=(
            flat * math.cos(azimuth),
            flat * math.sin(azimuth),
            _POLE_M + _RANGE_M * math.sin(elevation),
        ),
        sat_velocity_mps=(0.0, 0.0, 0.0),
    )


def _orbits() -> EphemerisMessage:
    """Two satellites over the equator, and so below the horizon."""
    zeros = {
        field: 0.0 for field in KeplerOrbit.__struct_fields__ if field.endswith(("_rad", "ps", "_m", "ps2"))
    }
    kepler = KeplerOrbit(
        sat="G30", source="LNAV", week=_WEEK, toe_s=_TOW, toc_s=_TOW, sqrt_a_sqrtm=5153.6, eccentricity=0.01,
        af0_s=0.0, **zeros,  # type: ignore[arg-type]
    )  # fmt: skip
    glonass = GlonassOrbit(
        sat="R01", week=_WEEK, toe_s=_TOW, position_m=(2.55e7, 0.0, 0.0), velocity_mps=(0.0, 0.0, 3500.0),
        acceleration_mps2=(0.0, 0.0, 0.0), af0_s=0.0, af1_sps=0.0, channel=1,
    )  # fmt: skip
    return EphemerisMessage(kepler=[kepler], glonass=[glonass])

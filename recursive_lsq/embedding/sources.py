"""`recursive_lsq.solutions`: the solutions of a receiver, a caster or files, with no broker."""

import asyncio
import contextlib
import datetime as dt
import logging
import math
import os
from collections.abc import AsyncGenerator, Iterable, Sequence
from typing import Literal, overload

from msgspec import UNSET

from recursive_lsq.config import Config
from recursive_lsq.embedding.iterator import OutputIterator
from recursive_lsq.embedding.outputs import ArraySolution, PublicOutput, with_arrays
from recursive_lsq.errors import InputError
from recursive_lsq.feed.origins import Origins, open_origins
from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.feed.run import send_origins
from recursive_lsq.formats.channel import Channel
from recursive_lsq.replaying.arguments import ConfigSource, PathText, as_date, listed, settings_from
from recursive_lsq.service.engine.warm_up import warm_up
from recursive_lsq.streams.messages.outputs import Event, Output, Solution

log = logging.getLogger(__name__)

_SourceList = PathText | Iterable[PathText]


@overload
def solutions(
    source: _SourceList,
    *,
    base: _SourceList = ...,
    config: ConfigSource = ...,
    stream: str = ...,
    date: dt.date | str | None = ...,
    speed: float | None = ...,
    once: bool = ...,
    events: Literal[False] = ...,
    residuals: Literal[False] = ...,
) -> OutputIterator[ArraySolution]: ...
@overload
def solutions(
    source: _SourceList,
    *,
    base: _SourceList = ...,
    config: ConfigSource = ...,
    stream: str = ...,
    date: dt.date | str | None = ...,
    speed: float | None = ...,
    once: bool = ...,
    events: bool = ...,
    residuals: bool = ...,
) -> OutputIterator[PublicOutput]: ...
def solutions(
    source: _SourceList,
    *,
    base: _SourceList = (),
    config: ConfigSource = None,
    stream: str = "rover",
    date: dt.date | str | None = None,
    speed: float | None = None,
    once: bool = False,
    events: bool = False,
    residuals: bool = False,
) -> OutputIterator[PublicOutput]:
    """Iterate with `async for` over a source's solutions, and its events and residuals if they are asked for.

    `source` and `base` are what `recursive-lsq feed` takes: a URL, a file, or a list of them. A link that is
    lost is made again, unless `once` is set. Files are solved as fast as the solutions are taken, or at
    `speed` times real time. A source that cannot be read raises `InputError`; what is skipped, and lost
    links, are logged as warnings.
    """
    if speed is not None and not speed > 0:
        raise InputError(f"a speed of {speed} is no factor of real time: give one above 0, or None")
    solver = _SourceSolver(stream, settings_from(config), events, residuals)
    rover_names, base_names = ([os.fspath(each) for each in listed(given)] for given in (source, base))
    return OutputIterator(solver.outputs(rover_names, base_names, as_date(date), speed or math.inf, once))


class _SourceSolver:
    def __init__(self, name: str, settings: Config, events: bool, residuals: bool) -> None:
        self._settings, self._events = settings, events
        self._channel = Channel(name, settings.for_stream(name), residuals=residuals)
        self._position: tuple[float, float, float] | None = None  # for a caster that wants to know it

    async def outputs(
        self, rover: Sequence[str], base: Sequence[str], date: dt.date | None, speed: float, once: bool
    ) -> AsyncGenerator[PublicOutput | None, None]:
        await warm_up()  # in a thread, since compiling would stall the caller's loop for a minute
        with contextlib.ExitStack() as stack:
            origins = open_origins(
                rover,
                self._settings.input,
                stack,
                _warn,
                date=date,
                once=once,
                base=base,
                antenna=self._channel.stream.config.gnss.antenna,
                position=lambda: self._position,
            )
            yield None
            async with contextlib.aclosing(_messages(origins, speed)) as messages:
                async for outgoing in messages:
                    assert outgoing.message is not None  # only undecoded bytes have none
                    for output in self._wanted(self._channel.step([outgoing.message])):
                        yield output
            for output in self._wanted(self._channel.stream.flush()):
                yield output
            for note in origins.notes():
                _warn(note)

    def _wanted(self, outputs: list[Output]) -> list[PublicOutput]:
        for each in outputs:
            if isinstance(each, Solution) and each.lat_deg is not UNSET:
                self._position = (each.lat_deg, each.lon_deg or 0.0, each.height_m or 0.0)
            elif isinstance(each, Event) and each.kind in ("refused", "internal_error") and not self._events:
                _warn(f"{each.stream}: {each.kind}: {each.message}")
        return [with_arrays(each) for each in outputs if self._events or not isinstance(each, Event)]


async def _messages(origins: Origins, speed: float) -> AsyncGenerator[OutgoingMessage, None]:
    """The sources' messages. They are read in a task, which ends when this does."""
    queue: asyncio.Queue[OutgoingMessage | Exception | None] = asyncio.Queue(1)

    async def read() -> None:
        try:
            await send_origins(origins, queue.put, speed)
        except Exception as error:
            await queue.put(error)
        else:
            await queue.put(None)

    reading = asyncio.create_task(read())
    try:
        while (item := await queue.get()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        reading.cancel()
        await asyncio.wait([reading])


def _warn(text: str) -> None:
    log.warning("%s", text)

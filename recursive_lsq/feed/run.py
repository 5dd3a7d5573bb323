"""Moving messages from their origins to the publisher, at the speed asked for."""

import asyncio
import contextlib
import datetime as dt
import functools
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Self

import msgspec

from recursive_lsq.config import Config
from recursive_lsq.errors import InputError
from recursive_lsq.feed.origins import Live, Origins, open_origins
from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.feed.publisher import Publisher
from recursive_lsq.feed.sources.address import is_url
from recursive_lsq.formats.files.recording import message_time
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch, Station
from recursive_lsq.gnss.core.time import to_calendar
from recursive_lsq.service.mqtt.topics import CORRECTIONS, Topics

MAX_GAP_S = 600.0  # of the data's time; a longer gap, or a wild time, is not waited out
_BROKER_WAIT_S = 15.0  # for a broker that is just starting; a live source waits for ever
_MAX_ANTENNA_NAME = 40
_GRACE_S = 5.0  # for the messages in flight, when the feed is cut short


class Pacer:
    """Holds each epoch until its time has come. Waits add up from the start, so that they do not drift."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._time = -math.inf
        self._due = 0.0

    def wait_s(self, outgoing: OutgoingMessage, now: float) -> float:
        message = outgoing.message
        time = -math.inf if message is None or isinstance(message, BaseEpoch) else message_time(message)
        step = time - self._time
        if time == -math.inf or -MAX_GAP_S < step <= 0:
            return 0.0
        self._time = time
        self._due = self._due + step / self._speed if abs(step) <= MAX_GAP_S else now
        return max(self._due - now, 0.0)


class Feed:
    """Sources on their way to a stream. Entering opens them, and raises InputError for a bad one.

    Without `speed`, files go in real time and live data as they come. `antenna` is the rover's.
    """

    def __init__(
        self,
        sources: Sequence[str],
        stream: str,
        settings: Config,
        report: Callable[[str], None],
        *,
        base: Sequence[str] = (),
        antenna: str = "",
        broker: str | None = None,
        speed: float | None = None,
        date: dt.date | None = None,
        raw: bool = False,
        once: bool = False,
    ) -> None:
        if len(antenna) > _MAX_ANTENNA_NAME:
            raise InputError("--antenna takes a type and a radome as ANTEX spells them, in 20 characters")
        give_up_s = math.inf if any(map(is_url, sources)) and not once else _BROKER_WAIT_S
        self._publisher = publisher = Publisher(stream, broker, settings.service, report, give_up_s)
        self._speed, self._antenna = speed, antenna
        self._stack = contextlib.ExitStack()
        self._origins = Origins()
        self._open = functools.partial(
            open_origins,
            sources,
            msgspec.structs.replace(settings.input, keep_gaps=True),  # the stream may have dynamics
            self._stack,
            report,
            date=date,
            raw=raw,
            once=once,
            base=base,
            antenna=antenna or settings.for_stream(stream).gnss.antenna,
            position=publisher.position,
            has_epochs=stream != CORRECTIONS,
        )

    def __enter__(self) -> Self:
        try:
            self._origins = self._open()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def is_live(self) -> bool:
        return bool(self._origins.live)

    @property
    def progress(self) -> float:
        """The share of the files that has been read."""
        return self._origins.files.inputs.progress if self._origins.files else 0.0

    @property
    def finished(self) -> bool:
        """Whether the sources came to their end, and the feed was not cut short."""
        return self._publisher.finished

    def notes(self) -> list[str]:
        """What was skipped, dropped or refused."""
        return self._origins.notes() + self._publisher.outcome.losses()

    def summary(self) -> str:
        outcome = self._publisher.outcome
        silence = "" if outcome.answers or not outcome.epochs else "; no service answered"
        sent = f"sent {outcome.epochs} epochs in {outcome.messages} messages"
        return f"{sent} to {self._publisher.broker}{silence}"

    def check(self) -> None:
        """Raise InputError if messages may not have arrived, or if all were refused."""
        if count := self._publisher.unacknowledged:
            raise InputError(f"stopped with {count} messages that the broker had not acknowledged")
        self._publisher.outcome.check()

    async def run(self) -> None:
        """First the files, then all live sources at once. Cancel it to stop."""
        publisher = self._publisher
        connection = asyncio.create_task(publisher.run())
        sending = asyncio.create_task(self._send_all())
        try:
            done, _ = await asyncio.wait([connection, sending], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            sending.cancel()
            if not connection.done():
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(publisher.acknowledged(), _GRACE_S)
            connection.cancel()
            await asyncio.gather(connection, sending, return_exceptions=True)

    async def _send_all(self) -> None:
        await send_origins(self._origins, self._publisher.send, self._speed, self._antenna)
        await self._publisher.finish()


async def send_origins(
    origins: Origins,
    send: Callable[[OutgoingMessage], Awaitable[None]],
    speed: float | None,
    antenna: str = "",
) -> None:
    """Hand each message to `send` when it is due, until the files and the live rovers have ended."""

    async def send_when_due(outgoing: OutgoingMessage, pacer: Pacer) -> None:
        # Even a wait of zero lets the message before go out.
        await asyncio.sleep(pacer.wait_s(outgoing, asyncio.get_running_loop().time()))
        if isinstance(epoch := outgoing.message, Epoch):
            origins.rovers_date = to_calendar(epoch.week, epoch.tow).date()
            if antenna and outgoing.topic is Topics.input:
                epoch.station = msgspec.structs.replace(epoch.station or Station(), antenna=antenna)
                outgoing = OutgoingMessage.of(epoch)
            for message in origins.companions.before(epoch):
                await send(OutgoingMessage.of(message))
        await send(outgoing)

    async def send_live(origin: Live, pacer: Pacer) -> None:
        async with contextlib.aclosing(origin.messages()) as messages:
            async for outgoing in messages:
                await send_when_due(outgoing, pacer)

    try:
        async with asyncio.TaskGroup() as tasks:
            bases = [tasks.create_task(send_live(base, Pacer(math.inf))) for base in origins.live_base]
            pacer = Pacer(speed or 1.0)
            for outgoing in origins.files.messages() if origins.files else ():
                await send_when_due(outgoing, pacer)
            rovers = [tasks.create_task(send_live(each, Pacer(speed or math.inf))) for each in origins.live]
            if rovers:
                await asyncio.wait(rovers)
            for task in bases:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None

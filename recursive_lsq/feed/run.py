"""Moving messages from their origins to the publisher, at the speed asked for."""

import asyncio
import contextlib
import math
from collections.abc import Sequence

from recursive_lsq.feed.origins import Files, Live
from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.feed.publisher import Publisher
from recursive_lsq.formats.files.recording import message_time

MAX_GAP_S = 600.0  # of the data's time; a longer gap, or a wild time, is not waited out
_GRACE_S = 5.0  # for the messages in flight, when the feed is cut short


class Pacer:
    """Holds each epoch until its time has come. Waits add up from the start, so that they do not drift."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._time = -math.inf
        self._due = 0.0

    def wait_s(self, outgoing: OutgoingMessage, now: float) -> float:
        time = -math.inf if outgoing.message is None else message_time(outgoing.message)
        step = time - self._time
        if time == -math.inf or -MAX_GAP_S < step <= 0:
            return 0.0
        self._time = time
        self._due = self._due + step / self._speed if abs(step) <= MAX_GAP_S else now
        return max(self._due - now, 0.0)


async def feed_all(
    publisher: Publisher, files: Files | None, live: Sequence[Live], speed: float | None
) -> None:
    """First the files, then all live origins at once. Without `speed`, each goes at its own pace."""
    connection = asyncio.create_task(publisher.run())
    sending = asyncio.create_task(_send_all(publisher, files, live, speed))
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


async def _send_all(
    publisher: Publisher, files: Files | None, live: Sequence[Live], speed: float | None
) -> None:
    if files:
        pacer = Pacer(speed or 1.0)
        for outgoing in files.messages():
            await _send(publisher, outgoing, pacer)
    try:
        async with asyncio.TaskGroup() as tasks:
            for origin in live:
                tasks.create_task(_send_live(publisher, origin, Pacer(speed or math.inf)))
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    await publisher.finish()


async def _send_live(publisher: Publisher, origin: Live, pacer: Pacer) -> None:
    async with contextlib.aclosing(origin.messages()) as messages:
        async for outgoing in messages:
            await _send(publisher, outgoing, pacer)


async def _send(publisher: Publisher, outgoing: OutgoingMessage, pacer: Pacer) -> None:
    # Even a wait of zero lets the message before go out.
    await asyncio.sleep(pacer.wait_s(outgoing, asyncio.get_running_loop().time()))
    await publisher.send(outgoing)

"""The service: streams in over MQTT, solutions out."""

import asyncio
import contextlib
import logging
import re
import secrets
import socket
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from pathlib import Path
from typing import Any, Self

import recursive_lsq.formats.raw.decoder  # noqa: F401  or the first raw bytes would hold up every stream
from recursive_lsq.errors import InputError
from recursive_lsq.service.engine.engine import Engine
from recursive_lsq.service.engine.intake import Intake
from recursive_lsq.service.engine.notices import Notices, Troubles
from recursive_lsq.service.engine.warm_up import warm_up
from recursive_lsq.service.monitoring.counters import OutputCounter
from recursive_lsq.service.mqtt.connection import client_options
from recursive_lsq.service.mqtt.link import check_event_loop
from recursive_lsq.service.mqtt.presence import Presence
from recursive_lsq.service.mqtt.session import Session
from recursive_lsq.service.mqtt.status import STATUS_INTERVAL_S
from recursive_lsq.service.mqtt.topics import Topics, check_stream_name
from recursive_lsq.service.persistence.checkpointer import Checkpointer
from recursive_lsq.service.persistence.state_folder import Identity, StateFolder
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.outputs import Output
from recursive_lsq.streams.service_config import ServiceConfig

log = logging.getLogger(__name__)

# Reading has the larger share: a message is safe in the journal, and not in the broker's short queue.
WORK_SLICE_S = 0.002
READ_SLICE_S = 0.006
LOOP_TURNS = 4  # between slices: a health check takes several, and should not wait for a slice at each
TICK_S = 0.1
DRAIN_S = 5.0  # at a stop, for the backlog; what remains stays in the journal
FLUSH_S = 2.0  # and then for the last acknowledgements


class Service:
    """Serves until `stop`. Await `run`, or use `async with`, which returns once it has subscribed.

    `stream_config` gives the settings of the stream with a given name. `on_output` is shown each
    output of a stream before it is published, and must not raise.
    """

    def __init__(
        self,
        config: ServiceConfig,
        stream_config: Callable[[str], StreamConfig] | None = None,
        on_output: Callable[[Output], None] | None = None,
    ) -> None:
        # Bad settings fail here, before anything is opened.
        client_options(None, config)
        Topics(config.prefix)
        for pattern in config.streams:
            check_stream_name(pattern)
        self._config, self._on_output = config, on_output
        self._stream_config = stream_config or (lambda _: StreamConfig())
        self._stopping, self._prepared, self._work = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._troubles, self._counter = Troubles(), OutputCounter()
        self._reconfigured = False  # the engine has yet to be told
        self.ready = asyncio.Event()  # set at the first subscription

    def stop(self) -> None:
        self._stopping.set()

    def reconfigure(self, stream_config: Callable[[str], StreamConfig]) -> None:
        """Give the streams new settings. Each takes them up after the messages that have arrived so far."""
        self._stream_config, self._reconfigured = stream_config, True

    async def __aenter__(self) -> Self:
        self._running = asyncio.create_task(self.run())
        try:
            await _first_of(self._running, event=self.ready)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        await self._running

    async def run(self) -> None:
        """Cancelling it is a clean stop too."""
        serving = asyncio.create_task(self._serve())
        try:
            await asyncio.shield(serving)
        finally:
            self.stop()
            await serving

    async def _serve(self) -> None:
        check_event_loop()
        async with contextlib.AsyncExitStack() as stack:
            try:
                self._open(stack)
            except OSError as error:
                place = error.filename or self._config.state_dir or "the temporary folder"
                raise InputError(f"cannot start, because of {place}: {error.strerror}") from None
            await self._listen(stack)
            checkpointing = asyncio.create_task(self._checkpointer.run())
            try:
                jobs = (
                    self._session.run(self._prepared),
                    self._apply(),
                    self._tick(),
                    self._checkpointer.sync(),
                )
                async with _running(*jobs) as tasks:
                    await _first_of(checkpointing, *tasks, event=self._stopping)
                    await self._drain()
            finally:
                self._checkpointer.finish()
                await checkpointing
            if self._counter.counters.connections and self._presence.temporary:
                await self._session.discard()
            log.info("stopped")

    def _open(self, stack: contextlib.AsyncExitStack) -> None:
        config, counters = self._config, self._counter.counters
        folder = None
        if config.state_dir:
            folder = stack.enter_context(contextlib.closing(StateFolder(Path(config.state_dir))))
        identity = _identity(config, folder)
        engine = self._engine = Engine(config, self._stream_config, folder, self._observe)
        stack.callback(engine.close)
        loop = asyncio.get_running_loop()
        engine.workers.on_done = lambda: loop.call_soon_threadsafe(self._work.set)
        engine.recover()
        self._notices = Notices(engine, identity.id)
        self._checkpointer = Checkpointer(engine, self._notices, self._troubles)
        self._intake = Intake(engine, self._notices, self._troubles, self._counter)
        temporary = not (config.state_dir or config.id)
        self._presence = Presence(
            identity.id, config.streams, temporary, self._notices, self._troubles, self._counter.stalls
        )
        self._session = Session(
            identity,
            engine,
            self._intake,
            self._presence,
            self._notices,
            self._troubles,
            counters,
            self._work.set,
        )

    async def _listen(self, stack: contextlib.AsyncExitStack) -> None:
        config = self._config
        if config.metrics_port:
            from recursive_lsq.service.monitoring.metrics import monitoring  # aiohttp is slow to import

            await stack.enter_async_context(
                monitoring(config.host, config.metrics_port, self._counter, self._problems)
            )
        if config.nmea_port:
            from recursive_lsq.service.nmea_server import NmeaServer

            nmea = await stack.enter_async_context(
                NmeaServer(config.nmea_port, config.host, config.nmea_stream)
            )
            started = time.time()
            # A plotter would take a position that was left in the journal for the present one.
            self._counter.listeners.append(lambda solution, at: nmea.send(solution) if at > started else None)

    def _observe(self, outputs: list[Output], arrival: float) -> None:
        self._counter.observe(outputs, arrival)
        if self._on_output:
            for output in outputs:
                self._on_output(output)

    def _problems(self) -> list[str]:
        problems = list(self._troubles.present.values())
        return problems if problems or self._session.online.is_set() else ["starting"]

    async def _apply(self) -> None:
        await warm_up()
        self._prepared.set()
        engine = self._engine
        while True:
            self._work.clear()
            engine.work(WORK_SLICE_S)
            self._session.exchange(READ_SLICE_S)
            if self._work.is_set() or engine.can_work:
                for _ in range(LOOP_TURNS):
                    await asyncio.sleep(0)
            else:
                await self._work.wait()

    async def _tick(self) -> None:
        engine, session = self._engine, self._session
        announced = time.monotonic()
        while True:
            await asyncio.sleep(TICK_S)
            self._watch_stalls()
            self._measure()
            self._catch_up_logs()
            engine.workers.end_idle()
            if self._reconfigured:
                self._pass_on_config()
            if session.online.is_set():
                self.ready.set()
                with contextlib.suppress(OSError):  # a full disk is reported when a message meets it
                    engine.note_progress()
                    engine.release_quiet(session.connected_at)
            if self._intake.has_room_again() and session.link:
                session.link.drop()
            if self._presence.due or time.monotonic() - announced > STATUS_INTERVAL_S:
                self._presence.review(engine.queues)
                session.announce()
                announced = time.monotonic()
            self._post_notices()

    def _pass_on_config(self) -> None:
        self._engine.stream_config = self._stream_config
        with self._troubles.watching("reload", "cannot write the new settings to the journal"):
            self._engine.reconfigure()
            self._reconfigured = False
        if self._intake.reconfigure() and self._session.link:
            self._session.link.drop()  # the next connection subscribes to the new bases
        self._work.set()

    def _watch_stalls(self) -> None:
        queues = self._engine.queues
        for report in self._counter.stalls.review(lambda name: queues[name].heard if name in queues else 0.0):
            self._notices.add(report.stream, report.kind, report.message)
            self._presence.due = True

    def _catch_up_logs(self) -> None:
        unrecorded, failure = self._engine.unrecorded, None
        for queue in list(unrecorded):
            assert queue.recorder
            lost = queue.recorder.place.lost
            queue.recorder.catch_up()
            if failure := queue.recorder.error:
                break
            unrecorded.remove(queue)
            queue.changed = True
            if lost:
                cause = f"{lost} messages are missing from the recorded log, which could not be written"
                self._notices.add(queue.name, "unrecorded", cause)
        if failure:
            cause = f"cannot record in {self._config.record_dir}: {failure.strerror or failure}"
            self._troubles.begin("record", f"{cause}. The lines wait in memory, up to 1 MiB a stream")
        else:
            self._troubles.end("record", "the recorded logs are written again")

    def _post_notices(self) -> None:
        if events := self._notices.post():
            for event in events:
                self._counter.note_event(event)
            self._work.set()

    def _measure(self) -> None:
        counters, engine = self._counter.counters, self._engine
        counters.streams, counters.backlog = len(engine.queues), engine.backlog
        counters.journal_bytes = engine.journal.size
        counters.stalled = len(self._counter.stalls.stalled)

    async def _drain(self) -> None:
        """Take no more input, and finish what there is while the broker listens."""
        engine, session = self._engine, self._session
        self._intake.close()
        if session.link and self._prepared.is_set():
            await _until(lambda: not (engine.busy or engine.outbox) or not session.link, DRAIN_S)
            self._measure()
            self._catch_up_logs()
            self._post_notices()
            session.say_goodbye()
            await _until(lambda: not engine.outbox or not session.link, FLUSH_S)
        if engine.backlog:
            fate = "stay in the journal for the next start" if engine.folder else "are lost"
            log.warning("%d messages were not applied in time: they %s", engine.backlog, fate)


def _identity(config: ServiceConfig, folder: StateFolder | None) -> Identity:
    """The id must outlive the process, or the broker could not resume its session."""
    identity = folder.identity() if folder else None
    if identity and config.id not in (None, identity.id):
        log.warning("the id was %s: what the broker has queued for that one is not fetched", identity.id)
        identity = None
    if identity is None:
        host = re.sub(r"[^A-Za-z0-9]", "-", socket.gethostname().split(".")[0])[:32]
        identity = Identity(config.id or f"{host}-{secrets.token_hex(4)}")
    if folder:
        folder.save_identity(identity)
    return identity


@contextlib.asynccontextmanager
async def _running(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _first_of(*tasks: asyncio.Task[None], event: asyncio.Event) -> None:
    """Wait for the event or the end of a task. A task's exception is raised as it is, not in a group."""
    waiting = asyncio.create_task(event.wait())
    try:
        done, _ = await asyncio.wait([waiting, *tasks], return_when=asyncio.FIRST_COMPLETED)
    finally:
        waiting.cancel()
    for task in done:
        task.result()


async def _until(condition: Callable[[], bool], timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.01)

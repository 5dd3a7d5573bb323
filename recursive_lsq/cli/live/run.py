"""The wiring of `live`: broker, dashboard, service and feed, all in one event loop."""

import asyncio
import contextlib
import glob
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlencode

from msgspec.structs import replace

from recursive_lsq.cli.interrupt import exit_on_signal
from recursive_lsq.cli.live.files import OutputFiles
from recursive_lsq.cli.live.start import prepare_kernels
from recursive_lsq.config import Config
from recursive_lsq.dashboard.server import listen_near, running_dashboard
from recursive_lsq.dashboard.tiles import TileSource
from recursive_lsq.embedding.serving import reachable_broker, running_service
from recursive_lsq.feed.run import Feed
from recursive_lsq.replaying.progress import say
from recursive_lsq.service.server import Service
from recursive_lsq.streams.messages.outputs import Event, Output, Solution

_ANNOUNCED_EVENTS = ("lost", "time_tags", "unused_system")  # the service logs the other warnings


@dataclass
class LiveRun:
    stream: str
    settings: Config
    feed_to: Callable[[str], Feed]  # given the broker's URL
    files: OutputFiles
    once: bool
    quiet: bool
    _solved: int = 0
    _state: str = ""  # that of the last solution, as it was announced

    async def run(self, broker: str | None, host: str, port: int, tiles: TileSource | None) -> None:
        """Runs until it is cancelled or, with `once`, until the source ends."""
        async with contextlib.AsyncExitStack() as stack:
            config = await stack.enter_async_context(reachable_broker(self.settings.service, broker))
            if broker or self.settings.service.broker:  # its other streams may be another service's
                config = replace(config, streams=(glob.escape(self.stream),))
            assert config.broker
            with exit_on_signal():  # opening standard input waits for its first bytes
                feed = stack.enter_context(self.feed_to(config.broker))
            listener = stack.enter_context(listen_near(host, port))
            dashboard = await stack.enter_async_context(running_dashboard(config, listener, tiles))
            print(f"Dashboard: {dashboard.url}#{urlencode({'stream': self.stream})}")
            print(f"Broker:    {dashboard.broker}, topics {config.prefix}/{self.stream}/#", flush=True)
            stack.enter_context(self.files.opened())
            stack.callback(self._sum_up, feed)
            await prepare_kernels(dashboard)
            await stack.enter_async_context(
                running_service(Service(config, self.settings.for_stream, self._take))
            )
            await dashboard.subscribed.wait()
            await self._feed(feed)
            feed.check()
            if not self.once:
                self.files.close()
                self._say("the source has ended. The dashboard stays up until Ctrl-C")
                await asyncio.Event().wait()

    async def _feed(self, feed: Feed) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                watching = tasks.create_task(self.files.watch())
                await feed.run()
                watching.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    def _take(self, output: Output) -> None:
        self.files.write(output)
        if output.stream != self.stream:
            return
        if isinstance(output, Solution):
            self._solved += output.x is not None
            self._announce(output)
        elif isinstance(output, Event) and output.kind in ("base", "products"):
            self._say(output.message)
        elif isinstance(output, Event) and output.kind in _ANNOUNCED_EVENTS:
            say(f"warning: {output.kind}: {output.message}")

    def _announce(self, solution: Solution) -> None:
        """Say when the stream begins to wait or to solve, and when its kind of fix changes."""
        state = "waiting" if solution.x is None else f"fix is {solution.fix}" if solution.fix else "solving"
        if state != self._state:
            reason = solution.reason or solution.fix_reason
            self._say(f"epoch {solution.epoch}: {state}" + (f": {reason}" if reason else ""))
        self._state = state

    def _sum_up(self, feed: Feed) -> None:
        for note in feed.notes():
            say(f"warning: {note}")
        written = f", written to {', '.join(map(str, self.files.paths))}" if self.files.paths else ""
        self._say(f"{self._solved} epoch{'s' * (self._solved != 1)} solved{written}")

    def _say(self, text: str) -> None:
        if not self.quiet:
            say(text)

"""The demo's wiring: simulator, broker, service and dashboard, all in one event loop."""

import asyncio
import contextlib
import math
from collections.abc import Callable

import aiomqtt

from recursive_lsq.cli.demo.drive import EPOCHS_A_SECOND, Drive, Scoreboard
from recursive_lsq.cli.demo.view import view
from recursive_lsq.cli.live.start import prepare_kernels
from recursive_lsq.dashboard.server import listen_near, running_dashboard
from recursive_lsq.dashboard.tiles import TileSource
from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.broker import embedded_broker
from recursive_lsq.service.mqtt.connection import mqtt_client
from recursive_lsq.service.mqtt.topics import Topics
from recursive_lsq.service.server import Service
from recursive_lsq.streams.messages.codec import decode_output, encode_message
from recursive_lsq.streams.messages.outputs import Event, Solution
from recursive_lsq.streams.service_config import ServiceConfig

STREAM = "demo"
_LOOPBACK = "127.0.0.1"
_LAST_SOLUTION_S = 60.0  # how long the last epoch's solution is waited for
_TOPICS = Topics()


async def run(drive: Drive, scoreboard: Scoreboard, port: int, tiles: TileSource | None) -> None:
    async with contextlib.AsyncExitStack() as stack:
        config = ServiceConfig(broker=await stack.enter_async_context(embedded_broker()))
        listener = stack.enter_context(listen_near(_LOOPBACK, port))
        dashboard = await stack.enter_async_context(running_dashboard(config, listener, tiles))
        print(f"Dashboard: {dashboard.url}#stream={STREAM}")
        print(f"Broker:    {config.broker}, topics {_TOPICS.prefix}/{STREAM}/#", flush=True)
        await prepare_kernels(dashboard)
        await stack.enter_async_context(Service(config))
        client = await stack.enter_async_context(mqtt_client(None, config))
        await client.subscribe([(_TOPICS.state(STREAM), 1), (_TOPICS.events(STREAM), 1)])
        await dashboard.subscribed.wait()
        print(
            f"A simulated drive at {EPOCHS_A_SECOND} times its speed. The service is not told of the faults.",
            flush=True,
        )
        show = stack.enter_context(view(scoreboard))
        jobs = _play(client, drive, scoreboard), _watch(client, scoreboard, drive.epochs, show)
        tasks = [asyncio.create_task(job) for job in jobs]
        for task in tasks:
            stack.callback(task.cancel)
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()


async def _play(client: aiomqtt.Client, drive: Drive, scoreboard: Scoreboard) -> None:
    loop = asyncio.get_running_loop()
    due = loop.time()
    for message, truth in drive.messages:
        if truth:
            await asyncio.sleep(due - loop.time())
            due = max(due, loop.time() - 1) + 1 / EPOCHS_A_SECOND  # no rush to catch up after a pause
            scoreboard.sent(truth)
        await client.publish(_TOPICS.input(STREAM), encode_message(message), qos=1, timeout=math.inf)
    await asyncio.sleep(_LAST_SOLUTION_S)  # `_watch` ends the demo long before
    raise TimeoutError(f"the service answered only {scoreboard.epochs} of {drive.epochs} epochs")


async def _watch(
    client: aiomqtt.Client, scoreboard: Scoreboard, epochs: int, show: Callable[[], None]
) -> None:
    async for message in client.messages:
        with contextlib.suppress(InputError):  # anybody on this machine may publish here
            output = decode_output(message.payload)
            if isinstance(output, Solution):
                scoreboard.solved(output)
            elif isinstance(output, Event):
                scoreboard.happened(output)
        show()
        if scoreboard.epochs >= epochs:
            return

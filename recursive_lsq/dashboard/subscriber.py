"""Keeps a `Fleet` fed from the broker, through any number of lost connections."""

import asyncio
import time
from collections.abc import Callable

import aiomqtt

from recursive_lsq.dashboard.fleet import Fleet
from recursive_lsq.service.mqtt.connection import backoff, mqtt_client
from recursive_lsq.streams.service_config import ServiceConfig

_KEEPALIVE_S = 5  # a broker that vanishes without a word is noticed within twice this
_LONGEST_WAIT_S = 2.0
_RESUBSCRIBE_S = 0.2


async def follow(fleet: Fleet, config: ServiceConfig, on_subscribed: Callable[[], None]) -> None:
    """Runs until it is cancelled."""

    class FleetQueue(asyncio.Queue[aiomqtt.Message]):
        # Handled as it is read: nothing piles up here, and an overloaded dashboard pushes back on its socket.
        def put_nowait(self, message: aiomqtt.Message) -> None:
            fleet.receive(message.topic.value, message.payload, time.monotonic(), retained=message.retain)

    topics = fleet.topics
    # At QoS 0 a broker drops what a slow dashboard cannot take. The rare messages are worth their queue.
    filters = [(topics.status("+"), 1), (topics.events("+"), 1), (topics.state("+"), 0)]
    waits = backoff(longest_s=_LONGEST_WAIT_S)
    while True:
        try:
            async with mqtt_client(None, config, queue_type=FleetQueue, keepalive=_KEEPALIVE_S) as client:
                fleet.forget_services()  # their retained statuses follow
                await client.subscribe(filters)
                residuals = await _resubscribe(client, set(), fleet)
                fleet.connect()
                on_subscribed()
                waits = backoff(longest_s=_LONGEST_WAIT_S)
                await _stay(client, residuals, fleet)
        except aiomqtt.MqttError as error:
            fleet.disconnect(str(error.__cause__ or error))
        await asyncio.sleep(next(waits))


async def _stay(client: aiomqtt.Client, residuals: set[str], fleet: Fleet) -> None:
    """Follow what the browsers look at, until the connection ends with an `MqttError`."""
    ending = asyncio.ensure_future(anext(client.messages))  # the queue stays empty, so this can only fail
    try:
        while not (await asyncio.wait([ending], timeout=_RESUBSCRIBE_S))[0]:
            residuals = await _resubscribe(client, residuals, fleet)
    finally:
        if not ending.cancel():
            ending.result()


async def _resubscribe(client: aiomqtt.Client, present: set[str], fleet: Fleet) -> set[str]:
    wanted = fleet.residual_filters(time.monotonic())
    if added := wanted - present:
        await client.subscribe([(topic, 0) for topic in added])
    if dropped := present - wanted:
        await client.unsubscribe(list(dropped))
    return wanted

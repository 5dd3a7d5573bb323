"""`recursive_lsq.serve`: the service in the caller's event loop."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from msgspec.structs import replace

from recursive_lsq.errors import InputError
from recursive_lsq.replaying.arguments import ConfigSource, settings_from
from recursive_lsq.service.engine.warm_up import warm_up
from recursive_lsq.service.mqtt.broker import check_port, embedded_broker
from recursive_lsq.service.server import Service
from recursive_lsq.streams.service_config import ServiceConfig

USUAL_PORT = ServiceConfig().embedded_port


@contextlib.asynccontextmanager
async def serve(broker: str | None = None, config: ConfigSource = None) -> AsyncIterator[str]:
    """Run the service for the length of an `async with` block, which is given the broker's URL.

    The block begins once the service has subscribed. Without `broker`, or one in `config`, a broker for
    trials is embedded: on port 1883 or the config's `embedded_port`, or on a free one if 1883 is taken.
    Leaving the block, by cancellation too, applies the backlog and says goodbye to the broker. If the service
    fails, the block is cancelled and the failure is raised.
    """
    settings = settings_from(config)
    await warm_up()  # first, or an embedded broker would take messages that nobody has subscribed to
    async with (
        reachable_broker(settings.service, broker) as connected,
        running_service(Service(connected, settings.for_stream)),
    ):
        assert connected.broker
        yield connected.broker


@contextlib.asynccontextmanager
async def reachable_broker(config: ServiceConfig, broker: str | None) -> AsyncIterator[ServiceConfig]:
    """The same settings with a broker: the one given, their own, or else an embedded one."""
    if url := broker or config.broker:
        yield replace(config, broker=url)
        return
    try:
        port = check_port(config.host, config.embedded_port)
    except InputError:
        if config.embedded_port != USUAL_PORT:  # only the usual port gives way, not one that was chosen
            raise
        port = 0
    async with embedded_broker(port, config.host) as url:
        yield replace(config, broker=url, mqtt_version="3.1.1")


@contextlib.asynccontextmanager
async def running_service(service: Service) -> AsyncIterator[None]:
    """Unlike `async with service`, this cancels the block if the service fails."""
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(service.run())
            await service.ready.wait()
            yield
            service.stop()
    except BaseExceptionGroup as errors:
        failure = errors.exceptions[0]
        raise failure from failure.__cause__

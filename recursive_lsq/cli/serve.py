"""`recursive-lsq serve`."""

import contextlib
import functools
import gc
import logging
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from recursive_lsq.errors import InputError

if TYPE_CHECKING:
    from recursive_lsq.config import Config
    from recursive_lsq.service.server import Service

log = logging.getLogger(__name__)


def serve(
    broker: Annotated[
        str | None,
        Option(metavar="URL", help="mqtt://, mqtts://, ws:// or wss://HOST:PORT. Default: embed a broker."),
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="TOML settings; flags win over them.")] = None,
    state_dir: Annotated[
        str | None, Option(metavar="DIR", help="Keep a journal and checkpoints here, to survive a crash.")
    ] = None,
    record: Annotated[
        str | None, Option(metavar="DIR", help="Record each stream's input here, as a log for replay.")
    ] = None,
    stream: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Serve only this stream, or pattern such as 'bus-*'. May be repeated."),
    ] = None,
    service_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="This service's name. Default: kept in the state folder."),
    ] = None,
    profile: Annotated[
        str | None, Option(metavar="NAME", help="static, pedestrian or vehicle, for every GNSS stream.")
    ] = None,
    prefix: Annotated[
        str | None, Option(metavar="TOPIC", help="The topics' first level. Default: lsq.")
    ] = None,
    residuals: Annotated[
        bool | None, Option("--residuals/--no-residuals", help="Publish residuals as well. Default: yes.")
    ] = None,
    metrics_port: Annotated[int | None, Option(metavar="PORT", help="Serve /metrics and /health.")] = None,
    nmea_port: Annotated[
        int | None, Option(metavar="PORT", help="Serve one stream as NMEA over TCP.")
    ] = None,
    nmea_stream: Annotated[
        str | None, Option(metavar="NAME", help="The stream for NMEA. Default: the first with a position.")
    ] = None,
    embedded_port: Annotated[
        int | None, Option(metavar="PORT", help="The embedded broker's port. Default: 1883.")
    ] = None,
    host: Annotated[
        str | None, Option(metavar="ADDRESS", help="What those three ports bind to. Default: 127.0.0.1.")
    ] = None,
    log_format: Annotated[str | None, Option(metavar="FORMAT", help="text or json. Default: text.")] = None,
) -> None:
    """Estimate every stream that arrives over MQTT, and publish its states."""
    from recursive_lsq.cli.interrupt import run_until_signalled
    from recursive_lsq.config import load_config
    from recursive_lsq.service.monitoring.logs import start_logging

    flags = {
        "broker": broker,
        "state_dir": state_dir,
        "record_dir": record,
        "streams": stream or None,
        "id": service_id,
        "prefix": prefix,
        "residuals": residuals,
        "metrics_port": metrics_port,
        "nmea_port": nmea_port,
        "nmea_stream": nmea_stream,
        "embedded_port": embedded_port,
        "host": host,
        "log_format": log_format,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    load = functools.partial(load_config, config, profile, overrides={"service": given})
    settings = load()
    start_logging(settings.service.log_format, settings.service.log_level)
    run_until_signalled(_serve(settings, load))


async def _serve(settings: "Config", load: Callable[[], "Config"]) -> None:
    import asyncio

    hung_up = asyncio.Event()
    if hasattr(signal, "SIGHUP"):  # first, so that one during the start does not end the process
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)

    import msgspec

    from recursive_lsq.service.server import Service

    config = settings.service
    async with contextlib.AsyncExitStack() as stack:
        if config.broker is None:
            from recursive_lsq.service.engine.warm_up import warm_up
            from recursive_lsq.service.mqtt.broker import check_port, embedded_broker

            check_port(config.host, config.embedded_port)
            await warm_up()  # first, or the broker would take messages that nobody has subscribed to
            url = await stack.enter_async_context(embedded_broker(config.embedded_port, config.host))
            log.info("the embedded broker, for trials, listens at %s", url)
            config = msgspec.structs.replace(config, broker=url, mqtt_version="3.1.1")
        service = Service(config, settings.for_stream)

        async def reload_on_hang_up() -> None:
            while await hung_up.wait():
                hung_up.clear()
                _reload(service, settings, load)

        async def freeze_when_ready() -> None:
            await service.ready.wait()
            gc.freeze()  # a full collection would stall every stream to walk through the compiler's objects

        for job in (reload_on_hang_up(), freeze_when_ready()):
            stack.callback(asyncio.create_task(job).cancel)
        await service.run()


def _reload(service: "Service", first: "Config", load: Callable[[], "Config"]) -> None:
    """The streams' settings and the log's change at once. The others stay as they were at the start."""
    from recursive_lsq.service.monitoring.logs import start_logging

    try:
        settings = load()
    except InputError as error:
        log.error("the config is not reloaded, and the old one holds: %s", error)
        return
    old, new = first.service, settings.service
    start_logging(new.log_format, new.log_level)
    service.reconfigure(settings.for_stream)
    log.info("reloaded the config")
    changed = [key for key in old.__struct_fields__ if getattr(old, key) != getattr(new, key)]
    if waiting := [key for key in changed if key not in ("log_format", "log_level")]:
        log.warning("these changes under [service] need a restart: %s", ", ".join(waiting))

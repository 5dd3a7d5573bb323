"""The dashboard's web server.

Browsers ask for what is new, and nothing is pushed: a slow one has no queue here and holds up no other.
"""

import asyncio
import contextlib
import ipaddress
import re
import socket
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from recursive_lsq.dashboard.fleet import Fleet
from recursive_lsq.dashboard.pages import STATIC, live_page, plotly_script
from recursive_lsq.dashboard.subscriber import follow
from recursive_lsq.dashboard.tiles import TileSource
from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.connection import DEFAULT_BROKER, BrokerAddress, client_options
from recursive_lsq.service.mqtt.topics import Topics
from recursive_lsq.streams.service_config import ServiceConfig

_SHUTDOWN_S = 0.5  # for browsers that are still being answered
_CONTENT_TYPES = {".js": "text/javascript", ".css": "text/css"}  # some systems' own tables have .js wrong
_LOCAL_HOST = re.compile(r"(([\w-]+\.)*localhost|[\d.]+|\[[\da-f:.]+\])(:\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Dashboard:
    url: str
    broker: str
    subscribed: asyncio.Event  # set once the broker has been reached
    fleet: Fleet


def listen(host: str, port: int) -> socket.socket:
    """The dashboard's socket. Port 0 takes a free one."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"the dashboard cannot listen on {host}:{port}: {cause}. Choose another --port or --host"
        ) from None


def listen_near(host: str, port: int) -> socket.socket:
    """The dashboard's socket on this port or, if it is taken, on a free one."""
    try:
        return listen(host, port)
    except InputError:
        return listen(host, 0)


@contextlib.asynccontextmanager
async def running_dashboard(
    config: ServiceConfig, listener: socket.socket, tiles: TileSource | None = None
) -> AsyncIterator[Dashboard]:
    """Serve the page on `listener`, whether or not the config's broker is there yet."""
    client_options(None, config)  # refuses a bad URL or certificate now, not in the background
    broker = str(BrokerAddress.parse(config.broker or DEFAULT_BROKER))
    fleet = Fleet(broker, Topics(config.prefix))
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    runner = web.AppRunner(
        _application(fleet, live_page(tiles), address.is_loopback),
        access_log=None,
        shutdown_timeout=_SHUTDOWN_S,
    )
    await runner.setup()
    subscribed = asyncio.Event()
    subscriber = asyncio.create_task(follow(fleet, config, subscribed.set))
    try:
        await web.SockSite(runner, listener).start()
        shown = "localhost" if address.is_unspecified else f"[{host}]" if ":" in host else host
        yield Dashboard(f"http://{shown}:{port}/", broker, subscribed, fleet)
    finally:
        subscriber.cancel()
        await asyncio.wait([subscriber])
        await runner.cleanup()


def _application(fleet: Fleet, page: str, loopback: bool) -> web.Application:
    async def index(_: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html")

    async def overview(_: web.Request) -> web.Response:
        return _json(fleet.overview(time.monotonic()))

    async def stream(request: web.Request) -> web.Response:
        generation, after = (_integer(request.query.get(key)) for key in ("generation", "after"))
        return _json(fleet.stream(request.query.get("name", ""), time.monotonic(), generation, after))

    application = web.Application(middlewares=[_local_names_only] if loopback else [])
    application.add_routes(
        [web.get("/", index), web.get("/api/fleet", overview), web.get("/api/stream", stream)]
    )
    files = {f"/static/{path.relative_to(STATIC).as_posix()}": path for path in STATIC.rglob("*")}
    for route, path in (files | {"/plotly.js": plotly_script()}).items():
        if path.suffix in _CONTENT_TYPES:
            application.router.add_get(route, _file_handler(path))
    return application


def _file_handler(path: Path) -> Handler:
    async def send(_: web.Request) -> web.FileResponse:
        headers = {
            "Content-Type": f"{_CONTENT_TYPES[path.suffix]}; charset=utf-8",
            "Cache-Control": "no-cache",
        }
        return web.FileResponse(path, headers=headers)

    return send


@web.middleware
async def _local_names_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Any web site can point a name of its own at 127.0.0.1, and could then read the positions."""
    if not _LOCAL_HOST.fullmatch(request.host):
        raise web.HTTPForbidden(
            text="Open the dashboard as localhost or by its address, or start it with --host."
        )
    return await handler(request)


def _json(content: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), content_type="application/json")


def _integer(text: str | None) -> int | None:
    try:
        return None if text is None else int(text)
    except ValueError:
        return None

"""`recursive-lsq dashboard`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from recursive_lsq.cli.options import DEFAULT_PORT, AttributionOption, TilesOption


def dashboard(
    broker: Annotated[
        str | None,
        Option(metavar="URL", help="The broker that the service uses. Default: mqtt://127.0.0.1:1883."),
    ] = None,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The page's port; 0 takes a free one.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen. The page has no login: mind who can reach it.")
    ] = "127.0.0.1",
    config: Annotated[
        Path | None, Option(metavar="FILE", help="TOML settings: the broker, its credentials, the prefix.")
    ] = None,
    tiles: TilesOption = None,
    attribution: AttributionOption = None,
) -> None:
    """Serve a live page of every stream on a broker."""
    import asyncio

    from msgspec.structs import replace

    from recursive_lsq.cli.interrupt import run_until_signalled
    from recursive_lsq.config import load_config
    from recursive_lsq.dashboard.server import listen, running_dashboard
    from recursive_lsq.dashboard.tiles import tile_source

    map_tiles = tile_source(tiles, attribution)
    settings = load_config(config).service
    settings = replace(settings, broker=broker or settings.broker)

    async def serve() -> None:
        with listen(host, port) as listener:
            async with running_dashboard(settings, listener, map_tiles) as running:
                print(f"Dashboard at {running.url} for the broker {running.broker}", flush=True)
                await asyncio.Event().wait()

    run_until_signalled(serve())

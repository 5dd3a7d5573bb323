"""`recursive-lsq live`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from recursive_lsq.cli.feed import (
    BaseOption,
    DateOption,
    RawOption,
    Sources,
    SpeedOption,
    speed_factor,
)
from recursive_lsq.cli.options import (
    DEFAULT_PORT,
    AntennaOption,
    AttributionOption,
    BasePositionOption,
    TilesOption,
)


def live(
    sources: Sources,
    base: BaseOption = None,
    out: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="Also write the solutions, in any format of replay. May be repeated."),
    ] = None,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The dashboard's port. If it is taken, a free one.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where the dashboard listens. It has no login.")
    ] = "127.0.0.1",
    stream: Annotated[str, Option(metavar="NAME", help="The stream's name.")] = "rover",
    broker: Annotated[str | None, Option(metavar="URL", help="Use this broker, and embed none.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="Settings, in TOML.")] = None,
    profile: Annotated[
        str | None, Option(metavar="NAME", help="static, pedestrian or vehicle (the default).")
    ] = None,
    speed: SpeedOption = None,
    date: DateOption = None,
    raw: RawOption = False,
    once: Annotated[
        bool, Option("--once", help="End when the source does: do not connect again, or keep the page up.")
    ] = False,
    quiet: Annotated[bool, Option("--quiet", help="Print only the address, warnings and errors.")] = False,
    base_position: BasePositionOption = None,
    antenna: AntennaOption = None,
    tiles: TilesOption = None,
    attribution: AttributionOption = None,
) -> None:
    """From a receiver to a picture: run a broker, the service, the feed and the dashboard."""
    from recursive_lsq.cli.interrupt import exit_on_signal, run_until_signalled

    with exit_on_signal():
        from recursive_lsq.cli.live.files import OutputFiles
        from recursive_lsq.cli.live.run import LiveRun
        from recursive_lsq.dashboard.tiles import tile_source
        from recursive_lsq.feed.run import Feed
        from recursive_lsq.replaying.arguments import settings_from
        from recursive_lsq.replaying.base_options import gnss_settings
        from recursive_lsq.replaying.progress import say

    settings = settings_from(config, profile, gnss_settings(base_position, antenna))
    map_tiles = tile_source(tiles, attribution)
    files = OutputFiles(out or [], stream, [*sources, *(base or [])], config, map_tiles)
    factor = None if speed is None else speed_factor(speed)

    def feed_to(url: str) -> Feed:
        day = date.date() if date else None
        return Feed(
            sources,
            stream,
            settings,
            say,
            base=base or (),
            broker=url,
            speed=factor,
            date=day,
            raw=raw,
            once=once,
        )

    logging.basicConfig(format="warning: %(message)s")  # the service's own warnings
    run = LiveRun(stream, settings, feed_to, files, quiet=quiet, once=once)
    run_until_signalled(run.run(broker, host, port, map_tiles))

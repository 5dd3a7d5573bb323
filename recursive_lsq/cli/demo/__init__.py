"""`recursive-lsq demo`."""

import sys
from typing import Annotated

from typer import Option

from recursive_lsq.cli.options import DEFAULT_PORT, AttributionOption, TilesOption
from recursive_lsq.errors import InputError

_UNATTENDED_S = 20.0  # one round of the faults
_ATTENDED_S = 600.0
_LONGEST_S = 3600.0


def demo(
    duration: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help=f"When to stop. Default: {_ATTENDED_S:.0f} on a terminal, otherwise {_UNATTENDED_S:.0f}.",
        ),
    ] = None,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The dashboard's port. If it is taken, a free one.")
    ] = DEFAULT_PORT,
    tiles: TilesOption = None,
    attribution: AttributionOption = None,
) -> None:
    """Watch a simulated drive gain and lose its RTK fix, and injected faults being caught."""
    from recursive_lsq.cli.interrupt import exit_on_signal, run_until_signalled
    from recursive_lsq.dashboard.tiles import tile_source

    map_tiles = tile_source(tiles, attribution)
    if duration is None:
        duration = _ATTENDED_S if sys.stdout.isatty() else _UNATTENDED_S
    if not 0 < duration <= _LONGEST_S:
        raise InputError(f"--duration {duration:g}: give more than 0 and at most {_LONGEST_S:.0f} seconds")
    with exit_on_signal():
        from recursive_lsq.cli.demo.drive import Drive, Scoreboard
        from recursive_lsq.cli.demo.run import run
        from recursive_lsq.cli.demo.view import print_summary

        drive = Drive(duration)
    scoreboard = Scoreboard()
    run_until_signalled(run(drive, scoreboard, port, map_tiles))
    print_summary(scoreboard)

"""`recursive-lsq feed`."""

import contextlib
import datetime as dt
import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from recursive_lsq.errors import InputError

_INTERRUPTED = 130  # the exit code of a recording cut short; for a live source, a signal is the normal end

Sources = Annotated[
    list[str],
    Argument(
        metavar="SOURCE...",
        help="Files as for replay; - for standard input; serial://DEVICE?baud=N; tcp://HOST:PORT; "
        "ntrip://USER:PASSWORD@HOST:PORT/MOUNTPOINT, or ntrips:// with TLS.",
    ),
]
BaseOption = Annotated[
    list[str] | None,
    Option(metavar="SOURCE", help="A base station, for RTK: its files, or a URL. May be repeated for files."),
]
AntennaOption = Annotated[str, Option(metavar="NAME", help="The rover's antenna, as ANTEX spells it.")]
SpeedOption = Annotated[
    str | None,
    Option(metavar="FACTOR|max", help="Times real time. Default: 1 for files; live data as they come."),
]
DateOption = Annotated[
    dt.datetime | None,
    Option(metavar="YYYY-MM-DD", formats=["%Y-%m-%d"], help="The day of data whose times lack a week."),
]
RawOption = Annotated[
    bool, Option("--raw", help="Send RTCM, UBX or SBF undecoded, on the raw topic: far fewer bytes.")
]
OnceOption = Annotated[
    bool, Option("--once", help="End when a live source closes, and do not connect again.")
]


def feed(
    sources: Sources,
    stream: Annotated[str, Option(metavar="NAME", help="The stream to publish to.")],
    base: BaseOption = None,
    antenna: AntennaOption = "",
    broker: Annotated[
        str | None,
        Option(metavar="URL", help="mqtt://, mqtts://, ws:// or wss://HOST:PORT. Default: this machine's."),
    ] = None,
    speed: SpeedOption = None,
    date: DateOption = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="TOML settings: the broker's, and how to read CSV.")
    ] = None,
    raw: RawOption = False,
    once: OnceOption = False,
    quiet: Annotated[bool, Option("--quiet", help="No progress bar and no summary.")] = False,
) -> None:
    """Publish recordings, or a live receiver or caster, to a stream."""
    from recursive_lsq.cli.interrupt import run_until_signalled
    from recursive_lsq.config import load_config
    from recursive_lsq.feed.run import Feed
    from recursive_lsq.replaying.progress import progress_bar, say

    factor = None if speed is None else speed_factor(speed)
    feeding = Feed(
        sources,
        stream,
        load_config(config),
        say,
        base=base or (),
        antenna=antenna,
        broker=broker,
        speed=factor,
        date=date.date() if date else None,
        raw=raw,
        once=once,
    )
    with feeding:
        with progress_bar(lambda: feeding.progress, not quiet and not feeding.is_live, "Feeding"):
            run_until_signalled(feeding.run())
        for note in feeding.notes():
            say(f"warning: {note}")
    feeding.check()
    if not quiet:
        say(feeding.summary())
    if not feeding.is_live and not feeding.finished:
        raise Exit(_INTERRUPTED)


def speed_factor(speed: str) -> float:
    with contextlib.suppress(ValueError):
        if (factor := math.inf if speed.lower() == "max" else float(speed.lower().removesuffix("x"))) > 0:
            return factor
    raise InputError(f"--speed {speed[:20]}: give a factor above 0, such as 1 or 2.5, or max")

"""`recursive-lsq feed`."""

import contextlib
import datetime as dt
import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from recursive_lsq.errors import InputError

_BROKER_WAIT_S = 15.0  # for a broker that is just starting; a live source waits for ever
_INTERRUPTED = 130  # the exit code of a recording cut short; for a live source, a signal is the normal end


def feed(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="Files as for replay; - for standard input; serial://DEVICE?baud=N; tcp://HOST:PORT; "
            "ntrip://USER:PASSWORD@HOST:PORT/MOUNTPOINT, or ntrips:// with TLS.",
        ),
    ],
    stream: Annotated[str, Option(metavar="NAME", help="The stream to publish to.")],
    broker: Annotated[
        str | None,
        Option(metavar="URL", help="mqtt://, mqtts://, ws:// or wss://HOST:PORT. Default: this machine's."),
    ] = None,
    speed: Annotated[
        str | None,
        Option(metavar="FACTOR|max", help="Times real time. Default: 1 for files; live data as they come."),
    ] = None,
    date: Annotated[
        dt.datetime | None,
        Option(metavar="YYYY-MM-DD", formats=["%Y-%m-%d"], help="The day of data whose times lack a week."),
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="TOML settings: the broker's, and how to read CSV.")
    ] = None,
    raw: Annotated[
        bool, Option("--raw", help="Send RTCM and UBX undecoded, on the raw topic: far fewer bytes.")
    ] = False,
    once: Annotated[
        bool, Option("--once", help="End when a live source closes, and do not connect again.")
    ] = False,
    quiet: Annotated[bool, Option("--quiet", help="No progress bar and no summary.")] = False,
) -> None:
    """Publish recordings, or a live receiver or caster, to a stream."""
    from recursive_lsq.cli.interrupt import run_until_signalled
    from recursive_lsq.config import load_config
    from recursive_lsq.feed.origins import open_origins
    from recursive_lsq.feed.publisher import Publisher
    from recursive_lsq.feed.run import feed_all
    from recursive_lsq.feed.sources.address import is_url
    from recursive_lsq.replaying.progress import progress_bar, say

    factor = None if speed is None else _factor(speed)
    settings = load_config(config)
    give_up_s = math.inf if any(map(is_url, sources)) and not once else _BROKER_WAIT_S
    publisher = Publisher(stream, broker, settings.service, say, give_up_s)
    with contextlib.ExitStack() as stack:
        day = date.date() if date else None
        files, live = open_origins(sources, settings.input, stack, say, date=day, raw=raw, once=once)
        with progress_bar(lambda: files.inputs.progress if files else 0.0, not quiet and not live, "Feeding"):
            run_until_signalled(feed_all(publisher, files, live, factor))
        for note in (note for origin in (files, *live) if origin for note in origin.notes()):
            say(f"warning: {note}")
    if publisher.unacknowledged:
        raise InputError(
            f"stopped with {publisher.unacknowledged} messages that the broker had not acknowledged"
        )
    if not quiet:
        silence = "" if publisher.answered or not publisher.epochs else "; no service answered"
        say(f"sent {publisher.epochs} epochs in {publisher.messages} messages to {publisher.broker}{silence}")
    if not live and not publisher.finished:
        raise Exit(_INTERRUPTED)


def _factor(speed: str) -> float:
    with contextlib.suppress(ValueError):
        if (factor := math.inf if speed.lower() == "max" else float(speed.lower().removesuffix("x"))) > 0:
            return factor
    raise InputError(f"--speed {speed[:20]}: give a factor above 0, such as 1 or 2.5, or max")

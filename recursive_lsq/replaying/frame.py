"""A replay as one call from Python."""

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from recursive_lsq.config import load_config
from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.writers import flat_row
from recursive_lsq.replaying.run import DEFAULT_STREAM, Replay
from recursive_lsq.streams.messages.outputs import Output, Solution

_Path = str | os.PathLike[str]


def replay(
    paths: _Path | Iterable[_Path],
    *more_paths: _Path,
    config: _Path | Mapping[str, Any] | None = None,
    profile: str | None = None,
    date: dt.date | str | None = None,
    smooth: bool = False,
    stream: str = DEFAULT_STREAM,
) -> pd.DataFrame:
    """Solve recorded files, and return a row for each epoch.

    The files are those that `recursive-lsq replay` takes, in any order, and the columns are those of its
    CSV output, with `utc` as timestamps. `config` is a TOML file, or its tables as a dictionary:
    `{"input": {"response": "y", "intercept": True}}`. `date` anchors formats whose times lack a week.
    With `smooth`, each solution rests on later epochs too.

    Raises `InputError` for bad input, and when no GNSS epoch has a solution. What was skipped is
    reported as a `UserWarning`.
    """
    if isinstance(config, Mapping):
        settings = load_config(None, profile, overrides=dict(config))
    else:
        settings = load_config(config, profile)
    files = [*([paths] if isinstance(paths, str | os.PathLike) else paths), *more_paths]
    rows = []

    def keep(output: Output) -> None:
        if isinstance(output, Solution):
            rows.append(flat_row(output))

    inputs = open_inputs(files, settings.input, date=_date(date))
    summary = Replay(inputs, settings.for_stream(stream), stream, smooth).run([keep])
    for warning in summary.warnings():
        warnings.warn(warning, stacklevel=2)
    if failure := summary.failure():
        raise InputError(failure)
    frame = pd.DataFrame(rows)
    if inputs.measurements[0].content == "gnss":
        # Timestamps have no leap second: it reads as the second before.
        frame["utc"] = pd.to_datetime(frame["utc"].str.replace(":60.", ":59.", regex=False), format="ISO8601")
    return frame


def _date(date: dt.date | str | None) -> dt.date | None:
    if isinstance(date, str):
        try:
            return dt.date.fromisoformat(date)
        except ValueError:
            raise InputError(f"{date!r} is no date: write it as YYYY-MM-DD") from None
    return date.date() if isinstance(date, dt.datetime) else date

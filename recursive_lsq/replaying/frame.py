"""A replay as one call from Python."""

import datetime as dt
import warnings
from collections.abc import Iterable, Sequence

import pandas as pd

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.writers import flat_row
from recursive_lsq.replaying.arguments import ConfigSource, PathText, as_date, listed, settings_from
from recursive_lsq.replaying.base_options import antennas_of, gnss_settings
from recursive_lsq.replaying.run import DEFAULT_STREAM, Replay
from recursive_lsq.streams.messages.outputs import Output, Solution


def replay(
    paths: PathText | Iterable[PathText],
    *more_paths: PathText,
    config: ConfigSource = None,
    profile: str | None = None,
    date: dt.date | str | None = None,
    smooth: bool = False,
    stream: str = DEFAULT_STREAM,
    base: PathText | Iterable[PathText] = (),
    base_position: Sequence[float] | str | None = None,
    antenna: str | None = None,
) -> pd.DataFrame:
    """Solve recorded files, and return a row for each epoch.

    The files are those that `recursive-lsq replay` takes, in any order, and the columns are those of its
    CSV output, with `utc` as timestamps. `config` is a TOML file, or its tables as a dictionary:
    `{"input": {"response": "y", "intercept": True}}`. `date` anchors formats whose times lack a week.
    With `smooth`, each solution rests on later epochs too.

    `base` is a base station's observation files, for RTK. `base_position` is its antenna reference point,
    as ECEF metres or as degrees of latitude and longitude and a height. `antenna` is the rover's, as the
    ANTEX file among the inputs spells it.

    Raises `InputError` for bad input, and when no GNSS epoch has a solution. What was skipped is
    reported as a `UserWarning`.
    """
    settings = settings_from(config, profile, gnss_settings(base_position, antenna))
    files = [*listed(paths), *more_paths]
    rows = []

    def keep(output: Output) -> None:
        if isinstance(output, Solution):
            rows.append(flat_row(output))

    own = settings.for_stream(stream)
    inputs = open_inputs(
        files, settings.input, date=as_date(date), base=listed(base), antennas=antennas_of(own)
    )
    summary = Replay(inputs, own, stream, smooth).run([keep])
    for warning in summary.warnings():
        warnings.warn(warning, stacklevel=2)
    if failure := summary.failure():
        raise InputError(failure)
    frame = pd.DataFrame(rows)
    if inputs.measurements[0].content == "gnss":
        # Timestamps have no leap second: it reads as the second before.
        frame["utc"] = pd.to_datetime(frame["utc"].str.replace(":60.", ":59.", regex=False), format="ISO8601")
    return frame

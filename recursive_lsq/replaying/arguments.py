"""Settings, dates and paths, in the forms that callers of the Python API may give them."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import Any

from recursive_lsq.config import Config, load_config
from recursive_lsq.errors import InputError

PathText = str | os.PathLike[str]
ConfigSource = PathText | Mapping[str, Any] | None  # a TOML file, or its tables


def settings_from(
    config: ConfigSource, profile: str | None = None, gnss: Mapping[str, object] | None = None
) -> Config:
    """The settings of a file or a dictionary. `profile` and the keys in `gnss` win over them."""
    overrides = {"gnss": {**(gnss or {}), **({"profile": profile} if profile else {})}}
    if isinstance(config, Mapping):
        return Config(dict(config), overrides)
    return load_config(config, overrides=overrides)


def listed(paths: PathText | Iterable[PathText]) -> list[PathText]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def as_date(date: dt.date | str | None) -> dt.date | None:
    if isinstance(date, str):
        try:
            return dt.date.fromisoformat(date)
        except ValueError:
            raise InputError(f"{date!r} is no date: write it as YYYY-MM-DD") from None
    return date.date() if isinstance(date, dt.datetime) else date

"""The settings file: tables for all streams, and changes to them for streams of certain names."""

import fnmatch
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.config_file import convert, read_toml, respell
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.service_config import ServiceConfig

VERSION = 1

Tables = dict[str, Any]


class _File(StreamConfig, kw_only=True, frozen=True):
    version: int = VERSION
    input: InputConfig = InputConfig()
    service: ServiceConfig = ServiceConfig()
    streams: dict[str, dict[str, Any]] = msgspec.field(default_factory=dict)


class Config:
    """Settings from the tables of a file. `overrides`, as from the command line, win over all of them."""

    def __init__(self, tables: Tables | None = None, overrides: Tables | None = None) -> None:
        tables = tables or {}
        if isinstance(version := tables.get("version"), int) and version != VERSION:
            raise InputError(f"this release reads version {VERSION} of the settings, not version {version}")
        self._overrides = respell(overrides or {}, _File)
        self._tables = respell(tables, _File)
        file = convert(_merged([self._tables, self._overrides]), _File)
        self.input: InputConfig = file.input
        self.service: ServiceConfig = file.service
        self._patterns = {
            pattern: respell(changes, StreamConfig, f'streams."{pattern}"')
            for pattern, changes in file.streams.items()
        }
        self._by_patterns: dict[tuple[str, ...], StreamConfig] = {}
        for pattern in self._patterns:
            self._for_patterns((pattern,))
        # Where time passes between epochs, a table's row without values is an epoch too.
        if any(self._for_patterns(each).linear.counts_epochs for each in [(), *self._by_patterns]):
            self.input = msgspec.structs.replace(self.input, keep_gaps=True)

    def for_stream(self, name: str) -> StreamConfig:
        """The top-level tables, changed by each `[streams."pattern"]` that matches, in the file's order."""
        return self._for_patterns(tuple(each for each in self._patterns if fnmatch.fnmatchcase(name, each)))

    def bases(self) -> set[str]:
        """Every value that `[gnss] base` has for some stream."""
        choices = [(), *((pattern,) for pattern in self._patterns)]
        return {self._for_patterns(patterns).gnss.base for patterns in choices} - {""}

    def _for_patterns(self, patterns: tuple[str, ...]) -> StreamConfig:
        if patterns not in self._by_patterns:
            tables = _merged([self._tables, *(self._patterns[each] for each in patterns), self._overrides])
            own = {key: tables[key] for key in StreamConfig.__struct_fields__ if key in tables}
            place = " with ".join(f'streams."{each}"' for each in patterns)
            self._by_patterns[patterns] = convert(own, StreamConfig, place)
        return self._by_patterns[patterns]


def load_config(
    path: str | os.PathLike[str] | None, profile: str | None = None, *, overrides: Tables | None = None
) -> Config:
    """The settings of a TOML file, or the defaults. `profile` and `overrides` win over the file."""
    overrides = _merged([overrides or {}, {"gnss": {"profile": profile}} if profile else {}])
    if path is None:
        return Config(None, overrides)
    respell(overrides, _File)  # so that a wrong flag is not blamed on the file
    try:
        return Config(read_toml(Path(path)), overrides)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _merged(layers: Iterable[Tables]) -> Tables:
    """Later layers win, key by key within each table."""
    merged: Tables = {}
    for layer in layers:
        for name, value in layer.items():
            both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
            merged[name] = merged[name] | value if both_tables else value
    return merged

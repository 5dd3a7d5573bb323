"""Scenarios, bases and faults as they are typed on a command line or in a TOML file."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec
from msgspec.structs import replace

from recursive_lsq.errors import InputError
from recursive_lsq.formats.config_file import convert, read_toml, respell
from recursive_lsq.simulation.scenario import DEFAULTS_WITH_BASE, BaseStation, Fault, Scenario, Street

_Struct = TypeVar("_Struct", bound=msgspec.Struct)

FAULT_KINDS: dict[str, type[Fault]] = {kind().kind: kind for kind in get_args(Fault)}
_LISTS = ("sats", "acceleration_psd_m2ps3")
_OWN_OPTIONS = {"faults": "--fault", "bases": "--base", "street": "--street"}


def parse_fault(text: str) -> Fault:
    """A fault from text such as `outlier:start_s=30,size_m=80,sats=G10+G14`."""
    kind, _, settings = text.partition(":")
    kind = kind.strip().lower().replace("-", "_")
    if kind not in FAULT_KINDS:
        raise InputError(f"--fault {text}: {_unknown(kind, FAULT_KINDS)}")
    return _build(FAULT_KINDS[kind], {}, _split(settings), f"--fault {text}")


def parse_street(text: str) -> Street:
    """A street from text such as `height_m=40,width_m=20`."""
    return _build(Street, {}, _split(text), f"--street {text}")


def parse_base(text: str, faults: Iterable[str] = ()) -> BaseStation:
    """A base from text such as `distance_m=20000,latency_s=1`."""
    base = _build(BaseStation, {}, _split(text), f"--base {text}")
    return replace(base, faults=tuple(map(parse_fault, faults)))


def read_scenario(path: Path) -> dict[str, Any]:
    """The fields that a TOML file sets, checked."""
    try:
        table = respell(read_toml(path), Scenario)
        if isinstance(table.get("systems"), str):
            table["systems"] = table["systems"].upper()
        scenario = convert(table, Scenario)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {name: getattr(scenario, name) for name in table}


def parse_scenario(
    given: Mapping[str, object], settings: Iterable[str], faults: Iterable[str], file: Path | None = None
) -> Scenario:
    """A scenario from a file, then the fields that are `given` (None means not), then `NAME=VALUE` settings.

    The faults are added to the file's.
    """
    fields = read_scenario(file) if file else {}
    fields |= {name: value for name, value in given.items() if value is not None}
    if fields.get("bases"):
        fields = DEFAULTS_WITH_BASE | fields
    scenario = _build(Scenario, fields, settings, "scenario")
    return replace(scenario, faults=(*scenario.faults, *map(parse_fault, faults)))


def _split(settings: str) -> list[str]:
    return list(filter(str.strip, settings.split(",")))


def _build(kind: type[_Struct], fields: dict[str, Any], settings: Iterable[str], place: str) -> _Struct:
    known = [name for name in kind.__struct_fields__ if name not in _OWN_OPTIONS]
    for setting in settings:
        name, equals, value = map(str.strip, setting.partition("="))
        if not equals:
            raise InputError(f"{place}: write {setting!r} as NAME=VALUE")
        if kind is Scenario and (option := _OWN_OPTIONS.get(name.partition(".")[0])):
            raise InputError(f"{place}: give {name} with {option}")
        if name not in known:
            raise InputError(f"{place}: {_unknown(name, known)}")
        fields[name] = value.upper().replace("+", " ").split() if name in _LISTS else value
    try:
        return msgspec.convert(msgspec.to_builtins(fields), kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{place}: {error}") from None


def _unknown(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word, known, 1)
    return f"{word!r} is unknown: " + (f"did you mean {close[0]}?" if close else f"use {', '.join(known)}")

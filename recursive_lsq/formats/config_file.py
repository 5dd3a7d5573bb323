"""TOML files into typed settings, with errors that name the key and the fix."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.text import text_lines
from recursive_lsq.formats.spelling import plain, suggestion

_Settings = TypeVar("_Settings", bound=msgspec.Struct)

MAX_BYTES = 1 << 24

# What a line that TOML refuses may look like, and the remedy.
_MISTAKES = (
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"[\u00a0\u202f\u200b]", "replace its no-break or invisible space with a plain one"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "write a digit on each side of the decimal point"),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r'=\s*".*\\', "put text with backslashes in single quotes"),
    (r"=\s*[^\s\"'\[{\d+-]", "put text in quotes"),
    (r"^\s*(;|//)", "comments begin with #"),
    (r"^\s*[\w-]+\s*:", "write key = value"),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"it is larger than {MAX_BYTES >> 20} MiB, so it is no settings file")
            lines = list(text_lines(file))
    except OSError as error:
        raise InputError(error.strerror) from None
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except RecursionError:
        raise InputError("its arrays or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place and int(place[1]) <= len(lines) else ""
        shown = re.sub(r"//.*@", "//...@", line[:1000])[:200]  # a URL may have a password in it
        remedy = next((f": {text}" for pattern, text in _MISTAKES if re.search(pattern, shown)), "")
        raise InputError(f"this is not TOML: {error}" + (f" in {shown!r}{remedy}" if line else "")) from None


def respell(
    table: Any, settings: type[msgspec.Struct], place: str = "", outer: inspect.StructType | None = None
) -> dict[str, Any]:
    """The table with its keys and choices in their proper letter case. Refuses a key that is unknown."""
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table: begin it with [{place}]")
    described = inspect.type_info(settings)
    assert isinstance(described, inspect.StructType)
    fields = {plain(field.encode_name): field for field in described.fields}
    spelt: dict[str, Any] = {}
    for key, value in table.items():
        where = f" in [{place}]" if place else ""
        if (field := fields.get(plain(key))) is None:
            raise InputError(
                f"unknown key {key[:80]!r}{where}: {_advice(key, described, outer or described)}"
            )
        if field.encode_name in spelt:
            raise InputError(f"{field.encode_name} is given twice{where}")
        spelt[field.encode_name] = _value(
            value, field.type, f"{place}.{field.encode_name}".lstrip("."), described
        )
    return spelt


def convert(table: dict[str, Any], settings: type[_Settings], place: str = "") -> _Settings:
    """Settings from a table that `respell` has passed."""
    try:
        return msgspec.convert(table, settings, strict=False)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$")
        key = (place + path.rstrip("`")).lstrip(".")
        raise InputError(f"{key}: {cause}" if key else cause) from None


def _alternatives(described: inspect.Type) -> list[inspect.Type]:
    if isinstance(described, inspect.Metadata):
        return _alternatives(described.type)
    if isinstance(described, inspect.UnionType):
        return [each for member in described.types for each in _alternatives(member)]
    return [described]


def _value(value: Any, described: inspect.Type, place: str, outer: inspect.StructType) -> Any:
    alternatives = [each for each in _alternatives(described) if not isinstance(each, inspect.NoneType)]
    match alternatives:
        case [inspect.StructType(cls=settings)]:
            return respell(value, settings, place, outer)
        case [inspect.LiteralType(values=choices)] if isinstance(value, str):
            by_case = {str(choice).casefold(): choice for choice in choices}
            if value.strip().casefold() not in by_case:
                raise InputError(f"{place} cannot be {value[:80]!r}: {suggestion(value, map(str, choices))}")
            return by_case[value.strip().casefold()]
        case [inspect.VarTupleType(item_type=item) | inspect.ListType(item_type=item)] if isinstance(
            value, str
        ):
            return [value] if isinstance(_alternatives(item)[0], inspect.StrType) else value
    return value


def _advice(key: str, described: inspect.StructType, outer: inspect.StructType) -> str:
    for field in outer.fields:
        inner = _alternatives(field.type)[0]
        if isinstance(inner, inspect.StructType) and plain(key) in (
            plain(each.name) for each in inner.fields
        ):
            return f"it belongs under [{field.encode_name}]"
    return suggestion(key, (field.encode_name for field in described.fields))

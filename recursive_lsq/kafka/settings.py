"""Where a worker finds its cluster, and what its topics are called."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.text import text_lines

_NAME = re.compile(r"[A-Za-z0-9._-]{1,100}")  # two of them go into the changelog topic's 249 characters
_PROPERTY = re.compile(r"([a-z][a-z0-9._]*)\s*[=:]\s*(.*)", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class KafkaSettings:
    bootstrap: str
    prefix: str
    group: str
    partitions: int  # of the topics that do not exist yet
    commit_interval_s: float
    state_dir: Path
    properties: dict[str, str] = field(default_factory=dict, repr=False)  # librdkafka's

    def __post_init__(self) -> None:
        for what, name in (("prefix", self.prefix), ("group", self.group)):
            if not _NAME.fullmatch(name):
                raise InputError(f"the {what} {name!r} must be 1 to 100 letters, digits, '.', '_' or '-'")
        if not self.bootstrap.strip() or "@" in self.bootstrap or self.bootstrap.startswith("mqtt"):
            raise InputError("--broker takes Kafka brokers as HOST:PORT,...; credentials go in --properties")

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"


def read_properties(path: Path | None, options: Iterable[str] = ()) -> dict[str, str]:
    """Client properties: a file's NAME=VALUE lines, then the options. Errors quote none, for secrecy."""
    lines = []
    if path:
        with path.open("rb") as file:
            lines = [(f"{path}, line {number}", line) for number, line in enumerate(text_lines(file), 1)]
    lines += [(f"-X number {number}", option) for number, option in enumerate(options, 1)]
    properties = {}
    for place, line in lines:
        if not line.strip() or line.lstrip().startswith(("#", "!")):
            continue
        if not (match := _PROPERTY.fullmatch(line.strip())):
            raise InputError(f"{place}: expected NAME=VALUE, as in security.protocol=SSL")
        properties[match[1].lower()] = match[2]
    return properties

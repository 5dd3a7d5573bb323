"""The names of the MQTT topics."""

import fnmatch
import re
from collections.abc import Iterable
from dataclasses import dataclass

from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.outputs import Output, Residuals, Solution

MAX_NAME_BYTES = 128
SERVICE = "_service"
EPHEMERIS = "_ephemeris"
CORRECTIONS = "_corrections"


def check_stream_name(name: str) -> str:
    """Return the name, or raise InputError if it cannot be one level of a topic or is reserved."""
    if not name.isprintable() or any(character in name for character in "/+#"):
        raise InputError(f"the stream name {name[:40]!r} must be printable and hold no '/', '+' or '#'")
    if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
        raise InputError(f"the stream name {name[:40]!r} must be 1 to {MAX_NAME_BYTES} bytes long")
    if name in (SERVICE, EPHEMERIS, CORRECTIONS):
        raise InputError(f"the stream name {name!r} is reserved")
    return name


def name_matcher(patterns: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(fnmatch.translate(pattern) for pattern in patterns) or "(?!)")


def is_literal(pattern: str) -> bool:
    return not any(character in pattern for character in "*?[")


def leaf_of(output: Output) -> str:
    """The last level of the topic on which an output goes out."""
    if isinstance(output, Solution):
        return "state"
    return "residuals" if isinstance(output, Residuals) else "events"


@dataclass(frozen=True)
class Topics:
    """The topics under one prefix. With "+" for a name, a method gives the filter for all."""

    prefix: str = "lsq"

    def __post_init__(self) -> None:
        prefix = self.prefix
        if not prefix.isprintable() or "+" in prefix or "#" in prefix or "" in prefix.split("/"):
            raise InputError(f"the prefix {prefix!r} must be topic levels without wildcards, as in site/lsq")
        if prefix.startswith("$"):
            raise InputError(
                f"the prefix {prefix!r} must not start with '$': a shared subscription would split"
                " each stream's input between services"
            )

    def input(self, stream: str) -> str:
        return f"{self.prefix}/{stream}/in"

    def raw(self, stream: str) -> str:
        return f"{self.prefix}/{stream}/raw"

    def command(self, stream: str) -> str:
        return f"{self.prefix}/{stream}/command"

    def state(self, stream: str) -> str:
        return f"{self.prefix}/{stream}/state"

    def residuals(self, stream: str) -> str:
        return f"{self.prefix}/{stream}/residuals"

    def events(self, stream: str) -> str:
        return f"{self.prefix}/{stream}/events"

    def status(self, service: str) -> str:
        return f"{self.prefix}/{SERVICE}/{service}/status"

    def ephemeris(self, below: str = "") -> str:
        """The topic whose orbits reach every stream, or one below it."""
        return f"{self.prefix}/{EPHEMERIS}/{below}" if below else f"{self.prefix}/{EPHEMERIS}"

    def corrections(self) -> str:
        """The topic whose corrections reach every stream. Like a stream, it has `in` and `raw` below it."""
        return f"{self.prefix}/{CORRECTIONS}"

    def of(self, output: Output) -> str:
        return f"{self.prefix}/{output.stream}/{leaf_of(output)}"

    def split(self, topic: str) -> tuple[str, str] | None:
        """The level after the prefix and the rest, such as ("rover", "state"); None outside the prefix."""
        if not topic.startswith(self.prefix + "/"):
            return None
        name, _, rest = topic[len(self.prefix) + 1 :].partition("/")
        return name, rest

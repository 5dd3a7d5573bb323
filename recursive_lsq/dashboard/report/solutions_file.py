"""Reads what `replay` or a subscriber wrote: solutions, residuals and events as JSON Lines."""

import re
from collections.abc import Iterator
from pathlib import Path

from recursive_lsq.dashboard.report.truth import TrueTrack
from recursive_lsq.dashboard.report.writer import ReportWriter
from recursive_lsq.dashboard.tiles import TileSource
from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.text import text_lines
from recursive_lsq.streams.messages.codec import decode_output
from recursive_lsq.streams.messages.outputs import Output, Solution

_TOPIC = re.compile(r"[^{]*/(state|residuals|events|status) (?=\{)")  # as `mosquitto_sub -v` prints it
_TYPE = re.compile(r'"type"\s*:\s*"(\w+)"')
_INPUT_TYPES = ("epoch", "ephemeris", "linear", "command")
_MAKE_ONE = "make one with `recursive-lsq replay FILE... --out solutions.jsonl`"


def write_report(
    source: Path,
    out: Path,
    truth: TrueTrack | None = None,
    stream: str | None = None,
    tiles: TileSource | None = None,
) -> list[str]:
    """Write the report of a solutions file, and return what its user should know."""
    if out.exists() and out.samefile(source):
        raise InputError(f"--out {out} would overwrite the solutions: name an .html file")
    notes: list[str] = []
    others: set[str] = set()
    solutions = 0
    with ReportWriter(out, truth, files=[source.name], tiles=tiles) as writer:
        for number, output in _outputs(source, notes):
            if stream is not None and output.stream != stream:
                others.add(output.stream)
                continue
            solutions += isinstance(output, Solution)
            try:
                writer.write(output)
            except InputError as error:
                raise InputError(f"{source}, line {number}: {error}") from None
        if not solutions and others:
            raise InputError(f"{source} has no solutions of stream {stream!r}; it has {sorted(others)[:10]}")
        if not solutions:
            raise InputError(f"{source} holds no solutions: {_MAKE_ONE}")
    return notes + writer.notes()


def _outputs(path: Path, notes: list[str]) -> Iterator[tuple[int, Output]]:
    """Each output with its line's number. Only the last line may be broken: its writer was cut off."""
    cut_off: InputError | None = None
    found = False
    with path.open("rb") as file:
        for number, line in enumerate(text_lines(file), 1):
            text = line.strip().lstrip("\ufeff")
            if not text or text.startswith(("#", "//")):
                continue
            if cut_off:
                raise cut_off
            if topic := _TOPIC.match(text):
                text = text[topic.end() :]
            try:
                output = decode_output(text)
            except InputError as error:
                kind = match[1] if (match := _TYPE.search(text)) else None
                if kind == "status":
                    continue
                cut_off = InputError(f"{path}, line {number}: {_explained(text, kind, error)}")
                if not found or "truncated" not in str(error):
                    raise cut_off from None
            else:
                found = True
                yield number, output
    if cut_off:
        notes.append(f"{path}: the last line is cut off, and was left out")


def _explained(text: str, kind: str | None, error: Exception) -> str:
    if kind in _INPUT_TYPES:
        return f"this is a log of measurements, not of solutions: {_MAKE_ONE}"
    if not text.startswith("{") or text == "{":
        return f"a solutions file has one whole JSON object on each line: {_MAKE_ONE}"
    return str(error)

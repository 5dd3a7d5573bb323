"""Logs of messages, one JSON object a line."""

import itertools
import re
from collections.abc import Iterable, Iterator

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import decode
from recursive_lsq.streams.messages.codec import decode_message
from recursive_lsq.streams.messages.inputs import Message

_NO_MESSAGE = re.compile(rb"\s*($|#|//)")


class LogReader:
    """Gives messages in the file's order, as a service would have received them."""

    def __init__(self, skip_bad: bool = False) -> None:
        self.line = 0  # of the latest message
        self._skip_bad = skip_bad
        self._skipped = Skipped()
        self._notes: list[str] = []

    def notes(self) -> list[str]:
        return self._notes + self._skipped.notes()

    def read(self, lines: Iterable[bytes]) -> Iterator[Message]:
        filled = ((number, line) for number, line in enumerate(lines, 1) if not _NO_MESSAGE.match(line))
        following = None
        for index in itertools.count():
            if (numbered := following or next(filled, None)) is None:
                return
            (self.line, line), following = numbered, None
            try:
                yield decode_message(line if line.isascii() else self._text(line))
            except InputError as error:
                # Only now is the next line read, since on a pipe it may be long in coming.
                if index and _is_cut_off(line) and (following := next(filled, None)) is None:
                    self._skipped.add("cut-off last record", self.line)
                else:
                    self._skipped.bad_line(self.line, error, self._skip_bad)

    def _text(self, line: bytes) -> str:
        text = decode(line)
        if not self._notes and text.encode() != line:
            self._notes = [f"line {self.line} is not UTF-8, and was read as Windows-1252: check its names"]
        return text.removeprefix("\ufeff")  # logs joined end to end keep their byte-order marks


def _is_cut_off(line: bytes) -> bool:
    try:
        msgspec.json.decode(line, type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError) as error:
        return "truncated" in str(error)
    return False

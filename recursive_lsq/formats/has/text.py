"""Galileo E6-B pages as text, one a line: GPS week, seconds, PRN, signal type, length in bytes, and hex."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from recursive_lsq.formats.has.pages import PAGE_BYTES, HasDecoder
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage

_PAGE = rf"((?:[0-9A-Fa-f]{{2}}){{{PAGE_BYTES}}})[0-9A-Fa-f]{{0,6}}"
_LINE = re.compile(rf"([1-9][0-9]{{3}}) ([0-9]{{1,6}}(?:\.[0-9]{{0,9}})?)(?: [0-9]{{1,3}}){{3}} {_PAGE}")
_NUMBERS_AND_PAGE = re.compile(rf"[0-9][0-9 .Ee+]{{8,80}} {_PAGE}")
_SEPARATORS = str.maketrans(',;"', "   ")
_LEAD_LINES = 20


def looks_like_pages(text: str) -> bool:
    """Whether the start of a file holds a line of numbers that ends in a page."""
    lines = text.split("\n", _LEAD_LINES)[:_LEAD_LINES]
    return any(_NUMBERS_AND_PAGE.fullmatch(_fields(line)) for line in lines)


def _fields(line: str) -> str:
    """With one space between them, whatever a spreadsheet has put there."""
    return " ".join(line.translate(_SEPARATORS).split())


class PageReader:
    """A line that cannot be used is counted, and the first of each kind is named in the notes."""

    def __init__(self) -> None:
        self.line = 0
        self._skipped: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}
        self._messages = 0

    def read(self, lines: Iterable[str]) -> Iterator[CorrectionsMessage]:
        decoder = HasDecoder()
        for self.line, text in enumerate(map(_fields, lines), 1):
            if not text or text.startswith("#"):
                continue
            try:
                match = _LINE.fullmatch(text)
                if not match or float(match[2]) >= WEEK_S:
                    raise BadFrame("line(s) without week, seconds, PRN, type, length and a page in hex")
                messages = decoder.add(bytes.fromhex(match[3]), int(match[1]) * WEEK_S + float(match[2]))
            except BadFrame as error:
                self._skipped[str(error)] += 1
                self._first_lines.setdefault(str(error), self.line)
            else:
                self._messages += len(messages)
                yield from messages

    def notes(self) -> list[str]:
        notes = [
            f"skipped {count} {cause.replace('(s)', 's' * (count > 1))}, "
            f"first at line {self._first_lines[cause]}"
            for cause, count in self._skipped.items()
        ]
        return notes if self._messages else [*notes, "its pages make up no HAS message with a mask"]

"""Galileo E6-B pages as text, one a line: GPS week, seconds, PRN, signal type, length in bytes, and hex."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from recursive_lsq.formats.has.pages import PAGE_BYTES, HasDecoder
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage

_LINE = re.compile(
    rf"\s*([1-9][0-9]{{3}})\s+([0-9]{{1,6}}(?:\.[0-9]{{0,9}})?)(?:\s+[0-9]{{1,3}}){{3}}"
    rf"\s+((?:[0-9A-Fa-f]{{2}}){{{PAGE_BYTES}}})[0-9A-Fa-f]{{0,6}}\s*"
)
_LEAD_LINES = 20


def looks_like_pages(text: str) -> bool:
    """Whether the start of a file holds such a line."""
    return any(map(_LINE.fullmatch, text.split("\n", _LEAD_LINES)[:_LEAD_LINES]))


class PageReader:
    """A line that cannot be used is counted, and the first of each kind is named in the notes."""

    def __init__(self) -> None:
        self.line = 0
        self._skipped: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}
        self._messages = 0

    def read(self, lines: Iterable[str]) -> Iterator[CorrectionsMessage]:
        decoder = HasDecoder()
        for self.line, text in enumerate(lines, 1):
            if not text.strip() or text.lstrip().startswith("#"):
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

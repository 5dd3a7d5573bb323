"""What observation and navigation files share: the header's lines, and calendar times."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.text import decode
from recursive_lsq.gnss.core.time import from_calendar

NumberedLines = Iterator[tuple[int, bytes]]

VERSION_LABEL = "RINEX VERSION / TYPE"
VERSION_PATTERN = re.compile(rb"RINEX.{1,2}VERSION.{1,2}/.{1,2}TYPE", re.IGNORECASE)  # spaces get changed
_LABEL_COLUMN = 60
_MAX_HEADER_LINES = 100_000  # merged files keep the comments of all their parts
_LAST_WEEK = 9999


class HeaderLine(NamedTuple):
    number: int
    text: str
    label: str


class Version(NamedTuple):
    number: float
    kind: str  # O for observations; N, G and others for navigation
    system: str  # a system's letter, M for mixed, or blank


def header_line(number: int, line: bytes) -> HeaderLine:
    text = decode(line)
    return HeaderLine(number, text[:_LABEL_COLUMN], text[_LABEL_COLUMN:].strip().upper())


def read_header(lines: NumberedLines) -> tuple[Version, list[HeaderLine]]:
    """Consume the lines up to END OF HEADER."""
    header: list[HeaderLine] = []
    for number, line in lines:
        if line.rstrip().upper().endswith(b"END OF HEADER"):
            if not header:
                raise InputError(f"line 1: the header does not begin with {VERSION_LABEL}")
            return parse_version(header[0]), header
        if len(header) == _MAX_HEADER_LINES:
            break
        if header or VERSION_PATTERN.search(line):
            header.append(header_line(number, line))
    raise InputError("the RINEX header has no END OF HEADER line: the file is cut off or damaged")


def parse_version(line: HeaderLine) -> Version:
    try:
        number = float(line.text[:20].split()[0])
    except (ValueError, IndexError):
        raise InputError(f"line {line.number}: the RINEX version is not a number") from None
    if not 2 <= number < 5:
        raise InputError(f"line {line.number}: RINEX {number:g} is not supported, only versions 2, 3 and 4")
    return Version(number, line.text[20:21].upper(), line.text[40:41].upper().strip())


def stated_leap_seconds(lines: list[HeaderLine]) -> int | None:
    """GPS time less UTC, as the header gives it."""
    counts = (line.text[:6].strip() for line in lines if line.label == "LEAP SECONDS")
    return next((int(count) for count in counts if count.isascii() and count.isdigit()), None)


def calendar_time(text: bytes) -> tuple[int, float]:
    """Week and seconds of "year month day hour minute second", in the file's own scale. Raises ValueError."""
    try:
        *whole, last = text.split()
        year, month, day, hour, minute = map(int, whole)
        second = float(last)
        if year < 100:
            year += 1900 if year >= 80 else 2000
        if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
            raise ValueError
        week, tow = from_calendar(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        raise ValueError(f"{decode(text).strip()[:40]!r} is no date and time") from None
    if not 0 <= week < _LAST_WEEK:
        raise ValueError("the date is outside GPS time")
    return week, tow

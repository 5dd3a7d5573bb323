"""Telling a product file from its first lines."""

import re
from typing import Literal

ProductFormat = Literal["sp3", "clock", "bias", "antex"]

LEAD_LINES = 20  # a mail or a download may put some before the content
NO_BREAK_SPACE = "\N{NO-BREAK SPACE}".encode()  # text copied from a web page has them
FIRST_LINES: dict[ProductFormat, re.Pattern[bytes]] = {
    "sp3": re.compile(rb"\s*#[a-d][PV] ?\d{4}\s"),
    "clock": re.compile(rb"\s*\d\.\d+\s+C(LOCK|\s).{0,80}RINEX.{1,2}VERSION", re.IGNORECASE),
    "bias": re.compile(rb"\s*%=BIA\s"),
    "antex": re.compile(rb".{0,80}ANTEX.{1,2}VERSION.{1,2}/", re.IGNORECASE),
}


def product_format(lines: list[bytes]) -> ProductFormat | None:
    """The format of the file that begins with these lines, or None if it is no product file."""
    for line in lines[:LEAD_LINES]:
        for name, pattern in FIRST_LINES.items():
            if pattern.match(line[:400].replace(NO_BREAK_SPACE, b" ")):
                return name
    return None

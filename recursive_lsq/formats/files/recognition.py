"""Telling a file's format from its first bytes."""

import re
from typing import Literal

from recursive_lsq.errors import InputError
from recursive_lsq.formats.advice import CONVERT
from recursive_lsq.formats.files.text import byte_lines, decode
from recursive_lsq.formats.products.recognition import product_format
from recursive_lsq.formats.rinex.header import VERSION_PATTERN, header_line, parse_version

Format = Literal[
    "observations", "hatanaka", "navigation", "log", "android", "raw", "has_pages", "table", "products"
]

HEAD_BYTES = 1 << 16

READABLE = (
    "RINEX observations and navigation, RTCM 3, UBX, SBF, Android GnssLogger, JSON Lines, CSV, SP3, "
    "clock RINEX, Bias-SINEX and ANTEX"
)
_LEAD_LINES = 20  # a mail, a download or a comment may put some before the content
_TAR_MAGIC_AT = 257
_FRAME_START = re.compile(rb"\xd3[\0-\3]|\xb5b|\$@")
_JSON_OBJECT = r"""\s*\{\s*["']"""
_OUTPUTS = "it holds solutions, not measurements: view it with `recursive-lsq report`"
# Files that people may take for recordings, by how they begin.
_OTHERS = (
    (r'\{[^\n]*"type"\s*:\s*"(solution|residuals|event)"', _OUTPUTS),
    (r"% (program|  GPST| GPST)", "it holds positions, not measurements"),
    (r"\[\s*\{|\{ *\n", "it is a JSON document: give one message a line, as `jq -c` writes them"),
    (r"(?i:<!doctype|<html|<\?xml)", "it is a web page or XML: a download may have asked for a login"),
    (r"version https://git-lfs", "it is a Git LFS pointer: fetch the file with `git lfs pull`"),
)


class UnknownFormatError(InputError):
    """The file is no recording at all, as opposed to a damaged one."""


def is_tar(head: bytes) -> bool:
    return head[_TAR_MAGIC_AT:].startswith(b"ustar")


def recognise(head: bytes) -> Format:
    """`table` stands for any other text: only its reader can tell."""
    lines = list(byte_lines([head]))
    text = "\n".join(map(decode, lines)).lstrip()
    if not text:
        raise UnknownFormatError("the file is empty")
    if is_tar(head):
        raise UnknownFormatError("it is a tar archive: unpack it first")
    if product_format(lines):
        return "products"
    for number, line in enumerate(lines[:_LEAD_LINES], 1):
        if b"CRINEX VERS" in line[60:80]:
            return "hatanaka"
        if VERSION_PATTERN.search(line[:200]):
            return _rinex_format(number, line)
    if _FRAME_START.search(head):  # a server's greeting or a banner may be anything
        from recursive_lsq.formats.raw import looks_raw

        if looks_raw(head):
            return "raw"
    for pattern, cause in _OTHERS:
        if re.match(pattern, text):
            raise UnknownFormatError(cause)
    if re.match(_JSON_OBJECT, text):
        return "log"
    # Only now, so that RINEX and logs start without these.
    from recursive_lsq.formats.android import looks_android
    from recursive_lsq.formats.has.text import looks_like_pages

    if looks_android(text):
        return "android"
    if looks_like_pages(text):
        return "has_pages"
    if any(re.match(_JSON_OBJECT, line) for line in text.split("\n")[:_LEAD_LINES]):
        return "log"
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text) // 100:
        raise UnknownFormatError(f"its format is none of {READABLE}. If a receiver wrote it, {CONVERT}")
    return "table"


def _rinex_format(number: int, line: bytes) -> Format:
    first = header_line(number, line)
    if len(first.text[:20].split()) != 1 or not first.text[20:21].isalpha():
        raise InputError(
            f"line {number}: the file type must stand in column 21. RINEX has fixed columns, "
            "and this file's spacing has been changed: fetch the original"
        )
    kind = first.text[20:40].strip().upper()
    if not kind.startswith("O") and "NAV" not in kind and kind[:2].strip(": ") not in ("N", "G", "H"):
        raise UnknownFormatError(f"it is RINEX of type {kind!r}: give observation and navigation files")
    return "observations" if parse_version(first).kind == "O" else "navigation"

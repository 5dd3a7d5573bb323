"""Text as people save it: byte-order marks, UTF-16, legacy code pages and any line ends."""

import codecs
import itertools
from collections.abc import Iterable, Iterator
from typing import IO

from recursive_lsq.errors import InputError

BLOCK_BYTES = 1 << 18
MAX_LINE_BYTES = 1 << 26  # far above any message that a broker takes

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = b"\x1a"


def blocks_of(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(BLOCK_BYTES), b"")


def text_lines(file: IO[bytes]) -> Iterator[str]:
    """The lines of a binary file, without their ends."""
    return map(decode, byte_lines(blocks_of(file)))


def decode(line: bytes) -> str:
    """UTF-8 where the line is that, and otherwise Latin-1 with Windows's additions."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def byte_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Lines without their ends, in an encoding of which ASCII is a part."""
    return itertools.chain.from_iterable(map(bytes.splitlines, line_blocks(blocks)))


def line_blocks(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same text as runs of whole lines that end in line feeds. A last line without one comes alone."""
    rest = b""
    for block in _narrowed(blocks):
        text = rest + block
        held = b""
        if b"\r" in text:
            # A line feed may yet follow. Two returns come from converting a Windows file to Windows again.
            held = text[len(text.rstrip(b"\r")) :]
            text = text.removesuffix(held)
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        rest = text[end:] + held
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"a line is longer than {MAX_LINE_BYTES >> 20} MiB")
        if end:
            yield text[:end]
    if rest := rest.rstrip(b"\0" + _DOS_END_OF_FILE):  # a power cut leaves zeros at a file's end
        yield rest.rstrip(b"\r") + b"\n" * rest.endswith(b"\r")


def _narrowed(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks without a byte-order mark, and with UTF-16 and UTF-32 turned into UTF-8."""
    blocks = iter(blocks)
    head = b""
    while len(head) < 16 and (block := next(blocks, None)) is not None:
        head += block
        if len(head) > 3 and head.endswith(b"\n") and b"\0" not in head:
            break  # a live source may send no more for now
    encoding = _wide_encoding(head)
    if encoding is None:
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from blocks
    else:
        yield from map(str.encode, codecs.iterdecode(itertools.chain([head], blocks), encoding, "replace"))


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:16:2], head[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None

"""Standard input, read as it arrives, so that a live source is solved before it ends."""

import io
import itertools
import re
import select
import sys
import tempfile
import weakref
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.packing import StoredFile
from recursive_lsq.formats.files.pauses import LIVE_S, Pause
from recursive_lsq.formats.files.recognition import recognise
from recursive_lsq.formats.files.text import BLOCK_BYTES, decode, line_blocks

# Archives are no live sources, and some can be unpacked only whole.
_PACKED = (b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"PK\x03\x04", b"\xfd7zXZ")
_NUMBER = re.compile(rb'(?i)[\s"]*[-+]?[.,]?\d[.,\d]*(e[-+]?\d+)?[\s"]*')


class PipedFile(StoredFile):
    """What has arrived is copied to a temporary file, since the start is read more than once."""

    live = True

    def __init__(self, pipe: io.BufferedReader, name: str) -> None:
        self._pipe = pipe
        self._copy = tempfile.NamedTemporaryFile(prefix="recursive-lsq-")  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        self._copying = True
        self._at_line_end = False  # of all that has been taken from the pipe
        super().__init__(Path(self._copy.name), name, named=True)

    def stop_copying(self) -> None:
        """The next reading is the last. An endless source would otherwise fill the disk."""
        self._copying = False

    def blocks(self) -> Generator[bytes, None, None]:
        self.position = 0
        while True:
            self._copy.seek(min(self.position, self.size))
            if not (block := self._copy.read(BLOCK_BYTES)):
                if not (block := self._pipe.read1(BLOCK_BYTES)):
                    return
                self._at_line_end = block.endswith(b"\n")
                if self._copying:
                    self._copy.write(block)
                    self.size += len(block)
            self.position += len(block)
            yield block

    def lines(self, blocks: Iterator[bytes]) -> Iterator[str | Pause]:
        for block in line_blocks(blocks):
            yield from map(decode, block.splitlines())
            if self._is_silent(0.0):
                yield Pause(self._is_silent)

    def _is_silent(self, seconds: float) -> bool:
        if self.position < self.size or not self._at_line_end:
            return False
        try:
            return not select.select([self._pipe], [], [], seconds)[0]
        except OSError:  # Windows can wait only for sockets
            return False

    def head(self, size: int) -> bytes:
        """No more than it takes to tell the format."""
        head = b""
        for block in self.blocks():
            head += block
            if len(head) >= size or _tells_its_format(head) or (_has_rows(head) and self._is_silent(LIVE_S)):
                break
        return head[:size]


def with_pipe(paths: Sequence[Path]) -> list[Path | StoredFile]:
    """The same paths, but with a `PipedFile` for `-` if standard input is a pipe and is not packed."""
    pipe = sys.stdin.buffer if Path("-") in paths else None
    if not isinstance(pipe, io.BufferedReader) or pipe.seekable():
        return list(paths)
    start = pipe.peek(1)
    if any(magic.startswith(start[: len(magic)]) for magic in _PACKED):
        return list(paths)
    piped = PipedFile(pipe, "standard input")
    return [piped if path == Path("-") else path for path in paths]


def _has_rows(head: bytes) -> bool:
    """Whether a line with a number is as wide as the one before it, as in a table and hardly in a banner."""
    lines = [line for line in head.splitlines()[-20:] if not line.startswith((b"$", b"#"))]
    return any(
        len(above) == len(row) and any(map(_NUMBER.fullmatch, row))
        for delimiter in (b",", b";", b"|", None)
        for above, row in itertools.pairwise(line.split(delimiter) for line in lines)
    )


def _tells_its_format(head: bytes) -> bool:
    """A table is whatever text is nothing else, so its first lines do not tell; nor does half a line."""
    try:
        if recognise(head) == "raw":
            return True
        return b"\n" in head and recognise(head[: head.rindex(b"\n") + 1]) != "table"
    except InputError:
        return False  # a receiver may begin with NMEA, or in the middle of a frame

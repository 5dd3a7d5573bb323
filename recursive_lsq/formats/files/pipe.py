"""Standard input, read as it arrives, so that a live source is solved before it ends."""

import io
import sys
import tempfile
import weakref
from collections.abc import Generator, Sequence
from pathlib import Path

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.packing import StoredFile
from recursive_lsq.formats.files.recognition import recognise
from recursive_lsq.formats.files.text import BLOCK_BYTES

# Archives are no live sources, and some can be unpacked only whole.
_PACKED = (b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"PK\x03\x04", b"\xfd7zXZ")


class PipedFile(StoredFile):
    """What has arrived is copied to a temporary file, since the start is read more than once."""

    live = True

    def __init__(self, pipe: io.BufferedReader, name: str) -> None:
        self._pipe = pipe
        self._copy = tempfile.NamedTemporaryFile(prefix="recursive-lsq-")  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        self._copying = True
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
                if self._copying:
                    self._copy.write(block)
                    self.size += len(block)
            self.position += len(block)
            yield block

    def head(self, size: int) -> bytes:
        """No more than it takes to tell the format."""
        head = b""
        for block in self.blocks():
            head += block
            if len(head) >= size or _tells_its_format(head):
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


def _tells_its_format(head: bytes) -> bool:
    """A table is whatever text is nothing else, so its first lines do not tell; nor does half a line."""
    try:
        if recognise(head) == "raw":
            return True
        return b"\n" in head and recognise(head[: head.rindex(b"\n") + 1]) != "table"
    except InputError:
        return False  # a receiver may begin with NMEA, or in the middle of a frame

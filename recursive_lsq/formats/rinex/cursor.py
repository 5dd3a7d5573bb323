"""Numbered lines, from which a reader may also take many at once."""

from collections.abc import Iterable, Iterator

import numpy as np

from recursive_lsq.formats.files.text import line_blocks
from recursive_lsq.formats.rinex.fields import line_starts


class Cursor:
    """`lines` gives each line with its number. Raising `next` skips lines of the current block."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self.text = b""  # the current block
        self.starts = np.zeros(1, np.intp)  # of its lines, and its end
        self.next = 0
        self.unterminated = False  # the current block is the input's last line, and may be cut off
        self.lines = self._lines(blocks)

    def line(self, index: int) -> bytes:
        return self.text[self.starts.item(index) : self.starts.item(index + 1) - 1]

    def _lines(self, blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
        before = 0
        for block in line_blocks(blocks):
            self.unterminated = not block.endswith(b"\n")
            self.text = block + b"\n" if self.unterminated else block
            self.starts, self.next = line_starts(self.text), 0
            while self.next < len(self.starts) - 1:
                self.next += 1
                yield before + self.next, self.line(self.next - 1)
            before += self.next

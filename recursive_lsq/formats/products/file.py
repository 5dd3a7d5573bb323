"""One product file: what it covers, and its contents while they are needed."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import byte_lines, line_blocks
from recursive_lsq.formats.products.antex import read_antennas, read_receiver_antenna
from recursive_lsq.formats.products.bias import read_biases
from recursive_lsq.formats.products.clock import read_clocks
from recursive_lsq.formats.products.contents import Contents, sample_interval
from recursive_lsq.formats.products.recognition import LEAD_LINES, NO_BREAK_SPACE, product_format
from recursive_lsq.formats.products.sp3 import read_sp3
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE
from recursive_lsq.gnss.precise.products import Antenna

_LONG_NAME = re.compile(r"([A-Z0-9]{3})\d[A-Z0-9]{6}_\d{7}")


class Coverage(NamedTuple):
    """The times (GPS seconds since 1980) and systems of a file's orbits or clocks."""

    start: float
    end: float
    interval_s: float
    systems: list[int]


class ProductFile:
    """Reads the file at once, and raises InputError if it is of no use. `blocks` gives its bytes anew."""

    def __init__(self, name: str, blocks: Callable[[], Iterable[bytes]]) -> None:
        self.name = name
        self.product = re.split(r"[/\\]", name)[-1][-80:].encode(errors="replace").decode()
        long_name = _LONG_NAME.match(self.product.upper())
        self.centre = long_name[1] if long_name else None  # the analysis centre, if the name is IGS's
        self._blocks = blocks
        self._contents: Contents | None = None
        self._skipped = Skipped()
        with self._opened() as opened:
            self.format = product_format(list(islice(byte_lines(opened), LEAD_LINES)))
        contents = self.contents()
        self._notes = contents.notes
        self.receiver_antennas = contents.receiver_antennas
        self.coverage = {
            kind: _coverage(rows)
            for kind, rows in (("orbits", contents.orbits), ("clocks", contents.clocks))
            if len(rows)
        }
        periods = [(each.start, each.end) for each in self.coverage.values()]
        periods += [(each.valid_from_s, each.valid_until_s) for each in contents.biases]
        self.start = min((start for start, _ in periods), default=-math.inf)
        self.end = max((end for _, end in periods), default=math.inf)

    def contents(self) -> Contents:
        """They are kept until `release`."""
        if self._contents is None:
            with self._opened() as blocks:
                self._contents = self._read(blocks)
        return self._contents

    def release(self) -> None:
        self._contents = None

    def receiver_antenna(self, key: str) -> Antenna | None:
        if key not in self.receiver_antennas:
            return None
        with self._opened() as blocks:
            return read_receiver_antenna(blocks, key, self._skipped)

    def notes(self) -> list[str]:
        return [*self._notes, *self._skipped.notes()]

    def _read(self, blocks: Iterable[bytes]) -> Contents:
        match self.format:
            case "sp3":
                return read_sp3(blocks)
            case "clock":
                return read_clocks(blocks)
            case "bias":
                return read_biases(blocks, self.product)
            case "antex":
                return read_antennas(blocks)
        raise InputError("it is none of SP3, clock RINEX, Bias-SINEX and ANTEX")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Iterable[bytes]]:
        blocks = self._blocks()
        try:
            yield (block.replace(NO_BREAK_SPACE, b" ") for block in line_blocks(blocks))
        finally:
            if close := getattr(blocks, "close", None):
                close()


def _coverage(rows: NDArray[np.void]) -> Coverage:
    systems = np.flatnonzero(np.bincount(rows["sat"] // SYSTEM_STRIDE)).tolist()
    return Coverage(float(rows["time"][0]), float(rows["time"][-1]), sample_interval(rows), systems)

"""What all writers share."""

from types import TracebackType
from typing import BinaryIO, Self

from msgspec import UNSET

from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.outputs import Solution


class Writer:
    """Writes solutions one by one, in constant memory. Closing completes the document, after an error too."""

    def __init__(self, file: BinaryIO, *, owned: bool = True) -> None:
        self._file = file
        self._owned = owned
        self._closed = False
        self._begin()

    def write(self, solution: Solution) -> None:
        raise NotImplementedError

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self._end()
            self._file.flush()
        finally:
            if self._owned:
                self._file.close()

    def _begin(self) -> None:
        """Write what precedes the first solution."""

    def _end(self) -> None:
        """Write what follows the last solution."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()


def require_gnss(solution: Solution) -> None:
    if solution.week is UNSET:
        raise InputError("a linear stream has no position to write: use a .csv or .jsonl output")

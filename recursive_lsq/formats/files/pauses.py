"""Epochs in formats that do not mark their end. In a live source, a silence after a whole line ends one."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

_Time = TypeVar("_Time")
_Row = TypeVar("_Row")

LIVE_S = 0.02  # a source that is silent for so long is no file being copied
_EPOCH_END_S = 0.25


class Pause(NamedTuple):
    """Stands among the lines wherever all that has arrived has been read."""

    lasts: Callable[[float], bool]  # waits for up to so many seconds, and tells whether nothing came


class EpochGrouper:
    def __init__(self) -> None:
        self.notes: list[str] = []

    def groups(
        self, rows: Iterable[tuple[int, _Time, _Row] | Pause], limit: int | None = None
    ) -> Iterator[list[tuple[int, _Time, _Row]]]:
        """Runs of (line, time, row) with one time. A row without a time stands alone.

        A run that grows beyond `limit` is given at once, for the caller to refuse.
        """
        group: list[tuple[int, _Time, _Row]] = []
        latest = None
        for each in rows:
            if isinstance(each, Pause):
                ended = bool(group) and not self.notes and each.lasts(_EPOCH_END_S)
            else:
                line, time, _ = each
                if group and time != latest:
                    yield group
                    group = []
                elif not group and time is not None and time == latest:
                    self.notes.append(
                        f"the source paused within an epoch, before line {line}, so that epoch came in two "
                        "parts. From there on, each epoch waited for the next to begin"
                    )
                group.append(each)
                latest, ended = time, time is None or (limit is not None and len(group) > limit)
            if ended:
                yield group
                group = []
        if group:
            yield group

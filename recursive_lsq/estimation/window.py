"""An estimate from the latest groups of observations only."""

from itertools import accumulate

import msgspec
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.base import Recursive
from recursive_lsq.estimation.estimator import Estimator
from recursive_lsq.estimation.information import storage
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.groups import Group
from recursive_lsq.estimation.information.storage import SavedInformation
from recursive_lsq.estimation.results.estimate import Estimate
from recursive_lsq.estimation.results.testing import ModelTest
from recursive_lsq.estimation.results.update import Update
from recursive_lsq.estimation.stack import Stack


class _SavedWindow(msgspec.Struct):
    version: int
    length: int
    base: bytes
    current: bytes
    older: list[SavedInformation]
    newer: list[SavedInformation]
    newer_sum: SavedInformation


class SlidingWindow(Recursive):
    """Estimates constant states from the last `length` updates, and from all that `base` knows.

    Nothing is ever subtracted, so no error builds up and a wild observation leaves no trace once it is out.
    The groups wait in two stacks: the newer with their sum, the older each summed with those after it. An
    update thus costs a few merges, however long the window is. The oldest group of a full window leaves
    before the new one is tested.
    """

    def __init__(self, base: Estimator, length: int) -> None:
        if length < 1:
            raise InputError(f"a window's length must be 1 or more, not {length}")
        self._names, self._length = base.names, int(length)
        self._base = base.copy()
        self._base._history = None
        self._current = self._base.copy()
        self._older: Stack[Information] = Stack()
        self._newer: Stack[Information] = Stack()
        self._newer_sum = Information.empty(len(base.names))

    @property
    def estimate(self) -> Estimate:
        return self._current.estimate

    def _update(self, group: Group, missing: tuple[int, ...], exclude: bool | int) -> Update:
        older, newer, newer_sum = self._older, self._newer, self._newer_sum
        current, nothing = self._current.copy(), Information.empty(len(self.names))
        if len(older) + len(newer) == self._length:
            if not older:
                older, newer, newer_sum = Stack.of(list(accumulate(newer, _sum))[::-1]), Stack(), nothing
            older = older.popped()
            staying = _sum(next(iter(older), nothing), newer_sum)
            current._information = _sum(self._base._information, staying)
        update = current._update(group, missing, exclude)
        added = nothing.absorb(update._equations.columns, update._equations.count)[0]
        self._current, self._older = current, older
        self._newer, self._newer_sum = newer.pushed(added), _sum(newer_sum, added)
        return update

    def constrain(self, constraints: ArrayLike, values: ArrayLike = 0.0) -> ModelTest | None:
        """As `Estimator.constrain`. Constraints never leave the window."""
        base, current = self._base.copy(), self._current.copy()
        test = current.constrain(constraints, values)
        base.constrain(constraints, values)
        self._base, self._current = base, current
        return test

    def to_bytes(self) -> bytes:
        older, newer = ([SavedInformation.of(part) for part in stack] for stack in (self._older, self._newer))
        base, current = self._base.to_bytes(), self._current.to_bytes()
        newer_sum = SavedInformation.of(self._newer_sum)
        return msgspec.msgpack.encode(
            _SavedWindow(storage.VERSION, self._length, base, current, older, newer, newer_sum)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "SlidingWindow":
        saved = storage.decode(data, _SavedWindow, "window")
        window = cls(Estimator.from_bytes(saved.base), saved.length)
        size = len(window.names)
        window._current = Estimator.from_bytes(saved.current)
        window._older = Stack.of([part.restore(size) for part in saved.older])
        window._newer = Stack.of([part.restore(size) for part in saved.newer])
        window._newer_sum = saved.newer_sum.restore(size)
        return window


def _sum(first: Information, second: Information) -> Information:
    return first.merge(second)[0]

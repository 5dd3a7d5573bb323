"""An estimator's state as MessagePack, bit for bit."""

from typing import NamedTuple, TypeVar

import msgspec
import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Faint, Information
from recursive_lsq.estimation.information.gaussian import Subspace, row_lengths

VERSION = 1
_Layout = TypeVar("_Layout")


class _Header(msgspec.Struct):
    version: int


class SavedInformation(NamedTuple):
    factor: bytes
    origin: bytes
    wrss: float
    redundancy: int | float
    noise: float
    subspace: tuple[list[int], bytes, bytes] | None
    faint: tuple[bytes, float] | None
    low: bytes
    # The first release wrote neither of these.
    reach: bytes | None = None
    faded: bool = False

    @classmethod
    def of(cls, information: Information) -> "SavedInformation":
        subspace, faint = information.subspace, information.faint
        return cls(
            _pack(information.factor),
            _pack(information.origin),
            information.wrss,
            information.redundancy,
            information.noise,
            subspace and (subspace.free.tolist(), _pack(subspace.offset), _pack(subspace.basis)),
            faint and (_pack(faint.factor), faint.hidden),
            _pack(information.low),
            _pack(information.reach),
            information.faded,
        )

    def restore(self, states: int) -> Information:
        subspace, size = None, states
        if self.subspace is not None:
            free, offset, basis = self.subspace
            size = len(free)
            if len(set(free) & set(range(states))) != size:
                raise InputError("the saved estimator is damaged: its free states do not exist")
            subspace = Subspace(
                np.array(free, np.intp), _unpack(offset, states), _unpack(basis, states, size)
            )
        factor = _unpack(self.factor, size, size + 1)
        origin = _unpack(self.origin, states)
        information = Information(factor, origin, subspace, self.wrss, self.redundancy, self.noise)
        information.rank = int(np.count_nonzero(factor.diagonal()))
        information.faint = self.faint and Faint(_unpack(self.faint[0], size, size + 1), self.faint[1])
        if self.low:
            information.low = _unpack(self.low, size, size + 1)
        lengths = row_lengths(information.columns()[:-1])
        information.reach = lengths if self.reach is None else _unpack(self.reach, states)
        information.faded = self.faded
        return information


class SavedEstimator(msgspec.Struct, kw_only=True):
    version: int
    names: tuple[str, ...]
    levels: tuple[float, float]
    test_window: int
    recent: list[tuple[float, int]]
    information: SavedInformation
    # The first release wrote none of these.
    estimated: bool = False
    before_recent: list[tuple[float, float]] = []
    counts: tuple[int, int] | None = None
    log_likelihood: tuple[float, float] = (0.0, 0.0)
    older: SavedInformation | None = None


def decode(data: bytes, layout: type[_Layout], what: str, version: int = VERSION) -> _Layout:
    try:
        found = msgspec.msgpack.decode(data, type=_Header).version
        if found != version:
            raise InputError(
                f"the saved {what} has version {found}, but this release reads version {version}"
            )
        return msgspec.msgpack.decode(data, type=layout)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the saved {what} is damaged: {error}") from None


def _pack(array: Array) -> bytes:
    return array.astype("<f8").tobytes()


def _unpack(data: bytes, *shape: int) -> Array:
    if len(data) != 8 * np.prod(shape):
        raise InputError("the saved estimator is damaged: an array has the wrong size")
    array = np.frombuffer(data, "<f8").astype(np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise InputError("the saved estimator is damaged: a number is not finite")
    return array

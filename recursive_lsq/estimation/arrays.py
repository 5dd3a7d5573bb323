"""What callers pass, as checked arrays. Every array made here is a fresh, C-ordered copy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recursive_lsq.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Selection = Sequence[str | int] | str | int

_FLOAT = np.dtype(np.float64)
LARGEST = 1e100  # squares, and long sums of them, still fit in double precision


def numbers(value: ArrayLike, name: str) -> Array:
    """Masked entries, None and pandas' NA become NaN, and a sparse matrix becomes dense."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value.copy()
    try:
        return _converted(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, in rows of equal length") from None


def _converted(value: Any) -> Array:
    if has_mask(value):
        if isinstance(value, list | tuple):
            return np.array([_converted(row) for row in value])
        return _converted(np.where(np.ma.getmaskarray(value), np.nan, value.data))
    if hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "iloc"):
        value = value.to_numpy(_FLOAT, na_value=np.nan)
    if isinstance(value, np.ndarray) and value.dtype.kind == "c" and value.imag.any():
        raise TypeError("numpy would drop the imaginary parts")
    return np.asarray(value, _FLOAT).copy()


def has_mask(value: Any) -> bool:
    """numpy drops the masks of a list's rows. `np.ma` is slow to import, so it is not asked."""
    if isinstance(value, list | tuple):
        return any(hasattr(kind, "harden_mask") for kind in set(map(type, value)))
    return hasattr(type(value), "harden_mask")


def mask_of(value: Any) -> NDArray[np.bool_]:
    """Which entries are masked; a single False where there is no mask."""
    if not has_mask(value):
        return np.array(False)
    if isinstance(value, list | tuple):
        return np.array([np.ma.getmaskarray(row) for row in value])
    return np.ma.getmaskarray(value)


def vector(value: ArrayLike, name: str, length: int | None = None, repeat: bool = True) -> Array:
    """A number stands for all entries if `repeat`, and a single column is laid flat."""
    array = numbers(value, name)
    if array.ndim != 1:
        if array.ndim == 0 and repeat and length is not None:
            return array.repeat(length)
        if array.shape[1:] not in ((), (1,)):
            raise InputError(f"{name} must be a list of numbers, not of shape {array.shape}")
        array = array.reshape(-1)
    if length is not None and len(array) != length:
        raise InputError(f"{name} has {len(array)} values but needs {length}")
    return array


def matrix(value: ArrayLike, name: str, columns: int, rows: int | None = None) -> Array:
    """A flat list is one row or, where there is one column, that column."""
    array = numbers(value, name)
    if array.ndim < 2 and columns and (columns == 1 or array.size in (0, columns)):
        array = array.reshape(-1, columns)
    if array.ndim != 2 or array.shape[1] != columns or (rows is not None and len(array) != rows):
        wanted = f"{columns} columns" if rows is None else f"shape ({rows}, {columns})"
        raise InputError(f"{name} has shape {array.shape} but needs {wanted}")
    return array


def covariance_of(value: ArrayLike, name: str, size: int) -> Array:
    """A covariance matrix, or its diagonal where variances or one variance were given."""
    array = numbers(value, name)
    if array.ndim == 0:
        return array.repeat(size)
    if array.shape != (size,) and array.shape != (size, size):
        raise InputError(
            f"{name} has shape {array.shape} but needs one variance, {size} variances "
            f"or a {size} by {size} matrix"
        )
    return array


def bounded(array: Array, name: str, limit: float = LARGEST) -> Array:
    require(np.abs(array) < limit, array, name, f"a finite number, smaller in size than {limit:g}")
    return array


def require(good: NDArray[np.bool_], array: Array, name: str, expected: str) -> None:
    """Refuse the array at its first entry that is not `good`."""
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        place = "".join(f"[{i}]" for i in index)
        raise InputError(f"{name}{place} is {array[index]:g} but must be {expected}")


def names_of(states: int | Sequence[str], existing: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The given names, or x0, x1, ... for a count, following the `existing` ones."""
    if isinstance(states, int | np.integer):
        if states < 0:
            raise InputError(f"the number of states must be 0 or more, not {states}")
        numbered = (f"x{i}" for i in range(len(existing), 2 * len(existing) + states))
        return tuple(name for name in numbered if name not in existing)[:states]
    given: tuple[Any, ...] = (states,) if isinstance(states, str) else tuple(states)
    seen = set(existing)
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"names must be text, not {name!r}")
        if name in seen:
            raise InputError(f"names must differ, but {name!r} is there twice")
        seen.add(name)
    return tuple(map(str, given))


def select(states: Selection, names: tuple[str, ...]) -> Indices:
    """The positions of states that are given by name or number."""
    positions: dict[str | int, int] = {name: i for i, name in enumerate(names)}
    positions.update((i, i % len(names)) for i in range(-len(names), len(names)))
    try:
        chosen = [states] if isinstance(states, str | int | np.integer) else states
        return np.array([positions[state] for state in chosen], np.intp)
    except KeyError as error:
        raise InputError(f"there is no state {error}; the states are {', '.join(names)}") from None

"""Records that kernels, Python and the type checker all understand.

A record is declared as a class with annotated fields. A `Table` of them is a numpy array of that layout, so
the hot path makes no Python object for an observation.
"""

from collections.abc import Iterator
from typing import Any, Protocol, TypeVar, get_args, overload

import numpy as np
from numpy.typing import NDArray

_Record = TypeVar("_Record")

# For array fields, with the shape beside them: `Annotated[Floats, 3]`.
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.uint8]  # 0 or 1: numba takes no array of booleans in a record
Booleans = NDArray[np.bool_]

_ELEMENTS: dict[object, str] = {
    float: "<f8", int: "<i8", bool: "?", Floats: "<f8", Integers: "<i8", Flags: "u1"
}  # fmt: skip
_DTYPES: dict[type, Any] = {}


class Table(Protocol[_Record]):
    """An array of records. A field's name gives its column."""

    @overload
    def __getitem__(self, index: int | np.integer[Any], /) -> _Record: ...
    @overload
    def __getitem__(self, index: str, /) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, index: slice | NDArray[Any], /) -> "Table[_Record]": ...
    @overload
    def __setitem__(self, index: int, record: _Record, /) -> None: ...
    @overload
    def __setitem__(self, index: list[int] | NDArray[Any], records: "Table[_Record]", /) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Record]: ...
    def tolist(self) -> list[tuple[Any, ...]]: ...


def dtype_of(record: type) -> Any:
    """The layout of a record class. Outside kernels too, its fields can be read as attributes."""
    if record in _DTYPES:
        return _DTYPES[record]
    fields: list[Any] = []
    for name, annotation in record.__annotations__.items():
        if annotation in _ELEMENTS:
            fields.append((name, _ELEMENTS[annotation]))
        elif getattr(annotation, "__origin__", None) is tuple:
            fields.append((name, "<f8", (len(get_args(annotation)),)))
        else:
            element, *shape = get_args(annotation)
            fields.append((name, _ELEMENTS[element], tuple(shape)))
    return _DTYPES.setdefault(record, np.dtype((np.record, np.dtype(fields, align=True))))


def zeroed(record: type[_Record], count: int) -> Table[_Record]:
    """`np.zeros` would visit each field, and take several times as long."""
    dtype = dtype_of(record)
    table: Any = np.ndarray(count, dtype, bytearray(count * dtype.itemsize))
    return table  # type: ignore[no-any-return]


def unset(record: type[_Record], count: int) -> Table[_Record]:
    """For a large table, of which a kernel writes every field that is read."""
    table: Any = np.empty(count, dtype_of(record))
    return table  # type: ignore[no-any-return]


def copied(table: Table[_Record]) -> Table[_Record]:
    """numpy's `copy` goes field by field, and takes ten times as long."""
    array: Any = table
    copy: Any = np.ndarray(len(array), array.dtype, bytearray(array.tobytes()))
    return copy  # type: ignore[no-any-return]


def table_of(*records: _Record) -> Table[_Record]:
    """Named tuples as a table. Even one is several times cheaper to pass to a kernel like this."""
    table: Any = np.array([*records], dtype_of(type(records[0])))
    return table  # type: ignore[no-any-return]

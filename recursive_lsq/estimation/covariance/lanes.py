"""Eight numbers at a time, for kernels: `Lanes` add, subtract and multiply like one number.

On rows of some tens of numbers, a loop that the compiler vectorises spends most of its time on the remainder,
and BLAS on the call. So matrices here are padded with zeros to whole lanes, and there is no remainder. LLVM
maps lanes onto whatever vectors the processor has. Indices are checked only under NUMBA_BOUNDSCHECK=1.
In plain Python, lanes are short arrays.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any, Protocol, Self, cast

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

LANES = 8

Array = NDArray[np.float64]
_Emitter = Callable[[Any, Any, Any, Any], Any]


class Lanes(Protocol):
    def __add__(self, other: Self) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...
    def __mul__(self, other: Self) -> Self: ...


_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ALIGNMENT = 8  # bytes: no more than any array of doubles has


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
extending.register_model(_LanesType)(lambda _, kind: extending.models.PrimitiveModel(_, kind, _VECTOR))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @extending.type_callable(operation)  # type: ignore[untyped-decorator]
    def result(_: object) -> Callable[[object, object], object]:
        return lambda left, right: _LANES if left == right == _LANES else None

    @extending.lower_builtin(operation, _LanesType, _LanesType)  # type: ignore[untyped-decorator]
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=("contract",))


for _operation, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul")):
    _define(getattr(operator, _operation), _instruction)
    _define(getattr(operator, "i" + _operation), _instruction)


def _address(context: Any, builder: Any, signature: Any, operands: Any, count: int, below: int = 0) -> Any:
    """Of `count` numbers from the matrix, row and column that are the first three operands."""
    kind, number = signature.args[0], context.get_constant
    matrix = context.make_array(kind)(context, builder, operands[0])
    row, column = builder.add(operands[1], number(types.intp, below)), operands[2]
    if context.enable_boundscheck:
        last = [row, builder.add(column, number(types.intp, count - 1))]
        cgutils.get_item_pointer(context, builder, kind, matrix, last, boundscheck=True)
    first = cgutils.get_item_pointer(context, builder, kind, matrix, [row, column])
    return builder.bitcast(first, _VECTOR.as_pointer()) if count == LANES else first


def _shuffled(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, first, [0] * LANES)


def splat(number: float) -> Lanes:
    """The number in every lane."""
    return cast(Lanes, np.full(LANES, number))


def load(matrix: Array, row: int, column: int) -> Lanes:
    return cast(Lanes, matrix[row, column : column + LANES].copy())


def load_one(matrix: Array, row: int, column: int) -> Lanes:
    """One element, in every lane."""
    return splat(matrix[row, column])


def store(matrix: Array, row: int, column: int, lanes: Lanes) -> None:
    matrix[row, column : column + LANES] = cast(Array, lanes)


def flip(source: Array, row: int, column: int, target: Array) -> None:
    """Copy the square of `source` at (row, column), transposed, into `target` at (column, row)."""
    rows, columns = slice(row, row + LANES), slice(column, column + LANES)
    target[columns, rows] = source[rows, columns].T


def _compiled_as(function: Callable[..., Any], signature: Any) -> Callable[[_Emitter], None]:
    """In a kernel, the decorated function emits the instructions that stand for a call of `function`."""

    def register(emit: _Emitter) -> None:
        def typer(*_: object) -> object:
            return signature

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        extending.type_callable(function)(lambda _: typer)
        extending.lower_builtin(function, *signature.args)(emit)

    return register


_PLACE = (types.float64[:, ::1], types.intp, types.intp)


@_compiled_as(splat, _LANES(types.float64))
def _emit_splat(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    return _repeated(builder, operands[0])


@_compiled_as(load, _LANES(*_PLACE))
def _emit_load(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    return builder.load(_address(context, builder, signature, operands, LANES), align=_ALIGNMENT)


@_compiled_as(load_one, _LANES(*_PLACE))
def _emit_load_one(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    return _repeated(builder, builder.load(_address(context, builder, signature, operands, 1)))


@_compiled_as(store, types.none(*_PLACE, _LANES))
def _emit_store(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    builder.store(operands[3], _address(context, builder, signature, operands, LANES), align=_ALIGNMENT)
    return context.get_dummy_value()


@_compiled_as(flip, types.none(*_PLACE, _PLACE[0]))
def _emit_flip(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    mirrored = operands[3], operands[2], operands[1]
    rows = [
        builder.load(_address(context, builder, signature, operands, LANES, k), align=_ALIGNMENT)
        for k in range(LANES)
    ]
    for bit in (1, 2, 4):  # each pass swaps one bit of the row's number with that of the column's
        low = [j - bit + LANES if j & bit else j for j in range(LANES)]
        high = [j + LANES if j & bit else j + bit for j in range(LANES)]
        rows = [
            _shuffled(builder, rows[k & ~bit], rows[k | bit], high if k & bit else low) for k in range(LANES)
        ]
    for k in range(LANES):
        builder.store(rows[k], _address(context, builder, signature, mirrored, LANES, k), align=_ALIGNMENT)
    return context.get_dummy_value()

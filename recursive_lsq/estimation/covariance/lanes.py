"""Eight numbers at a time, for kernels: `Lanes` add, subtract and multiply like one number.

On rows of some tens of numbers, a loop that the compiler vectorises spends most of its time on the remainder,
and BLAS on the call. So matrices here are padded with zeros to whole lanes, and there is no remainder. LLVM
maps lanes onto whatever vectors the processor has. Indices are checked only under NUMBA_BOUNDSCHECK=1.
"""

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


_PLACE = (types.float64[:, ::1], types.intp, types.intp)


def _splat(_: object, number: object) -> Any:
    return _LANES(types.float64), lambda _, builder, __, operands: _repeated(builder, operands[0])


def _load(_: object, matrix: object, row: object, column: object) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_address(context, builder, signature, operands, LANES), align=_ALIGNMENT)

    return _LANES(*_PLACE), emit


def _load_one(_: object, matrix: object, row: object, column: object) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, signature, operands, 1)))

    return _LANES(*_PLACE), emit


def _store(_: object, matrix: object, row: object, column: object, lanes: object) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[3], _address(context, builder, signature, operands, LANES), align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(*_PLACE, _LANES), emit


def _flip(_: object, source: object, row: object, column: object, target: object) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        mirrored = operands[3], operands[2], operands[1]
        rows = [
            builder.load(_address(context, builder, signature, operands, LANES, k), align=_ALIGNMENT)
            for k in range(LANES)
        ]
        for bit in (1, 2, 4):  # each pass swaps one bit of the row's number with that of the column's
            low = [j - bit + LANES if j & bit else j for j in range(LANES)]
            high = [j + LANES if j & bit else j + bit for j in range(LANES)]
            rows = [
                _shuffled(builder, rows[k & ~bit], rows[k | bit], high if k & bit else low)
                for k in range(LANES)
            ]
        for k in range(LANES):
            builder.store(
                rows[k], _address(context, builder, signature, mirrored, LANES, k), align=_ALIGNMENT
            )
        return context.get_dummy_value()

    return types.none(*_PLACE, _PLACE[0]), emit


# The number in every lane.
splat = cast(Callable[[float], Lanes], extending.intrinsic(_splat))
# `matrix[row, column : column + LANES]`.
load = cast(Callable[[Array, int, int], Lanes], extending.intrinsic(_load))
# `matrix[row, column]` in every lane.
load_one = cast(Callable[[Array, int, int], Lanes], extending.intrinsic(_load_one))
# `matrix[row, column : column + LANES] = lanes`.
store = cast(Callable[[Array, int, int, Lanes], None], extending.intrinsic(_store))
# The square of `source` at (row, column), transposed, into `target` at (column, row).
flip = cast(Callable[[Array, int, int, Array], None], extending.intrinsic(_flip))

"""The decorators for compiled kernels and their parts.

In a kernel, a record does not keep its array alive. Name the records of an array that the kernel made only in
a function that is passed the array.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from recursive_lsq.compiled.cache import folder_for, load_lightly
from recursive_lsq.compiled.parts import PartCompiler
from recursive_lsq.compiled.watching import announce_compilation

__all__ = ["announce_compilation", "inner", "kernel", "leaf", "record_type", "vector_kernel", "vector_leaf"]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDER = {"reassoc", "contract"}
_RECORD_TYPES: dict[np.dtype[Any], np.dtype[np.void]] = {}


def kernel(function: _Function) -> _Function:
    """Compile on first call and cache on disk. Division by zero gives inf or NaN, as in numpy."""
    return _cached(function, fastmath=False)


def vector_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered and fused so that loops vectorise. NaN keeps its meaning."""
    return _cached(function, fastmath=_REORDER)


def inner(function: _Function) -> _Function:
    """A part of other kernels, cached with them. Python cannot call it, which shortens its compilation."""
    return _part(function, _nrt=True, fastmath=False)


def leaf(function: _Function) -> _Function:
    """As `inner`, for one that makes no array: it counts no references, and is inlined."""
    return _part(function, _nrt=False, forceinline=True, fastmath=False)


def vector_leaf(function: _Function) -> _Function:
    """A `leaf` with the arithmetic of `vector_kernel`."""
    return _part(function, _nrt=False, forceinline=True, fastmath=_REORDER)


def record_type(fields: list[Any]) -> np.dtype[np.void]:
    """The dtype for arrays that pass in and out of kernels."""
    dtype = np.dtype(fields)
    return _RECORD_TYPES.setdefault(dtype, dtype)


def _part(function: _Function, **options: object) -> _Function:
    return _compile(function, no_cpython_wrapper=True, pipeline_class=PartCompiler, **options)


def _cached(function: _Function, fastmath: bool | set[str]) -> _Function:
    folder, previous = folder_for(Path(function.__code__.co_filename)), numba.config.CACHE_DIR
    if folder is not None:
        numba.config.CACHE_DIR = str(folder)
    try:
        compiled = _compile(function, cache=folder is not None, fastmath=fastmath, _nrt=True)
    finally:
        numba.config.CACHE_DIR = previous
    _share_record_types(compiled)
    load_lightly(getattr(compiled, "_cache", None))
    return compiled


def _share_record_types(compiled: Any) -> None:
    """A kernel's arrays would get copies of their dtypes, which the next call compares field by field."""
    add = getattr(compiled, "add_overload", None)

    def add_overload(result: Any) -> None:
        constants = getattr(result.environment, "consts", [])
        constants[:] = [_RECORD_TYPES.get(c, c) if isinstance(c, np.dtype) else c for c in constants]
        add(result)  # type: ignore[misc]

    compiled.add_overload = add_overload


def _compile(function: _Function, **options: object) -> _Function:
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # numba would compile a function anew for each integer constant that it is called with.
        compiled.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return cast(_Function, compiled)

"""The decorators for compiled kernels and their parts.

Everything that they decorate is also valid Python: with NUMBA_DISABLE_JIT=1 it runs as that, and a debugger
can step through it. Compiled, a division by zero gives inf or NaN as in numpy, and indices are not checked.

In a kernel, a record does not keep its array alive. So make arrays of records in Python, and pass them in.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from recursive_lsq.compiled.cache import folder_for
from recursive_lsq.compiled.numba_internals import PartCompiler, ignore_literals, load_lightly
from recursive_lsq.compiled.records import Integers
from recursive_lsq.compiled.watching import announce_compilation

__all__ = [
    "Step",
    "announce_compilation",
    "chain",
    "inner",
    "kernel",
    "leaf",
    "record_type",
    "vector_kernel",
    "vector_leaf",
    "writer",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Given = TypeVar("_Given")
_Target = TypeVar("_Target")
Step = Callable[[_Given, _Target, int], int]
_REORDER = {"reassoc", "contract"}


def kernel(function: _Function) -> _Function:
    """Compile the function at its first call, and keep the machine code on disk."""
    return _cached(function, _nrt=True, fastmath=False, nogil=True)


def vector_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered and fused so that loops vectorise. NaN keeps its meaning."""
    return _cached(function, _nrt=True, fastmath=_REORDER, nogil=True)


def writer(function: _Function) -> _Function:
    """A `kernel` that makes no array, and writes into those it is given.

    It is cheaper to compile and call.
    """
    return _cached(function, _nrt=False, fastmath=False)


def inner(function: _Function) -> _Function:
    """A part of kernels, compiled and cached with them. A call from Python runs it as plain Python."""
    return cast(_Function, _Part(function, _nrt=True, fastmath=False))


def leaf(function: _Function) -> _Function:
    """As `inner`, for a part that makes no array: it counts no references, and is inlined."""
    return cast(_Function, _Part(function, _nrt=False, forceinline=True, fastmath=False))


def vector_leaf(function: _Function) -> _Function:
    """A `leaf` with the arithmetic of `vector_kernel`."""
    return cast(_Function, _Part(function, _nrt=False, forceinline=True, fastmath=_REORDER))


@functools.cache
def chain(steps: tuple[Step[_Given, _Target], ...]) -> Callable[[_Given, _Target, int, Integers], int]:
    """One `writer` that runs these leaves in turn, which costs far less than calling each from Python.

    Each step is given the index that the one before returned, from 0 on. The kernel's third argument has a
    bit for each step that is to run, and in the fourth it writes the index after each step.
    """
    # numba cannot loop over functions, so the loop is written out.
    names = " ".join(f"{step.__module__}.{step.__qualname__}" for step in steps)
    name = f"chain_{hashlib.sha256(names.encode()).hexdigest()[:12]}"
    lines = [f"def {name}(given, target, active, stops):", "    index = 0"]
    for k in range(len(steps)):
        lines += [
            f"    if active >> {k} & 1: index = step_{k}(given, target, index)",
            f"    stops[{k}] = index",
        ]
    scope: dict[str, Any] = {"__name__": __name__} | {f"step_{k}": step for k, step in enumerate(steps)}
    exec(compile("\n".join([*lines, "    return index"]), __file__, "exec"), scope)
    sources = [Path(inspect.unwrap(step).__code__.co_filename) for step in steps]
    return cast(Callable[[_Given, _Target, int, Integers], int], _cached(scope[name], *sources, _nrt=False))


def record_type(fields: list[Any]) -> np.dtype[np.void]:
    """A packed layout whose fields can be read as attributes, in kernels and outside them."""
    return np.dtype((np.record, fields))


class _Part:
    """Python sees the function as written. numba sees a compiled one, which has no entry for Python."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = options

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)

    @functools.cached_property
    def compiled(self) -> Any:
        return _compile(self._function, no_cpython_wrapper=True, pipeline_class=PartCompiler, **self._options)


typeof_impl.register(_Part)(lambda part, _: numba.typeof(part.compiled))


def _cached(function: _Function, *sources: Path, **options: object) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    folder = folder_for(Path(function.__code__.co_filename), *sources)
    previous = numba.config.CACHE_DIR
    if folder is not None:
        numba.config.CACHE_DIR = str(folder)
    try:
        compiled = _compile(function, cache=folder is not None, **options)
    finally:
        numba.config.CACHE_DIR = previous
    if folder is not None:
        load_lightly(compiled)
    return cast(_Function, compiled)


def _compile(function: Callable[..., Any], **options: object) -> Any:
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    ignore_literals(compiled)
    return compiled

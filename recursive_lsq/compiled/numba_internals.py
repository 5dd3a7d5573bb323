"""All that reaches into numba's private names. pyproject.toml bounds its version, and a test checks them.

Each of the three saves time at a start: docs/architecture.md gives the reasons.
"""

import contextlib
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()  # what callers link with
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                    function.linkage = linkage


class PartCompiler(Compiler):  # type: ignore[misc]
    """Compiles a part of kernels without making machine code, which the kernel that calls it will.

    numba would optimise and emit each function together with all that it calls, once for every level of
    calls.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _PartLibrary(target.codegen(), "part"), *rest)


def ignore_literals(compiled: Any) -> None:
    """Stop numba from compiling the function anew for each integer constant that it is called with."""
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)


def load_lightly(compiled: Any) -> None:
    """Read the kernel's cache without importing numba's whole compiler, and take a damaged file for a
    miss."""
    cache = compiled._cache

    def load(signature: object, context: object) -> object:
        rtsys.initialize(context)
        try:
            return cache._load_overload(signature, context)
        except Exception:  # unpickling what a power cut has left can raise anything
            with contextlib.suppress(OSError):
                cache.flush()  # or saving would trip over the same file
            return None

    def save(signature: object, result: object) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start's time
            save_or_raise(signature, result)

    save_or_raise = cache.save_overload
    cache.load_overload = load
    cache.save_overload = save

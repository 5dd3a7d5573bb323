"""A compiler for the parts of kernels, which makes no machine code: the kernel that calls them will.

numba would optimise and emit each function together with all that it calls, once for every level of calls.
Should its private names change, it does just that again: slower, and as correct.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        if not (hasattr(self, "_shared_module") and hasattr(self, "_final_module")):
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()  # what callers link with
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
                    function.linkage = linkage


class PartCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Library(target.codegen(), "part"), *rest)

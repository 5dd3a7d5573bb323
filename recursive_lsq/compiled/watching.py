"""What happens around a compilation."""

import functools
import gc
import sys
from typing import Any

from numba.core import event


class _CollectorPause(event.Listener):  # type: ignore[misc]
    """The compiler makes millions of objects, and searching them again and again adds a seventh."""

    depth = 0
    resume = False

    def on_start(self, started: Any) -> None:
        if not self.depth and started.data["dispatcher"].py_func.__module__.startswith("recursive_lsq"):
            self.resume = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if not self.depth and self.resume:
            self.resume = False
            gc.enable()


event.register("numba:compile", _CollectorPause())


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            print("Compiling the numerical kernels. This takes up to a minute, once.", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


@functools.cache
def announce_compilation() -> None:
    """From now on, say on standard error when a kernel is not in the cache and must be compiled."""
    event.register("numba:compile", _Announcer())

"""Recursive least squares for GNSS and linear streams. The public names are those in `__all__`."""

import importlib
from typing import TYPE_CHECKING, Any

from recursive_lsq.errors import InputError
from recursive_lsq.version import __version__

if TYPE_CHECKING:
    from recursive_lsq.embedding.outputs import ArraySolution as Solution
    from recursive_lsq.embedding.serving import serve
    from recursive_lsq.embedding.sources import solutions
    from recursive_lsq.embedding.stream import Stream
    from recursive_lsq.embedding.subscriber import subscribe
    from recursive_lsq.replaying.frame import replay
    from recursive_lsq.streams.messages.outputs import Event, Residuals

__all__ = [
    "Event",
    "InputError",
    "Residuals",
    "Solution",
    "Stream",
    "__version__",
    "replay",
    "serve",
    "solutions",
    "subscribe",
]

# These bring numpy, numba or pandas, which the command line must start without.
_ON_FIRST_USE = {
    "Event": ("streams.messages.outputs", "Event"),
    "Residuals": ("streams.messages.outputs", "Residuals"),
    "Solution": ("embedding.outputs", "ArraySolution"),
    "Stream": ("embedding.stream", "Stream"),
    "replay": ("replaying.frame", "replay"),
    "serve": ("embedding.serving", "serve"),
    "solutions": ("embedding.sources", "solutions"),
    "subscribe": ("embedding.subscriber", "subscribe"),
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, own_name = _ON_FIRST_USE[name]
    globals()[name] = value = getattr(importlib.import_module(f"{__name__}.{module}"), own_name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

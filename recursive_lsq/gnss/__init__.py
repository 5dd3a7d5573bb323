"""Time, frames, orbits, atmosphere and the receiver filter. The public names are those in `__all__`."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from recursive_lsq.gnss.core.frames import to_ecef, to_geodetic
    from recursive_lsq.gnss.core.time import utc_text

__all__ = ["to_ecef", "to_geodetic", "utc_text"]


def __getattr__(name: str) -> object:
    # On first use, as the command line must start without numpy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "time" if name == "utc_text" else "frames"
    return getattr(importlib.import_module(f"{__name__}.core.{module}"), name)

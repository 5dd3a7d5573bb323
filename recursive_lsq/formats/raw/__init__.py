"""What receivers and casters send: RTCM 3, UBX, SBF and NMEA, alone or mixed in one byte stream."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from recursive_lsq.formats.raw.decoder import RawDecoder
    from recursive_lsq.formats.raw.framing import looks_raw

__all__ = ["RawDecoder", "looks_raw"]

_MODULES = {"RawDecoder": "decoder", "looks_raw": "framing"}


def __getattr__(name: str) -> Any:
    """The decoder imports each protocol's package, and those import this one's parts, so it loads late."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

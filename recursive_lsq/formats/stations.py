"""What the formats share in describing a station: its antenna's name, and whether a position is one."""

import math
from collections.abc import Sequence

# From the Earth's centre. Senders that do not know their position give zeros, or the largest number there is.
_RADII_M = (6.3e6, 6.4e6)
_PLACEHOLDERS = ("", "UNKNOWN", "UNK", "NONE", "N/A")
_ANTENNA_TYPE_WIDTH, _RADOME_WIDTH = 16, 4
_MAX_NAME = 40


def is_on_earth(position_m: Sequence[float]) -> bool:
    return _RADII_M[0] < math.hypot(*position_m) < _RADII_M[1]


def equipment_name(text: str) -> str:
    """The text without padding and control characters; empty if it only says that the name is unknown."""
    name = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return "" if name.upper().strip("-") in _PLACEHOLDERS else name[:_MAX_NAME]


def antenna_name(text: str) -> str:
    """The antenna as ANTEX spells it: the type in 16 columns, then the radome, which is NONE if not given."""
    name = equipment_name(text.upper())
    model, _, radome = name.rpartition(" ")
    if not model or len(radome) != _RADOME_WIDTH:
        model, radome = name, "NONE"
    if not equipment_name(model):
        return ""
    return model.ljust(_ANTENNA_TYPE_WIDTH) + radome if len(model) <= _ANTENNA_TYPE_WIDTH else name

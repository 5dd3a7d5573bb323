"""The base's position and the rover's antenna, as a command line or a caller gives them."""

import math
import re
from collections.abc import Sequence

from recursive_lsq.errors import InputError
from recursive_lsq.streams.config import StreamConfig

_HEIGHTS_M = (-1000.0, 10_000.0)  # above the ellipsoid: from the Dead Sea to the Himalayas
_RADII_M = (6.35e6, 6.39e6)  # from the Earth's centre, likewise
_FORMS = "X,Y,Z in ECEF metres, or LAT,LON,HEIGHT in decimal degrees and metres above the ellipsoid"


def gnss_settings(base_position: str | Sequence[float] | None, antenna: str | None) -> dict[str, object]:
    """The keys of the `[gnss]` table that these two options set."""
    settings: dict[str, object] = {}
    if base_position is not None:
        settings["base_position"] = parse_base_position(base_position)
    if antenna is not None:
        settings["antenna"] = antenna.strip()
    return settings


def antennas_of(config: StreamConfig) -> tuple[str, ...]:
    """The antennas whose models must be taken from an ANTEX file, although the data may not name them."""
    return (config.gnss.antenna,) if config.gnss.antenna else ()


def parse_base_position(given: str | Sequence[float]) -> tuple[float, float, float]:
    """Three numbers of either form, as they were given. Raises InputError for a point off the ground."""
    text = given.strip().strip("()[]").replace("−", "-") if isinstance(given, str) else None
    problem = f"the base position {str(given)[:80]!r}"
    try:
        first, second, third = map(
            float, given if text is None else re.split(r"\s*[,;]\s*|\s+", text.strip())
        )
    except (ValueError, TypeError):
        raise InputError(f"{problem} is not three numbers with decimal points: give {_FORMS}") from None
    if not all(map(math.isfinite, (first, second, third))):
        raise InputError(f"{problem} is not finite: give {_FORMS}")
    if _RADII_M[0] <= math.hypot(first, second, third) <= _RADII_M[1]:
        return first, second, third
    if abs(first) > 360 or abs(second) > 360 or first == second == third == 0:
        raise InputError(f"{problem} is not on the Earth's surface: give {_FORMS}")
    if abs(first) > 90:
        raise InputError(f"{problem} has a latitude of {first:g} degrees: the latitude comes first")
    if not _HEIGHTS_M[0] <= third <= _HEIGHTS_M[1]:
        raise InputError(f"{problem} has a height of {third:g} m: give {_FORMS}")
    return first, second, third

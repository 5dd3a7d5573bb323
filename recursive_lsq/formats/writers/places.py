"""What the formats for maps and navigation need of a solution."""

import html
import re
from typing import NamedTuple

from msgspec import UNSET

from recursive_lsq.formats.writers.base import require_gnss
from recursive_lsq.formats.writers.geoid import geoid_height_m
from recursive_lsq.streams.messages.outputs import Solution

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Place(NamedTuple):
    lat_deg: float
    lon_deg: float
    height_m: float  # above the ellipsoid
    time: str  # UTC, as XML Schema has it

    def altitude_and_geoid_m(self) -> tuple[float, float]:
        """The height above mean sea level, and sea level's above the ellipsoid. Their sum is exact."""
        geoid = round(geoid_height_m(self.lat_deg, self.lon_deg), 1)
        return self.height_m - geoid, geoid


def place_of(solution: Solution) -> Place | None:
    """None while the receiver has no position."""
    require_gnss(solution)
    lat_deg, lon_deg, height_m, utc = solution.lat_deg, solution.lon_deg, solution.height_m, solution.utc
    if lat_deg is UNSET or lon_deg is UNSET or height_m is UNSET or utc is UNSET:
        return None
    # XML Schema knows no leap second.
    return Place(lat_deg, lon_deg, height_m, f"{utc[:17]}59.999Z" if utc[17:19] == "60" else utc)


def xml_text(text: str) -> str:
    return html.escape(_NOT_IN_XML.sub("\ufffd", text), quote=False)

"""Where a page may fetch map tiles. Without such a source, it fetches nothing."""

import re
from dataclasses import dataclass

from recursive_lsq.errors import InputError

_URL = re.compile(
    r"(?P<origin>https?://(?P<host>[a-z0-9][a-z0-9.-]*)(:\d{1,5})?)/[!-~]{1,2000}", re.IGNORECASE
)
_FORM = "https://HOST/{z}/{x}/{y}.png"
_OPEN_STREET_MAP = "© OpenStreetMap contributors"


@dataclass(frozen=True)
class TileSource:
    url: str  # with {z}, {x} and {y} in it
    origin: str  # what the page's content security policy must allow
    attribution: str


def tile_source(url: str | None, attribution: str | None = None) -> TileSource | None:
    """The source that `--tiles` and `--attribution` name. No error quotes the URL: it may hold a key."""
    if url is None:
        if attribution is not None:
            raise InputError(f"--attribution credits a map: add --tiles {_FORM}")
        return None
    url = url.strip()
    if "{s}" in url:
        raise InputError("--tiles: put one of the server's subdomains, such as a, in place of {s}")
    if not (match := _URL.fullmatch(url)):
        raise InputError(f"--tiles: give a URL of the form {_FORM}, without a user or a password")
    if sorted(set(re.findall(r"\{(.*?)\}", url))) != ["x", "y", "z"]:
        raise InputError(f"--tiles: the URL needs {{z}}, {{x}} and {{y}} and no other field, as in {_FORM}")
    host = match["host"].lower()
    usual = _OPEN_STREET_MAP if f".{host}".endswith(".openstreetmap.org") else f"Map from {host}"
    return TileSource(url, match["origin"], attribution or usual)

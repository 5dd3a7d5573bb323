"""A live source's URL. No error here quotes it, because it may hold a password."""

import math
import os
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from recursive_lsq.errors import InputError

USERNAME_VARIABLE = "RECURSIVE_LSQ_NTRIP_USERNAME"
PASSWORD_VARIABLE = "RECURSIVE_LSQ_NTRIP_PASSWORD"

_FORMS = {
    "serial": "serial://DEVICE?baud=115200",
    "tcp": "tcp://HOST:PORT",
    "ntrip": "ntrip://USER:PASSWORD@HOST:PORT/MOUNTPOINT",
    "ntrips": "ntrips://USER:PASSWORD@HOST:PORT/MOUNTPOINT",
}
_OPTIONS = {
    "serial": ("baud", "timeout"),
    "tcp": ("timeout",),
    "ntrip": ("gga", "version", "timeout"),
    "ntrips": ("gga", "version", "ca", "timeout"),
}
_PORTS = {"ntrip": 2101, "ntrips": 443}
_URL = re.compile(r"[A-Za-z][A-Za-z0-9]+://|(?i:serial|tcp|ntrips?):|[^/\\]+:.*@[^/\\]+[:/]")
_RTKLIB_BAUD = re.compile(r"(.+):(\d{3,7})(?::8:n:1(?::off)?)?")


@dataclass(frozen=True)
class Address:
    """Its text holds no credentials, so it may be logged."""

    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""  # the device, or the mountpoint
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    timeout_s: float = 90.0  # of silence, before connecting anew; some stations send only twice a minute
    baud: int = 115200
    version: int | None = None  # of NTRIP; None tries 2, then 1
    position: tuple[float, float, float] | None = None  # for GGA: degrees north and east, metres
    ca_file: str | None = None

    @property
    def endpoint(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        if self.scheme == "serial":
            return f"serial://{self.path}"
        return f"{self.scheme}://{self.endpoint}" + (f"/{self.path}" if self.path else "")


def is_url(text: str) -> bool:
    """Whether a source is meant as a URL, mistyped ones included, and not as a file."""
    return bool(_URL.match(text)) and not os.path.lexists(text)


def parse_address(url: str) -> Address:
    scheme, separator, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if not separator or scheme not in _FORMS:
        raise InputError(f"a source's URL is not understood: write {', '.join(_FORMS.values())}")
    # Split at the last @ before all else, so that a password needs no escapes for / ? # or @.
    credentials, _, rest = rest.rpartition("@") if scheme in _PORTS else ("", "", rest)
    place, _, query = rest.partition("?")
    options = _options(scheme, query)
    timeout_s = _number(options, "timeout", 0.1, 86400, Address.timeout_s)
    if scheme == "serial":
        return _serial(unquote(place), options, timeout_s)
    host, port, path = _network_place(scheme, place)
    if scheme == "tcp":
        return Address(scheme, host, port, timeout_s=timeout_s)
    if options.get("version", "2") not in ("1", "2"):
        raise InputError("NTRIP has versions 1 and 2: write version=1 or version=2")
    username, _, password = map(unquote, credentials.partition(":"))
    return Address(
        scheme,
        host,
        port,
        path,
        username or os.environ.get(USERNAME_VARIABLE),
        password or os.environ.get(PASSWORD_VARIABLE),
        timeout_s,
        version=int(options["version"]) if "version" in options else None,
        position=_position(options["gga"]) if "gga" in options else None,
        ca_file=options.get("ca"),
    )


def _options(scheme: str, query: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in query.split("&") if item)
    options = {key.lower(): unquote(value) for key, _, value in pairs}
    if not set(options) <= set(_OPTIONS[scheme]):
        raise InputError(
            f"a {scheme}:// source has an unknown option: it takes {', '.join(_OPTIONS[scheme])}"
        )
    return options


def _number(options: dict[str, str], key: str, least: float, most: float, default: float) -> float:
    try:
        value = float(options.get(key, default))
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise InputError(f"a source's {key} must be a number from {least} to {most}")
    return value


def _serial(device: str, options: dict[str, str], timeout_s: float) -> Address:
    if match := _RTKLIB_BAUD.fullmatch(device):
        device, options = match[1], {"baud": match[2]} | options
    if not device or not device.isprintable():
        raise InputError(f"a serial source needs its device: write {_FORMS['serial']}")
    if os.name == "posix" and not device.startswith(("/", ".")):
        device = "/dev/" + device.removeprefix("dev/")
    baud = int(_number(options, "baud", 50, 12_000_000, Address.baud))
    return Address("serial", path=device, timeout_s=timeout_s, baud=baud)


def _network_place(scheme: str, place: str) -> tuple[str, int, str]:
    try:
        parts = urlsplit("//" + place, allow_fragments=False)
        host = (parts.hostname or "").encode("idna").decode()
        port, path = parts.port or _PORTS.get(scheme), unquote(parts.path).strip("/")
    except ValueError:
        host, port, path = "", None, ""
    if (
        not host
        or not port
        or not (host + path).isprintable()
        or (scheme == "tcp" and (path or "@" in place))
    ):
        raise InputError(f"a source has a bad host, port or path: write {_FORMS[scheme]}")
    return host, port, path


def _position(text: str) -> tuple[float, float, float]:
    try:
        latitude, longitude, *rest = map(float, text.split(","))
        (height,) = rest or [0.0]
        if abs(latitude) <= 90 and abs(longitude) <= 180 and abs(height) <= 1e5:
            return latitude, longitude, height
    except ValueError:
        pass
    raise InputError("gga needs degrees north, degrees east and optionally metres, as in gga=55.5,-3.2,60")

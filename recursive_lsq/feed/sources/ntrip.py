"""An NTRIP client, for versions 1 and 2. HTTP libraries refuse version 1's reply, `ICY 200 OK`."""

import asyncio
import base64
import datetime as dt
import difflib
import re
from collections.abc import AsyncIterator, Callable
from urllib.parse import quote

from recursive_lsq.feed.sources.address import PASSWORD_VARIABLE, Address
from recursive_lsq.feed.sources.faults import Refused
from recursive_lsq.formats.raw.checksums import nmea_checksum
from recursive_lsq.version import __version__

CHUNK_BYTES = 1 << 14
GGA_INTERVAL_S = 10.0
_POSITION_POLL_S = 0.1  # until there is one
_UNESCAPED = "/!$&'()*+,;=:@"  # a URL's path may hold these, and many casters do not undo escapes
_MAX_HEADERS = 100
_MAX_TABLE_BYTES = 1 << 22
_MOUNTPOINTS_SHOWN = 8
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/\d\.\d) +(\d{3})")
_CHUNK_SIZE = re.compile(rb"\s*([0-9A-Fa-f]{1,8})\s*(;|$)")
_MOUNTPOINT = re.compile(rb"^STR;([ -:<-~]{1,100});", re.MULTILINE)

# Gives degrees north, degrees east and metres, or None while the position is unknown.
PositionSource = Callable[[], tuple[float, float, float] | None]


class NotUnderstood(ConnectionError):
    """The caster hung up or objected to the form of the request: it may speak only the other version."""


def gga(position: tuple[float, float, float]) -> bytes:
    """A sentence that places us there now, with the fix and satellites that networks insist on."""
    latitude, longitude, height = position
    angles = []
    for degrees, digits, sides in ((latitude, 2, "NS"), (longitude, 3, "EW")):
        minutes, fraction = divmod(round(abs(degrees) * 60e5), 100000)
        angles.append(f"{minutes // 60:0{digits}d}{minutes % 60:02d}.{fraction:05d},{sides[degrees < 0]}")
    time = f"{dt.datetime.now(dt.UTC):%H%M%S}.00"
    body = f"GPGGA,{time},{','.join(angles)},1,12,1.0,{height:.1f},M,0.0,M,,".encode()
    return b"$%b*%02X\r\n" % (body, nmea_checksum(body))


def request(address: Address, version: int) -> bytes:
    lines = [
        f"GET /{quote(address.path, _UNESCAPED)} HTTP/1.{version - 1}",
        f"Host: {address.endpoint}",
        f"User-Agent: NTRIP recursive-lsq/{__version__}",
    ]
    if address.username:
        credentials = f"{address.username}:{address.password or ''}".encode(errors="surrogateescape")
        lines.append(f"Authorization: Basic {base64.b64encode(credentials).decode()}")
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if address.position:
            lines.append(f"Ntrip-GGA: {gga(address.position).decode().strip()}")
    return "\r\n".join([*lines, "", ""]).encode()


async def upload_position(writer: asyncio.StreamWriter, position: PositionSource) -> None:
    while not writer.is_closing():
        if (present := position()) and not writer.transport.get_write_buffer_size():
            writer.write(gga(present))
        await asyncio.sleep(GGA_INTERVAL_S if present else _POSITION_POLL_S)


async def read_reply(reader: asyncio.StreamReader, address: Address) -> AsyncIterator[bytes]:
    """Check the caster's answer, and return its data."""
    try:
        line = await _line(reader)
    except ConnectionError:
        line = b""
    if not (status := _STATUS.match(line)):
        if line.startswith(b"ERROR") and b"password" in line.lower():
            raise _wrong_password(address)
        raise NotUnderstood("the reply is not NTRIP" if line else "the caster hung up without a reply")
    protocol, code = status[1], int(status[2])
    if protocol == b"ICY" and code == 200:
        return _after_icy(reader)
    if code in (401, 403):
        raise _wrong_password(address)
    headers = {} if protocol == b"SOURCETABLE" else await _headers(reader)
    body = _dechunked(reader) if b"chunked" in headers.get(b"transfer-encoding", b"") else plain(reader)
    content = headers.get(b"content-type", b"")
    if protocol == b"SOURCETABLE" or b"sourcetable" in content or (code == 200 and not address.path):
        raise _no_mountpoint(address, await _mountpoints(body))
    if code == 404:
        raise _no_mountpoint(address, [])
    if code in (400, 501, 505):
        raise NotUnderstood(f"the caster answers with status {code}")
    if 300 <= code < 400 or (code == 200 and b"html" in content):
        raise Refused(
            f"it answers with a web page or a redirection ({code}): check the scheme, host and port"
        )
    if code != 200:
        raise ConnectionError(f"the caster answers with status {code}")
    return body


async def plain(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    while data := await reader.read(CHUNK_BYTES):
        yield data


async def _after_icy(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    """Some casters put an empty line after the status, and some none."""
    yield (await reader.read(CHUNK_BYTES)).removeprefix(b"\r\n")
    async for data in plain(reader):
        yield data


async def _dechunked(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    while line := await _line(reader):
        if not line.strip():
            continue  # the line end after a chunk
        if not (size := _CHUNK_SIZE.match(line)):
            raise ConnectionError("the caster's chunks are malformed")
        if not (left := int(size[1], 16)):
            return
        while left and (data := await reader.read(min(left, CHUNK_BYTES))):
            left -= len(data)
            yield data


async def _line(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.readline()
    except ValueError:
        raise ConnectionError("the caster sent an endless line") from None


async def _headers(reader: asyncio.StreamReader) -> dict[bytes, bytes]:
    headers: dict[bytes, bytes] = {}
    for _ in range(_MAX_HEADERS):
        name, _, value = (await _line(reader)).strip().lower().partition(b":")
        if not name:
            return headers
        headers[name] = value
    raise ConnectionError(f"the caster sent more than {_MAX_HEADERS} headers")


async def _mountpoints(body: AsyncIterator[bytes]) -> list[str]:
    table = b""
    async for data in body:
        table += data
        if b"ENDSOURCETABLE" in table[-len(data) - 14 :] or len(table) > _MAX_TABLE_BYTES:
            break
    return [name.decode() for name in _MOUNTPOINT.findall(table)]


def _wrong_password(address: Address) -> Refused:
    if address.username:
        return Refused("the caster refuses this user name and password")
    return Refused(
        f"the caster wants a login: write USER:PASSWORD@HOST, or USER@HOST and set {PASSWORD_VARIABLE}"
    )


def _no_mountpoint(address: Address, names: list[str]) -> Refused:
    cause = (
        "the caster does not offer this mountpoint now"
        if address.path
        else "name a mountpoint after the port"
    )
    if not names:
        return Refused(cause + ("; leave it out to see the caster's list" if address.path else ""))
    by_capitals = {name.upper(): name for name in names}
    alike = difflib.get_close_matches(address.path.upper(), by_capitals, _MOUNTPOINTS_SHOWN)
    shown = [by_capitals[name] for name in alike] or names[: _MOUNTPOINTS_SHOWN if address.path else None]
    return Refused(f"{cause}; among its {len(names)} are {', '.join(shown)}")

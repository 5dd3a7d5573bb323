"""Reading a source for as long as it takes, through any number of lost connections."""

import asyncio
import concurrent.futures
import contextlib
import dataclasses
import errno
import os
import ssl
import threading
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from typing import TypeVar

import serial

from recursive_lsq.errors import InputError
from recursive_lsq.feed.sources import ntrip
from recursive_lsq.feed.sources.address import Address
from recursive_lsq.feed.sources.faults import Refused
from recursive_lsq.service.mqtt.connection import backoff

_T = TypeVar("_T")
_CONNECT_TIMEOUT_S = 20.0
_SERIAL_POLL_S = 0.2
_STEADY_S = 10.0  # a connection that lasted so long starts the waits between attempts afresh
_LONGEST_WAIT_S = {"ntrip": 30.0, "ntrips": 30.0}  # casters ban clients that knock too often


class SourceLink:
    """`report` is told of each change between connected and lost. With `once`, the first loss is the end.

    `position` is what a caster is told of our place. Until it gives one, the address's own is used.
    """

    def __init__(
        self,
        address: Address,
        report: Callable[[str], None],
        once: bool = False,
        position: ntrip.PositionSource | None = None,
    ) -> None:
        self._address, self._report, self._once, self._position_source = address, report, once, position
        self._tls = _tls_context(address) if address.scheme == "ntrips" else None
        self._falls_back = False  # to NTRIP 1, for the next attempt only
        self._misunderstandings = 0  # of NTRIP 2, since it last worked
        self._speaks_version_2 = False
        self._has_worked = False
        self._last_report = ""

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        clock, waits = asyncio.get_running_loop().time, self._waits()
        while True:
            started, cause = clock(), "the connection was closed"
            try:
                async with contextlib.aclosing(self._connection()) as connection:
                    while (data := await self._next(connection)) is not None:
                        if data:
                            self._has_worked = True
                            self._say("receiving")
                            yield data
            except OSError as error:
                cause = _cause(error)
                if not self._has_worked and isinstance(error, Refused | ssl.SSLError):
                    raise InputError(f"{self._address}: {cause}") from None
            if self._once and self._has_worked:
                return
            self._say(f"{cause}; trying again")
            if clock() - started > _STEADY_S and self._has_worked:
                waits = self._waits()
            await asyncio.sleep(next(waits))

    def _position(self) -> tuple[float, float, float] | None:
        return (self._position_source() if self._position_source else None) or self._address.position

    def _waits(self) -> Iterator[float]:
        return backoff(0.25, _LONGEST_WAIT_S.get(self._address.scheme, 5.0))

    def _say(self, text: str) -> None:
        if text != self._last_report:
            self._last_report = text
            self._report(f"{self._address}: {text}")

    async def _next(self, connection: AsyncGenerator[bytes, None]) -> bytes | None:
        try:
            async with asyncio.timeout(self._address.timeout_s) as silence:
                return await anext(connection, None)
        except TimeoutError:
            if not silence.expired():
                raise
        wants_position = self._address.scheme.startswith("ntrip") and not self._position()
        hint = " (a network mountpoint needs ?gga=LAT,LON)" if wants_position else ""
        if wants_position and self._position_source:
            hint = " (a network mountpoint needs the rover's position, which no service has solved yet)"
        raise ConnectionError(f"nothing came for {self._address.timeout_s:g} s{hint}")

    def _connection(self) -> AsyncGenerator[bytes, None]:
        if self._address.scheme == "serial":
            return _serial(self._address)
        return self._tcp() if self._address.scheme == "tcp" else self._ntrip()

    @contextlib.asynccontextmanager
    async def _socket(self) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(
                self._address.host, self._address.port, ssl=self._tls
            )
        try:
            yield reader, writer
        finally:
            writer.transport.abort()

    async def _tcp(self) -> AsyncGenerator[bytes, None]:
        async with self._socket() as (reader, _):
            async for data in ntrip.plain(reader):
                yield data

    async def _ntrip(self) -> AsyncGenerator[bytes, None]:
        async with self._socket() as (reader, writer):
            body = await self._ask_caster(reader, writer)
            upload = None
            if self._address.position or self._position_source:
                upload = asyncio.create_task(ntrip.upload_position(writer, self._position))
            try:
                async for data in body:
                    yield data
            finally:
                if upload:
                    upload.cancel()

    async def _ask_caster(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> AsyncIterator[bytes]:
        """A caster of version 2 may hang up too, so one hang-up never settles the version."""
        address = dataclasses.replace(self._address, position=self._position())
        version = address.version or (1 if self._falls_back else 2)
        self._falls_back = False
        writer.write(ntrip.request(address, version))
        try:
            body = await ntrip.read_reply(reader, address)
        except ntrip.NotUnderstood:
            if version == 2:
                self._misunderstandings += 1
                self._falls_back = self._misunderstandings > 1 or not self._speaks_version_2
            raise
        except Refused as refusal:
            if version == 1 and self._misunderstandings == 1:  # it may be the version that is refused
                raise ConnectionError(str(refusal)) from None
            raise
        if version == 2:
            self._speaks_version_2, self._misunderstandings = True, 0
        return body


async def _serial(address: Address) -> AsyncGenerator[bytes, None]:
    try:
        port = serial.Serial(address.path, address.baud, timeout=_SERIAL_POLL_S)
    except ValueError as error:
        raise Refused(str(error)) from None
    except OSError as error:
        if error.errno == errno.EACCES:
            raise Refused("permission denied: join the device's group, often dialout") from None
        if "Could not configure port" in str(error):
            raise Refused("this is no serial port: give a file by its path alone") from None
        raise

    def read() -> bytes:
        return port.read(1) + port.read(port.in_waiting)

    with port:
        while True:
            if data := await in_thread(read):
                yield data


async def in_thread(call: Callable[[], _T]) -> _T:
    """Like `asyncio.to_thread`, but a call that blocks for ever does not keep the process from ending."""
    result: concurrent.futures.Future[_T] = concurrent.futures.Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(call())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)


def _tls_context(address: Address) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=address.ca_file)
    except OSError as error:
        raise InputError(f"{address}: the certificates in ca={address.ca_file}: {error.strerror}") from None


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}): name its authority with ?ca=FILE"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}): for a caster without it, write ntrip://"
    if error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "no answer"

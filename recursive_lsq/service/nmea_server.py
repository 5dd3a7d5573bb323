"""One stream's solutions as NMEA on a TCP port, for gpsd and chart plotters."""

import asyncio
import logging
from typing import Self, cast

from msgspec import UNSET

from recursive_lsq.errors import InputError
from recursive_lsq.formats.writers.nmea import sentences
from recursive_lsq.streams.messages.outputs import Solution

MAX_CLIENTS = 64
MAX_UNSENT_BYTES = 1 << 18  # about 600 epochs beyond what the system's own buffers hold

_log = logging.getLogger(__name__)


class NmeaServer:
    """An async context manager. Without `stream`, it follows the first stream that has a position.

    NMEA describes one receiver, so other streams are ignored. Port 0 takes a free one.
    """

    def __init__(self, port: int, host: str = "127.0.0.1", stream: str | None = None) -> None:
        self.host, self.port, self.stream = host, port, stream
        self._clients: set[asyncio.Transport] = set()

    @property
    def clients(self) -> int:
        return len(self._clients)

    async def __aenter__(self) -> Self:
        loop = asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(lambda: _Client(self._clients), self.host, self.port)
        except OSError as error:
            raise InputError(f"cannot serve NMEA on {self.host}:{self.port}: {error.strerror}") from None
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for client in list(self._clients):
            client.abort()

    def send(self, solution: Solution) -> None:
        """Never waits: a client that has stopped reading is disconnected. Call it from the loop's thread."""
        if self.stream is None and solution.lat_deg is not UNSET:
            self.stream = solution.stream
            _log.info("NMEA on port %d follows the stream %r", self.port, self.stream)
        if solution.stream != self.stream or solution.week is UNSET or not self._clients:
            return
        data = sentences(solution)
        for client in list(self._clients):
            if client.get_write_buffer_size() > MAX_UNSENT_BYTES:
                _log.warning(
                    "the NMEA client %s does not read: disconnected", client.get_extra_info("peername")
                )
                client.abort()
            if client.is_closing():
                self._clients.discard(client)
            else:
                client.write(data)


class _Client(asyncio.Protocol):
    """What a client sends is discarded: gpsd probes for a receiver's make."""

    def __init__(self, clients: set[asyncio.Transport]) -> None:
        self._clients = clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._clients) < MAX_CLIENTS:
            self._clients.add(self._transport)
        else:
            _log.warning("NMEA has its %d clients: refused another", MAX_CLIENTS)
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self._transport)

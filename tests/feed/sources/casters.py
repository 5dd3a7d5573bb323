"""Servers on loopback that play a receiver or an NTRIP caster."""

import asyncio
import contextlib

V2 = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\n"


@contextlib.asynccontextmanager
async def server(handle, tls=None):
    async def close_after(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            await handle(reader, writer)

    listener = await asyncio.start_server(close_after, "127.0.0.1", 0, ssl=tls)
    with contextlib.closing(listener):
        yield f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"


def caster(*replies, requests=None, tls=None):
    """Gives each connection the next reply; the last one serves all the rest."""
    replies, requests = list(replies), [] if requests is None else requests

    async def handle(reader, writer):
        requests.append((await reader.readuntil(b"\r\n\r\n")).decode())
        writer.write(replies.pop(0) if len(replies) > 1 else replies[0])
        await writer.drain()

    return server(handle, tls)

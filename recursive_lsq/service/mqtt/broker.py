"""A broker inside the process, for trials: MQTT 3.1.1 only, open to all, and it keeps nothing."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Iterator
from typing import Any

from amqtt.broker import Broker

from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.connection import BrokerAddress

_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_CONNECT_HEAD_BYTES = 12  # reach the protocol level, however long the packet's length is written
_VERSION_5 = b"MQTT\x05"
_REFUSED_VERSION = b"\x20\x02\x00\x01"  # CONNACK: unacceptable protocol version


class _Broker(Broker):  # type: ignore[misc]
    async def stream_connected(self, reader: Any, writer: asyncio.StreamWriter, listener_name: str) -> None:
        # amqtt misreads an MQTT 5 CONNECT and falls silent, where a client needs a refusal to fall back on.
        try:
            head = await reader.readexactly(_CONNECT_HEAD_BYTES)
            if _VERSION_5 in head:
                writer.write(_REFUSED_VERSION)
            else:
                reader._buffer[:0] = head
                await super().stream_connected(reader, writer, listener_name)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        # amqtt greets each new client with the retained messages of every other client's subscriptions.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@contextlib.asynccontextmanager
async def embedded_broker(port: int = 0, host: str = "127.0.0.1") -> AsyncIterator[str]:
    """Run a broker and yield its URL. Port 0 takes a free one."""
    port = check_port(host, port)
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": BrokerAddress("mqtt", host, port).endpoint}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    with _silenced("amqtt", "transitions"):
        broker = _Broker(settings)
        await broker.start()
        try:
            yield str(BrokerAddress("mqtt", _ANY_ADDRESS.get(host, host), port))
        finally:
            await broker.shutdown()


@contextlib.contextmanager
def _silenced(*names: str) -> Iterator[None]:
    """amqtt logs a traceback for every client that leaves without a goodbye. A caller's own level is kept."""
    loggers = [logger for logger in map(logging.getLogger, names) if logger.level == logging.NOTSET]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger in loggers:
            logger.setLevel(logging.NOTSET)


def check_port(host: str, port: int) -> int:
    """The port, or a free one for 0. Raises InputError if it is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(
            f"the embedded broker cannot listen on {host}:{port}: {error.strerror}. If a broker runs there,"
            f" use it with --broker mqtt://{host}:{port}; or choose another --embedded-port"
        ) from None

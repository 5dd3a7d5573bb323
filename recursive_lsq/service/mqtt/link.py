"""One connection to the broker, on which the service decides when a message is acknowledged.

aiomqtt's public interface hides the DUP flag, the session-present flag and manual acknowledgement, and
spends a task on every message. So this subclass takes over the callbacks of the paho client beneath it. All
use of their private names is in this file.
"""

import asyncio
import logging
import socket
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
import paho.mqtt.client as paho
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from recursive_lsq.service.engine.intake import Delivery

log = logging.getLogger(__name__)

WINDOW = 128  # outputs in flight, unless the broker allows fewer
_CORK: int = getattr(socket, "TCP_CORK", 0)  # these two are Linux's
_QUICK_ACK: int = getattr(socket, "TCP_QUICKACK", 0)
_DUP, _QOS_1, _RETAIN = 0x08, 0x02, 0x01  # flags of a PUBLISH
_UNSUPPORTED_VERSION = 0x84
_NO_ANSWER = "Operation timed out"  # what aiomqtt says when no CONNACK comes
_PACKET_OVERHEAD = 16  # bytes of a PUBLISH besides its topic and payload, at most


class VersionRefused(aiomqtt.MqttError):
    """The broker said that it lacks this version of MQTT, or hung up or fell silent, as some do."""


class BrokerLink(aiomqtt.Client):
    """`on_session` is told whether the broker kept our session, before any message.

    `on_delivery` returns whether to acknowledge. `on_acknowledged` gets the identifier that `send` returned,
    and the broker's reason if it refused the message.
    """

    def __init__(
        self,
        on_session: Callable[[bool], None],
        on_delivery: Callable[[Delivery], bool],
        on_acknowledged: Callable[[int, str | None], None],
        **options: Any,
    ) -> None:
        super().__init__(max_inflight_messages=0, **options)
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._handle_slowly = self._client._packet_handle
        self._client._packet_handle = self._handle_packet  # type: ignore[method-assign]
        self._on_session, self._on_delivery, self._on_acknowledged = on_session, on_delivery, on_acknowledged
        self._ended = asyncio.Event()
        self._tcp: socket.socket | None = None
        self._no_properties = b"\0" if options["protocol"] == aiomqtt.ProtocolVersion.V5 else b""
        self._packets = 0
        self._prodding = False
        self._max_packet_bytes = 1 << 28
        self.window = WINDOW

    async def __aenter__(self) -> "BrokerLink":
        try:
            await super().__aenter__()
        except BaseException as error:
            self.drop()
            refused = isinstance(error, MqttConnectError) and error.rc == _UNSUPPORTED_VERSION
            if refused or str(error) == _NO_ANSWER:
                raise VersionRefused(str(error)) from None
            raise
        self._disconnected.add_done_callback(self._on_end)
        return self

    async def __aexit__(self, *details: Any) -> None:
        try:
            if not self._ended.is_set():
                await super().__aexit__(*details)
        finally:
            self.drop()

    async def ended(self) -> None:
        await self._ended.wait()

    def drop(self) -> None:
        """Close the socket without a goodbye."""
        self._ended.set()
        self._client._sock_close()

    def drop_on_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self.drop()

    def send(self, topic: str, payload: bytes, retain: bool) -> int:
        """Queue a message without waiting, and return its packet identifier."""
        if len(topic.encode()) + len(payload) + _PACKET_OVERHEAD <= self._max_packet_bytes:
            return self._client.publish(topic, payload, 1, retain).mid
        # The broker would hang up, on this connection and on every later one.
        packet_id = self._client._mid_generate()
        self._loop.call_soon(self._refuse_large, packet_id)
        return packet_id

    def exchange(self, duration_s: float) -> None:
        """Write what is queued and read what has arrived; the event loop reads but a packet a turn."""
        deadline, before = time.perf_counter() + duration_s, -1
        try:
            self._write()
            while before != self._packets and time.perf_counter() < deadline:
                before = self._packets
                self._client.loop_read()
            # TLS and websockets may hold decoded bytes, for which the socket will not wake the loop.
            while getattr(self._client.socket(), "pending", int)():
                self._client.loop_read()
        except OSError:
            self.drop()

    def _write(self) -> None:
        """paho sends packet by packet; corked, they leave together and wake the broker once."""
        corking = _CORK and len(self._client._out_packet) > 1
        if corking:
            self._set_option(_CORK, 1)
        self._client.loop_write()
        if corking:
            self._set_option(_CORK, 0)

    def _prod(self) -> None:
        """We send nothing in answer to a PUBACK. A broker with Nagle's algorithm on, as Mosquitto is by
        default, would hold the next message for the 40 ms that the system waits before it acknowledges."""
        self._prodding = False
        self._set_option(_QUICK_ACK, 1)

    def _set_option(self, option: int, value: int) -> None:
        if self._tcp is not None and self._tcp.fileno() >= 0:
            self._tcp.setsockopt(socket.IPPROTO_TCP, option, value)

    def _refuse_large(self, packet_id: int) -> None:
        if not self._ended.is_set():
            self._on_acknowledged(packet_id, f"larger than its limit of {self._max_packet_bytes} bytes")

    def _on_end(self, future: asyncio.Future[None]) -> None:
        if not future.cancelled() and (error := future.exception()):
            log.debug("the connection ended: %r", error)
        self._ended.set()

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        self._tcp = getattr(sock, "_socket", sock)  # beneath a websocket, on which aiomqtt sets no options
        self._set_option(socket.TCP_NODELAY, 1)
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        # aiomqtt registers a turn later, by when the socket may be closed and its number in use again.
        descriptor = sock.fileno()

        def register() -> None:
            if sock is client.socket() and client.want_write():
                self._loop.add_writer(descriptor, self.exchange, 0.0)

        self._loop.call_soon_threadsafe(register)

    def _on_connect(
        self,
        client: paho.Client,
        userdata: Any,
        flags: paho.ConnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        if not reason_code.is_failure and not self._connected.done():
            self.window = min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW))
            self._max_packet_bytes = getattr(properties, "MaximumPacketSize", self._max_packet_bytes)
            self._on_session(flags.session_present)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, *arguments: Any) -> None:
        self._ended.set()
        if not self._connected.done():
            self._connected.set_exception(VersionRefused("the broker hung up before it accepted us"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments)
        # aiomqtt would let these wait for their timeout.
        for pending in self._pending_subscribes.values():
            if not pending.done():
                pending.set_exception(aiomqtt.MqttError("the connection was lost"))

    def _handle_packet(self) -> MQTTErrorCode:
        """The two packets of every epoch, when they have no properties: paho spends a third of the
        service's own time on building empty ones."""
        header, body = self._client._in_packet["command"], self._client._in_packet["packet"]
        if header == paho.PUBACK and len(body) == 2:
            packet_id = int.from_bytes(body)
            if self._client._out_messages.pop(packet_id, None):
                self._acknowledged(packet_id, None)
            return paho.MQTT_ERR_SUCCESS
        if header & ~(_DUP | _RETAIN) == paho.PUBLISH | _QOS_1:
            topic_end = 2 + int.from_bytes(body[:2])
            start = topic_end + 2 + len(self._no_properties)
            if len(body) >= start and body[topic_end + 2 : start] == self._no_properties:
                packet_id = int.from_bytes(body[topic_end : topic_end + 2])
                topic, payload = body[2:topic_end].decode(errors="replace"), bytes(body[start:])
                self._deliver(
                    Delivery(topic, payload, packet_id, bool(header & _DUP), bool(header & _RETAIN))
                )
                return paho.MQTT_ERR_SUCCESS
        return self._handle_slowly()

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        topic = message._topic.decode(errors="replace")
        packet_id = message.mid if message.qos else 0
        self._deliver(Delivery(topic, bytes(message.payload), packet_id, message.dup, message.retain))

    def _on_publish(
        self, client: paho.Client, userdata: Any, mid: int, reason_code: ReasonCode, properties: Properties
    ) -> None:
        self._acknowledged(mid, str(reason_code) if reason_code.is_failure else None)

    def _deliver(self, delivery: Delivery) -> None:
        self._packets += 1
        if self._on_delivery(delivery) and delivery.packet_id:
            self._client.ack(delivery.packet_id, 1)

    def _acknowledged(self, packet_id: int, refusal: str | None) -> None:
        self._packets += 1
        if _QUICK_ACK and not self._prodding:
            self._prodding = True
            self._loop.call_soon(self._prod)
        self._on_acknowledged(packet_id, refusal)

"""One connection to the broker, on which the client decides when a message is acknowledged.

aiomqtt's public interface hides the DUP flag, the session-present flag and manual acknowledgement, and
spends a task on every message. So this subclass takes over the callbacks of the paho client beneath it. All
use of their private names is in this file.
"""

import asyncio
import contextlib
import logging
import socket
import time
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import AsyncIterator, Callable
from typing import Any, Literal, NamedTuple, cast

import aiomqtt
import msgspec
import paho.mqtt.client as paho
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.connection import client_options
from recursive_lsq.service.mqtt.deliveries import Delivery
from recursive_lsq.service.mqtt.limits import BrokerLimits, Publication
from recursive_lsq.streams.service_config import ServiceConfig

log = logging.getLogger(__name__)

WINDOW = 128  # outputs in flight, unless the broker allows fewer
_CORK: int = getattr(socket, "TCP_CORK", 0)  # these two are Linux's
_QUICK_ACK: int = getattr(socket, "TCP_QUICKACK", 0)
_DUP, _QOS_1, _RETAIN = 0x08, 0x02, 0x01  # flags of a PUBLISH
_UNSUPPORTED_VERSION, _UNSUPPORTED_RETAIN = 0x84, 0x9A
_NO_ANSWER = "Operation timed out"  # what aiomqtt says when no CONNACK comes


class VersionRefused(aiomqtt.MqttError):
    """The broker said that it lacks this version of MQTT, or hung up or fell silent, as some do."""


class RetainRefused(VersionRefused):
    """The broker has no retained messages, so it refuses a retained last will."""


class LinkHandlers(NamedTuple):
    """`on_session` is told whether the broker kept our session, before any message.

    `on_delivery` returns whether to acknowledge. `on_acknowledged` gets the identifier that `send` returned,
    the message, and the reason if the broker refused it or we gave up on it.
    """

    on_session: Callable[[bool], None]
    on_delivery: Callable[[Delivery], bool]
    on_acknowledged: Callable[[int, Publication, str | None], None]


class BrokerLink(aiomqtt.Client):
    def __init__(self, handlers: LinkHandlers, limits: BrokerLimits, **options: Any) -> None:
        super().__init__(max_inflight_messages=0, **options)
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._handle_slowly = self._client._packet_handle
        self._client._packet_handle = self._handle_packet  # type: ignore[method-assign]
        self._on_session, self._on_delivery, self._on_acknowledged = handlers
        self._ended = asyncio.Event()
        self._tcp: socket.socket | None = None
        self._no_properties = b"\0" if options["protocol"] == aiomqtt.ProtocolVersion.V5 else b""
        self._packets = 0
        self._prodding = False
        self._limits = limits
        self._in_flight: dict[int, Publication] = {}
        self._sent_at = 0.0
        self._subscribed = False
        self._window = WINDOW
        self._keepalive_s = options["keepalive"]
        limits.forget_if_old()
        self.max_packet_bytes = limits.max_packet_bytes
        self.retains = True
        self.version: Literal["5", "3.1.1"] = "5" if self._no_properties else "3.1.1"

    @property
    def window(self) -> int:
        """How many messages may be in flight. A suspect goes alone, once the link is seen to work."""
        return int(self._subscribed) if self._limits.suspects else self._window

    async def __aenter__(self) -> "BrokerLink":
        try:
            await super().__aenter__()
        except BaseException as error:
            self.drop()
            code = error.rc if isinstance(error, MqttConnectError) else None
            if code == _UNSUPPORTED_RETAIN:
                raise RetainRefused(str(error)) from None
            if code == _UNSUPPORTED_VERSION or str(error) == _NO_ANSWER:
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
            # A link that fell silent was not ended by any message.
            if self._in_flight and time.monotonic() - self._sent_at < self._keepalive_s:
                self._limits.note_hang_up(list(self._in_flight.values()))

    async def watch(self, filters: list[tuple[str, int]]) -> list[int]:
        """Subscribe to each filter at its QoS, and return the broker's codes."""
        codes = [cast(ReasonCode, code).value for code in await self.subscribe(filters)]
        self._subscribed = True
        return codes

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
        message = Publication(topic, payload, retain)
        if retain and not (self.retains and self._limits.may_retain(message)):
            message = Publication(topic, payload, False)
        if message.packet_bytes > self.max_packet_bytes:
            return self._give_up(message, f"larger than its limit of {self.max_packet_bytes} bytes")
        if self._limits.is_hopeless(message):
            return self._give_up(message, "it hangs up whenever this is sent")
        packet_id = self._client.publish(topic, payload, 1, message.retain).mid
        self._in_flight[packet_id], self._sent_at = message, time.monotonic()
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

    def _give_up(self, message: Publication, cause: str) -> int:
        """The broker would hang up, on this connection and on every later one."""
        packet_id = self._client._mid_generate()

        def refuse() -> None:
            if not self._ended.is_set():
                self._limits.note_answer(message, accepted=False)
                self._on_acknowledged(packet_id, message, cause)

        self._loop.call_soon(refuse)
        return packet_id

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
            self._window = min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW))
            self.max_packet_bytes = getattr(properties, "MaximumPacketSize", self.max_packet_bytes)
            self.retains = bool(getattr(properties, "RetainAvailable", True))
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
        if message := self._in_flight.pop(packet_id, None):
            self._limits.note_answer(message, accepted=not refusal)
            self._on_acknowledged(packet_id, message, refusal)


@contextlib.asynccontextmanager
async def open_link(
    url: str | None,
    config: ServiceConfig,
    handlers: LinkHandlers,
    limits: BrokerLimits,
    will: Publication | None = None,
    **options: Any,
) -> AsyncIterator[BrokerLink]:
    """Connect with the best that the broker has: MQTT 5 before 3.1.1, a retained will before a plain one."""
    check_event_loop()
    versions: list[Literal["5", "3.1.1"]]
    versions = ["5", "3.1.1"] if config.mqtt_version == "auto" else [config.mqtt_version]
    attempts = [(version, True) for version in versions]
    async with contextlib.AsyncExitStack() as stack:
        while True:
            version, retain = attempts.pop(0)
            settings = client_options(url, msgspec.structs.replace(config, mqtt_version=version), **options)
            if will:
                settings["will"] = aiomqtt.Will(will.topic, will.payload, 1, retain)
            try:
                link = await stack.enter_async_context(BrokerLink(handlers, limits, **settings))
                break
            except VersionRefused as error:
                # Under MQTT 3.1.1 a broker can only hang up on a retained will.
                if will and retain and (isinstance(error, RetainRefused) or version == "3.1.1"):
                    attempts.insert(0, (version, False))
                if not attempts:
                    raise
        yield link


def check_event_loop() -> None:
    """The MQTT client needs a loop that can watch a socket, which Windows's default one cannot."""
    if isinstance(asyncio.get_running_loop(), BaseProactorEventLoop):
        raise InputError(
            "MQTT cannot run on a proactor event loop: use"
            " asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)"
        )

"""The service's session with the broker, kept up over any number of connections."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.service.engine.engine import Engine
from recursive_lsq.service.engine.intake import Intake
from recursive_lsq.service.engine.notices import Notices, Troubles
from recursive_lsq.service.mqtt.connection import DEFAULT_BROKER, BrokerAddress, backoff, mqtt_client
from recursive_lsq.service.mqtt.deliveries import Delivery
from recursive_lsq.service.mqtt.limits import BrokerLimits, Publication
from recursive_lsq.service.mqtt.link import BrokerLink, LinkHandlers, open_link
from recursive_lsq.service.mqtt.outbox import Outgoing
from recursive_lsq.service.mqtt.presence import Presence
from recursive_lsq.service.mqtt.status import Counters
from recursive_lsq.service.mqtt.topics import SERVICE, Topics
from recursive_lsq.service.persistence.state_folder import Identity

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 2.0  # between attempts: a broker's queue for an absent client is short
STABLE_S = 5.0  # a connection that lasted so long resets the back-off
GOODBYE_S = 3.0
TEMPORARY_EXPIRY_S = 3600
_SUBSCRIPTION_REFUSED = 0x80


class Session:
    """`wake` is called when there may be something to apply or to send."""

    def __init__(
        self,
        identity: Identity,
        engine: Engine,
        intake: Intake,
        presence: Presence,
        notices: Notices,
        troubles: Troubles,
        counters: Counters,
        wake: Callable[[], None],
    ) -> None:
        self._identity, self._engine, self._intake, self._presence = identity, engine, intake, presence
        self._troubles, self._counters, self._wake = troubles, counters, wake
        self._notices, self._config = notices, engine.config
        self._limits = BrokerLimits()
        self._topics = Topics(self._config.prefix)
        self._address = BrokerAddress.parse(self._config.broker or DEFAULT_BROKER)
        self._version = self._config.mqtt_version  # of the last connection
        self._leaving = False
        self.link: BrokerLink | None = None
        self.online = asyncio.Event()  # subscribed, and saying so
        self.connected_at = 0.0

    async def run(self, prepared: asyncio.Event) -> None:
        """Connect, and again whenever the connection is lost. Subscribing waits for `prepared`.

        Connecting does not: a resumed session's messages are safer in the journal than in the broker.
        """
        waits = backoff(longest_s=LONGEST_WAIT_S)
        while True:
            started = time.monotonic()
            try:
                await self._connect(prepared)
                cause = "the connection was lost"
            except (aiomqtt.MqttError, InputError, OSError) as error:
                cause = str(error)
            if self._leaving:
                return
            self._troubles.begin(
                "broker", f"no broker at {self._address}: {cause}; retrying", logging.WARNING
            )
            if time.monotonic() - started > STABLE_S:
                waits = backoff(longest_s=LONGEST_WAIT_S)
            await asyncio.sleep(next(waits))

    def exchange(self, duration_s: float) -> None:
        """Send what the outbox and the broker's window allow, and read what has arrived."""
        if self.link:
            self._engine.outbox.send(self._send, self.link.window)
            self.link.exchange(duration_s)

    def announce(self) -> None:
        """Publish the status, unless the outbox is stuck."""
        if self.online.is_set() and not self._leaving and not self._engine.outbox.overfull:
            self._put_status(self._presence.status("online", self._counters))
            for service_id in self._presence.superseded():
                self._engine.outbox.put(Outgoing(SERVICE, f"{service_id}/status", b""))

    def say_goodbye(self) -> None:
        self._leaving = True
        self._put_status(self._presence.status("offline", self._counters, stopped=True))

    async def discard(self) -> None:
        """Have the broker drop the session, which it would otherwise fill for a client that never returns."""
        config = msgspec.structs.replace(self._config, mqtt_version=self._version)
        with contextlib.suppress(aiomqtt.MqttError, InputError, TimeoutError):
            async with asyncio.timeout(GOODBYE_S), mqtt_client(None, config, **self._options()):
                pass

    async def _connect(self, prepared: asyncio.Event) -> None:
        will = Publication(self._status_topic, self._presence.status("offline", Counters()), True)
        handlers = LinkHandlers(self._on_session, self._on_delivery, self._on_acknowledged)
        options = self._options() | {"persistent": True}
        async with open_link(None, self._config, handlers, self._limits, will, **options) as link:
            self._version = link.version
            self.link, self.connected_at = link, time.monotonic()
            self._counters.connections += 1
            self._troubles.end("publish")
            subscribing = asyncio.create_task(self._subscribe(link, prepared))
            subscribing.add_done_callback(link.drop_on_failure)
            try:
                self._wake()
                await link.ended()
                if subscribing.done():
                    subscribing.result()
            finally:
                subscribing.cancel()
                self.link = None
                self.online.clear()
                self._engine.outbox.connection_lost()

    async def _subscribe(self, link: BrokerLink, prepared: asyncio.Event) -> None:
        await prepared.wait()
        wanted = self._intake.subscriptions()
        stale = [topic for topic in self._identity.subscriptions if topic not in wanted]
        self._remember([*wanted, *stale])
        # Statuses come at QoS 0, so that the broker does not queue them while we are away.
        topics = [*((topic, 1) for topic in wanted), (self._topics.status("+"), 0)]
        for (topic, qos), granted in zip(topics, await link.watch(topics), strict=True):
            if granted >= _SUBSCRIPTION_REFUSED and self._intake.is_vital(topic):
                raise aiomqtt.MqttError(f"it refused the subscription to {topic}: check its ACL")
            if granted != qos:
                log.warning("the broker did not grant %s at QoS %d (code %d)", topic, qos, granted)
        if stale:
            await link.unsubscribe(stale)
            self._remember(wanted)
        self._troubles.end("broker")
        self.online.set()
        self.announce()
        served = ", ".join(self._config.streams)
        log.info(
            "online at %s (MQTT %s) as %s, serving %s",
            self._address,
            self._version,
            self._identity.id,
            served,
        )

    def _remember(self, subscriptions: list[str]) -> None:
        self._identity.subscriptions = subscriptions
        if self._engine.folder:
            self._engine.folder.save_identity(self._identity)

    @property
    def _status_topic(self) -> str:
        return self._topics.status(self._identity.id)

    def _options(self) -> dict[str, Any]:
        expiry = {"expiry_s": TEMPORARY_EXPIRY_S} if self._presence.temporary else {}
        return {"identifier": f"recursive-lsq-{self._identity.id}", **expiry}

    def _put_status(self, status: bytes) -> None:
        self._engine.outbox.put(Outgoing(SERVICE, f"{self._identity.id}/status", status))
        self._wake()

    def _send(self, item: Outgoing) -> int:
        assert self.link
        retain = item.leaf == "state" or item.leaf.endswith("/status")
        return self.link.send(f"{self._topics.prefix}/{item.stream}/{item.leaf}", item.payload, retain)

    def _on_session(self, resumed: bool) -> None:
        self._intake.resume()
        if resumed:
            return
        if self._identity.subscriptions:
            log.warning("the broker has lost our session: what was published in the meantime is missed")
        with contextlib.suppress(OSError):  # the next message will report it
            self._engine.forget_deliveries()

    def _on_delivery(self, delivery: Delivery) -> bool:
        if delivery.topic.endswith("/status") and delivery.topic.startswith(
            f"{self._topics.prefix}/{SERVICE}/"
        ):
            self._presence.hear(delivery)
            return not self._intake.paused
        self._wake()
        return self._intake.receive(delivery)

    def _on_acknowledged(self, packet_id: int, message: Publication, refusal: str | None) -> None:
        self._engine.outbox.acknowledge(packet_id)
        if not refusal:
            self._counters.published += 1
        elif message.payload:  # else it was to clear another's status, which an access list may forbid
            self._report_refusal(message, refusal)
        if self._engine.outbox.waiting or self._engine.busy:
            self._wake()

    def _report_refusal(self, message: Publication, refusal: str) -> None:
        self._counters.unpublished += 1
        self._troubles.begin("publish", f"the broker refuses some of our messages: {refusal}")
        stream, leaf = self._topics.split(message.topic) or (SERVICE, "")
        if not leaf.endswith("events"):  # the report could be refused in its turn
            cause = f"the broker refuses {len(message.payload)} bytes on {message.topic}: {refusal}"
            self._notices.add(stream, "unpublished", cause)

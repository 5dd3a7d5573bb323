"""Publishing in order at QoS 1, through broker restarts, and no faster than the service solves."""

import asyncio
import contextlib
import math
from collections.abc import Callable

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from recursive_lsq.errors import InputError
from recursive_lsq.feed.lead import Lead, Sent
from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.service.mqtt.connection import DEFAULT_BROKER, BrokerAddress, backoff, mqtt_client
from recursive_lsq.service.mqtt.topics import Topics, check_stream_name
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.service_config import ServiceConfig
from recursive_lsq.streams.shared_orbits import SharedOrbits

WINDOW = 20  # messages in flight, which every broker allows
PATIENCE_S = 60.0  # with a service that is known to be there, and may be busy or restarting
BRIEF_S = 2.0  # for the answer of one that may not exist, or for its last ones
_REFUSED_LOGIN = (0x86, 0x87)  # bad user name or password; not authorised


class Publisher:
    """`run` keeps the connection, beside whatever calls `send` and then `finish`.

    If the first connection has not come about after `give_up_s`, `run` raises InputError.
    """

    def __init__(
        self,
        stream: str,
        broker: str | None,
        config: ServiceConfig,
        report: Callable[[str], None],
        give_up_s: float = math.inf,
    ) -> None:
        self._stream, self._topics = check_stream_name(stream), Topics(config.prefix)
        self._url, self._config = broker or config.broker or DEFAULT_BROKER, config
        self.broker = BrokerAddress.parse(self._url)
        self._report, self._give_up_s = report, give_up_s
        self._lead = Lead(stream)
        self._orbits: SharedOrbits | None = SharedOrbits()
        self._unacknowledged: dict[int, Sent] = {}
        self._outbox: asyncio.Queue[Sent] = asyncio.Queue()
        self._changed = asyncio.Event()
        self._turn = asyncio.Lock()
        self._connected = False
        self._connections = 0
        self._silent_at: int | None = None  # the count of answers when we gave up waiting for more
        self.messages = self.epochs = 0
        self.finished = False

    @property
    def unacknowledged(self) -> int:
        return len(self._unacknowledged)

    @property
    def answered(self) -> bool:
        return self._lead.answers > 0

    @property
    def _has_service(self) -> bool:
        return (self._lead.saw_service or self.answered) and self._silent_at != self._lead.answers

    async def send(self, outgoing: OutgoingMessage) -> None:
        async with self._turn:
            if self._lead.began_afresh and self._orbits is not None:
                self._lead.began_afresh = False
                self._report(f"the service began {self._stream} in mid-feed, without the epochs sent before")
                if orbits := self._orbits.message():
                    await self._send(OutgoingMessage.of(orbits))
            await self._send(outgoing)
            if isinstance(outgoing.message, Command):
                self._orbits = None  # from here on, a fresh start may be intended
            elif isinstance(outgoing.message, EphemerisMessage) and self._orbits is not None:
                self._orbits.add(outgoing.message)

    async def finish(self) -> None:
        """Wait for the broker to acknowledge everything, and for a service that is answering to catch up."""
        lead, connections = self._lead, None
        while connections != self._connections:
            await self.acknowledged()
            connections = self._connections
            if self._has_service:
                await self._answers_until(lambda: not lead.expects_answer, BRIEF_S)
                # The broker may have gone down with the last ones.
                await self._until(lambda: self._connected or not lead.expects_answer, PATIENCE_S)
        self.finished = True

    async def acknowledged(self) -> None:
        await self._until(lambda: not self._unacknowledged)

    async def _send(self, outgoing: OutgoingMessage) -> None:
        sent = Sent(self.messages, outgoing)
        # What must not arrive twice goes alone, so that a lost connection leaves only one in doubt.
        window = WINDOW if sent.is_repeatable else 1
        await self._keep_lead()
        await self._until(lambda: self._connected and len(self._unacknowledged) < window)
        self.messages += 1
        self.epochs += sent.is_epoch
        self._unacknowledged[sent.serial] = sent
        self._lead.add(sent)
        self._outbox.put_nowait(sent)

    async def _keep_lead(self) -> None:
        lead = self._lead
        while self._silent_at != lead.answers and lead.is_full:
            await self._until(lambda: self._connected)
            before = self._connections, self._has_service
            patience_s = PATIENCE_S if self._has_service else BRIEF_S
            moved = await self._answers_until(lambda: not (lead.is_full and self._connected), patience_s)
            if not moved and before == (self._connections, self._has_service):
                self._silent_at = lead.answers
                self._report(f"no service is answering for {self._stream}: going on without waiting for one")

    async def _answers_until(self, condition: Callable[[], bool], patience_s: float) -> bool:
        """Wait for the condition, unless no answer comes for `patience_s`."""
        answers = None
        while not condition() and answers != self._lead.answers:
            answers = self._lead.answers
            await self._until(lambda: condition() or self._lead.answers != answers, patience_s)  # noqa: B023
        return condition()

    async def _until(self, condition: Callable[[], bool], timeout_s: float | None = None) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()
        return condition()

    async def run(self) -> None:
        clock = asyncio.get_running_loop().time
        deadline, waits, reported = clock() + self._give_up_s, backoff(), None
        while True:
            connections = self._connections
            try:
                await self._connection(broker_was_away=reported is not None)
            except aiomqtt.MqttError as error:
                if not self._connections:
                    self._check_first_attempt(error, overdue=clock() > deadline)
                if reported != self._connections:
                    reported = self._connections
                    self._report(f"no connection to the broker at {self.broker} ({error}); trying again")
            self._connected = False
            self._changed.set()
            waits = backoff() if self._connections > connections else waits
            await asyncio.sleep(next(waits))

    def _check_first_attempt(self, error: aiomqtt.MqttError, overdue: bool) -> None:
        if isinstance(error, MqttConnectError) and error.rc in _REFUSED_LOGIN:
            raise InputError(f"the broker at {self.broker} refuses us ({error}): check the user and password")
        if overdue:
            raise InputError(
                f"no connection to the broker at {self.broker} ({error}): start `recursive-lsq serve`, "
                "or name another with --broker"
            )

    async def _connection(self, broker_was_away: bool) -> None:
        topics, stream = self._topics, self._stream
        async with mqtt_client(self._url, self._config) as client:
            client.pending_calls_threshold = 1 << 16
            self._lead.forget_services()
            # QoS 0 will do: any later solution makes up for a lost one.
            watched = topics.status("+"), topics.state(stream), topics.events(stream)
            await client.subscribe([(topic, 0) for topic in watched])
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._listen(client))
                    if broker_was_away:  # so was the service, which gets a moment to subscribe
                        await self._until(lambda: self._lead.service_online, BRIEF_S)
                    await self._resume()
                    while True:
                        # Tasks start in the order of their making, so the messages stay in order.
                        tasks.create_task(self._publish(client, await self._outbox.get()))
            except* aiomqtt.MqttError as errors:
                raise errors.exceptions[0] from None

    async def _resume(self) -> None:
        """Queue what the broker has not acknowledged and, before it, what it may have lost since."""
        lead, again = self._lead, dict(self._unacknowledged)
        if self._connections:
            self._report(f"connected again to {self.broker}")
        if self._has_service and self.messages:
            await self._until(lambda: lead.service_online or not lead.saw_service, PATIENCE_S)
            await self._answers_until(lambda: not lead.expects_answer, BRIEF_S)
            # What cannot be repeated is in doubt only if it is both unacknowledged and unanswered.
            again = {s.serial: s for s in lead.unanswered if s.is_repeatable or s.serial in again} | {
                serial: sent for serial, sent in again.items() if sent.is_repeatable
            }
        self._unacknowledged, self._outbox = again, asyncio.Queue()
        for serial in sorted(again):
            self._outbox.put_nowait(again[serial])
        self._connections += 1
        self._connected = True
        self._changed.set()

    async def _publish(self, client: aiomqtt.Client, sent: Sent) -> None:
        topic = sent.outgoing.topic(self._topics, self._stream)
        # No time limit: the keep-alive finds a dead link.
        await client.publish(topic, sent.outgoing.payload, 1, timeout=math.inf)
        del self._unacknowledged[sent.serial]
        self._changed.set()

    async def _listen(self, client: aiomqtt.Client) -> None:
        state, events = self._topics.state(self._stream), self._topics.events(self._stream)
        async for message in client.messages:
            if message.topic.value == state:
                self._lead.hear_state(message.payload, message.retain)
            elif message.topic.value == events:
                self._lead.hear_event(message.payload)
            else:
                self._lead.hear_status(message.topic.value, message.payload)
            self._changed.set()

"""Publishing in order at QoS 1, through broker restarts, and no faster than the service solves."""

import asyncio
import contextlib
import math
from collections import Counter, deque
from collections.abc import Callable

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from recursive_lsq.errors import InputError
from recursive_lsq.feed.lead import Lead, Sent
from recursive_lsq.feed.outcome import FeedOutcome
from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.feed.splitting import USUAL_LIMIT_BYTES, split
from recursive_lsq.service.mqtt.connection import DEFAULT_BROKER, BrokerAddress, backoff
from recursive_lsq.service.mqtt.deliveries import Delivery
from recursive_lsq.service.mqtt.limits import BrokerLimits, Publication
from recursive_lsq.service.mqtt.link import BrokerLink, LinkHandlers, open_link
from recursive_lsq.service.mqtt.status import STATUS_INTERVAL_S
from recursive_lsq.service.mqtt.topics import CORRECTIONS, Topics, check_stream_name
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.service_config import ServiceConfig
from recursive_lsq.streams.shared_orbits import SharedOrbits

WINDOW = 20  # messages in flight, which every broker allows
PATIENCE_S = 60.0  # with a service that is known to be there, and may be busy or restarting
BRIEF_S = 2.0  # for the answer of one that may not exist, or for its last ones
FIRST_ANSWER_S = 15.0  # for one that says it is online, and has yet to answer
HOPELESS_MESSAGES = 50  # refused by the broker, with none accepted: not even a live source goes on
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
        self._stream = stream if stream == CORRECTIONS else check_stream_name(stream)
        self._topics = Topics(config.prefix)
        self._url, self._config = broker or config.broker or DEFAULT_BROKER, config
        self.broker = BrokerAddress.parse(self._url)
        self._report, self._give_up_s = report, give_up_s
        self.outcome = FeedOutcome()
        self._lead = Lead(stream, self.outcome)
        self._orbits: SharedOrbits | None = SharedOrbits()
        self._unacknowledged: dict[int, Sent] = {}
        self._limits = BrokerLimits()
        self._link: BrokerLink | None = None
        self._waiting: deque[tuple[Sent, OutgoingMessage]] = deque()  # each message's parts, to be published
        self._in_flight: dict[int, Sent] = {}  # by packet identifier
        self._parts_left: Counter[int] = Counter()  # by serial
        self._refusals: set[str] = set()  # the causes that have been reported
        self._changed = asyncio.Event()
        self._turn = asyncio.Lock()
        self._connected = False
        self._connections = 0
        self._silent_at: int | None = None  # the count of answers when we gave up waiting for more
        self.finished = False

    @property
    def messages(self) -> int:
        return self.outcome.messages

    def position(self) -> tuple[float, float, float] | None:
        """Degrees north and east and the height of the stream's latest solution, if it has had one."""
        return self._lead.position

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
            if self.outcome.unpublished >= HOPELESS_MESSAGES and not self.outcome.accepted:
                self.outcome.check()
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
            await self._first_answer()
            if self._has_service:
                await self._answers_until(lambda: not lead.expects_answer, BRIEF_S)
                # The broker may have gone down with the last ones.
                await self._until(lambda: self._connected or not lead.expects_answer, PATIENCE_S)
        outcome = self.outcome
        if outcome.answers > outcome.solved:  # a retained solution may have passed for the last answer
            await self._answers_until(lambda: outcome.answers >= outcome.epochs, BRIEF_S)
        self.finished = True

    async def _first_answer(self) -> None:
        """Without one, input that the stream refuses would pass for delivered."""
        if self.outcome.epochs == self.outcome.unpublished_epochs or self._silent_at is not None:
            return
        # A service's status shows at once only where the broker retains messages.
        retains = self._link is None or self._link.retains
        patience_s = BRIEF_S if retains else BRIEF_S + STATUS_INTERVAL_S
        if await self._until(lambda: self.answered or self._lead.service_online, patience_s):
            await self._until(lambda: self.answered, FIRST_ANSWER_S)

    async def acknowledged(self) -> None:
        await self._until(lambda: not self._unacknowledged)

    async def _send(self, outgoing: OutgoingMessage) -> None:
        sent = Sent(self.messages, outgoing)
        # What must not arrive twice goes alone, so that a lost connection leaves only one in doubt.
        window = WINDOW if sent.is_repeatable else 1
        await self._keep_lead()
        await self._until(lambda: self._connected and len(self._unacknowledged) < window)
        self.outcome.messages += 1
        self.outcome.epochs += sent.is_epoch
        self._unacknowledged[sent.serial] = sent
        self._lead.add(sent)
        self._queue(sent)
        self._publish_waiting()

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
        handlers = LinkHandlers(lambda _: None, self._on_delivery, self._on_acknowledged)
        self._lead.forget_services()
        async with open_link(self._url, self._config, handlers, self._limits) as link:
            # QoS 0 will do: any later solution makes up for a lost one.
            await link.watch(
                [(t, 0) for t in (topics.status("+"), topics.state(stream), topics.events(stream))]
            )
            resuming = asyncio.create_task(self._resume(link, broker_was_away))
            resuming.add_done_callback(link.drop_on_failure)
            try:
                await link.ended()
                if resuming.done():
                    resuming.result()
            finally:
                resuming.cancel()
                self._link = None
        raise aiomqtt.MqttError("the connection was lost")

    async def _resume(self, link: BrokerLink, broker_was_away: bool) -> None:
        """Queue what the broker has not acknowledged and, before it, what it may have lost since."""
        lead, again = self._lead, dict(self._unacknowledged)
        if broker_was_away:  # so was the service, which gets a moment to subscribe
            await self._until(lambda: lead.service_online, BRIEF_S)
        if self._connections:
            self._report(f"connected again to {self.broker}")
        if self._has_service and self.messages:
            await self._until(lambda: lead.service_online or not lead.saw_service, PATIENCE_S)
            await self._answers_until(lambda: not lead.expects_answer, BRIEF_S)
            # What cannot be repeated is in doubt only if it is both unacknowledged and unanswered.
            again = {s.serial: s for s in lead.unanswered if s.is_repeatable or s.serial in again} | {
                serial: sent for serial, sent in again.items() if sent.is_repeatable
            }
        self._unacknowledged, self._link = again, link
        self._waiting, self._in_flight, self._parts_left = deque(), {}, Counter()
        for serial in sorted(again):
            self._queue(again[serial])
        if self._limits.suspects:  # they may be anywhere among these
            self._limits.suspects = len(self._waiting)
        self._connections += 1
        self._connected = True
        self._publish_waiting()
        self._changed.set()

    def _queue(self, sent: Sent) -> None:
        max_bytes = USUAL_LIMIT_BYTES
        if self._link:
            topic = sent.outgoing.topic(self._topics, self._stream)
            max_bytes = min(
                max_bytes, self._link.max_packet_bytes - Publication(topic, b"", False).packet_bytes
            )
        parts = split(sent.outgoing, max_bytes)
        self._parts_left[sent.serial] = len(parts)
        self._waiting.extend((sent, part) for part in parts)

    def _publish_waiting(self) -> None:
        link = self._link
        while link and self._waiting and len(self._in_flight) < min(WINDOW, link.window):
            sent, part = self._waiting.popleft()
            self._in_flight[link.send(part.topic(self._topics, self._stream), part.payload, False)] = sent

    def _on_acknowledged(self, packet_id: int, message: Publication, refusal: str | None) -> None:
        sent = self._in_flight.pop(packet_id)
        self._parts_left[sent.serial] -= 1
        if is_last := not self._parts_left[sent.serial]:
            del self._parts_left[sent.serial], self._unacknowledged[sent.serial]
        if refusal:
            self._note_refusal(sent, message, refusal, is_last)
        else:
            self.outcome.accepted += 1
        self._publish_waiting()
        self._changed.set()

    def _note_refusal(self, sent: Sent, message: Publication, refusal: str, is_last: bool) -> None:
        outcome = self.outcome
        cause = f"{sent.outgoing.description} of {len(message.payload)} bytes on {message.topic}: {refusal}"
        outcome.unpublished += is_last
        outcome.unpublished_epochs += is_last and sent.is_epoch
        outcome.broker_cause = outcome.broker_cause or cause
        self._lead.withdraw(sent)
        if refusal not in self._refusals:
            self._refusals.add(refusal)
            self._report(f"the broker refuses {cause}")

    def _on_delivery(self, delivery: Delivery) -> bool:
        if delivery.topic == self._topics.state(self._stream):
            self._lead.hear_state(delivery.payload, delivery.retained)
        elif delivery.topic == self._topics.events(self._stream):
            refused = self.outcome.refused
            self._lead.hear_event(delivery.payload)
            if self.outcome.refused and not refused:
                self._report(f"the stream {self._stream} refuses a message: {self.outcome.stream_cause}")
        else:
            self._lead.hear_status(delivery.topic, delivery.payload)
        self._changed.set()
        return True

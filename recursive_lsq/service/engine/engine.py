"""From the journal to the outbox: the streams, each served in turn.

Whatever can change a solution is a journal record first: messages, commands, settings and timers. Recovery
sends the old records down the same path as new ones, and so arrives at the same solutions.
"""

import contextlib
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.service.engine.relays import Relay, Relays
from recursive_lsq.service.engine.stream_queue import (
    SharedMessage,
    StreamQueue,
    decode_choice,
    decode_config,
    decode_shared,
)
from recursive_lsq.service.engine.turns import Turns
from recursive_lsq.service.engine.workers import Workers
from recursive_lsq.service.mqtt.deliveries import Deliveries
from recursive_lsq.service.mqtt.outbox import Outbox, Outgoing
from recursive_lsq.service.mqtt.topics import CORRECTIONS, leaf_of, name_matcher
from recursive_lsq.service.persistence.journal import Journal, Kind, Record
from recursive_lsq.service.persistence.state_folder import Checkpoint, StateFolder, unusable
from recursive_lsq.streams.bases import NEAREST, for_rovers, may_be_nearest, nearer_base
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.outputs import Event, Output
from recursive_lsq.streams.service_config import ServiceConfig
from recursive_lsq.streams.shared_orbits import SharedOrbits
from recursive_lsq.streams.shared_products import SharedProducts

log = logging.getLogger(__name__)

TURN_S = 0.002  # after which a stream gives way to the next, even within a record
CHOICE_EPOCHS = 10  # between a rover's looks for a nearer base
_INPUT_KINDS = (Kind.MESSAGE, Kind.RAW, Kind.COMMAND)


class _Snapshot(msgspec.Struct):
    deliveries: list[int]
    orbits: bytes
    products: list[tuple[bytes, bool]] = []


class Engine:
    """`observe` is shown each record's outputs, and the Unix time at which the record arrived."""

    def __init__(
        self,
        config: ServiceConfig,
        stream_config: Callable[[str], StreamConfig],
        folder: StateFolder | None,
        observe: Callable[[list[Output], float], None],
    ) -> None:
        self.config, self.folder = config, folder
        self.stream_config, self._observe = stream_config, observe
        self.served = name_matcher(config.streams)
        self.journal = Journal(folder.journal if folder else None, config.max_journal_bytes)
        self.outbox = Outbox()
        self.queues: dict[str, StreamQueue] = {}
        self.deliveries = Deliveries()
        self.orbits = SharedOrbits()
        self.products = SharedProducts()
        self.relays = Relays(self.journal)
        self.workers = Workers()
        self.backlog = 0  # the streams' own records that wait
        self.shared_backlog = 0  # shared and relayed ones, once for each stream
        self.applied = 0
        self._turns = Turns()
        self._in_workers: dict[StreamQueue, Future[Any]] = {}
        self._stations: dict[str, StreamQueue] = {}  # those that may be chosen as the nearest base
        self.unrecorded: set[StreamQueue] = set()  # those whose log has lines waiting
        self._holding: set[StreamQueue] = set()  # those with epochs in their reorder window

    @property
    def busy(self) -> bool:
        return bool(self._turns or self._in_workers)

    @property
    def can_work(self) -> bool:
        return bool(self._turns) and not self.outbox.full

    def close(self) -> None:
        self.workers.close()
        self.journal.close()

    def recover(self) -> None:
        """Take up where the last run ended, and open the journal for writing."""
        if self.config.record_dir:
            Path(self.config.record_dir).mkdir(parents=True, exist_ok=True)
        covered: dict[str, int] = {}
        unsent: list[Outgoing] = []
        for saved in self.folder.checkpoints() if self.folder else ():
            covered[saved.stream] = saved.position
            if not saved.idle:
                self._load(self._restore(saved))
                unsent += saved.unsent
        for position, record in self.journal.recover():
            self.deliveries.add(record.delivery)
            if position > covered.get(record.stream, 0):
                self._route(position, record)
            elif record.stream:
                self._relay(position, record, complete=True)
        for item in unsent:
            if item.position > self.queues[item.stream].published:
                self.outbox.put(item)
        # A checkpoint lies beyond the journal's end after a power cut, or when it comes from another service.
        self.journal.start_segment(self._snapshot(), after=max(covered.values(), default=0))
        self.reconfigure()
        if self.queues:
            log.info("recovered %d streams, with %d journal records to apply", len(self.queues), self.backlog)

    def reconfigure(self) -> None:
        """Queue the present settings for each stream that has others: its backlog still runs under those."""
        for queue in self.queues.values():
            if queue.latest_config != self.stream_config(queue.name):
                self._write(self._config_record(queue.name), limited=False)

    def take(self, record: Record) -> None:
        """Journal a record and queue it. Raises OSError if it could not be written."""
        if self.journal.segment_full:
            self.start_segment()
        if record.stream and record.stream not in self.queues:
            if self.folder:
                self.folder.load(record.stream)  # one that went bad while idle must not enter the journal
            self._write(self._config_record(record.stream, record.time))
        self._write(record)
        self.deliveries.add(record.delivery)
        if self.config.fsync_interval_s == 0:
            self.journal.sync_job()()

    def work(self, duration_s: float) -> None:
        """Give each stream a turn at one record, until none is left, the outbox is full or time is up."""
        for queue in [queue for queue, future in self._in_workers.items() if future.done()]:
            del self._in_workers[queue]
            self._turns.add(queue)
        deadline = time.perf_counter() + duration_s
        while self.can_work and time.perf_counter() < deadline:
            queue = self._turns.pop()
            if queue.steps or self._begin(queue):
                self._take_turn(queue)
            if self._turns.only_shared and self.outbox.waiting:
                break  # the answers go out before the work that nobody waits for

    def unload(self, queue: StreamQueue) -> None:
        del self.queues[queue.name]
        self._stations.pop(queue.name, None)
        self.unrecorded.discard(queue)
        self.relays.follow(queue, "")

    def post(self, stream: str, leaf: str, output: Output) -> None:
        """Publish an event that no record caused. A crash may lose it."""
        self.outbox.put(Outgoing(stream, leaf, encode_output(output)))

    def release_quiet(self, listening_since: float) -> None:
        """Empty the reorder window of each stream that has been quiet for its length."""
        now = time.monotonic()
        self._holding = {queue for queue in self._holding if queue.channel.stream.holding}
        for queue in self._holding:
            quiet_s = now - max(queue.heard, listening_since)
            if not queue.positions and quiet_s > queue.channel.stream.config.order.reorder_window_s:
                self.take(Record(Kind.RELEASE, stream=queue.name, time=time.time()))

    def note_progress(self) -> None:
        """Journal what the broker has acknowledged, so that a restart need not publish it again."""
        progress, self.outbox.progress = self.outbox.progress, {}
        if progress and self.folder:
            self.journal.append(Record(Kind.PUBLISHED, msgspec.msgpack.encode(progress)), limited=False)

    def forget_deliveries(self) -> None:
        """The broker has begun a new session, in which packet identifiers start again."""
        self.deliveries = Deliveries()
        self.journal.append(self._snapshot(), limited=False)

    def start_segment(self) -> None:
        self.journal.start_segment(self._snapshot())

    def _snapshot(self) -> Record:
        snapshot = _Snapshot(self.deliveries.to_list(), self.orbits.to_bytes(), self.products.to_list())
        return Record(Kind.SNAPSHOT, msgspec.msgpack.encode(snapshot))

    def _config_record(self, stream: str, now: float | None = None) -> Record:
        config = msgspec.msgpack.encode(self.stream_config(stream))
        return Record(Kind.CONFIG, config, stream, now or time.time())

    def _write(self, record: Record, limited: bool = True) -> None:
        self._route(self.journal.append(record, limited=limited), record)

    def _route(self, position: int, record: Record) -> None:
        if record.stream:
            queue = self.queues.get(record.stream) or self._open(position, record)
            if record.kind == Kind.CONFIG:
                queue.latest_config = decode_config(record)
                self.relays.follow(queue, queue.latest_base)
            elif record.kind == Kind.BASE:
                queue.latest_nearest = decode_choice(record).name
                self.relays.follow(queue, queue.latest_base)
            queue.heard = time.monotonic()
            queue.backlog += 1
            self.backlog += 1
            self._turns.promote(queue)
            self._enqueue(queue, position)
            self._relay(position, record, complete=False)
        elif record.kind == Kind.RELAYED:
            self.relays.recover(position, record)
        elif record.kind == Kind.SHARED:
            message = decode_shared(record.payload)
            if isinstance(message, EphemerisMessage):
                self.orbits.add(message)
            elif isinstance(message, ProductsMessage):
                self.products.add(message)
            for queue in self.queues.values():
                if position > queue.position:
                    self.shared_backlog += 1
                    self._enqueue(queue, position)
        elif record.kind == Kind.SNAPSHOT:
            snapshot = msgspec.msgpack.decode(record.payload, type=_Snapshot)
            self.deliveries = Deliveries(snapshot.deliveries)
            self.orbits = SharedOrbits.from_bytes(snapshot.orbits)
            self.products = SharedProducts(snapshot.products)
        elif record.kind == Kind.PUBLISHED:
            for stream, published in msgspec.msgpack.decode(record.payload, type=dict[str, int]).items():
                if stream in self.queues:
                    self.queues[stream].published = published

    def _relay(self, position: int, record: Record, complete: bool) -> None:
        """Give a source's record its place in the queues of the streams that read it."""
        if record.stream == CORRECTIONS:
            readers = [queue for queue in self.queues.values() if queue.name != CORRECTIONS]
        else:
            readers = self.relays.rovers_of(record.stream)
        if readers and record.kind in _INPUT_KINDS:
            readers = [queue for queue in readers if position > queue.position]
            for queue in readers:
                self._enqueue(queue, position)
            if readers:
                self.shared_backlog += len(readers)
                self.relays.pending[position] = Relay(record.stream, record.time, len(readers), complete)

    def _enqueue(self, queue: StreamQueue, position: int) -> None:
        if not queue.positions:
            self._turns.add(queue)
        queue.positions.append(position)

    def _open(self, position: int, record: Record) -> StreamQueue:
        name = record.stream
        if saved := self.folder and self.folder.load(name):
            queue = self._restore(saved)
        else:
            config = decode_config(record) if record.kind == Kind.CONFIG else self.stream_config(name)
            queue = StreamQueue(name, config, self.config)
        queue.open(position, record, self.orbits.message(), self.products)
        self._load(queue)
        return queue

    def _load(self, queue: StreamQueue) -> None:
        self.queues[queue.name] = queue
        queue.served = queue.name != CORRECTIONS and bool(self.served.match(queue.name))
        self.relays.follow(queue, queue.latest_base)
        self._review(queue)

    def _restore(self, saved: Checkpoint) -> StreamQueue:
        assert self.folder
        try:
            return StreamQueue(saved.stream, saved.config, self.config, saved)
        except (InputError, msgspec.DecodeError) as error:
            raise unusable(self.folder.checkpoint_path(saved.stream), f"cannot be used: {error}") from None

    def _begin(self, queue: StreamQueue) -> bool:
        """Take up the stream's next record, unless it is another's that the other has yet to decode."""
        position = queue.positions[0]
        relay = self.relays.pending.get(position)
        if relay and relay.source != queue.name:
            if not relay.complete:
                relay.waiting.append(queue)
                return False
            queue.is_own = False
            queue.steps = queue.apply_relayed(position, relay.time, self.relays.read(relay))
            return True
        record = self.journal.read(position)
        queue.is_own = bool(record.stream)
        queue.steps = queue.apply(position, record, self.workers)
        if relay:
            queue.channel.forward = lambda message: self._forward(position, relay, message)
        return True

    def _forward(self, position: int, relay: Relay, message: Message) -> None:
        passed: Message | None
        if relay.source == CORRECTIONS:
            passed = message if isinstance(message, SharedMessage) else None
        else:
            passed = for_rovers(message, relay.source)
        if passed:
            self.relays.write(position, relay, encode_message(passed))

    def _take_turn(self, queue: StreamQueue) -> None:
        assert queue.steps
        deadline, finished = time.perf_counter() + TURN_S, False
        outputs: list[Output] = []
        try:
            for step in queue.steps:
                if isinstance(step, Future):
                    self._in_workers[queue] = step
                    break
                outputs += step
                if time.perf_counter() > deadline:
                    break
            else:
                finished = True
            payloads = [encode_output(output) for output in outputs]
        except Exception as error:  # the last guard: it must not stop the others, now or at each restart
            log.exception("a record could not be applied", extra={"stream": queue.name})
            outputs = [
                queue.channel.stream.event("internal_error", f"{error!r:.200}; the message is skipped")
            ]
            payloads, finished = [encode_output(outputs[0])], True
        if outputs and queue.position > queue.published:
            self._publish(queue, outputs, payloads)
        if finished:
            self._finish(queue)
        elif queue not in self._in_workers:
            self._turns.add(queue)

    def _publish(self, queue: StreamQueue, outputs: list[Output], payloads: list[bytes]) -> None:
        if queue.served:
            for output, payload in zip(outputs, payloads, strict=True):
                queue.last_output = Outgoing(queue.name, leaf_of(output), payload, queue.position)
                self.outbox.put(queue.last_output)
            self._observe(outputs, queue.arrival)
        elif queue.name == CORRECTIONS:  # no other service will report what is wrong with them
            self._observe([output for output in outputs if isinstance(output, Event)], queue.arrival)

    def _finish(self, queue: StreamQueue) -> None:
        position = queue.positions.popleft()
        if queue.last_output:
            self.outbox.mark_last(queue.last_output)
        queue.steps = queue.last_output = queue.channel.forward = None
        self.applied += 1
        if queue.checkpoint_asked:
            queue.checkpoint_asked = False
            with contextlib.suppress(Exception):  # the checkpointer reports a state that cannot be saved
                queue.checkpoint_taken = queue.checkpoint(self.outbox.of(queue.name))
        relay = self.relays.pending.get(position)
        if queue.is_own:
            queue.backlog -= 1
            self.backlog -= 1
            if relay:
                relay.complete = True
                for reader in relay.waiting:
                    self._turns.add(reader)
        else:
            self.shared_backlog -= 1
            if relay:
                self.relays.release(position)
        if queue.positions:
            self._turns.add(queue)
        if queue.is_own:
            self._choose_base(queue)
        self._review(queue)

    def _review(self, queue: StreamQueue) -> None:
        if queue.channel.stream.holding:
            self._holding.add(queue)
        if queue.recorder and queue.recorder.place.unwritten:
            self.unrecorded.add(queue)
        if may_be_nearest(queue.channel.whereabouts, has_base=bool(queue.latest_config.gnss.base)):
            self._stations[queue.name] = queue

    def _choose_base(self, rover: StreamQueue) -> None:
        """The choice depends on how far the other streams have got, so it is a journal record."""
        if rover.latest_config.gnss.base != NEAREST or not rover.served:
            return
        epoch = rover.channel.stream.epoch
        if rover.latest_nearest and epoch < rover.chose_at + CHOICE_EPOCHS:
            return
        rover.chose_at = epoch
        bases = (
            (name, base.channel.whereabouts) for name, base in self._stations.items() if base is not rover
        )
        if choice := nearer_base(rover.channel.whereabouts, bases, rover.latest_nearest):
            with contextlib.suppress(OSError):  # it is chosen again
                record = Record(Kind.BASE, msgspec.msgpack.encode(choice), rover.name, time.time())
                self._write(record, limited=False)

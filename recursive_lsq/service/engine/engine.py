"""From the journal to the outbox: the streams, each served in turn.

Whatever can change a solution is a journal record first: messages, commands, settings and timers. Recovery
sends the old records down the same path as new ones, and so arrives at the same solutions.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.service.engine.stream_queue import StreamQueue, decode_config, decode_shared
from recursive_lsq.service.mqtt.deliveries import Deliveries
from recursive_lsq.service.mqtt.outbox import Outbox, Outgoing
from recursive_lsq.service.mqtt.topics import leaf_of
from recursive_lsq.service.persistence.journal import Journal, Kind, Record
from recursive_lsq.service.persistence.state_folder import Checkpoint, StateFolder, unusable
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Output
from recursive_lsq.streams.service_config import ServiceConfig
from recursive_lsq.streams.shared_orbits import SharedOrbits

log = logging.getLogger(__name__)


class _Snapshot(msgspec.Struct):
    deliveries: list[int]
    orbits: bytes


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
        self._stream_config, self._observe = stream_config, observe
        self.journal = Journal(folder.journal if folder else None, config.max_journal_bytes)
        self.outbox = Outbox()
        self.queues: dict[str, StreamQueue] = {}
        self.deliveries = Deliveries()
        self.orbits = SharedOrbits()
        self.backlog = 0  # the streams' own records that wait
        self.shared_backlog = 0  # shared ones, once for each stream
        self.applied = 0
        self._turns: deque[StreamQueue] = deque()  # those with a queue
        self._holding: set[StreamQueue] = set()  # those with epochs in their reorder window

    @property
    def busy(self) -> bool:
        return bool(self._turns)

    def recover(self) -> None:
        """Take up where the last run ended, and open the journal for writing."""
        if self.config.record_dir:
            Path(self.config.record_dir).mkdir(parents=True, exist_ok=True)
        covered: dict[str, int] = {}
        unsent: list[Outgoing] = []
        for saved in self.folder.checkpoints() if self.folder else ():
            covered[saved.stream] = saved.position
            if not saved.idle:
                self.queues[saved.stream] = self._restore(saved)
                unsent += saved.unsent
        for position, record in self.journal.recover():
            self.deliveries.add(record.delivery)
            if position > covered.get(record.stream, 0):
                self._route(position, record)
        for item in unsent:
            if item.position > self.queues[item.stream].published:
                self.outbox.put(item)
        # A checkpoint lies beyond the journal's end after a power cut, or when it comes from another service.
        self.journal.start_segment(self._snapshot(), after=max(covered.values(), default=0))
        self._holding = {queue for queue in self.queues.values() if queue.channel.stream.holding}
        self.reconfigure()
        if self.queues:
            log.info("recovered %d streams, with %d journal records to apply", len(self.queues), self.backlog)

    def reconfigure(self) -> None:
        """Queue the present settings for each stream that has others: its backlog still runs under those."""
        for queue in self.queues.values():
            if queue.latest_config != self._stream_config(queue.name):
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
        """Apply one record of each stream in turn, until none is left, the outbox is full or time is up."""
        deadline = time.perf_counter() + duration_s
        while self._turns and not self.outbox.full and time.perf_counter() < deadline:
            queue = self._turns.popleft()
            position = queue.positions.popleft()
            if queue.positions:
                self._turns.append(queue)
            self._apply(queue, position)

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
        snapshot = _Snapshot(self.deliveries.to_list(), self.orbits.to_bytes())
        return Record(Kind.SNAPSHOT, msgspec.msgpack.encode(snapshot))

    def _config_record(self, stream: str, now: float | None = None) -> Record:
        config = msgspec.msgpack.encode(self._stream_config(stream))
        return Record(Kind.CONFIG, config, stream, now or time.time())

    def _write(self, record: Record, limited: bool = True) -> None:
        self._route(self.journal.append(record, limited=limited), record)

    def _route(self, position: int, record: Record) -> None:
        if record.stream:
            queue = self.queues.get(record.stream) or self._open(position, record)
            if record.kind == Kind.CONFIG:
                queue.latest_config = decode_config(record)
            queue.heard = time.monotonic()
            queue.backlog += 1
            self.backlog += 1
            self._enqueue(queue, position)
        elif record.kind == Kind.SHARED:
            self.orbits.add(decode_shared(record.payload))
            for queue in self.queues.values():
                if position > queue.position:
                    self.shared_backlog += 1
                    self._enqueue(queue, position)
        elif record.kind == Kind.SNAPSHOT:
            snapshot = msgspec.msgpack.decode(record.payload, type=_Snapshot)
            self.deliveries = Deliveries(snapshot.deliveries)
            self.orbits = SharedOrbits.from_bytes(snapshot.orbits)
        elif record.kind == Kind.PUBLISHED:
            for stream, published in msgspec.msgpack.decode(record.payload, type=dict[str, int]).items():
                if stream in self.queues:
                    self.queues[stream].published = published

    def _enqueue(self, queue: StreamQueue, position: int) -> None:
        if not queue.positions:
            self._turns.append(queue)
        queue.positions.append(position)

    def _open(self, position: int, record: Record) -> StreamQueue:
        name = record.stream
        if saved := self.folder and self.folder.load(name):
            queue = self._restore(saved)
        else:
            config = decode_config(record) if record.kind == Kind.CONFIG else self._stream_config(name)
            queue = StreamQueue(name, config, self.config)
        queue.open(position, record, self.orbits.message())
        self.queues[name] = queue
        return queue

    def _restore(self, saved: Checkpoint) -> StreamQueue:
        assert self.folder
        try:
            return StreamQueue(saved.stream, saved.config, self.config, saved)
        except (InputError, msgspec.DecodeError) as error:
            raise unusable(self.folder.checkpoint_path(saved.stream), f"cannot be used: {error}") from None

    def _apply(self, queue: StreamQueue, position: int) -> None:
        record = self.journal.read(position)
        self.applied += 1
        if record.stream:
            queue.backlog -= 1
            self.backlog -= 1
        else:
            self.shared_backlog -= 1
        try:
            outputs = queue.apply(position, record)
            payloads = [encode_output(output) for output in outputs]
        except Exception as error:  # the last guard: it must not stop the others, now or at each restart
            log.exception("a record could not be applied", extra={"stream": queue.name})
            outputs = [
                queue.channel.stream.event("internal_error", f"{error!r:.200}; the message is skipped")
            ]
            payloads = [encode_output(outputs[0])]
        if queue.channel.stream.holding:
            self._holding.add(queue)
        if outputs and position > queue.published:
            for output, payload in zip(outputs, payloads, strict=True):
                self.outbox.put(
                    Outgoing(queue.name, leaf_of(output), payload, position, output is outputs[-1])
                )
            self._observe(outputs, record.time)

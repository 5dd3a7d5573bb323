"""A member of the consumer group. Quix Streams assigns partitions, keeps the store and commits offsets."""

import logging
from typing import Any, cast

from confluent_kafka import KafkaError, KafkaException
from quixstreams import Application, message_context
from quixstreams.exceptions import QuixException
from quixstreams.kafka import Producer
from quixstreams.models import Topic, TopicConfig
from quixstreams.sinks import BaseSink

from recursive_lsq.config import Config
from recursive_lsq.errors import InputError
from recursive_lsq.kafka.changelog import changelog_topics, restore_latest_states
from recursive_lsq.kafka.partition import InputRecord, Partition, SharedRecord, refusal
from recursive_lsq.kafka.producer import OutputProducer, OutputRecord, record_limit
from recursive_lsq.kafka.settings import KafkaSettings
from recursive_lsq.kafka.store import Store, Transaction
from recursive_lsq.service.engine.stream_queue import decode_shared
from recursive_lsq.service.monitoring.stalls import StallWatch
from recursive_lsq.service.mqtt.topics import EPHEMERIS, SERVICE
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Event, Output, Residuals, Solution

RETENTION_MS = 7 * 86400 * 1000  # Kafka's default; the engine needs it stated on brokers that report none
_BROKER_DEFAULT = -1
_CHANGELOG_BATCH_BYTES = 1 << 14  # a broker refuses a whole batch that is over its limit
_TRANSACTION_MARKERS = 16  # offsets without a record that may lie between two records
_OUTPUT_TOPICS = {Solution: "state", Residuals: "residuals", Event: "events"}

_log = logging.getLogger(__name__)


def run_worker(settings: KafkaSettings, config: Config) -> None:
    """Work until SIGINT or SIGTERM."""
    for handler in logging.getLogger().handlers:
        # Consumers and producers get the same properties, and each would remark on the other's.
        handler.addFilter(lambda record: "property and will be ignored" not in record.getMessage())
    try:
        # Transactions would add nothing: a redelivered record gives the very same outputs.
        application = Application(
            broker_address=settings.bootstrap,
            consumer_group=settings.group,
            auto_offset_reset="earliest",
            commit_interval=settings.commit_interval_s,
            consumer_extra_config=dict(settings.properties),
            producer_extra_config={"batch.size": _CHANGELOG_BATCH_BYTES, **_producer_properties(settings)},
            state_dir=settings.state_dir,
            loglevel=None,
        )
        restore_latest_states(application)
        _Worker(application, settings, config)
        application.run(collect=False)
    except (KafkaException, QuixException) as error:
        cause = error.args[0] if error.args else type(error).__name__
        text = cause.str() if isinstance(cause, KafkaError) else str(error)
        raise InputError(f"Kafka at {settings.bootstrap}: {text}") from None


class _Worker(BaseSink):
    """A sink, because the engine flushes sinks at the start of each checkpoint: the moment to save."""

    def __init__(self, application: Application, settings: KafkaSettings, config: Config) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        self._config = config
        self._input = _topic(application, settings.topic("in"), settings.partitions)
        self._outputs = {
            kind: _topic(application, settings.topic(name), settings.partitions).name
            for kind, name in _OUTPUT_TOPICS.items()
        }
        self._frame = application.dataframe(self._input)
        self._frame.register_store()
        self._frame.sink(self)
        application.dataframe(_topic(application, settings.topic("ephemeris"), 1)).update(self._relay)
        topics = [self._input.name, *self._outputs.values(), *changelog_topics(application)]
        self._record_bytes = record_limit(settings, topics)
        properties = _producer_properties(settings) | {"message.max.bytes": self._record_bytes}
        self._producer = OutputProducer(Producer(settings.bootstrap, extra_config=properties))
        self._stalls = StallWatch()
        self._partitions: dict[int, Partition] = {}
        self._transactions: dict[int, object] = {}  # of the partitions that this checkpoint has touched

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        kind = dict(headers or ()).get("kind") or b"in"
        streams = self._partition(partition)
        outputs = streams.take(InputRecord(key, value, offset, timestamp, kind))
        for output in outputs:
            self._publish(output)
        for shared in streams.to_share:
            self._share(shared)
        self._stalls.observe(outputs)

    def flush(self) -> None:
        # First, since a state that is saved skips the records that it reflects, and their outputs with them.
        self._producer.flush()
        for report in self._stalls.review():
            _log.warning("%r: %s", report.stream, report.message)
        self._partitions = {number: self._partitions[number] for number in self._transactions}
        for partition in self._partitions.values():
            partition.save()
        self._transactions.clear()

    def _partition(self, number: int) -> Partition:
        checkpoint = self._frame.processing_context.checkpoint
        transaction = checkpoint.get_store_transaction(self._frame.stream_id, number)
        if self._transactions.get(number) is not transaction:
            self._transactions[number] = transaction
            store = Store(cast(Transaction, transaction), self._record_bytes)
            # Another worker may have had the partition meanwhile.
            if number not in self._partitions or not self._partitions[number].resume(store):
                self._partitions[number] = Partition(self._config, store)
                self._announce(number, store.offset(SERVICE))
        return self._partitions[number]

    def _announce(self, number: int, applied: int) -> None:
        offset, place = message_context().offset, f"{self._input.name}[{number}]"
        _log.info("Working on %s from offset %d", place, offset)
        if 0 <= applied < offset - 1 - _TRANSACTION_MARKERS:
            cause = (
                f"{place} goes on at offset {offset}, but its streams stand at {applied}: the records between"
                " were deleted or passed over, and are not applied"
            )
            _log.warning("%s", cause)
            self._publish(Event(stream=SERVICE, epoch=0, kind="gap", message=cause))

    def _relay(self, value: bytes | None) -> None:
        try:
            decode_shared(value or b"")
        except InputError as error:
            self._publish(refusal(SERVICE, f"{message_context().topic}: {error}"))
        else:
            self._share(SharedRecord(value or b""))

    def _share(self, shared: SharedRecord) -> None:
        """Copy it into every input partition, whose log fixes its place among the epochs."""
        cause = f"a message of {len(shared.value)} bytes for other streams exceeds message.max.bytes"
        for number in range(self._input.broker_config.num_partitions or 0):
            record = OutputRecord(self._input.name, EPHEMERIS, shared.value, number, shared.kind)
            if number == 0:
                self._producer.send(record, lambda: self._publish(refusal(SERVICE, cause)))
            else:
                self._producer.send(record)

    def _publish(self, output: Output) -> None:
        payload = encode_output(output)

        def report() -> None:
            cause = f"an output of {len(payload)} bytes exceeds message.max.bytes and is not published"
            event = Event(stream=output.stream, epoch=output.epoch, kind="too_large", message=cause)
            self._producer.send(OutputRecord(self._outputs[Event], output.stream, encode_output(event)))

        self._producer.send(OutputRecord(self._outputs[type(output)], output.stream, payload), report)


def _producer_properties(settings: KafkaSettings) -> dict[str, Any]:
    return {"enable.idempotence": True, "compression.type": "lz4", **settings.properties}


def _topic(application: Application, name: str, partitions: int) -> Topic:
    config = TopicConfig(partitions, _BROKER_DEFAULT, {"retention.ms": str(RETENTION_MS)})
    return application.topic(name, value_deserializer="bytes", config=config)

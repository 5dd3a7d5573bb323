"""A member of the consumer group. Quix Streams assigns partitions, keeps the store and commits offsets."""

import logging
from typing import Any, cast

from confluent_kafka import KafkaError, KafkaException
from quixstreams import Application, message_context
from quixstreams.exceptions import QuixException
from quixstreams.models import Topic, TopicConfig
from quixstreams.sinks import BaseSink

from recursive_lsq.config import Config
from recursive_lsq.errors import InputError
from recursive_lsq.kafka.partition import InputRecord, Partition, refusal
from recursive_lsq.kafka.settings import KafkaSettings
from recursive_lsq.kafka.store import Store, Transaction
from recursive_lsq.service.engine.stream_queue import decode_shared
from recursive_lsq.service.mqtt.topics import EPHEMERIS, SERVICE
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Event, Output, Residuals, Solution

RETENTION_MS = 7 * 86400 * 1000  # Kafka's default; the engine needs it stated on brokers that report none
_BROKER_DEFAULT = -1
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
            producer_extra_config={"compression.type": "lz4", **settings.properties},
            state_dir=settings.state_dir,
            loglevel=None,
        )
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
        # The engine's own producer: it commits no offset before all that this was given has been delivered.
        self._producer = self._frame.processing_context.producer
        self._partitions: dict[int, Partition] = {}
        self._transactions: dict[int, object] = {}  # of the partitions that this checkpoint has touched

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        kind = dict(headers or ()).get("kind") or b"in"
        for output in self._partition(partition).take(InputRecord(key, value, offset, timestamp, kind)):
            self._publish(output)

    def flush(self) -> None:
        self._partitions = {number: self._partitions[number] for number in self._transactions}
        for partition in self._partitions.values():
            partition.save()
        self._transactions.clear()

    def _partition(self, number: int) -> Partition:
        checkpoint = self._frame.processing_context.checkpoint
        transaction = checkpoint.get_store_transaction(self._frame.stream_id, number)
        if self._transactions.get(number) is not transaction:
            self._transactions[number] = transaction
            store = Store(cast(Transaction, transaction))
            # Another worker may have had the partition meanwhile.
            if number not in self._partitions or not self._partitions[number].resume(store):
                self._partitions[number] = Partition(self._config, store)
                _log.info(
                    "Working on %s[%d] from offset %d", self._input.name, number, message_context().offset
                )
        return self._partitions[number]

    def _relay(self, value: bytes | None) -> None:
        """Copy shared orbits into every input partition, whose log fixes their place among the epochs."""
        try:
            decode_shared(value or b"")
        except InputError as error:
            self._publish(refusal(SERVICE, f"{message_context().topic}: {error}"))
            return
        for number in range(self._input.broker_config.num_partitions or 0):
            if not self._produce(self._input.name, EPHEMERIS, value, number):
                self._publish(refusal(SERVICE, "shared orbits exceed message.max.bytes: send fewer at once"))
                return

    def _publish(self, output: Output) -> None:
        payload = encode_output(output)
        if not self._produce(self._outputs[type(output)], output.stream, payload):
            cause = f"an output of {len(payload)} bytes exceeds message.max.bytes and is not published"
            event = Event(stream=output.stream, epoch=output.epoch, kind="too_large", message=cause)
            self._produce(self._outputs[Event], output.stream, encode_output(event))

    def _produce(self, topic: str, key: str, value: bytes | None, partition: int | None = None) -> bool:
        """False if the record is too large, which must not stop the other streams."""
        try:
            self._producer.produce(topic, value, key, partition=partition)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.MSG_SIZE_TOO_LARGE:
                raise
            return False
        return True


def _topic(application: Application, name: str, partitions: int) -> Topic:
    config = TopicConfig(partitions, _BROKER_DEFAULT, {"retention.ms": str(RETENTION_MS)})
    return application.topic(name, value_deserializer="bytes", config=config)

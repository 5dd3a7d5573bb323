"""Publishing records so that one which is too large, for the client or for the broker, stops nothing."""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource
from quixstreams.kafka import Producer

from recursive_lsq.kafka.settings import KafkaSettings

CLIENT_LIMIT_BYTES = 1_000_000  # librdkafka's default for message.max.bytes
_SMALLEST_LIMIT_BYTES = 1000  # that librdkafka can be given
_DESCRIBE_S = 30.0
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)


class OutputRecord(NamedTuple):
    topic: str
    key: str
    value: bytes
    partition: int | None = None
    kind: str | None = None  # its header


def record_limit(settings: KafkaSettings, topics: Iterable[str]) -> int:
    """The most bytes that the client and all of the topics take at once, as far as the broker tells."""
    limits = [int(settings.properties.get("message.max.bytes", CLIENT_LIMIT_BYTES))]
    admin = AdminClient({"bootstrap.servers": settings.bootstrap, "log_level": 3, **settings.properties})
    for topic in topics:
        (answer,) = admin.describe_configs([ConfigResource(ConfigResource.Type.TOPIC, topic)]).values()
        with contextlib.suppress(KafkaException, KeyError, TimeoutError, TypeError):
            limits.append(int(answer.result(_DESCRIBE_S)["max.message.bytes"].value))
    return max(min(limits), _SMALLEST_LIMIT_BYTES)


class OutputProducer:
    """The engine's own producer raises a broker's refusal at the checkpoint, and again at every restart."""

    def __init__(self, producer: Producer) -> None:
        self._producer = producer
        self._failure: KafkaError | None = None
        self._refused: list[Callable[[], None]] = []  # what to do about each

    def send(self, record: OutputRecord, on_too_large: Callable[[], None] = lambda: None) -> None:
        self._produce(record, lambda: self._send_alone(record, on_too_large))
        self._settle()

    def _send_alone(self, record: OutputRecord, on_too_large: Callable[[], None]) -> None:
        """A broker refuses a whole batch, with the small records in it."""
        self._producer.flush()
        self._produce(record, on_too_large)
        self._producer.flush()

    def _produce(self, record: OutputRecord, on_too_large: Callable[[], None]) -> None:
        def on_delivery(error: KafkaError | None, _: Any) -> None:
            if error is not None and error.code() in _TOO_LARGE:
                self._refused.append(on_too_large)
            elif error is not None:
                self._failure = self._failure or error

        try:
            self._producer.produce(
                record.topic,
                record.value,
                record.key,
                headers={"kind": record.kind} if record.kind else None,
                partition=record.partition,
                on_delivery=on_delivery,
            )
        except KafkaException as error:
            on_delivery(error.args[0], None)

    def flush(self) -> None:
        """Return once the broker has all records, but for those that are too large. Else raise."""
        while self._producer.flush() or self._refused:
            self._settle()
        self._settle()

    def _settle(self) -> None:
        while self._refused and not self._failure:
            self._refused.pop(0)()
        if self._failure:
            raise KafkaException(self._failure)

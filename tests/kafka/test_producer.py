"""Refusals that come back from a broker, given by a stand-in for the client."""

import pytest

from tests.kafka.cluster import kafka

producing = pytest.importorskip("recursive_lsq.kafka.producer")


class Refusing:
    """Answers each record at the next flush, with the error that its value names."""

    def __init__(self):
        self.delivered, self._pending = [], []

    def produce(self, topic, value, key, on_delivery, **_):
        self._pending.append((value, on_delivery))

    def flush(self):
        pending, self._pending = self._pending, []
        for value, on_delivery in pending:
            code = getattr(kafka.KafkaError, value.decode(), None)
            self.delivered += [] if code else [value]
            on_delivery(kafka.KafkaError(code) if code else None, None)
        return 0


def record(value):
    return producing.OutputRecord("topic", "key", value)


def test_a_size_refusal_is_reported_before_the_checkpoint_and_any_other_failure_prevents_it():
    producer = producing.OutputProducer(broker := Refusing())
    producer.send(record(b"MSG_SIZE_TOO_LARGE"), lambda: producer.send(record(b"report")))
    producer.send(record(b"next"))
    producer.flush()
    assert broker.delivered == [b"next", b"report"]
    producer.send(record(b"TOPIC_AUTHORIZATION_FAILED"))
    with pytest.raises(kafka.KafkaException):
        producer.flush()

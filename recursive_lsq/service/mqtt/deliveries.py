"""Telling a message that the broker sends again from a new one with the same content.

A crash or a lost connection can fall between writing a message to the journal and acknowledging it. The
broker then sends it again with the DUP flag and the same packet identifier. Raw bytes and linear messages
without a time show no other sign of being repeats.
"""

import array
import zlib
from typing import NamedTuple

from recursive_lsq.service.mqtt.connection import RECEIVE_MAXIMUM

_CHECKSUM_BITS = 32


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int = 0  # 0 at QoS 0
    duplicate: bool = False
    retained: bool = False  # an old message, sent because we subscribed


def delivery_of(packet_id: int, topic: str, payload: bytes) -> int:
    """A number for one delivery: its identifier and a checksum of its content. 0 at QoS 0."""
    return packet_id << _CHECKSUM_BITS | zlib.crc32(payload, zlib.crc32(topic.encode())) if packet_id else 0


class Deliveries:
    """The latest deliveries, as many as can be in flight. Each is displaced before its identifier recurs."""

    def __init__(self, saved: list[int] | None = None) -> None:
        self._slots = array.array("Q", bytes(8 * RECEIVE_MAXIMUM))
        for delivery in saved or ():
            self.add(delivery)

    def __contains__(self, delivery: int) -> bool:
        return delivery != 0 and self._slots[_slot(delivery)] == delivery

    def add(self, delivery: int) -> None:
        if delivery:
            self._slots[_slot(delivery)] = delivery

    def to_list(self) -> list[int]:
        return list(filter(None, self._slots))


def _slot(delivery: int) -> int:
    return (delivery >> _CHECKSUM_BITS) % RECEIVE_MAXIMUM

"""Cutting a message into parts that a broker's packet limit lets through."""

from typing import TypeVar

import msgspec

from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.service.mqtt.topics import Topics
from recursive_lsq.streams.messages.inputs import EphemerisMessage

# Cloud brokers often allow 128 KiB, and not all of them say so. Nothing larger is sent if it can be split.
USUAL_LIMIT_BYTES = 120_000

_Lists = TypeVar("_Lists", bound=EphemerisMessage | ProductsMessage)


def split(outgoing: OutgoingMessage, max_bytes: int) -> list[OutgoingMessage]:
    """Parts with the same effect as the whole, each within `max_bytes` as far as it can be divided."""
    size, message = len(outgoing.payload), outgoing.message
    if size <= max(max_bytes, 1):
        return [outgoing]
    if outgoing.topic is Topics.raw:
        payloads = outgoing.payload[: size // 2], outgoing.payload[size // 2 :]
        halves = [outgoing._replace(payload=payload) for payload in payloads]
    elif isinstance(message, EphemerisMessage | ProductsMessage):
        halves = [OutgoingMessage.of(half) for half in _halves(message)]
    else:
        halves = []
    return [part for half in halves for part in split(half, max_bytes)] or [outgoing]


def _halves(message: _Lists) -> list[_Lists]:
    """Two messages that share the entries of its lists, in their order; none if it has but one entry."""
    lists = {
        name: value for name, value in msgspec.structs.asdict(message).items() if isinstance(value, list)
    }
    entries = [(name, entry) for name, value in lists.items() for entry in value]
    if len(entries) < 2:
        return []
    return [
        msgspec.structs.replace(message, **{name: [e for key, e in half if key == name] for name in lists})
        for half in (entries[: len(entries) // 2], entries[len(entries) // 2 :])
    ]

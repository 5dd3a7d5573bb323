"""The base stations' epochs, the corrections and the products that have passed through one partition."""

import zlib

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.products import ProductsMessage
from recursive_lsq.streams.bases import Whereabouts
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from recursive_lsq.streams.messages.inputs import Message
from recursive_lsq.streams.shared_products import SharedProducts

# What a stream can catch up on at its next record. One that is silent for longer misses the older ones.
RECENT_BASE_BYTES = 1 << 19  # of each base: about 30 epochs of a geodetic receiver
RECENT_SHARED_BYTES = 1 << 21


class BaseRecord(msgspec.Struct, array_like=True):
    """A message of a base on its way to every partition."""

    base: str
    origin: tuple[int, int]  # the offset of the base's record, and the message's number within that
    payload: bytes


class _Recent(msgspec.Struct):
    payloads: list[tuple[int, bytes]] = []  # with their offsets
    forgotten: int = 0  # the offset after the last that has left

    def add(self, offset: int, payload: bytes, max_bytes: int) -> None:
        self.payloads.append((offset, payload))
        size = sum(len(each) for _, each in self.payloads)
        while size > max_bytes and len(self.payloads) > 1:
            dropped, oldest = self.payloads.pop(0)
            self.forgotten, size = dropped + 1, size - len(oldest)

    def after(self, offset: int) -> list[tuple[int, bytes]]:
        if not self.payloads or self.payloads[-1][0] <= offset:
            return []
        return [each for each in self.payloads if each[0] > offset]


class _BaseLog(msgspec.Struct):
    origin: tuple[int, int] = (-1, 0)  # of its latest message; a worker that redoes its work relays it again
    whereabouts: Whereabouts = msgspec.field(default_factory=Whereabouts)
    recent: _Recent = msgspec.field(default_factory=_Recent)


class _SavedCorrectionLog(msgspec.Struct):
    bases: dict[str, _BaseLog]
    shared: _Recent
    products: list[tuple[bytes, bool]]


class CorrectionLog:
    """As with orbits, streams catch up when their own next record comes."""

    def __init__(self) -> None:
        self._bases: dict[str, _BaseLog] = {}
        self._shared = _Recent()
        self.products = SharedProducts()

    def add_shared(self, offset: int, message: Message) -> None:
        if isinstance(message, ProductsMessage):
            self.products.add(message)
        self._shared.add(offset, encode_message(message), RECENT_SHARED_BYTES)

    def add_base(self, offset: int, value: bytes) -> None:
        try:
            record = msgspec.msgpack.decode(value, type=BaseRecord)
        except (msgspec.DecodeError, UnicodeError):
            raise InputError(
                "records of the kind `base` are the workers' own: send to the base's key"
            ) from None
        message, log = decode_message(record.payload), self._bases.setdefault(record.base, _BaseLog())
        if record.origin <= log.origin:
            return
        log.origin = record.origin
        log.recent.add(offset, record.payload, RECENT_BASE_BYTES)
        if isinstance(message, BaseEpoch):
            epoch = message.epoch
            log.whereabouts = Whereabouts(epoch.week * WEEK_S + epoch.tow, None, epoch.station)

    def bases(self, rover: str) -> list[tuple[str, Whereabouts]]:
        return [(name, log.whereabouts) for name, log in self._bases.items() if name != rover]

    def has_forgotten(self, offset: int) -> bool:
        """Whether a stream whose last record had that offset needs all of `products`."""
        return offset < self._shared.forgotten

    def since(self, offset: int, base: str) -> list[Message]:
        """What has come for a rover of `base` after its record at that offset."""
        missed = self._shared.after(offset)
        if log := self._bases.get(base):
            missed = sorted(missed + log.recent.after(offset))
        return [decode_message(payload) for _, payload in missed]

    def to_bytes(self) -> bytes:
        saved = _SavedCorrectionLog(self._bases, self._shared, self.products.to_list())
        return zlib.compress(msgspec.msgpack.encode(saved), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "CorrectionLog":
        log, saved = cls(), msgspec.msgpack.decode(zlib.decompress(data), type=_SavedCorrectionLog)
        log._bases, log._shared, log.products = saved.bases, saved.shared, SharedProducts(saved.products)
        return log

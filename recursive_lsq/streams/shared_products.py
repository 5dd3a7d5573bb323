"""The latest of the precise products that are sent to all streams, kept for the streams that start later."""

from collections.abc import Iterable, Iterator

import msgspec

from recursive_lsq.gnss.precise.products import ProductsMessage

# Antennas are sent once, so the samples that keep coming must not push them out: each kind has this room.
KEPT_BYTES = 1 << 21


class SharedProducts:
    """Messages are kept encoded, so that a copy for a new stream costs next to nothing."""

    def __init__(self, saved: Iterable[tuple[bytes, bool]] = ()) -> None:
        self._kept = dict(saved)  # whether each has antennas or biases, in order of arrival

    def add(self, message: ProductsMessage) -> None:
        data, lasting = msgspec.msgpack.encode(message), bool(message.antennas or message.biases)
        self._kept.pop(data, None)
        self._kept[data] = lasting
        alike = [each for each, kind in self._kept.items() if kind == lasting]
        size = sum(map(len, alike))
        for oldest in alike[:-1]:
            if size <= KEPT_BYTES:
                break
            del self._kept[oldest]
            size -= len(oldest)

    def holds(self, message: ProductsMessage) -> bool:
        return msgspec.msgpack.encode(message) in self._kept

    def messages(self) -> Iterator[ProductsMessage]:
        return (msgspec.msgpack.decode(data, type=ProductsMessage) for data in self._kept)

    def to_list(self) -> list[tuple[bytes, bool]]:
        return list(self._kept.items())

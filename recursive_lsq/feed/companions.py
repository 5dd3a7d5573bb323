"""Files that go with a live or undecoded rover, and are sent as its epochs come to need them."""

from collections.abc import Iterator
from pathlib import PurePath

from recursive_lsq.formats.files.base_station import SAME_EPOCH_S
from recursive_lsq.formats.files.inputs import Inputs
from recursive_lsq.formats.files.recording import message_time
from recursive_lsq.formats.products.schedule import ProductSchedule
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.streams.bases import MAX_BASE_AGE_S, for_rovers
from recursive_lsq.streams.messages.inputs import Message

_MAX_NAME = 200


class Companions:
    """Precise products, and a base's recordings."""

    def __init__(self, products: ProductSchedule | None = None, base: Inputs | None = None) -> None:
        self._products, self._base = products, base
        self._base_messages = _for_rover(base) if base else iter(())
        self._next: Message | None = None  # of the base, and not yet due

    def notes(self) -> list[str]:
        return [note for source in (self._products, self._base) if source for note in source.notes()]

    def before(self, epoch: Epoch) -> Iterator[Message]:
        """What is to be sent before this epoch of the rover."""
        time = message_time(epoch)
        if self._products:
            yield from self._products.due(time, epoch.station.antenna if epoch.station else "")
        while message := self._next or next(self._base_messages, None):
            age_s = time - message_time(message) if isinstance(message, BaseEpoch) else 0.0
            self._next = message if age_s < -SAME_EPOCH_S else None
            if self._next:
                return
            if age_s <= MAX_BASE_AGE_S:
                yield message


def _for_rover(base: Inputs) -> Iterator[Message]:
    name = PurePath(base.recordings[0].file.name).name[:_MAX_NAME]
    return filter(None, (for_rovers(message, name) for message in base))

"""The shared orbits that have passed through one partition."""

import zlib

import msgspec

from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.shared_orbits import SharedOrbits

RECENT_ORBITS = 512  # over an hour of all systems' updates; a stream silent for longer is seeded afresh


class _SavedOrbitLog(msgspec.Struct):
    latest: bytes
    recent: list[tuple[int, EphemerisMessage]]
    forgotten: int


class OrbitLog:
    """Streams catch up when their own next record comes, so an orbit costs an idle one nothing."""

    def __init__(self) -> None:
        self._latest = SharedOrbits()
        self._recent: list[tuple[int, EphemerisMessage]] = []  # with their offsets
        self._forgotten = 0  # the offset after the last message that has left `_recent`

    def add(self, offset: int, message: EphemerisMessage) -> None:
        if self._latest.holds(message):
            return
        self._latest.add(message)
        self._recent.append((offset, message))
        count = sum(_size(each) for _, each in self._recent)
        while count > RECENT_ORBITS and len(self._recent) > 1:
            dropped, oldest = self._recent.pop(0)
            self._forgotten, count = dropped + 1, count - _size(oldest)

    def since(self, offset: int) -> list[EphemerisMessage]:
        """What a stream lacks whose last record had that offset; -1 for a new one."""
        if offset < self._forgotten:
            return [message] if (message := self._latest.message()) else []
        if not self._recent or self._recent[-1][0] < offset:
            return []
        return [message for at, message in self._recent if at > offset]

    def to_bytes(self) -> bytes:
        saved = _SavedOrbitLog(self._latest.to_bytes(), self._recent, self._forgotten)
        return zlib.compress(msgspec.msgpack.encode(saved), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "OrbitLog":
        log, saved = cls(), msgspec.msgpack.decode(zlib.decompress(data), type=_SavedOrbitLog)
        log._latest = SharedOrbits.from_bytes(saved.latest)
        log._recent, log._forgotten = saved.recent, saved.forgotten
        return log


def _size(message: EphemerisMessage) -> int:
    return len(message.kepler) + len(message.glonass) + len(message.ionosphere)

"""The other services on the broker, and whether one of them claims streams of ours."""

import time
from collections.abc import Collection, Sequence

import msgspec

from recursive_lsq.service.mqtt.status import STATUS_INTERVAL_S, ServiceStatus
from recursive_lsq.service.mqtt.topics import is_literal, name_matcher

SILENCE_S = 4 * STATUS_INTERVAL_S  # after which a peer counts as gone, though no will said so
MAX_PEERS = 1000
MAX_STATUS_BYTES = 1 << 18


def decode_status(payload: bytes) -> ServiceStatus | None:
    try:
        return msgspec.json.decode(payload, type=ServiceStatus) if len(payload) <= MAX_STATUS_BYTES else None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


class Peers:
    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = patterns
        self._ours = name_matcher(patterns)
        self._online: dict[str, tuple[float, list[str]]] = {}

    def hear(self, status: ServiceStatus) -> bool:
        """Note a live status, and return whether it is that of a newcomer."""
        known = self._online.pop(status.id, None)
        if status.status != "online" or len(self._online) >= MAX_PEERS:
            return False
        self._online[status.id] = (time.monotonic(), status.streams)
        return known is None

    def conflicts(self, streams: Collection[str]) -> dict[str, list[str]]:
        """For each rival, what we both claim: some of our present `streams`, or else names and patterns.

        Two different patterns are seen to overlap once a stream matches both.
        """
        now = time.monotonic()
        self._online = {peer: heard for peer, heard in self._online.items() if now - heard[0] < SILENCE_S}
        claims = {peer: self._overlap(theirs, streams) for peer, (_, theirs) in self._online.items()}
        return {peer: both for peer, both in claims.items() if both}

    def _overlap(self, patterns: list[str], streams: Collection[str]) -> list[str]:
        theirs = name_matcher(patterns)
        names = {*streams, *filter(is_literal, [*patterns, *self._patterns])}
        both = {name for name in names if theirs.match(name) and self._ours.match(name)}
        if "*" in patterns or "*" in self._patterns:
            return sorted(both or (self._patterns if "*" in patterns else patterns))
        return sorted(both or set(patterns) & set(self._patterns))

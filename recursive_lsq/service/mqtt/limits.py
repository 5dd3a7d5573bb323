"""What a broker will not take, learned from the connections that it ends.

Under MQTT 3.1.1 a broker cannot state its limits or refuse a message: it hangs up, and does so again when the
message is repeated on the next connection.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

LARGEST_PACKET_BYTES = 1 << 28  # MQTT's own limit
MAX_HANG_UPS = 3  # after one and the same message, sent alone
MEMORY_S = 3600.0  # after which a broker may have been given other limits
_PACKET_OVERHEAD = 16  # bytes of a PUBLISH besides its topic and payload, at most
_SMALLEST_LIMIT_BYTES = 1024


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool

    @property
    def packet_bytes(self) -> int:
        return len(self.topic.encode()) + len(self.payload) + _PACKET_OVERHEAD


class BrokerLimits:
    """Outlives the connections of one client. What was in flight at a hang-up is sent again one by one."""

    def __init__(self) -> None:
        self.max_packet_bytes = LARGEST_PACKET_BYTES
        self.suspects = 0  # messages that are still to be sent one by one
        self._retains = True
        self._learned_at = 0.0
        self._largest_payload = 0  # that the broker has acknowledged
        self._culprit: Publication | None = None  # as it was last sent
        self._hang_ups = 0

    def forget_if_old(self) -> None:
        if time.monotonic() - self._learned_at > MEMORY_S:
            self.max_packet_bytes, self._retains = LARGEST_PACKET_BYTES, True

    def may_retain(self, message: Publication) -> bool:
        """The last attempt at a message goes without the flag, in case that is what the broker minds."""
        return self._retains and not (self._is_culprit(message) and self._hang_ups == MAX_HANG_UPS - 1)

    def is_hopeless(self, message: Publication) -> bool:
        return self._hang_ups >= MAX_HANG_UPS and self._is_culprit(message)

    def note_answer(self, message: Publication, accepted: bool) -> None:
        if accepted:
            self._largest_payload = max(self._largest_payload, len(message.payload))
        if not self.suspects:
            return
        self.suspects -= 1
        if self._culprit and self._is_culprit(message):
            if accepted and self._culprit.retain and not message.retain:
                self._retains, self._learned_at = False, time.monotonic()
            self._culprit, self._hang_ups = None, 0

    def note_hang_up(self, in_flight: Sequence[Publication]) -> None:
        """A connection that had worked ended before these were acknowledged."""
        self.suspects = max(self.suspects, len(in_flight))
        if len(in_flight) != 1:
            return
        (message,) = in_flight
        self._hang_ups = self._hang_ups + 1 if self._is_culprit(message) else 1
        self._culprit = message
        is_large = len(message.payload) > max(self._largest_payload, _SMALLEST_LIMIT_BYTES)
        if is_large and self.max_packet_bytes < LARGEST_PACKET_BYTES:
            self._hang_ups = MAX_HANG_UPS  # the broker is known to have a limit, and this narrows it down
        if self._hang_ups < MAX_HANG_UPS:
            return
        if is_large:
            self.max_packet_bytes, self._learned_at = message.packet_bytes - 1, time.monotonic()
        else:
            self._largest_payload = 0  # the broker's limit may have been lowered

    def _is_culprit(self, message: Publication) -> bool:
        culprit = self._culprit
        return culprit is not None and (culprit.topic, culprit.payload) == (message.topic, message.payload)

"""The service among others: its own status, theirs, and the report of streams that two of them claim."""

import secrets
from collections.abc import Collection, Sequence
from typing import Literal

import msgspec

from recursive_lsq.service.engine.intake import Delivery
from recursive_lsq.service.engine.notices import Notices
from recursive_lsq.service.mqtt.peers import Peers, decode_status
from recursive_lsq.service.mqtt.status import Counters, ServiceStatus
from recursive_lsq.service.mqtt.topics import SERVICE

NAMES_SHOWN = 5


class Presence:
    def __init__(self, service_id: str, patterns: Sequence[str], notices: Notices) -> None:
        self._id, self._patterns = service_id, list(patterns)
        self._notices = notices
        self._instance = secrets.token_hex(8)
        self._peers = Peers(patterns)
        self._heard_self = False
        self._told: dict[str, set[str]] = {}  # for each rival, the streams that have had an event
        self.conflicts: dict[str, list[str]] = {}
        self.due = False  # whether the status should go out before its time

    def status(self, status: Literal["online", "offline"], counters: Counters) -> bytes:
        return msgspec.json.encode(
            ServiceStatus(
                id=self._id,
                status=status,
                instance=self._instance,
                streams=self._patterns,
                conflicts=sorted(self.conflicts),
                counters=counters,
            )
        )

    def hear(self, delivery: Delivery) -> None:
        status = decode_status(delivery.payload)
        if status is None:
            return
        if status.id != self._id:
            # A retained status may be stale. A live service answers a newcomer, so none is missed.
            if not delivery.retained:
                self.due |= self._peers.hear(status) or status.status == "offline"
        elif status.instance == self._instance:
            self._heard_self |= status.status == "online"
        elif self._heard_self:
            self._notices.add(
                SERVICE,
                "conflict",
                f"another process also has the id {self._id}, and the broker cuts off each in turn: give"
                " each its own --id, and do not copy service.json between state folders",
            )

    def review(self, streams: Collection[str]) -> None:
        """Report each rival that is new, and each stream that is newly disputed."""
        conflicts = self._peers.conflicts(streams)
        for rival, claimed in conflicts.items():
            if rival not in self.conflicts:
                shown = ", ".join(claimed[:NAMES_SHOWN]) + (", ..." if len(claimed) > NAMES_SHOWN else "")
                self._notices.add(SERVICE, "conflict", self._text(rival, shown))
            for name in sorted((set(claimed) - self._told.get(rival, set())).intersection(streams)):
                self._notices.add(name, "conflict", self._text(rival, name))
        self.conflicts, self.due = conflicts, False
        self._told = {rival: set(claimed).intersection(streams) for rival, claimed in conflicts.items()}

    def _text(self, rival: str, claimed: str) -> str:
        return (
            f"conflict: the services {self._id} and {rival:.64} both claim {claimed:.300}, and each publishes"
            " its own solutions. Stop one, or separate their --stream patterns"
        )

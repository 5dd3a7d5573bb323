"""The service among others: its own status, theirs, and the report of streams that two of them claim."""

import itertools
import secrets
import time
from collections.abc import Collection, Sequence
from typing import Literal

import msgspec

from recursive_lsq.service.engine.notices import Notices, Troubles
from recursive_lsq.service.monitoring.stalls import StallWatch
from recursive_lsq.service.mqtt.deliveries import Delivery
from recursive_lsq.service.mqtt.peers import MAX_PEERS, SILENCE_S, Peers, decode_status
from recursive_lsq.service.mqtt.status import MAX_LISTED, Counters, ServiceStatus
from recursive_lsq.service.mqtt.topics import SERVICE

NAMES_SHOWN = 5


class Presence:
    def __init__(
        self,
        service_id: str,
        patterns: Sequence[str],
        temporary: bool,
        notices: Notices,
        troubles: Troubles,
        stalls: StallWatch,
    ) -> None:
        """`temporary` says that no later process will have this id."""
        self._id, self._patterns = service_id, list(patterns)
        self.temporary = temporary
        self._notices, self._troubles, self._stalls = notices, troubles, stalls
        self._superseded: set[str] = set()
        self._twin_heard_at: float | None = None
        self._instance = secrets.token_hex(8)
        self._peers = Peers(patterns)
        self._heard_self = False
        self._told: dict[str, set[str]] = {}  # for each rival, the streams that have had an event
        self.conflicts: dict[str, list[str]] = {}
        self.due = False  # whether the status should go out before its time

    def status(
        self, status: Literal["online", "offline"], counters: Counters, stopped: bool = False
    ) -> bytes:
        online = status == "online"
        disputed = sorted({name for claimed in self.conflicts.values() for name in claimed})
        return msgspec.json.encode(
            ServiceStatus(
                id=self._id,
                status=status,
                instance=self._instance,
                streams=self._patterns,
                conflicts=sorted(self.conflicts),
                disputed=disputed[:MAX_LISTED] if online else [],
                stalled=dict(itertools.islice(self._stalls.stalled.items(), MAX_LISTED)) if online else {},
                problems=list(self._troubles.present.values()) if online else [],
                stopped=stopped,
                temporary=self.temporary,
                counters=counters,
            )
        )

    def superseded(self) -> list[str]:
        """The services heard since the last call that never return, so that their status should go."""
        superseded, self._superseded = sorted(self._superseded), set()
        return superseded

    def hear(self, delivery: Delivery) -> None:
        status = decode_status(delivery.payload)
        if status is None:
            return
        if status.id != self._id:
            # A retained status may be stale. A live service answers a newcomer, so none is missed.
            if not delivery.retained:
                self.due |= self._peers.hear(status) or status.status == "offline"
            elif self._takes_over_from(status) and delivery.topic.endswith(f"/{status.id}/status"):
                self._superseded.add(status.id)
                self.due = True
        elif status.instance == self._instance:
            self._heard_self |= status.status == "online"
        elif self._heard_self:
            self._twin_heard_at = time.monotonic()
            cause = (
                f"another process also has the id {self._id}, and the broker cuts off each in turn: give"
                " each its own --id, and do not copy service.json between state folders"
            )
            self._notices.add(SERVICE, "conflict", cause)
            self._troubles.present["twin"] = cause

    def _takes_over_from(self, status: ServiceStatus) -> bool:
        """One that died stays in sight until its streams are served again."""
        gone = status.status == "offline" and status.temporary and len(self._superseded) < MAX_PEERS
        return gone and (
            status.stopped or "*" in self._patterns or set(status.streams) <= set(self._patterns)
        )

    def review(self, streams: Collection[str]) -> None:
        """Report each rival that is new, and each stream that is newly disputed."""
        conflicts = self._peers.conflicts(streams)
        for rival, claimed in conflicts.items():
            shown = ", ".join(claimed[:NAMES_SHOWN]) + (", ..." if len(claimed) > NAMES_SHOWN else "")
            self._troubles.present["conflict"] = self._text(rival, shown)  # the notice logs it
            if rival not in self.conflicts:
                self._notices.add(SERVICE, "conflict", self._text(rival, shown))
            for name in sorted((set(claimed) - self._told.get(rival, set())).intersection(streams)):
                self._notices.add(name, "conflict", self._text(rival, name))
        if not conflicts:
            self._troubles.end("conflict", "no other service claims these streams any more")
        if self._twin_heard_at and time.monotonic() - self._twin_heard_at > SILENCE_S:
            self._troubles.end("twin")
        self.conflicts, self.due = conflicts, False
        self._told = {rival: set(claimed).intersection(streams) for rival, claimed in conflicts.items()}

    def _text(self, rival: str, claimed: str) -> str:
        return (
            f"conflict: the services {self._id} and {rival:.64} both claim {claimed:.300}, and each publishes"
            " its own solutions. Stop one, or separate their --stream patterns"
        )

"""What the services on a broker say of themselves."""

from typing import Any

import msgspec

from recursive_lsq.dashboard.samples import MAX_MESSAGE_CHARACTERS, shortened
from recursive_lsq.errors import InputError

MAX_SERVICES = 256
_MAX_LISTED = 50  # of one service's rivals, problems or stalled streams


class _ShownStatus(msgspec.Struct):
    """No more of a service's status than is shown, so that any version's will do."""

    status: str
    stopped: bool = False  # it said goodbye, as opposed to dying
    temporary: bool = False  # it has no lasting name, so its successor has another
    conflicts: list[str] = []
    disputed: list[str] = []
    problems: list[str] = []
    stalled: dict[str, str] = {}


class Services:
    def __init__(self) -> None:
        self._statuses: dict[str, _ShownStatus] = {}

    def clear(self) -> None:
        self._statuses.clear()

    def receive(self, name: str, payload: bytes) -> None:
        """An empty payload is MQTT's way of deleting a retained message."""
        if not payload:
            self._statuses.pop(name, None)
            return
        if name not in self._statuses and len(self._statuses) == MAX_SERVICES:
            raise InputError(f"more than {MAX_SERVICES} services")
        status = msgspec.json.decode(payload, type=_ShownStatus)
        if status.status != "online":
            status = _ShownStatus(status.status, status.stopped, status.temporary)  # the rest is past
        status.conflicts, status.disputed = _cut(status.conflicts), _cut(status.disputed)
        status.problems = _cut(status.problems)
        status.stalled = dict(
            zip(_cut(list(status.stalled)), _cut(list(status.stalled.values())), strict=True)
        )
        self._statuses[name] = status

    def stalled(self) -> dict[str, str]:
        """The streams that are sending while nothing of theirs is solved, each with the cause."""
        return {name: cause for each in self._statuses.values() for name, cause in each.stalled.items()}

    def rows(self) -> list[dict[str, Any]]:
        """A temporary service that stopped cleanly is left out: nobody waits for it to come back."""
        return [
            {
                "name": name,
                "online": status.status == "online",
                "stopped": status.stopped,
                "conflicts": status.conflicts,
                "disputed": status.disputed,
                "problems": status.problems,
            }
            for name, status in self._statuses.items()
            if not (status.stopped and status.temporary)
        ]


def _cut(texts: list[str]) -> list[str]:
    return [shortened(text, MAX_MESSAGE_CHARACTERS) for text in texts[:_MAX_LISTED]]

"""What a service says about itself, on its status topic."""

from typing import Literal

import msgspec

from recursive_lsq.version import __version__

STATUS_INTERVAL_S = 5.0
MAX_LISTED = 50  # disputed or stalled streams in one status


class Counters(msgspec.Struct, kw_only=True):
    """Totals since the process started, then four present levels."""

    received: int = 0  # messages taken into the journal
    redelivered: int = 0  # messages that the broker sent again and the journal already had
    dropped: int = 0  # messages turned away before the journal: overload, limits, bad names
    epochs: int = 0
    refused: int = 0  # by a stream
    duplicates: int = 0
    late: int = 0
    internal_errors: int = 0
    published: int = 0  # and acknowledged by the broker
    unpublished: int = 0  # refused by the broker
    connections: int = 0
    streams: int = 0
    backlog: int = 0  # messages in the journal that wait for their turn
    journal_bytes: int = 0
    stalled: int = 0  # streams that are sending while all of it is dropped or refused


class ServiceStatus(msgspec.Struct, kw_only=True, tag="status"):
    v: Literal[1] = 1
    id: str
    status: Literal["online", "offline"]
    version: str = __version__
    instance: str = ""  # differs between two processes that share an id
    streams: list[str] = []  # the names and patterns that it serves
    conflicts: list[str] = []  # the services that claim some of the same streams
    disputed: list[str] = []  # those streams, or their patterns
    stalled: dict[str, str] = {}  # the cause for each stream that is sending and gets no solution
    problems: list[str] = []  # why the health check fails
    stopped: bool = False  # it went offline by a clean stop, and not by its last will
    temporary: bool = False  # its id was made up for this process, and will not return
    counters: Counters = msgspec.field(default_factory=Counters)

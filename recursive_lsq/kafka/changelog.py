"""Restoring a partition's whole changelog. This is the only use of Quix Streams' private names.

The engine leaves out the changelog records that were made at or after the group's committed offset. After a
rewind that loses what lies between the older state and the offset. After compaction no older state is left,
and when the offsets have expired every record is left out. Each of our states carries its own offset and
skips the input that it reflects, so the latest one is always the right one.
"""

import sys
from typing import Any

from quixstreams import Application


def restore_latest_states(application: Application) -> None:
    manager = application._state_manager
    assign = manager.on_partition_assign

    def assign_beyond_all_offsets(*, committed_offsets: dict[str, int], **partition: Any) -> Any:
        return assign(committed_offsets=dict.fromkeys(committed_offsets, sys.maxsize), **partition)

    manager.on_partition_assign = assign_beyond_all_offsets  # type: ignore[method-assign, assignment]


def changelog_topics(application: Application) -> list[str]:
    return [topic.name for topic in application._topic_manager.changelog_topics_list]

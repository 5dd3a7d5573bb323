"""Housekeeping of the engine's files: fsync, checkpoints, trimming the journal and unloading idle streams."""

import asyncio
import contextlib
import logging
import time

from recursive_lsq.service.engine.engine import Engine
from recursive_lsq.service.engine.notices import Notices, Troubles
from recursive_lsq.service.engine.stream_queue import StreamQueue
from recursive_lsq.service.persistence.journal import SEGMENTS
from recursive_lsq.service.persistence.storage import sync_folder

log = logging.getLogger(__name__)

RETRY_S = 5.0  # after a round that failed
# A round comes before its time when a restart would have much to apply again, or the journal is large.
SHORTEST_INTERVAL_S = 0.5
RECORDS_PER_STREAM = 500
LARGE_JOURNAL = 1 / 8  # of its limit
# Any other round pauses between streams. All at once, it would hold up their solutions.
PAUSE_S = 0.02
PAUSED_SHARE = 1 / 4  # of the interval, at most


class Checkpointer:
    def __init__(self, engine: Engine, notices: Notices, troubles: Troubles) -> None:
        self._engine, self._notices, self._troubles = engine, notices, troubles
        self._finishing = asyncio.Event()
        self._interval_s = min(engine.config.checkpoint_interval_s, engine.config.idle_timeout_s)
        self._segment_start = 0
        # At the last round:
        self._time, self._applied, self._needed = time.monotonic(), 0, 0

    async def sync(self) -> None:
        """Runs until cancelled. With an interval of 0, only the service's own records are left to it."""
        while True:
            await asyncio.sleep(self._engine.config.fsync_interval_s or 1.0)
            with self._troubles.watching("fsync", "cannot force the journal to the disk"):
                await asyncio.to_thread(self._engine.journal.sync_job())

    async def run(self) -> None:
        """Make rounds until `finish`, and then a last one. Cancelling could leave a write running."""
        while not self._finishing.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._finishing.wait(), min(self._interval_s, SHORTEST_INTERVAL_S))
            if self._finishing.is_set():
                break
            if self._is_urgent():
                await self.round()
            elif self._is_due():
                await self.round(PAUSED_SHARE * self._interval_s)
        with contextlib.suppress(OSError):
            self._engine.note_progress()
        await self.round()

    def finish(self) -> None:
        self._finishing.set()

    async def round(self, spread_s: float = 0.0) -> None:
        """Checkpoint every stream that changed, then delete the segments that none of them needs."""
        engine, journal = self._engine, self._engine.journal
        self._time, self._applied, self._needed = time.monotonic(), engine.applied, self._oldest_waiting()
        with self._troubles.watching("checkpoint", "cannot write a checkpoint, so the journal is kept"):
            # Each segment is an open file, so a long backlog must not get one for every round.
            if journal.end != self._segment_start and journal.segment_count < SEGMENTS:
                with contextlib.suppress(OSError):  # on a full disk, trimming may be what makes room
                    engine.start_segment()
                    self._segment_start = journal.end
            needed, failure = journal.end, None
            queues = list(engine.queues.values())
            for place, queue in enumerate(queues):
                if spread_s and place and queue.changed and self._has_time():
                    await asyncio.sleep(min(PAUSE_S, spread_s / len(queues)))
                try:
                    needed = min(needed, await self._keep(queue))
                except Exception as error:  # the other streams still get theirs
                    queue.changed, failure = True, failure or OSError(f"{queue.name}: {error}")
            if failure:
                raise failure
            if engine.folder:
                await asyncio.to_thread(sync_folder, engine.folder.streams)
                await asyncio.to_thread(journal.sync_job())
            await asyncio.to_thread(journal.trim_job(needed))

    def _is_due(self) -> bool:
        failing = "checkpoint" in self._troubles.present
        wait_s = min(RETRY_S, self._interval_s) if failing else self._interval_s
        return time.monotonic() - self._time >= wait_s

    def _is_urgent(self) -> bool:
        engine, journal = self._engine, self._engine.journal
        if engine.applied - self._applied > RECORDS_PER_STREAM * len(engine.queues):
            return True
        # A round frees only the segments that no stream waits for.
        large = journal.size > LARGE_JOURNAL * engine.config.max_journal_bytes
        return large and self._oldest_waiting() >= journal.next_segment(self._needed)

    def _has_time(self) -> bool:
        return bool(self._engine.folder) and not self._finishing.is_set() and not self._is_urgent()

    def _oldest_waiting(self) -> int:
        waiting = (queue.positions for queue in self._engine.queues.values())
        return min((positions[0] for positions in waiting if positions), default=self._engine.journal.end)

    async def _keep(self, queue: StreamQueue) -> int:
        """Save or unload a stream, and return the first position of the journal that it still needs."""
        engine = self._engine
        needed = queue.positions[0] if queue.positions else engine.journal.end
        if self._is_idle(queue):
            self._unload(queue)
            await asyncio.sleep(0)
        elif queue.changed and engine.folder:
            checkpoint, queue.checkpoint_taken = queue.checkpoint_taken, None
            within_record = queue.checkpoint_asked = queue.steps is not None
            if not within_record:
                checkpoint = queue.checkpoint(engine.outbox.of(queue.name))
                queue.changed = bool(checkpoint.unsent)
            if checkpoint:
                await asyncio.to_thread(engine.folder.save, checkpoint)
                queue.saved_position = checkpoint.position
            if within_record:
                needed = queue.saved_position + 1
        return needed

    def _is_idle(self, queue: StreamQueue) -> bool:
        quiet = time.monotonic() - queue.heard > self._engine.config.idle_timeout_s
        if not quiet or queue.positions or queue.channel.stream.holding:
            return False
        return not self._engine.outbox.of(queue.name)

    def _unload(self, queue: StreamQueue) -> None:
        """Without a pause, so that no message can arrive between the checkpoint and the removal."""
        folder, stream = self._engine.folder, queue.channel.stream
        fate = "its state is forgotten"
        if folder and (stream.epoch or stream.kind):
            folder.save(queue.checkpoint([], idle=True))
            fate = "its next message takes it up from its checkpoint"
        elif folder:
            folder.checkpoint_path(queue.name).unlink(missing_ok=True)
        self._notices.add(
            queue.name, "idle", f"no message for {self._engine.config.idle_timeout_s:g} s: {fate}"
        )
        self._engine.unload(queue)

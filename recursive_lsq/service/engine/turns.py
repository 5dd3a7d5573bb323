"""The order in which streams are served."""

from collections import deque

from recursive_lsq.service.engine.stream_queue import StreamQueue

OWN_TURNS = 8  # in a row, after which a stream with only shared work gets one


class Turns:
    """The streams that can go on.

    A message for all streams gives each of them work, for which no publisher waits. So the streams that have
    only such work stand in a line of their own, which gives way to the others.
    """

    def __init__(self) -> None:
        self._own: deque[StreamQueue] = deque()
        self._shared: dict[StreamQueue, None] = {}  # an ordered set
        self._own_turns = 0  # in a row

    def __bool__(self) -> bool:
        return bool(self._own or self._shared)

    @property
    def only_shared(self) -> bool:
        return not self._own

    def add(self, queue: StreamQueue) -> None:
        if queue.backlog:
            self._own.append(queue)
        else:
            self._shared[queue] = None

    def promote(self, queue: StreamQueue) -> None:
        """The stream has got a record of its own."""
        if queue in self._shared:
            del self._shared[queue]
            self._own.append(queue)

    def pop(self) -> StreamQueue:
        if self._shared and (self._own_turns >= OWN_TURNS or not self._own):
            self._own_turns = 0
            del self._shared[queue := next(iter(self._shared))]
            return queue
        self._own_turns = self._own_turns + 1 if self._shared else 0
        return self._own.popleft()

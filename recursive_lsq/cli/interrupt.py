"""Ctrl-C and SIGTERM, for commands that run until they are stopped."""

import asyncio
import contextlib
import os
import signal
from collections.abc import Callable, Coroutine, Iterator
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def _on_signal(action: Callable[[], object]) -> Iterator[None]:
    previous = [signal.signal(number, lambda *_: action()) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, handler)


def exit_on_signal() -> contextlib.AbstractContextManager[None]:
    """For work with nothing to clean up. A KeyboardInterrupt would get lost inside the compiler."""
    return _on_signal(lambda: os._exit(0))


def run_until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` to its end. The first signal cancels it, and it unwinds undisturbed by later ones."""

    async def main() -> None:
        task = asyncio.create_task(work)
        signalled = False

        def cancel() -> None:
            nonlocal signalled
            if not signalled:
                signalled = True
                task.get_loop().call_soon_threadsafe(task.cancel)

        with _on_signal(cancel), contextlib.suppress(asyncio.CancelledError):
            await task

    # Windows's default loop cannot watch the MQTT client's socket.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main())

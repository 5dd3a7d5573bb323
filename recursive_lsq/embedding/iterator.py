"""What `solutions` and `subscribe` return."""

from collections.abc import AsyncGenerator
from typing import Generic, Self, TypeVar

_Item = TypeVar("_Item", covariant=True)


class OutputIterator(Generic[_Item]):
    """An asynchronous iterator, which may also be entered with `async with`.

    Entering returns once the sources are open or the subscription stands, and leaving closes them at once.
    Without it, both happen with the iteration: a loop that is left early is closed when it is collected.
    """

    def __init__(self, items: AsyncGenerator[_Item | None, None]) -> None:
        """`items` gives None once, before all else, when it is ready."""
        self._items = items
        self._started = False

    async def __aenter__(self) -> Self:
        if not self._started:
            self._started = True
            await anext(self._items)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        await self.__aenter__()
        item = await anext(self._items)
        assert item is not None
        return item

    async def aclose(self) -> None:
        await self._items.aclose()

"""Lets the requests of each stream through one at a time, in the order in which they came."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


class Turns:
    """A lock for each stream, which costs neither memory nor time while no one waits for it."""

    def __init__(self) -> None:
        self._waiting: dict[str, deque[asyncio.Future[None]] | None] = {}

    @asynccontextmanager
    async def of(self, stream: str) -> AsyncIterator[None]:
        await self.take(stream)
        try:
            yield
        finally:
            self.end(stream)

    async def take(self, stream: str) -> None:
        if stream not in self._waiting:
            self._waiting[stream] = None
            return
        queue = self._waiting[stream] = self._waiting[stream] or deque()
        queue.append(turn := asyncio.get_running_loop().create_future())
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # The turn came, but too late.
                self.end(stream)
            raise

    def end(self, stream: str) -> None:
        queue = self._waiting[stream]
        while queue:
            if not (turn := queue.popleft()).done():
                turn.set_result(None)
                return
        del self._waiting[stream]

"""The slow work on streams, and the two places where it can run."""

from typing import Any, Literal, Protocol

from fastapi import HTTPException
from fastapi.exceptions import RequestValidationError

from shiftwatch.errors import ShiftwatchError
from shiftwatch.warmup import warm_up
from shiftwatch_service.api.ingest.batches import read_batch
from shiftwatch_service.api.ingest.kernels import Kernels
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.full_lane import FullLane
from shiftwatch_service.store.resources import BatchReceipt
from shiftwatch_service.store.streams import StreamStore

FORESEEN = (StoreError, ShiftwatchError, HTTPException, RequestValidationError)
"""The failures that `problems.explain` can tell a client about."""

Task = Literal["add", "add_body", "reset", "status"]
"""A method of `SlowWork`."""


class SlowWork(FullLane):
    async def add_body(self, stream: str, content: bytes) -> tuple[BatchReceipt, bool]:
        """Take a batch as it was posted: a long one takes a while even to read."""
        return await self.add_batch(stream, await self._in_thread(read_batch, content))


class Fitter(Protocol):
    """Where a worker sends slow work."""

    async def run(self, task: Task, *arguments: object) -> Any:
        """What that method of `SlowWork` returns or raises."""

    def require_ready(self) -> None:
        """Raise an `UnavailableError` if work would now have to wait for a start."""

    async def close(self) -> None: ...


class ThreadFitter:
    """Does the work in the worker itself, where it competes with requests for the interpreter."""

    def __init__(self, store: StreamStore, capacity: int) -> None:
        self._work = SlowWork(store, capacity)
        self._kernels = Kernels(warm_up)

    async def run(self, task: Task, *arguments: object) -> Any:
        await self._kernels.wait()
        return await getattr(self._work, task)(*arguments)

    def require_ready(self) -> None:
        self._kernels.require_ready()

    async def close(self) -> None:
        self._work.close()

"""A worker's copies of monitors: restored from Redis, caught up from the log, and lent out."""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime
from hashlib import blake2b
from typing import TypeVar
from weakref import WeakValueDictionary

from shiftwatch import Monitor
from shiftwatch.errors import ShiftwatchError
from shiftwatch.events import Level, Step
from shiftwatch_service.store.errors import FormatError
from shiftwatch_service.store.records import unpack
from shiftwatch_service.store.streams import Head, StreamStore

Result = TypeVar("Result")


@dataclass(slots=True)
class Replica:
    """A monitor that is exactly at the version in `head`."""

    monitor: Monitor
    head: Head
    last_time: datetime | None
    shared: bool = False  # Another worker has been seen to write to the stream.


def next_version(version: bytes, records: Iterable[tuple[int, bytes]]) -> bytes:
    """Versions are a hash chain, so a replica can prove that a log continues its own history."""
    for _, packed in records:
        version = blake2b(version + packed, digest_size=8).digest()
    return version


class Replicas:
    """The most recently used monitors.

    A replica is taken out while it is in use and kept again only when it is known to match Redis,
    so a failed or cancelled request cannot leave one that is ahead of the store.
    """

    def __init__(self, store: StreamStore, capacity: int) -> None:
        self._store = store
        self._capacity = capacity
        self._kept: OrderedDict[str, Replica] = OrderedDict()
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        # A pool of their own: queued fits must not hold up name lookups in the loop's default one.
        self._threads = ThreadPoolExecutor(thread_name_prefix="shiftwatch-fit")

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    @asynccontextmanager
    async def turn(self, stream: str) -> AsyncIterator[Replica | None]:
        """Wait for the stream's earlier requests, and take out its replica if there is one."""
        lock = self._locks.setdefault(stream, asyncio.Lock())
        async with lock:
            yield self._kept.pop(stream, None)

    def keep(self, stream: str, replica: Replica) -> None:
        self._kept[stream] = replica
        if len(self._kept) > self._capacity:
            self._kept.popitem(last=False)

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    async def update(
        self,
        monitor: Monitor,
        value: Level | None,
        time: datetime | None,
        covariates: dict[str, float] | None,
    ) -> Step:
        """Feed one observation, leaving the event loop only if it needs a fit."""
        step = monitor.update_if_quick(value, time, covariates)
        return step or await self.in_thread(lambda: monitor.update(value, time, covariates))

    async def refresh(self, stream: str, replica: Replica | None) -> Replica:
        """The stream's monitor as of now, built on `replica` where that is possible."""
        stored = await self._store.load(stream, replica.monitor.count if replica else None)
        if replica and replica.head.version == stored.head.version:
            replica.head = stored.head
            return replica
        shared = replica is not None
        if (
            replica
            and stored.snapshot is None
            and next_version(replica.head.version, stored.records) != stored.head.version
        ):
            # It was reset or created anew, or Redis has lost writes.
            stored = await self._store.load(stream)
        try:
            if replica and stored.snapshot is None:
                monitor = replica.monitor
            else:
                monitor = Monitor.from_bytes(stored.snapshot or b"")
            for index, packed in stored.records:
                record = unpack(index, packed)
                step = record.step
                replayed = await self.update(monitor, step.value, step.time, record.covariates)
                if replayed.index != index:
                    raise FormatError(f"its log lacks observation {replayed.index}")
        except (ShiftwatchError, FormatError) as error:
            raise FormatError(
                f"stream '{stream}' cannot be restored: {error}; delete it and create it again"
            ) from error
        return Replica(monitor, stored.head, monitor.status().last_time, shared)

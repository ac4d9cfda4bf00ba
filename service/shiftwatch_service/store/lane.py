"""What both kinds of lane do: keep copies of monitors current, and write through them.

A lane's caller sees to it that a stream has one request in the lane at a time. Any number of lanes,
in any number of processes, may serve one stream at once: the stored version decides who was first.
"""

import asyncio
import random
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from hashlib import blake2b
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar, cast

from shiftwatch import Monitor
from shiftwatch.errors import ShiftwatchError
from shiftwatch.events import Step
from shiftwatch.monitoring.inline import InlineMonitor, standing
from shiftwatch_service.store import retries
from shiftwatch_service.store.errors import ConflictError, FormatError, UnavailableError
from shiftwatch_service.store.resources import (
    BatchReceipt,
    Observed,
    Receipt,
    Stream,
    StreamAlarm,
    StreamStep,
)
from shiftwatch_service.store.streams import Head, StreamStore

Result = TypeVar("Result")
Copy = TypeVar("Copy", Monitor, InlineMonitor)

_STEP_FIELDS = attrgetter(*(field.name for field in fields(Step)))
_ATTEMPTS = 30
# A write on a stale copy costs a whole restore, and a look beforehand only a round trip.
_WARY_WRITES = 200
_SNAPSHOT_EVERY = 1200  # More than the default horizon, whose renewal takes a snapshot anyway.


class OvertakenError(Exception):
    """Another lane wrote to the stream first, so nothing was stored."""


@dataclass(slots=True)
class Replica(Generic[Copy]):
    """A monitor that is exactly at the version in `head`."""

    monitor: Copy
    head: Head
    last_time: datetime | None
    wary: int = 0
    """For how many more writes to look first, since another lane has been seen to write."""


class Added(NamedTuple):
    """The steps of a batch. Their alarms are `StreamAlarm`s."""

    steps: Sequence[Step]
    duplicates: int
    """How many at the start had been stored before."""
    has_events: bool = False

    def receipt(self) -> BatchReceipt:
        """The answer to the batch as a whole."""
        alarms = [cast(StreamAlarm, step.alarm) for step in self.steps if step.alarm]
        size = len(self.steps)
        return BatchReceipt(accepted=size, alarms=alarms, duplicate=0 < self.duplicates == size)

    def receipts(self) -> list[Receipt]:
        """The answer to each of its observations."""
        receipts = [Receipt(*_STEP_FIELDS(step)) for step in self.steps]
        for receipt in receipts[: self.duplicates]:
            receipt.duplicate = True
        return receipts


def next_version(version: bytes, records: Iterable[bytes]) -> bytes:
    """Versions are a hash chain, so a replica can prove that a log continues its own history."""
    for packed in records:
        version = blake2b(version + packed, digest_size=8).digest()
    return version


class Lane(ABC, Generic[Copy]):
    """Keeps the most recently used replicas.

    A replica is taken out while it is in use and kept again only when it is known to match Redis,
    so a failed or cancelled request cannot leave one that is ahead of the store.
    """

    def __init__(self, store: StreamStore, capacity: int) -> None:
        self._store = store
        self._capacity = capacity
        self._kept: OrderedDict[str, Replica[Copy]] = OrderedDict()
        # The log must always reach back to the snapshot.
        self._snapshot_every = min(_SNAPSHOT_EVERY, store.kept_records)

    def forget(self, stream: str) -> None:
        self._kept.pop(stream, None)

    async def status(self, stream: str) -> Stream:
        async def describe(replica: Replica[Copy]) -> Stream:
            return described(stream, replica.monitor)

        return await self._with_replica(stream, describe, optimistic=False)

    @abstractmethod
    async def _restore(self, stream: str, start: Copy | bytes, records: Sequence[bytes]) -> Copy:
        """A monitor or a snapshot, brought up to date with the records that follow it."""

    @abstractmethod
    async def _append(
        self, stream: str, replica: Replica[Copy], batch: Sequence[Observed]
    ) -> Added:
        """Feed new observations to the replica and store them, or raise `OvertakenError`."""

    async def _add(self, stream: str, replica: Replica[Copy], batch: Sequence[Observed]) -> Added:
        old = retries.count_retries(batch, replica.monitor.count, replica.last_time)
        answered: list[StreamStep] = (
            await self._first_answers(stream, replica, batch, old) if old else []
        )
        if old == len(batch):
            return Added(answered, old)
        added: Added = await self._append(stream, replica, batch[old:])
        return Added([*answered, *added.steps], old, added.has_events) if old else added

    async def _with_replica(
        self,
        stream: str,
        change: Callable[[Replica[Copy]], Awaitable[Result]],
        *,
        optimistic: bool,
    ) -> Result:
        """Apply `change` to the current replica, and again whenever another lane was first.

        An optimistic write saves a round trip: it assumes that the kept replica is current, and
        lets the commit find out.
        """
        replica = self._kept.pop(stream, None)
        for attempt in range(_ATTEMPTS):
            assumed = optimistic and attempt == 0 and replica and not replica.wary
            try:
                if replica is None or not assumed:
                    replica = await self._refresh(stream, replica)
                result = await change(replica)
            except OvertakenError:
                replica = None
                await asyncio.sleep(random.uniform(0, 0.002 * attempt))
            except FormatError as error:
                raise FormatError(
                    f"stream '{stream}' cannot be restored: {error}; delete it and create it again"
                ) from error
            except (ShiftwatchError, ConflictError):
                # A refusal leaves the monitor as it was, but only a current one may refuse.
                if replica and not assumed:
                    self._keep(stream, replica)
                    raise
            else:
                if attempt:
                    replica.wary = _WARY_WRITES
                self._keep(stream, replica)
                return result
        raise UnavailableError(f"too many clients are writing to stream '{stream}' at once")

    def _keep(self, stream: str, replica: Replica[Copy]) -> None:
        self._kept[stream] = replica
        if len(self._kept) > self._capacity:
            self._kept.popitem(last=False)

    async def _refresh(self, stream: str, replica: Replica[Copy] | None) -> Replica[Copy]:
        """The stream's monitor as of now, built on `replica` where that is possible."""
        stored = await self._store.load(stream, replica.monitor.count if replica else None)
        if replica and replica.head.version == stored.head.version:
            replica.head, replica.wary = stored.head, max(replica.wary - 1, 0)
            return replica
        if (
            replica
            and stored.snapshot is None
            and next_version(replica.head.version, stored.records) != stored.head.version
        ):
            # It was reset or created anew, or Redis has lost writes.
            stored = await self._store.load(stream)
        if (
            stored.snapshot is not None
            and next_version(stored.snapshot_version, stored.records) != stored.head.version
        ):
            raise FormatError("its log is damaged, or lacks observations")
        start = replica.monitor if replica and stored.snapshot is None else stored.snapshot or b""
        try:
            monitor = await self._restore(stream, start, stored.records)
        except ShiftwatchError as error:
            raise FormatError(str(error)) from error
        now = monitor.standing() if isinstance(monitor, InlineMonitor) else standing(monitor)
        return Replica(monitor, stored.head, now.last_time, _WARY_WRITES if replica else 0)

    async def _first_answers(
        self, stream: str, replica: Replica[Copy], batch: Sequence[Observed], old: int
    ) -> list[StreamStep]:
        limit = old + 16  # Most retries are of the last request.
        records = await self._store.records(stream, None, limit)
        while len(records) == limit and not retries.reaches_back(records, batch[0]):
            limit *= 8
            records = await self._store.records(stream, None, limit)
        return retries.first_answers(batch, old, records, replica.monitor.count)


def described(stream: str, monitor: Monitor | InlineMonitor) -> Stream:
    return Stream(**dict(monitor.status()), id=stream, config=monitor.config)

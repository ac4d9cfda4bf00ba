"""Takes, on the event loop, the observations that need no fit: nearly all of them."""

from collections.abc import Sequence
from functools import partial

from shiftwatch.monitoring.inline import InlineMonitor
from shiftwatch_service import metrics
from shiftwatch_service.store.lane import Added, Lane, OvertakenError, Replica, next_version
from shiftwatch_service.store.records import Columns, pack_all
from shiftwatch_service.store.resources import Observed, Stream
from shiftwatch_service.store.streams import StreamStore

LONGEST_BATCH = 256
"""A longer one would hold up the event loop for more than a millisecond or so."""


class TooSlowError(Exception):
    """The request is one for the full lane. Nothing has been stored."""


class QuickLane(Lane[InlineMonitor]):
    """Its monitors hold no history, so it can keep many, but can neither fit nor save them."""

    def __init__(self, store: StreamStore, capacity: int) -> None:
        super().__init__(store, capacity)
        # Streams whose every step is slow. One that no longer is gets the same answers, later.
        self._slow: set[str] = set()

    def forget(self, stream: str) -> None:
        super().forget(stream)
        self._slow.discard(stream)

    async def status(self, stream: str) -> Stream:
        if stream in self._slow:
            raise TooSlowError
        return await super().status(stream)

    async def add(self, stream: str, batch: Sequence[Observed]) -> Added:
        if len(batch) > LONGEST_BATCH or stream in self._slow:
            self._kept.pop(stream, None)
            raise TooSlowError
        change = partial(self._add, stream, batch=batch)
        return await self._with_replica(stream, change, optimistic=bool(batch))

    async def _restore(
        self, stream: str, start: InlineMonitor | bytes, records: Sequence[bytes]
    ) -> InlineMonitor:
        monitor = InlineMonitor.from_bytes(start) if isinstance(start, bytes) else start
        if monitor.config.detector.slow:
            if len(self._slow) >= self._capacity:
                self._slow.clear()
            self._slow.add(stream)
            raise TooSlowError
        if records and not monitor.extend_inline(*Columns.of_log(monitor.count, records)):
            raise TooSlowError
        return monitor

    async def _append(
        self, stream: str, replica: Replica[InlineMonitor], batch: Sequence[Observed]
    ) -> Added:
        monitor, head = replica.monitor, replica.head
        if monitor.count + len(batch) - head.snapshot_count >= self._snapshot_every:
            raise TooSlowError
        if len(batch) == 1:
            (given,) = batch
            step = monitor.update_if_quick(given.value, given.time, given.covariates)
            steps = step and [step]
        else:
            steps = monitor.trace_inline(*Columns.of_batch(batch))
        if not steps:
            raise TooSlowError
        records = pack_all(steps, batch)
        version, standing = next_version(head.version, records), monitor.standing()
        if not await self._store.append(stream, head.version, version, standing, records):
            raise OvertakenError
        head.version, replica.last_time = version, standing.last_time
        metrics.OBSERVATIONS.inc(len(steps))
        return Added(steps, 0)

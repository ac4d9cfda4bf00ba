"""Changes streams: runs the monitor, and answers only once Redis holds the result."""

import asyncio
import random
import secrets
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from hashlib import blake2b
from typing import Any, TypeVar

from shiftwatch import Monitor, MonitorConfig
from shiftwatch.errors import ShiftwatchError
from shiftwatch.events import Step
from shiftwatch_service.store import retries
from shiftwatch_service.store.errors import ConflictError, NotFoundError, UnavailableError
from shiftwatch_service.store.records import pack
from shiftwatch_service.store.replicas import Replica, Replicas, next_version
from shiftwatch_service.store.resources import (
    BatchReceipt,
    EventType,
    Observed,
    Receipt,
    Stream,
    StreamAlarm,
    StreamStep,
)
from shiftwatch_service.store.streams import Commit, Head, StreamStore

Result = TypeVar("Result")

# Less than the least `retain_observations`, so the log always reaches back to the snapshot.
SNAPSHOT_EVERY = 400
_ATTEMPTS = 30
_STEP_FIELDS = tuple(field.name for field in fields(Step))


class _OvertakenError(Exception):
    """Another worker wrote to the stream first, so nothing was stored."""


class Monitors:
    """The streams' monitors. Any number of workers may serve one stream at once."""

    def __init__(
        self, store: StreamStore, replicas: Replicas, on_alarm: Callable[[], None]
    ) -> None:
        self._store = store
        self._replicas = replicas
        self._on_alarm = on_alarm

    async def create(self, stream: str, config: MonitorConfig) -> tuple[Stream, bool]:
        """The stream with this config, and whether this call made it."""
        monitor = await self._replicas.in_thread(lambda: Monitor(config))
        head = Head(secrets.token_bytes(8), origin=secrets.token_hex(8), snapshot_count=0)
        commit = Commit(b"", head, monitor.status(), monitor.to_bytes())
        while not await self._store.commit(stream, commit):
            with suppress(NotFoundError):  # It was deleted just now, so the id is free again.
                existing = await self.status(stream)
                _require_same_config(existing, monitor.config)
                return existing, False
        async with self._replicas.turn(stream):
            self._replicas.keep(stream, Replica(monitor, head, last_time=None))
            return _describe(stream, monitor), True

    async def status(self, stream: str) -> Stream:
        async with self._replicas.turn(stream) as kept:
            replica = await self._replicas.refresh(stream, kept)
            self._replicas.keep(stream, replica)
            return _describe(stream, replica.monitor)

    async def delete(self, stream: str) -> None:
        async with self._replicas.turn(stream):
            await self._store.delete(stream)

    async def reset(
        self, stream: str, from_index: int | None, config: MonitorConfig | None
    ) -> Stream:
        async def change(replica: Replica) -> Stream:
            monitor = replica.monitor
            await self._replicas.in_thread(lambda: monitor.reset(from_index, config))
            head = replace(
                replica.head, version=secrets.token_bytes(8), snapshot_count=monitor.count
            )
            commit = Commit(replica.head.version, head, monitor.status(), monitor.to_bytes())
            await self._commit(stream, replica, commit)
            return _describe(stream, monitor)

        return await self._write(stream, change, optimistic=False)

    async def observe(self, stream: str, observation: Observed) -> Receipt:
        async def change(replica: Replica) -> Receipt:
            monitor, batch = replica.monitor, [observation]
            if retries.count_retries(batch, monitor.count, replica.last_time):
                (first,) = await self._first_answers(stream, replica, batch, 1)
                return Receipt(**_content(first), duplicate=True)
            revision = monitor.revision
            step = await self._replicas.update(
                monitor, observation.value, observation.time, observation.covariates
            )
            step = _identified(stream, replica.head, step)
            await self._commit(stream, replica, _prepare(replica, revision, batch, [step]))
            return Receipt(**_content(step), duplicate=False)

        return await self._write(stream, change, optimistic=True)

    async def observe_batch(self, stream: str, batch: Sequence[Observed]) -> BatchReceipt:
        outgrows_log = len(batch) > self._store.kept_records
        fingerprint = retries.fingerprint(batch) if outgrows_log else None

        async def change(replica: Replica) -> BatchReceipt:
            monitor = replica.monitor
            old = retries.count_retries(batch, monitor.count, replica.last_time)
            if old and replica.head.batch == fingerprint:
                alarms = await self._store.batch_alarms(stream, replica.head.batch)
                if alarms is None:
                    raise _OvertakenError
                return BatchReceipt(accepted=len(batch), alarms=alarms, duplicate=True)

            steps = await self._first_answers(stream, replica, batch, old) if old else []
            alarms = [step.alarm for step in steps if step.alarm]
            if new := batch[old:]:
                commit = await self._replicas.in_thread(lambda: _feed(stream, replica, new))
                alarms += commit.raised
                if fingerprint:
                    commit.head.batch, commit.batch_alarms = fingerprint, alarms
                await self._commit(stream, replica, commit)
            return BatchReceipt(accepted=len(batch), alarms=alarms, duplicate=bool(old) and not new)

        return await self._write(stream, change, optimistic=False)

    async def _write(
        self, stream: str, change: Callable[[Replica], Awaitable[Result]], *, optimistic: bool
    ) -> Result:
        """Apply `change` to the current replica, and again whenever another worker was first.

        An optimistic write saves a round trip: it assumes that the kept replica is current, and
        lets the commit find out.
        """
        async with self._replicas.turn(stream) as replica:
            for attempt in range(_ATTEMPTS):
                assumed = optimistic and attempt == 0 and replica and not replica.shared
                if replica is None or not assumed:
                    replica = await self._replicas.refresh(stream, replica)
                try:
                    result = await change(replica)
                except _OvertakenError:
                    replica = None
                    await asyncio.sleep(random.uniform(0, 0.002 * attempt))
                except (ShiftwatchError, ConflictError):
                    # A refusal leaves the monitor as it was, but only a current one may refuse.
                    if not assumed:
                        self._replicas.keep(stream, replica)
                        raise
                else:
                    replica.shared |= attempt > 0
                    self._replicas.keep(stream, replica)
                    return result
        raise UnavailableError(f"too many clients are writing to stream '{stream}' at once")

    async def _commit(self, stream: str, replica: Replica, commit: Commit) -> None:
        if not await self._store.commit(stream, commit):
            raise _OvertakenError
        replica.head, replica.last_time = commit.head, commit.status.last_time
        if commit.events:
            self._on_alarm()

    async def _first_answers(
        self, stream: str, replica: Replica, batch: Sequence[Observed], old: int
    ) -> list[StreamStep]:
        limit = old + 16  # Most retries are of the last request.
        records = await self._store.records(stream, None, limit)
        while len(records) == limit and not retries.reaches_back(records, batch[0]):
            limit *= 8
            records = await self._store.records(stream, None, limit)
        return retries.first_answers(batch, old, records, replica.monitor.count)


def _feed(stream: str, replica: Replica, batch: Sequence[Observed]) -> Commit:
    monitor, revision = replica.monitor, replica.monitor.revision
    given = [observation.covariates or {} for observation in batch]
    steps = monitor.trace(
        [observation.value for observation in batch],
        [observation.time for observation in batch],
        {name: [covariates.get(name) for covariates in given] for name in set().union(*given)},
    )
    identified = [_identified(stream, replica.head, step) for step in steps]
    return _prepare(replica, revision, batch, identified)


def _prepare(
    replica: Replica, revision: int, batch: Sequence[Observed], steps: Sequence[StreamStep]
) -> Commit:
    """The commit for `steps`, which the replica's monitor has just made from `revision` on."""
    monitor, before = replica.monitor, replica.head
    records = [
        (step.index, pack(step, observation.covariates))
        for observation, step in zip(batch, steps, strict=True)
    ]
    head = replace(before, version=next_version(before.version, records))
    events: list[tuple[EventType, StreamAlarm]] = []
    for step in steps:
        if step.refined:
            events.append(("alarm.refined", step.refined))
        if step.alarm:
            events.append(("alarm.raised", step.alarm))
    snapshot = b""
    if monitor.revision != revision or monitor.count - head.snapshot_count >= SNAPSHOT_EVERY:
        snapshot, head.snapshot_count = monitor.to_bytes(), monitor.count
    return Commit(before.version, head, monitor.status(), snapshot, records, events)


def _identified(stream: str, head: Head, step: Step) -> StreamStep:
    """The step with ids on its alarms. A refined alarm keeps its index, and so its id."""
    content = _content(step)
    for name, alarm in (("alarm", step.alarm), ("refined", step.refined)):
        if alarm:
            digest = blake2b(f"{head.origin}:{alarm.index}".encode(), digest_size=12).hexdigest()
            content[name] = StreamAlarm(**dict(alarm), id=f"alarm_{digest}", stream=stream)
    return StreamStep(**content)


def _content(step: Step) -> dict[str, Any]:
    return {name: getattr(step, name) for name in _STEP_FIELDS}


def _describe(stream: str, monitor: Monitor) -> Stream:
    return Stream(**dict(monitor.status()), id=stream, config=monitor.config)


def _require_same_config(existing: Stream, config: MonitorConfig) -> None:
    if differing := [name for name, value in config if getattr(existing.config, name) != value]:
        raise ConflictError(
            f"stream '{existing.id}' exists with another {', '.join(differing)}; to change its "
            f"config, use POST /v1/streams/{existing.id}/reset, or delete it first"
        )

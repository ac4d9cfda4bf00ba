"""Streams in Redis: a head, a snapshot, a log of observations and the alarms."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from typing import Any

from pydantic import TypeAdapter

from shiftwatch.events import Status
from shiftwatch_service.settings import Settings
from shiftwatch_service.store import keys
from shiftwatch_service.store.database import Argument, Database
from shiftwatch_service.store.errors import NotFoundError
from shiftwatch_service.store.records import Record, unpack
from shiftwatch_service.store.resources import (
    Event,
    EventType,
    Page,
    StreamAlarm,
    StreamStep,
    StreamSummary,
)

_ALARMS = TypeAdapter(list[StreamAlarm])
_KEYS = f"local {', '.join(keys.StreamKeys._fields)} = unpack(KEYS)"

# With a `#!lua` line, a full Redis refuses a script before it starts, never halfway.
_COMMIT = f"""#!lua
{_KEYS}
local id, expected, version, origin, summary, state, count, batch = unpack(ARGV, 1, 8)
local batch_alarms, keep_records, keep_alarms, keep_feed, records = unpack(ARGV, 9, 13)
if (redis.call('HGET', head, 'version') or '') ~= expected then return 0 end

if expected == '' then
    redis.call('ZADD', directory, 0, id)
    redis.call('HSET', head, 'origin', origin)
end
redis.call('HSET', head, 'version', version, 'summary', summary, 'batch', batch)
if batch_alarms ~= '' then redis.call('HSET', head, 'batch_alarms', batch_alarms) end
if state ~= '' then
    redis.call('SET', snapshot, state)
    redis.call('HSET', head, 'snapshot_count', count)
end

local first_event = 14 + 2 * records
for i = 14, first_event - 1, 2 do
    redis.call('XADD', log, 'MAXLEN', keep_records, ARGV[i] .. '-1', 'r', ARGV[i + 1])
end
for i = first_event, #ARGV, 4 do
    local kind, index, alarm, event = unpack(ARGV, i, i + 3)
    if kind == 'alarm.raised' then
        redis.call('ZADD', alarms, index, alarm)
        redis.call('ZREMRANGEBYRANK', alarms, 0, -keep_alarms - 1)
        redis.call('XADD', feed, 'MAXLEN', keep_feed, '0-*', 'event', event)
    elseif redis.call('ZREMRANGEBYSCORE', alarms, index, index) > 0 then
        redis.call('ZADD', alarms, index, alarm)
    end
    redis.call('XADD', outbox, '*', 'event', event)
end
return 1
"""

_LOAD = f"""#!lua flags=no-writes
{_KEYS}
local found = redis.call('HMGET', head, 'version', 'origin', 'snapshot_count', 'batch')
if not found[1] then return false end
local start, state = ARGV[1], false
if start == '' or tonumber(start) < tonumber(found[3]) then
    start, state = found[3], redis.call('GET', snapshot) or ''
end
return {{found, state, redis.call('XRANGE', log, start, '+')}}
"""

_READ_LOG = f"""#!lua flags=no-writes
{_KEYS}
if redis.call('EXISTS', head) == 0 then return false end
if ARGV[1] == '' then return redis.call('XREVRANGE', log, '+', '-', 'COUNT', ARGV[2]) end
return redis.call('XRANGE', log, ARGV[1], '+', 'COUNT', ARGV[2])
"""

_READ_ALARMS = f"""#!lua flags=no-writes
{_KEYS}
if redis.call('EXISTS', head) == 0 then return false end
return redis.call('ZRANGE', alarms, ARGV[1], '+inf', 'BYSCORE', 'LIMIT', 0, ARGV[2])
"""

_READ_BATCH_ALARMS = f"""#!lua flags=no-writes
{_KEYS}
if redis.call('EXISTS', head) == 0 then return false end
local found = redis.call('HMGET', head, 'batch', 'batch_alarms')
return found[1] == ARGV[1] and found[2] or ''
"""

_DELETE = f"""#!lua flags=allow-oom
{_KEYS}
redis.call('ZREM', directory, ARGV[1])
return redis.call('DEL', head, snapshot, log, alarms) > 0
"""


@dataclass(slots=True)
class Head:
    """What identifies a stream's state."""

    version: bytes  # Changes with every write.
    origin: str  # Tells this stream from a deleted one that had the same id.
    snapshot_count: int  # The observations that the snapshot has taken in.
    batch: str = ""  # Identifies the last batch that was longer than the log.


@dataclass(slots=True)
class Commit:
    """One atomic write to a stream."""

    expected: bytes  # The version that it builds on; empty for a new stream.
    head: Head
    status: Status
    snapshot: bytes = b""
    records: Sequence[tuple[int, bytes]] = ()
    events: Sequence[tuple[EventType, StreamAlarm]] = ()
    batch_alarms: list[StreamAlarm] | None = None  # Given when `head.batch` is new.

    @property
    def raised(self) -> list[StreamAlarm]:
        return [alarm for kind, alarm in self.events if kind == "alarm.raised"]


@dataclass(slots=True)
class Stored:
    """A stream as it is in Redis: the records are those that follow the snapshot or the count."""

    head: Head
    snapshot: bytes | None
    records: list[tuple[int, bytes]]


class StreamStore:
    """Reads and writes streams. It knows nothing of monitors."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self.kept_records = settings.retain_observations
        self._kept_alarms = settings.retain_alarms
        self._kept_feed = settings.retain_feed

    async def commit(self, stream: str, commit: Commit) -> bool:
        """Store all of `commit`; or, if the stream is no longer at its version, none of it."""
        now, head, status = datetime.now(UTC), commit.head, commit.status
        summary = StreamSummary.model_validate({**vars(status), "id": stream, "updated_at": now})
        records = commit.records[-self.kept_records :]
        arguments: list[Argument] = [
            *(stream, commit.expected, head.version, head.origin, summary.model_dump_json()),
            *(commit.snapshot, status.count, head.batch),
            b"" if commit.batch_alarms is None else _ALARMS.dump_json(commit.batch_alarms),
            *(self.kept_records, self._kept_alarms, self._kept_feed, len(records)),
        ]
        for record in records:
            arguments += record
        for kind, alarm in commit.events:
            event = Event(type=kind, timestamp=now, data=alarm)
            arguments += (kind, alarm.index, alarm.model_dump_json(), event.model_dump_json())
        return bool(await self._database.run(_COMMIT, keys.of_stream(stream), *arguments))

    async def load(self, stream: str, count: int | None = None) -> Stored:
        """What a monitor that has seen `count` observations lacks; with None, everything."""
        head, snapshot, entries = await self._run(_LOAD, stream, "" if count is None else count)
        version, origin, snapshot_count, batch = head
        return Stored(
            Head(version, origin.decode(), int(snapshot_count), batch.decode()),
            snapshot,
            _indexed(entries),
        )

    async def delete(self, stream: str) -> None:
        await self._run(_DELETE, stream, stream)

    async def log(self, stream: str, start: int | None, limit: int) -> list[tuple[int, bytes]]:
        """Up to `limit` packed records from index `start`, or else the latest; oldest first."""
        entries = await self._run(_READ_LOG, stream, "" if start is None else start, limit)
        return sorted(_indexed(entries))

    async def records(self, stream: str, start: int | None, limit: int) -> list[Record]:
        return [unpack(index, packed) for index, packed in await self.log(stream, start, limit)]

    async def batch_alarms(self, stream: str, batch: str) -> list[StreamAlarm] | None:
        """The alarms that a long batch was answered with; None if it is no longer the latest."""
        found = await self._run(_READ_BATCH_ALARMS, stream, batch)
        return _ALARMS.validate_json(found) if found else None

    async def trace(self, stream: str, after: int | None, limit: int) -> Page[StreamStep]:
        if after is None:
            records = await self.records(stream, None, limit)
        else:
            records = await self.records(stream, after + 1, limit + 1)
        steps = [record.step for record in records[:limit]]
        return Page(items=steps, next=str(steps[-1].index) if len(records) > limit else None)

    async def alarms(self, stream: str, after: int, limit: int) -> Page[StreamAlarm]:
        found = await self._run(_READ_ALARMS, stream, after + 1, limit + 1)
        alarms = [StreamAlarm.model_validate_json(alarm) for alarm in found[:limit]]
        return Page(items=alarms, next=str(alarms[-1].index) if len(found) > limit else None)

    async def summaries(self, after: str | None, limit: int) -> Page[StreamSummary]:
        """Streams in the order of their ids."""
        start = "-" if after is None else f"({after}"
        shards = await self._database.each(
            [
                ("ZRANGE", directory, start, "+", "BYLEX", "LIMIT", 0, limit + 1)
                for directory in keys.of_all_shards("directory")
            ]
        )
        ids = sorted(stream.decode() for stream in chain.from_iterable(shards))
        found = await self._database.each(
            [("HGET", keys.of_stream(stream).head, "summary") for stream in ids[:limit]]
        )
        return Page(
            items=[StreamSummary.model_validate_json(summary) for summary in found if summary],
            next=ids[limit - 1] if len(ids) > limit else None,
        )

    async def _run(self, script: str, stream: str, *arguments: Argument) -> Any:
        reply = await self._database.run(script, keys.of_stream(stream), *arguments)
        if reply is None:
            raise NotFoundError(
                f"there is no stream '{stream}'; create it with PUT /v1/streams/{stream}"
            )
        return reply


def _indexed(entries: list[Any]) -> list[tuple[int, bytes]]:
    return [(int(entry.partition(b"-")[0]), packed) for entry, (_, packed) in entries]

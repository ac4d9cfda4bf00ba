"""The alarms of all streams as one list, with a cursor that misses and repeats none."""

import heapq
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice

from shiftwatch_service.errors import CursorError, CursorExpiredError
from shiftwatch_service.schemas.streams import Event, Page, StreamAlarm
from shiftwatch_service.store import keys
from shiftwatch_service.store.redis.database import Database
from shiftwatch_service.store.streams.records import unpack_alarm


class Feed:
    """Each shard numbers its alarms 1, 2, 3...; a cursor is the last number read from each.

    No clock decides what a poller gets, so writers that race, or whose clocks differ, can change
    only the order in which shards are interleaved.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    async def read(self, cursor: str | None, limit: int) -> Page[StreamAlarm]:
        seen = _parse(cursor) if cursor else [0] * keys.SHARDS
        # Each read starts at the entry last seen, to learn whether the shard still continues it.
        replies = await self._database.each(
            [
                ("XRANGE", feed, f"0-{number}", "+", "COUNT", limit + 1)
                for feed, number in zip(keys.FEEDS, seen, strict=True)
            ]
        )
        shards = []
        for shard, entries in enumerate(replies):
            numbered = [(int(entry[2:]), event) for entry, (_, event) in entries]
            if cursor:
                _require_continuity(seen[shard], numbered[0][0] if numbered else None)
            elif numbered:
                seen[shard] = numbered[0][0] - 1
            shards.append(_events(shard, [item for item in numbered if item[0] > seen[shard]]))
        alarms = []
        for event, shard, number in islice(heapq.merge(*shards, key=_stored_at), limit):
            alarms.append(event.data)
            seen[shard] = number
        return Page(items=await self._as_of_now(alarms), next=".".join(map(str, seen)))

    async def latest(self, limit: int) -> Page[StreamAlarm]:
        """The newest alarms, oldest first, with the cursor that follows all that are stored."""
        feeds = keys.FEEDS
        replies = await self._database.each(
            [("XREVRANGE", feed, "+", "-", "COUNT", limit) for feed in feeds]
        )
        numbered = [[(int(entry[2:]), event) for entry, (_, event) in found] for found in replies]
        shards = [_events(shard, entries) for shard, entries in enumerate(numbered)]
        newest = islice(heapq.merge(*shards, key=_stored_at, reverse=True), limit)
        alarms = [event.data for event, _, _ in newest][::-1]
        seen = [entries[0][0] if entries else 0 for entries in numbered]
        return Page(items=await self._as_of_now(alarms), next=".".join(map(str, seen)))

    async def _as_of_now(self, raised: list[StreamAlarm]) -> list[StreamAlarm]:
        """Each alarm as its stream holds it, refined perhaps; as raised if it is held no longer."""
        replies = await self._database.each(
            [
                ("ZRANGE", keys.of_stream(alarm.stream).alarms, alarm.index, alarm.index, "BYSCORE")
                for alarm in raised
            ]
        )
        held = map(unpack_alarm, chain.from_iterable(replies))
        by_id = {alarm.id: alarm for alarm in held}
        return [by_id.get(alarm.id, alarm) for alarm in raised]


def _events(shard: int, entries: list[tuple[int, bytes]]) -> Iterator[tuple[Event, int, int]]:
    return ((Event.model_validate_json(event), shard, number) for number, event in entries)


def _stored_at(item: tuple[Event, int, int]) -> datetime:
    return item[0].timestamp


def _require_continuity(seen: int, first: int | None) -> None:
    if first is None and seen:
        raise CursorExpiredError(
            "this cursor is ahead of the stored alarms, so it comes from another store or from "
            "before a restore; start again without `after`"
        )
    if first is not None and first > seen + 1:
        raise CursorExpiredError(
            "alarms that follow this cursor are no longer kept; start again without `after`, "
            "and poll more often or raise SHIFTWATCH_RETAIN_FEED"
        )


def _parse(cursor: str) -> list[int]:
    if not re.fullmatch(rf"[0-9]{{1,18}}(\.[0-9]{{1,18}}){{{keys.SHARDS - 1}}}", cursor):
        raise CursorError("`after` is not a cursor; pass the `next` of an earlier answer")
    return [int(number) for number in cursor.split(".")]

"""The events that are stored but not yet queued for their webhooks."""

from collections.abc import Collection
from dataclasses import dataclass

from shiftwatch_service.store.keys import OUTBOXES
from shiftwatch_service.store.redis.database import Database

# Taking and settling are milliseconds apart, so an entry idle for longer has lost its worker.
_ABANDONED_MS = 2000

# One call costs an idle worker less than a command for each shard.
_LENGTHS = """#!lua flags=no-writes
local lengths = {}
for i, outbox in ipairs(KEYS) do lengths[i] = redis.call('XLEN', outbox) end
return lengths
"""

# All workers read as one consumer, so that those that die leave nothing behind in the group.
# Once every entry has been read, those before the first pending one are acknowledged and kept.
_TAKE = """#!lua flags=allow-oom
redis.pcall('XGROUP', 'CREATE', KEYS[1], 'webhooks', '0')
local abandoned = redis.call('XAUTOCLAIM', KEYS[1], 'webhooks', 'relay', ARGV[1], '0')[2]
if #abandoned > 0 then return {abandoned, 0} end
local new = redis.call('XREADGROUP', 'GROUP', 'webhooks', 'relay', 'COUNT', 100,
                       'STREAMS', KEYS[1], '>')
if new then return {new[1][2], 0} end
local pending = redis.call('XPENDING', KEYS[1], 'webhooks')[2]
local last = pending and '(' .. pending or '+'
return {redis.call('XRANGE', KEYS[1], '(' .. ARGV[2], last, 'COUNT', 100), 1}
"""

# All the entries are acknowledged. The first ARGV[1] of them are kept, and the rest deleted.
_SETTLE = """#!lua flags=allow-oom
redis.call('XACK', KEYS[1], 'webhooks', unpack(ARGV, 2))
if #ARGV > ARGV[1] + 1 then redis.call('XDEL', KEYS[1], unpack(ARGV, ARGV[1] + 2)) end
"""

# An entry's id starts with the millisecond at which Redis stored it.
_LAG = """#!lua flags=no-writes
local oldest = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
if not oldest then return 0 end
local clock = redis.call('TIME')
return clock[1] * 1e3 + clock[2] / 1e3 - string.match(oldest[1], '%d+')
"""


@dataclass(slots=True)
class Taken:
    """Entries of one shard's outbox, which this worker must settle or another will take."""

    outbox: str
    events: dict[bytes, bytes]  # The event's JSON, by entry id, oldest first.
    kept: bool  # Whether a worker has settled them before, and left them for another.


class Outbox:
    """The shards' outboxes, read through a consumer group.

    An event that a worker cannot relay is acknowledged, so that it holds up no other, but is kept.
    Every worker is offered each kept event once, when it has nothing newer to take.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._answered = False
        self._last_offered: dict[str, bytes] = {}

    async def filled(self) -> dict[str, int]:
        """The outboxes that hold events, and how many."""
        # Until a command has succeeded, it is not known whether a script may span slots.
        if self._database.clustered or not self._answered:
            lengths = await self._database.each([("XLEN", outbox) for outbox in OUTBOXES])
            self._answered = True
        else:
            lengths = await self._database.run(_LENGTHS, OUTBOXES)
        return {outbox: length for outbox, length in zip(OUTBOXES, lengths, strict=True) if length}

    async def take(self, outbox: str) -> Taken | None:
        after = self._last_offered.get(outbox, b"0-0")
        entries, kept = await self._database.run(_TAKE, [outbox], _ABANDONED_MS, after)
        events = {entry: fields[1] for entry, fields in entries}
        return Taken(outbox, events, bool(kept)) if events else None

    async def settle(self, taken: Taken, keep: Collection[bytes]) -> None:
        """Delete the entries, but for those with an id in `keep`."""
        done = [entry for entry in taken.events if entry not in keep]
        await self._database.run(_SETTLE, [taken.outbox], len(keep), *keep, *done)
        if taken.kept:
            self._last_offered[taken.outbox] = next(reversed(taken.events))

    async def backlog(self) -> tuple[int, float]:
        """How many events wait, and for how many seconds the oldest has."""
        filled = await self.filled()
        lags = [await self._database.run(_LAG, [outbox]) for outbox in filled]
        return sum(filled.values()), max([0, *lags]) / 1e3

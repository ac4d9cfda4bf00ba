"""The events that are stored but not yet queued for their webhooks."""

from dataclasses import dataclass

from shiftwatch_service.store import keys
from shiftwatch_service.store.database import Database

# Taking and settling are milliseconds apart, so an entry idle for longer has lost its worker.
_ABANDONED_MS = 2000

_OUTBOXES = keys.of_all_shards("outbox")

# One call costs an idle worker less than a command for each shard.
_LENGTHS = """#!lua flags=no-writes
local lengths = {}
for i, outbox in ipairs(KEYS) do lengths[i] = redis.call('XLEN', outbox) end
return lengths
"""

# All workers read as one consumer, so that those that die leave nothing behind in the group.
_TAKE = """#!lua flags=allow-oom
redis.pcall('XGROUP', 'CREATE', KEYS[1], 'webhooks', '0')
local abandoned = redis.call('XAUTOCLAIM', KEYS[1], 'webhooks', 'relay', ARGV[1], '0')[2]
if #abandoned > 0 then return abandoned end
local new = redis.call('XREADGROUP', 'GROUP', 'webhooks', 'relay', 'COUNT', 100,
                       'STREAMS', KEYS[1], '>')
return new and new[1][2] or {}
"""

_SETTLE = """#!lua flags=allow-oom
redis.call('XACK', KEYS[1], 'webhooks', unpack(ARGV))
redis.call('XDEL', KEYS[1], unpack(ARGV))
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


class Outbox:
    """The shards' outboxes, read through a consumer group."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._answered = False

    async def filled(self) -> dict[str, int]:
        """The outboxes that hold events, and how many."""
        # Until a command has succeeded, it is not known whether a script may span slots.
        if self._database.clustered or not self._answered:
            lengths = await self._database.each([("XLEN", outbox) for outbox in _OUTBOXES])
            self._answered = True
        else:
            lengths = await self._database.run(_LENGTHS, _OUTBOXES)
        return {outbox: length for outbox, length in zip(_OUTBOXES, lengths, strict=True) if length}

    async def take(self, outbox: str) -> Taken | None:
        entries = await self._database.run(_TAKE, [outbox], _ABANDONED_MS)
        return Taken(outbox, {entry: fields[1] for entry, fields in entries}) if entries else None

    async def settle(self, taken: Taken) -> None:
        await self._database.run(_SETTLE, [taken.outbox], *taken.events)

    async def backlog(self) -> tuple[int, float]:
        """How many events wait, and for how many seconds the oldest has."""
        filled = await self.filled()
        lags = [await self._database.run(_LAG, [outbox]) for outbox in filled]
        return sum(filled.values()), max([0, *lags]) / 1e3

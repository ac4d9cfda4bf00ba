"""Webhooks in Redis, each with its own queue of deliveries and a log of recent ones."""

from collections.abc import Sequence

from shiftwatch_service.store import keys
from shiftwatch_service.store.database import Argument, Database
from shiftwatch_service.store.errors import ConflictError, NotFoundError
from shiftwatch_service.store.resources import Page
from shiftwatch_service.store.webhook_resources import Delivery, Webhook, WebhookWithSecret

MAX_WEBHOOKS = 200
KEPT_DELIVERIES = 1000

# Times are Redis's, in microseconds, so that workers need not agree on a clock.
_PRELUDE = f"""
local {", ".join(keys.WebhookKeys._fields)} = unpack(KEYS)
local clock = redis.call('TIME')
local function from_now(microseconds)
    return string.format('%.0f', clock[1] * 1e6 + clock[2] + microseconds)
end
"""

_ADD = """#!lua
if redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[3]) then return 0 end
return redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
"""

_DELETE = f"""#!lua flags=allow-oom{_PRELUDE}
redis.call('DEL', deliveries, due, history)
return redis.call('HDEL', webhooks, ARGV[1])
"""

_ENQUEUE = f"""#!lua flags=allow-oom{_PRELUDE}
if redis.call('HEXISTS', webhooks, ARGV[1]) == 0 then return end
for i = 2, #ARGV, 2 do
    if redis.call('HSETNX', deliveries, ARGV[i], ARGV[i + 1]) == 1 then
        redis.call('ZADD', due, from_now(i - #ARGV), ARGV[i])
        redis.call('ZADD', history, from_now(i - #ARGV), ARGV[i])
    end
end
"""

_CLAIM = f"""#!lua flags=allow-oom{_PRELUDE}
local id = redis.call('ZRANGE', due, '-inf', from_now(0), 'BYSCORE', 'LIMIT', 0, 1)[1]
if not id then return false end
redis.call('ZADD', due, from_now(ARGV[1]), id)
return redis.call('HGET', deliveries, id)
"""

_RENEW = f"""#!lua flags=allow-oom{_PRELUDE}
redis.call('ZADD', due, 'XX', 'GT', from_now(ARGV[2]), ARGV[1])
"""

_RECORD = f"""#!lua flags=allow-oom{_PRELUDE}
local id, delivery, delay, keep = unpack(ARGV)
if not redis.call('ZSCORE', due, id) then return end
redis.call('HSET', deliveries, id, delivery)
if delay ~= '' then return redis.call('ZADD', due, from_now(delay), id) end
redis.call('ZREM', due, id)
local excess = redis.call('ZCARD', history) - redis.call('ZCARD', due) - keep
if excess <= 0 then return end
for _, old in ipairs(redis.call('ZRANGE', history, 0, excess - 1)) do
    if not redis.call('ZSCORE', due, old) then
        redis.call('ZREM', history, old)
        redis.call('HDEL', deliveries, old)
    end
end
"""

_LOG = f"""#!lua flags=no-writes{_PRELUDE}
if redis.call('HEXISTS', webhooks, ARGV[1]) == 0 then return false end
local found = redis.call('ZRANGE', history, ARGV[2], '-inf', 'BYSCORE', 'REV',
                         'LIMIT', 0, ARGV[3], 'WITHSCORES')
for i = 1, #found, 2 do found[i] = redis.call('HGET', deliveries, found[i]) end
return found
"""

_BACKLOG = """#!lua flags=no-writes
local clock, pending, overdue = redis.call('TIME'), 0, 0
for i = 2, #KEYS do
    pending = pending + redis.call('ZCARD', KEYS[i])
    local first = redis.call('ZRANGE', KEYS[i], 0, 0, 'WITHSCORES')[2]
    if first then overdue = math.max(overdue, clock[1] * 1e6 + clock[2] - first) end
end
return {pending, overdue}
"""


class WebhookStore:
    """A delivery stays queued until its outcome is recorded; a claim only puts it off."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, webhook: WebhookWithSecret) -> None:
        content = webhook.model_dump_json()
        if not await self._database.run(_ADD, [keys.WEBHOOKS], webhook.id, content, MAX_WEBHOOKS):
            raise ConflictError(f"there are already {MAX_WEBHOOKS} webhooks; delete one first")

    async def with_secrets(self) -> list[WebhookWithSecret]:
        (found,) = await self._database.each([("HVALS", keys.WEBHOOKS)])
        return [WebhookWithSecret.model_validate_json(webhook) for webhook in found]

    async def listing(self) -> Page[Webhook]:
        (found,) = await self._database.each([("HVALS", keys.WEBHOOKS)])
        webhooks = map(Webhook.model_validate_json, found)
        return Page(items=sorted(webhooks, key=lambda webhook: webhook.created_at), next=None)

    async def get(self, webhook: str) -> Webhook:
        (found,) = await self._database.each([("HGET", keys.WEBHOOKS, webhook)])
        if found is None:
            raise _unknown(webhook)
        return Webhook.model_validate_json(found)

    async def delete(self, webhook: str) -> None:
        if not await self._database.run(_DELETE, keys.of_webhook(webhook), webhook):
            raise _unknown(webhook)

    async def enqueue(self, webhook: str, deliveries: Sequence[Delivery]) -> None:
        """Queue those of `deliveries` that the webhook has not been given before."""
        arguments: list[Argument] = [webhook]
        for delivery in deliveries:
            arguments += (delivery.id, delivery.model_dump_json())
        await self._database.run(_ENQUEUE, keys.of_webhook(webhook), *arguments)

    async def waiting(self) -> list[WebhookWithSecret]:
        """The webhooks that have deliveries queued, whether or not any is due yet."""
        webhooks = await self.with_secrets()
        queued = await self._database.each(
            [("ZCARD", keys.of_webhook(webhook.id).due) for webhook in webhooks]
        )
        return [webhook for webhook, count in zip(webhooks, queued, strict=True) if count]

    async def backlog(self) -> tuple[int, float]:
        """How many deliveries are pending, and by how many seconds the most overdue is late."""
        queues = [keys.of_webhook(webhook.id).due for webhook in await self.with_secrets()]
        pending, overdue = await self._database.run(_BACKLOG, [keys.WEBHOOKS, *queues])
        return pending, overdue / 1e6

    async def claim(self, webhook: str, lease: float) -> Delivery | None:
        """The delivery that has been due for longest, hidden from others for `lease` seconds."""
        found = await self._database.run(_CLAIM, keys.of_webhook(webhook), _microseconds(lease))
        return Delivery.model_validate_json(found) if found else None

    async def renew(self, webhook: str, delivery: str, lease: float) -> None:
        await self._database.run(_RENEW, keys.of_webhook(webhook), delivery, _microseconds(lease))

    async def record(self, webhook: str, delivery: Delivery, retry_in: float | None) -> None:
        """Store an attempt's outcome. Without `retry_in`, the delivery leaves the queue."""
        await self._database.run(
            _RECORD,
            keys.of_webhook(webhook),
            delivery.id,
            delivery.model_dump_json(),
            "" if retry_in is None else _microseconds(retry_in),
            KEPT_DELIVERIES,
        )

    async def deliveries(self, webhook: str, after: int | None, limit: int) -> Page[Delivery]:
        """The delivery log, newest first."""
        start = "+inf" if after is None else f"({after}"
        found = await self._database.run(_LOG, keys.of_webhook(webhook), webhook, start, limit + 1)
        if found is None:
            raise _unknown(webhook)
        contents, times = found[::2], found[1::2]
        return Page(
            items=[Delivery.model_validate_json(content) for content in contents[:limit]],
            next=str(int(float(times[limit - 1]))) if len(contents) > limit else None,
        )


def _microseconds(seconds: float) -> int:
    return round(seconds * 1e6)


def _unknown(webhook: str) -> NotFoundError:
    return NotFoundError(f"there is no webhook '{webhook}'; GET /v1/webhooks lists them")

"""The Lua scripts that read and write streams. docs/reference/storage.md describes the keys."""

from shiftwatch_service.store.keys import StreamKeys
from shiftwatch_service.store.redis.group_commit import grouped_script

_KEYS = f"local {', '.join(StreamKeys._fields)} = unpack(KEYS)"

# `records` are those from index `first` on, each after its length. This comes before any other
# write, since it is the one that a damaged log makes fail.
_ADD_RECORDS = """
local at, index = 1, tonumber(first)
while at <= #records do
    local record
    record, at = struct.unpack('<I4c0', records, at)
    local entry = string.format('%d-1', index)
    if at <= #records then
        redis.call('XADD', log, entry, 'r', record)
    else
        redis.call('XADD', log, 'MAXLEN', keep_records, entry, 'r', record)
    end
    index = index + 1
end
"""

# With a `#!lua` line, a full Redis refuses a script before it starts, never halfway.
# An event of any type goes to the outbox. Only the two types named here change anything else.
COMMIT = f"""#!lua
{_KEYS}
local id, expected, version, origin, summary, state, count, batch = unpack(ARGV, 1, 8)
local batch_alarms, keep_records, keep_alarms, keep_feed, first, records = unpack(ARGV, 9, 14)
if (redis.call('HGET', head, 'version') or '') ~= expected then return 0 end
{_ADD_RECORDS}
if expected == '' then
    redis.call('DEL', log, alarms) -- A Redis that evicts keys may have left them without a head.
    redis.call('ZADD', directory, 0, id)
    redis.call('HSET', head, 'origin', origin)
end
redis.call('HSET', head, 'version', version, 'summary', summary, 'batch', batch)
if batch_alarms ~= '' then redis.call('HSET', head, 'batch_alarms', batch_alarms) end
if state ~= '' then
    redis.call('SET', snapshot, state)
    redis.call('HSET', head, 'snapshot_count', count, 'snapshot_version', version)
end

for i = 15, #ARGV, 4 do
    local kind, index, alarm, event = unpack(ARGV, i, i + 3)
    if kind == 'alarm.raised' then
        redis.call('ZADD', alarms, index, alarm)
        redis.call('ZREMRANGEBYRANK', alarms, 0, -keep_alarms - 1)
        redis.call('XADD', feed, 'MAXLEN', keep_feed, '0-*', 'event', event)
    elseif kind == 'alarm.refined' and redis.call('ZREMRANGEBYSCORE', alarms, index, index) > 0 then
        redis.call('ZADD', alarms, index, alarm)
    end
    redis.call('XADD', outbox, '*', 'event', event)
end
return 1
"""

APPEND = grouped_script(
    "",
    "head, log",
    "expected, version, summary, keep_records, first, records",
    f"""
if redis.call('HGET', head, 'version') ~= expected then return 0 end
{_ADD_RECORDS}
redis.call('HSET', head, 'version', version, 'summary', summary)
return 1
""",
)

LOAD = grouped_script(
    "flags=no-writes",
    "head, snapshot, log",
    "start",
    """
local found = redis.call('HMGET', head, 'version', 'origin', 'snapshot_count', 'batch',
    'snapshot_version')
if not found[1] then return false end
local state = false
if start == '' or tonumber(start) < tonumber(found[3]) then
    start, state = found[3], redis.call('GET', snapshot) or ''
end
local entries, records = redis.call('XRANGE', log, start, '+'), {}
for i, entry in ipairs(entries) do records[i] = entry[2][2] end
return {found, state, records}
""",
)

READ_TAIL = grouped_script(
    "flags=no-writes",
    "log, alarms",
    "count",
    """
local records = {}
for i, entry in ipairs(redis.call('XREVRANGE', log, '+', '-', 'COUNT', count)) do
    records[i] = entry[2][2]
end
return {records, redis.call('ZRANGE', alarms, -1, -1)}
""",
)

SEARCH = """#!lua flags=no-writes
local start, text, wanted, found = ARGV[1], ARGV[2], tonumber(ARGV[3]), {}
local chunk = text == '' and wanted or 1000
repeat
    local ids = redis.call('ZRANGE', KEYS[1], start, '+', 'BYLEX', 'LIMIT', 0, chunk)
    for _, id in ipairs(ids) do
        if string.find(string.lower(id), text, 1, true) then found[#found + 1] = id end
        if #found == wanted then return found end
        start = '(' .. id
    end
until #ids < chunk
return found
"""

READ_LOG = f"""#!lua flags=no-writes
{_KEYS}
if redis.call('EXISTS', head) == 0 then return false end
if ARGV[1] == '' then return redis.call('XREVRANGE', log, '+', '-', 'COUNT', ARGV[2]) end
return redis.call('XRANGE', log, ARGV[1], '+', 'COUNT', ARGV[2])
"""

READ_ALARMS = f"""#!lua flags=no-writes
{_KEYS}
if redis.call('EXISTS', head) == 0 then return false end
return redis.call('ZRANGE', alarms, ARGV[1], '+inf', 'BYSCORE', 'LIMIT', 0, ARGV[2])
"""

READ_BATCH_ALARMS = f"""#!lua flags=no-writes
{_KEYS}
if redis.call('EXISTS', head) == 0 then return false end
local found = redis.call('HMGET', head, 'batch', 'batch_alarms')
return found[1] == ARGV[1] and found[2] or ''
"""

DELETE = f"""#!lua flags=allow-oom
{_KEYS}
redis.call('ZREM', directory, ARGV[1])
return redis.call('DEL', head, snapshot, log, alarms) > 0
"""

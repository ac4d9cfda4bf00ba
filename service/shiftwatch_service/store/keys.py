"""The names of all Redis keys. The part in braces picks the Redis Cluster slot."""

from typing import NamedTuple
from zlib import crc32

FORMAT = 1
FORMAT_KEY = "shiftwatch:format"
SHARDS = 16  # Part of the format: changing it would move streams to other keys.

_PREFIX = f"sw{FORMAT}"
_STARTS = [f"{_PREFIX}:{{s{shard:02}}}:" for shard in range(SHARDS)]


class StreamKeys(NamedTuple):
    """Every key that a write to one stream may touch. They share a slot."""

    head: str
    snapshot: str
    log: str
    alarms: str
    directory: str
    feed: str
    outbox: str


def of_shard(shard: int, name: str) -> str:
    return _STARTS[shard] + name


def of_all_shards(name: str) -> list[str]:
    return [of_shard(shard, name) for shard in range(SHARDS)]


def shard_of(stream: str) -> int:
    return crc32(stream.encode()) % SHARDS


def of_stream(stream: str) -> StreamKeys:
    # The id comes last, so that nothing in it can change the slot or the kind of key.
    start = _STARTS[shard_of(stream)]
    return StreamKeys(
        f"{start}head:{stream}",
        f"{start}snapshot:{stream}",
        f"{start}log:{stream}",
        f"{start}alarms:{stream}",
        f"{start}directory",
        f"{start}feed",
        f"{start}outbox",
    )

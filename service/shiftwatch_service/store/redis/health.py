"""Health checks: whether a Redis server will keep what it is given, and has room for more."""

import logging

from shiftwatch_service.store.redis.node import Node, info_fields

logger = logging.getLogger(__name__)

# Redis counts a request's own bytes against `maxmemory`, so it refuses a snapshot while it still
# takes an empty probe.
_ROOM = 256 * 1024


async def warn_of_losses(node: Node) -> None:
    """Log each way in which the server may lose acknowledged data."""
    # Hosted servers often forbid CONFIG, and INFO says all but how often the file is synced.
    info, config = await node.ask(
        ("INFO", "memory", "persistence"),
        ("CONFIG", "GET", "maxmemory-policy", "appendonly", "appendfsync"),
    )
    fields = info_fields(info)
    words = [word.decode() for word in config] if isinstance(config, list) else []
    settings = dict(zip(words[::2], words[1::2], strict=True))
    policy = settings.get("maxmemory-policy", fields.get("maxmemory_policy"))
    appends = settings.get("appendonly", fields.get("aof_enabled"))
    sync = settings.get("appendfsync", "always")

    def say(message: str, level: int = logging.WARNING) -> None:
        logger.log(level, "Redis at %s %s", node.address, message)

    if policy is None or appends is None:
        say(
            "does not say whether it persists or may evict keys; see that it has "
            "`appendonly yes` and `maxmemory-policy noeviction`"
        )
    if policy not in (None, "noeviction"):
        say(f"may evict keys when it is full ({policy}); set `maxmemory-policy noeviction`")
    if appends in ("no", "0"):
        say(
            "does not persist each write, so a restart loses acknowledged observations; set "
            "`appendonly yes` and `appendfsync always`"
        )
    elif sync != "always":
        say(
            f"has `appendfsync {sync}`, so a crash can lose the latest acknowledged observations; "
            "`appendfsync always` loses none",
            logging.INFO if sync == "everysec" else logging.WARNING,
        )


async def is_full(node: Node) -> bool:
    """Whether too little memory is left for an ordinary write. False if the server will not say."""
    (info,) = await node.ask(("INFO", "memory"))
    fields = info_fields(info)
    limit = int(fields.get("maxmemory", 0))
    used = int(fields.get("used_memory", 0)) - int(fields.get("mem_not_counted_for_evict", 0))
    return 0 < limit < used + _ROOM and not fields.get("maxmemory_policy", "").startswith("allkeys")

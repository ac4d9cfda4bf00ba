"""Knows which node of a Redis Cluster serves which key, and learns when that changes."""

import asyncio
import random
from contextlib import suppress
from dataclasses import replace
from typing import Any

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from shiftwatch_service.errors import FormatError, UnavailableError
from shiftwatch_service.store.redis.node import Argument, Node

_ASKED_AT_ONCE = 5
_REFRESH_SECONDS = 0.5


class Cluster:
    """The map may be out of date: a node that is asked for another's key says so."""

    def __init__(self, seed: Node) -> None:
        self._seed = seed
        self._nodes = {(seed.address.host, seed.address.port): seed}
        self._members: list[Node] = []
        self._owners = [seed] * REDIS_CLUSTER_HASH_SLOTS
        self._refreshing: asyncio.Task[None] | None = None

    def owner(self, key: Argument) -> Node:
        return self._owners[key_slot(key if isinstance(key, bytes) else str(key).encode())]

    def primaries(self) -> set[Node]:
        return set(self._owners)

    def redirected(self, source: Node, error: str) -> Node:
        """The node that a MOVED or ASK reply names. Only MOVED changes the map."""
        kind, slot, endpoint = error.split()
        host, _, port = endpoint.rpartition(":")
        node = self._node(source, host, int(port))
        if kind == "MOVED":
            self._owners[int(slot)] = node
            self.refresh_soon()  # Slots seldom move alone.
        return node

    def refresh_soon(self) -> asyncio.Task[None]:
        if self._refreshing is None or self._refreshing.done():
            self._refreshing = asyncio.create_task(self._refresh())
        return self._refreshing

    async def refresh(self) -> None:
        """Ask for the map anew, but do not keep a request waiting long for it."""
        await asyncio.wait([self.refresh_soon()], timeout=_REFRESH_SECONDS)

    async def close(self) -> None:
        if self._refreshing:
            self._refreshing.cancel()
            await asyncio.wait([self._refreshing])
        for node in list(self._nodes.values()):
            await node.close()

    async def _refresh(self) -> None:
        # The URL's node is always asked: its name outlasts a change of every address.
        some = random.sample(self._members, min(_ASKED_AT_ONCE, len(self._members)))
        questions = [asyncio.create_task(_slots(node)) for node in {self._seed, *some}]
        try:
            for answer in asyncio.as_completed(questions):
                source, ranges = await answer
                if ranges:
                    self._learn(source, ranges)
                    return
        finally:
            for question in questions:
                question.cancel()

    def _learn(self, source: Node, ranges: list[Any]) -> None:
        members = set()
        for first, last, *servers in ranges:
            nodes = [self._node(source, (host or b"").decode(), port) for host, port, *_ in servers]
            self._owners[first : last + 1] = nodes[:1] * (last + 1 - first)
            members.update(nodes)
        self._members = list(members)

    def _node(self, source: Node, host: str, port: int) -> Node:
        if host in ("", "?"):  # A node that does not know its name means the one it was reached by.
            host = source.address.host
        if (host, port) not in self._nodes:
            self._nodes[host, port] = Node(replace(self._seed.address, host=host, port=port))
        return self._nodes[host, port]


async def _slots(node: Node) -> tuple[Node, list[Any]]:
    with suppress(UnavailableError, FormatError):
        (ranges,) = await node.ask(("CLUSTER", "SLOTS"))
        if isinstance(ranges, list):
            return node, ranges
    return node, []

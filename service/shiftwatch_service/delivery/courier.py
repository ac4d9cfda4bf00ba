"""Works off one webhook's queue, for as long as anything in it is due."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from weakref import WeakValueDictionary

from shiftwatch_service.delivery.retrying import judge, report
from shiftwatch_service.delivery.sender import Reply, Sender
from shiftwatch_service.store.deliveries import LEASE, Claim, Deliveries, Outcome, Turn
from shiftwatch_service.store.errors import UnavailableError
from shiftwatch_service.store.webhook_resources import StoredWebhook

_WIDEST = 16
_SHARED_WIDTH = 256
_DEAD_AFTER = 3
_DEAD_PACE = 0.02


class Traffic:
    """The two limits that a worker's couriers share. Neither keeps a sound receiver waiting."""

    def __init__(self) -> None:
        self.flowing: set[str] = set()
        self._pace = asyncio.Lock()

    @property
    def widest(self) -> int:
        """The attempts that a webhook may have under way, so that a burst leaves sockets over."""
        return max(2, min(_WIDEST, _SHARED_WIDTH // max(len(self.flowing), 1)))

    async def pace(self) -> None:
        """Space out attempts at dead receivers, whose instant refusals could fill the loop."""
        async with self._pace:
            await asyncio.sleep(_DEAD_PACE)


class Courier:
    """Starts with one attempt at a time, adds one with each success, and goes back on a failure.

    Deliveries about the same stream never overlap, so they arrive in order.
    """

    def __init__(
        self,
        webhook: str,
        deliveries: Deliveries,
        sender: Sender,
        delays: Sequence[float],
        traffic: Traffic,
    ) -> None:
        self._webhook = webhook
        self._deliveries = deliveries
        self._sender = sender
        self._delays = delays
        self._traffic = traffic
        self._name = secrets.token_hex(8)
        self._busy: dict[str, asyncio.Task[None]] = {}
        self._outcomes: list[Outcome] = []  # Not yet recorded.
        self._lanes: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._stirred = asyncio.Event()
        self._width = 1
        self._setbacks = 0
        self._stopping = False
        self._clock_offset = 0
        self.cut_off = False  # Whether Redis failed its last turn.

    def stir(self) -> None:
        """Look at the queue now."""
        self._stirred.set()

    def stop(self) -> None:
        """Begin no further attempt."""
        self._stopping = True
        self.stir()

    async def run(self) -> None:
        try:
            while await self._take_turn():
                with suppress(TimeoutError):
                    async with asyncio.timeout(LEASE / 3):
                        await self._stirred.wait()
        finally:
            attempts = list(self._busy.values())
            for attempt in attempts:
                attempt.cancel()
            await asyncio.gather(*attempts, return_exceptions=True)
            self._traffic.flowing.discard(self._webhook)
            self._sender.close()

    async def _take_turn(self) -> bool:
        """Record what has ended and begin what is due. The result says whether work remains."""
        self._stirred.clear()
        outcomes, busy, setbacks = list(self._outcomes), list(self._busy), self._setbacks
        room = 0 if self._stopping else max(self._width - len(busy), 0)
        try:
            turn = await self._deliveries.turn(self._webhook, self._name, outcomes, busy, room)
        except UnavailableError:
            self.cut_off = True
            # Outcomes are kept until Redis is back, or else what has arrived would be sent again.
            return bool(self._outcomes or self._busy)
        self.cut_off = False
        if turn is None:
            return False
        del self._outcomes[: len(outcomes)]
        self._clock_offset = turn.now - time.monotonic_ns() // 1000
        for claim in turn.claims:
            self._busy[claim.id] = asyncio.create_task(self._deliver(turn, claim, setbacks))
        return bool(busy or turn.claims) or self._stirred.is_set()

    async def _deliver(self, turn: Turn, claim: Claim, setbacks: int) -> None:
        assert turn.webhook
        stream = claim.event.data.stream if claim.event else ""
        try:
            async with self._lanes.setdefault(stream, asyncio.Lock()):
                if turn.failures >= _DEAD_AFTER:
                    await self._traffic.pace()
                # A failure since the claim may be a 410 or a Retry-After: let the store decide.
                if self._setbacks == setbacks and not self._stopping:
                    began = self._now()
                    reply = await self._send(turn.webhook, claim)
                    self._note(claim, judge(claim, reply, began, self._now(), self._delays))
        finally:
            del self._busy[claim.id]
            self.stir()

    async def _send(self, webhook: StoredWebhook, claim: Claim) -> Reply:
        if claim.event is None:
            return Reply(error="the event is damaged in the store")
        try:
            return await self._sender.send(webhook, claim.id, claim.event)
        except Exception as error:
            # Only the type is told, since the message may quote the URL.
            return Reply(error=f"the server met a fault of its own: {type(error).__name__}")

    def _note(self, claim: Claim, outcome: Outcome) -> None:
        self._outcomes.append(outcome)
        if outcome.progress.ending == "delivered":
            self._traffic.flowing.add(self._webhook)
            self._width = min(self._width + 1, self._traffic.widest)
        else:
            self._traffic.flowing.discard(self._webhook)
            self._width = 1
            self._setbacks += 1
        report(self._webhook, claim, outcome)

    def _now(self) -> int:
        """Redis's clock, in microseconds."""
        return time.monotonic_ns() // 1000 + self._clock_offset

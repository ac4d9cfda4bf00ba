"""Runs a worker's relay, and a courier for each webhook that has something due."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from shiftwatch_service.delivery.courier import Courier
from shiftwatch_service.delivery.relay import Relay
from shiftwatch_service.store.deliveries import LEASE, Deliveries
from shiftwatch_service.store.errors import FormatError, UnavailableError

logger = logging.getLogger(__name__)

# A worker is woken for its own alarms and retries. It polls only for what another has left behind.
_POLL = 1.0
_GRACE = 2.0


class Dispatcher:
    """Every worker runs one. Each webhook gets a task of its own, so none can delay another."""

    def __init__(
        self, relay: Relay, deliveries: Deliveries, hire: Callable[[str], Courier]
    ) -> None:
        self._relay = relay
        self._deliveries = deliveries
        self._hire = hire
        self._alarmed = asyncio.Event()
        self._rescheduled = asyncio.Event()
        self._stopping = False
        self._couriers: dict[str, Courier] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self) -> None:
        self._keep(asyncio.create_task(self._repeat("Queueing", self._sweep, self._alarmed)))
        self._keep(asyncio.create_task(self._repeat("Sending", self._muster, self._rescheduled)))

    def wake(self) -> None:
        """Look at the outboxes now, not at the next poll."""
        self._alarmed.set()

    def attend(self, webhook: str) -> None:
        """Look at this webhook's queue now."""
        if webhook in self._couriers:
            self._couriers[webhook].stir()
        elif not self._stopping:
            self._couriers[webhook] = self._hire(webhook)
            self._keep(asyncio.create_task(self._employ(webhook)))

    async def stop(self) -> None:
        """Give attempts under way a moment to end. What is cut short stays queued."""
        self._stopping = True
        self._alarmed.set()
        self._rescheduled.set()
        for courier in self._couriers.values():
            courier.stop()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_GRACE)
        unfinished = list(self._tasks)
        for task in unfinished:
            task.cancel()
        await asyncio.gather(*unfinished, return_exceptions=True)

    def _keep(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _repeat(
        self, job: str, step: Callable[[], Awaitable[float]], woken: asyncio.Event
    ) -> None:
        """Take `step` again after the seconds that it returns, or when woken."""
        paused = False
        while not self._stopping:
            woken.clear()
            try:
                rest = await step()
            except Exception as error:
                if not paused:
                    unforeseen = not isinstance(error, UnavailableError)
                    logger.error("%s for webhooks is paused: %s", job, error, exc_info=unforeseen)
                paused, rest = True, _POLL
            else:
                if paused:
                    logger.info("%s for webhooks has resumed", job)
                paused = False
            with suppress(TimeoutError):
                async with asyncio.timeout(rest):
                    await woken.wait()

    async def _sweep(self) -> float:
        return 0 if await self._relay.sweep(self.attend) else _POLL

    async def _muster(self) -> float:
        ready, later = await self._deliveries.waiting()
        for webhook in ready:
            self.attend(webhook)
        return _POLL if later is None else min(later, _POLL)

    async def _employ(self, webhook: str) -> None:
        courier = self._couriers[webhook]
        try:
            await courier.run()
        except Exception as error:
            unforeseen = not isinstance(error, FormatError)
            fields = {"webhook": webhook}
            logger.error("Delivery broke off: %s", error, exc_info=unforeseen, extra=fields)
            await asyncio.sleep(LEASE)
        finally:
            del self._couriers[webhook]
        # Without Redis, to look again at once would only hire another courier to no end.
        if not courier.cut_off:
            self._rescheduled.set()

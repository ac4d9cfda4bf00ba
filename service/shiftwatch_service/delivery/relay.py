"""Moves events from the outboxes to the queues of the webhooks that want them."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator
from hashlib import blake2b

from pydantic import ValidationError

from shiftwatch_service import metrics
from shiftwatch_service.store.deliveries import Deliveries
from shiftwatch_service.store.outbox import Outbox, Taken
from shiftwatch_service.store.resources import Event
from shiftwatch_service.store.webhooks import WebhookStore

logger = logging.getLogger(__name__)


class Relay:
    """Queues first and settles second: a crash between them repeats a step that is idempotent."""

    def __init__(self, outbox: Outbox, webhooks: WebhookStore, deliveries: Deliveries) -> None:
        self._outbox = outbox
        self._webhooks = webhooks
        self._deliveries = deliveries

    async def sweep(self, on_queued: Callable[[str], None]) -> bool:
        """Move a batch from each outbox. The result says whether there was any."""
        moved = False
        for outbox in await self._outbox.filled():
            if taken := await self._outbox.take(outbox):
                await self._move(taken, on_queued)
                moved = True
        return moved

    async def _move(self, taken: Taken, on_queued: Callable[[str], None]) -> None:
        events = list(_parsed(taken.events.values()))

        async def queue(webhook: str, wanted: dict[str, bytes]) -> None:
            for dropped in await self._deliveries.enqueue(webhook, wanted):
                metrics.DELIVERIES.labels("failed").inc()
                logger.error(
                    "A webhook's queue is full, so its oldest delivery is dropped",
                    extra={"webhook": webhook, "delivery": dropped},
                )
            on_queued(webhook)

        # Read after the events were taken, so that a webhook older than an event cannot miss it.
        queueing = [
            queue(webhook.id, wanted)
            for webhook in await self._webhooks.with_secrets()
            if (wanted := {name: stored for name, stored, event in events if webhook.wants(event)})
        ]
        for failure in await asyncio.gather(*queueing, return_exceptions=True):
            if failure:
                raise failure
        await self._outbox.settle(taken)


def _parsed(events: Iterable[bytes]) -> Iterator[tuple[str, bytes, Event]]:
    """Each event with its delivery id, which is the same whoever relays it, and however often."""
    for stored in events:
        try:
            event = Event.model_validate_json(stored)
        except ValidationError:
            # Left in the outbox, it would hold up every alarm behind it.
            logger.error("An event in the outbox is damaged, and is not delivered: %r", stored)
        else:
            yield f"msg_{blake2b(stored, digest_size=12).hexdigest()}", stored, event

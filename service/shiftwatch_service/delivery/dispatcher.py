"""Moves events from the outbox to each webhook's queue, and works the queues off."""

import asyncio
import logging
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import blake2b

from pydantic import ValidationError

from shiftwatch_service.delivery.sender import Sender, SendError
from shiftwatch_service.store.errors import UnavailableError
from shiftwatch_service.store.outbox import Outbox
from shiftwatch_service.store.resources import Event
from shiftwatch_service.store.webhook_resources import Delivery, WebhookWithSecret
from shiftwatch_service.store.webhooks import WebhookStore

logger = logging.getLogger(__name__)

_POLL = 0.25
# Short, and renewed while an attempt lasts, so that a killed worker's delivery soon moves on.
_LEASE = 3.0
_GRACE = 2.0


class Dispatcher:
    """Every worker runs one. Each webhook gets a task of its own, so none can delay another."""

    def __init__(
        self, outbox: Outbox, webhooks: WebhookStore, sender: Sender, delays: Sequence[float]
    ) -> None:
        self._outbox = outbox
        self._webhooks = webhooks
        self._sender = sender
        self._delays = delays
        self._woken = asyncio.Event()
        self._stopping = False
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def start(self) -> None:
        self._tasks["relay"] = asyncio.create_task(self._run())

    def wake(self) -> None:
        """Look at the outbox now, not at the next poll."""
        self._woken.set()

    async def stop(self) -> None:
        """Give attempts under way a moment to end. What is cut short stays queued."""
        self._stopping = True
        self.wake()
        _, unfinished = await asyncio.wait(self._tasks.values(), timeout=_GRACE)
        for task in unfinished:
            task.cancel()
        await asyncio.gather(*unfinished, return_exceptions=True)

    async def _run(self) -> None:
        paused = False
        while not self._stopping:
            self._woken.clear()
            try:
                await self._relay()
                for webhook in await self._webhooks.waiting():
                    if webhook.id not in self._tasks and not self._stopping:
                        self._tasks[webhook.id] = asyncio.create_task(self._drain(webhook))
            except Exception as error:
                if not paused:
                    unforeseen = not isinstance(error, UnavailableError)
                    logger.error("Webhook delivery is paused: %s", error, exc_info=unforeseen)
                paused = True
            else:
                if paused:
                    logger.info("Webhook delivery has resumed")
                paused = False
            with suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), _POLL)

    async def _relay(self) -> None:
        """Queue first and settle second: a crash between them repeats a step that is idempotent."""
        for taken in await self._outbox.take():
            deliveries = list(_deliveries(taken.events.values()))
            for webhook in await self._webhooks.with_secrets():
                if wanted := [item for item in deliveries if webhook.wants(item.event)]:
                    await self._webhooks.enqueue(webhook.id, wanted)
            await self._outbox.settle(taken)
            self.wake()  # There may be more.

    async def _drain(self, webhook: WebhookWithSecret) -> None:
        try:
            while not self._stopping and (due := await self._webhooks.claim(webhook.id, _LEASE)):
                error = await self._attempt(webhook, due)
                await self._record(webhook, due, error)
        except UnavailableError:
            pass  # The lease runs out and the delivery is tried again; `_run` reports the outage.
        except Exception:
            logger.exception("Delivery to webhook %s broke off", webhook.id)
        finally:
            del self._tasks[webhook.id]

    async def _attempt(self, webhook: WebhookWithSecret, delivery: Delivery) -> str | None:
        """Send it, holding the lease meanwhile. The result says why it failed, if it did."""
        sending = asyncio.create_task(self._sender.send(webhook, delivery))
        try:
            while not (await asyncio.wait([sending], timeout=_LEASE / 3))[0]:
                with suppress(UnavailableError):
                    await self._webhooks.renew(webhook.id, delivery.id, _LEASE)
            await sending
        except SendError as error:
            return str(error)
        finally:
            sending.cancel()
        return None

    async def _record(
        self, webhook: WebhookWithSecret, delivery: Delivery, error: str | None
    ) -> None:
        state, retry_in = "delivered", None
        if error and delivery.attempts < len(self._delays):
            state, retry_in = "pending", self._delays[delivery.attempts] * random.uniform(0.8, 1.2)
            logger.warning("Webhook %s: %s; next attempt in %.0f s", webhook.id, error, retry_in)
        elif error:
            state = "failed"
            logger.error("Webhook %s: %s; giving up on %s", webhook.id, error, delivery.id)
        outcome = {
            "state": state,
            "attempts": delivery.attempts + 1,
            "last_attempt_at": datetime.now(UTC),
            "last_error": error,
        }
        await self._webhooks.record(webhook.id, delivery.model_copy(update=outcome), retry_in)


def _deliveries(events: Iterable[bytes]) -> Iterator[Delivery]:
    for stored in events:
        try:
            event = Event.model_validate_json(stored)
        except ValidationError:
            # Left in the outbox, it would hold up every alarm behind it.
            logger.error("An event in the outbox is damaged, and is not delivered: %r", stored)
        else:
            yield Delivery(id=f"msg_{blake2b(stored, digest_size=12).hexdigest()}", event=event)

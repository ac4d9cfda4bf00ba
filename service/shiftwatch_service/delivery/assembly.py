"""Builds the parts that deliver a worker's webhooks, and takes them down again."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from shiftwatch_service.delivery.dispatcher import Dispatcher
from shiftwatch_service.delivery.guard import Guard
from shiftwatch_service.delivery.sender import Sender
from shiftwatch_service.settings import Settings
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.outbox import Outbox
from shiftwatch_service.store.webhooks import WebhookStore


@dataclass(frozen=True)
class Backlog:
    """What waits to be delivered, in the whole store: every worker gives the same answer."""

    outbox_events: int
    outbox_age: float  # Seconds that the oldest event has waited; 0 if none does.
    pending_deliveries: int
    delivery_overdue: float  # Seconds by which the most overdue attempt is late; 0 if none is.


@dataclass(frozen=True)
class Deliverer:
    """What the rest of the service needs of delivery."""

    webhooks: WebhookStore
    guard: Guard
    dispatcher: Dispatcher
    outbox: Outbox

    async def backlog(self) -> Backlog:
        return Backlog(*await self.outbox.backlog(), *await self.webhooks.backlog())


@asynccontextmanager
async def delivering(database: Database, settings: Settings) -> AsyncIterator[Deliverer]:
    async with AsyncExitStack() as stack:
        webhooks, guard = WebhookStore(database), Guard(settings.webhook_allow)
        sender = Sender(guard, settings.webhook_timeout)
        stack.push_async_callback(sender.close)
        outbox = Outbox(database)
        dispatcher = Dispatcher(outbox, webhooks, sender, settings.webhook_retry_delays)
        dispatcher.start()
        stack.push_async_callback(dispatcher.stop)
        yield Deliverer(webhooks, guard, dispatcher, outbox)

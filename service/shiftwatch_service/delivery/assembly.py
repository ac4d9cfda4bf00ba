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
class Deliverer:
    """What the rest of the service needs of delivery."""

    webhooks: WebhookStore
    guard: Guard
    dispatcher: Dispatcher


@asynccontextmanager
async def delivering(database: Database, settings: Settings) -> AsyncIterator[Deliverer]:
    async with AsyncExitStack() as stack:
        webhooks, guard = WebhookStore(database), Guard(settings.webhook_allow)
        sender = Sender(guard, settings.webhook_timeout)
        stack.push_async_callback(sender.close)
        dispatcher = Dispatcher(Outbox(database), webhooks, sender, settings.webhook_retry_delays)
        dispatcher.start()
        stack.push_async_callback(dispatcher.stop)
        yield Deliverer(webhooks, guard, dispatcher)

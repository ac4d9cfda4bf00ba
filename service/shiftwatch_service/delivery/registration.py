"""Makes a new webhook."""

import secrets
from base64 import b64encode
from datetime import UTC, datetime

from shiftwatch_service.delivery.guard import Guard
from shiftwatch_service.store.resources import EventType
from shiftwatch_service.store.webhook_resources import WebhookFormat, WebhookWithSecret
from shiftwatch_service.store.webhooks import WebhookStore


async def register(
    store: WebhookStore,
    guard: Guard,
    url: str,
    streams: list[str] | None,
    events: list[EventType],
    format: WebhookFormat,
) -> WebhookWithSecret:
    await guard.vet(url)
    webhook = WebhookWithSecret(
        id=f"hook_{secrets.token_hex(8)}",
        url=url,
        streams=streams,
        events=list(dict.fromkeys(events)),
        format=format,
        created_at=datetime.now(UTC),
        secret=f"whsec_{b64encode(secrets.token_bytes(32)).decode()}",
    )
    await store.add(webhook)
    return webhook

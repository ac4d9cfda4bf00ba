"""The body that each webhook format makes of an event."""

from collections.abc import Callable

from shiftwatch_service.store.webhook_resources import WebhookEvent, WebhookFormat


def _standard(event: WebhookEvent) -> str:
    return event.model_dump_json()


FORMATS: dict[WebhookFormat, Callable[[WebhookEvent], str]] = {"standard": _standard}

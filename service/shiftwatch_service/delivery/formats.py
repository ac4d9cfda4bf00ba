"""The body that each webhook format makes of an event."""

from collections.abc import Callable

from shiftwatch_service.store.resources import Event
from shiftwatch_service.store.webhook_resources import WebhookFormat


def _standard(event: Event) -> str:
    return event.model_dump_json()


FORMATS: dict[WebhookFormat, Callable[[Event], str]] = {"standard": _standard}

"""Makes a format's example for OpenAPI with the format's own code, so that it cannot go stale."""

from collections.abc import Callable
from datetime import datetime

from pydantic import BaseModel
from pydantic.config import JsonDict

from shiftwatch_service.schemas.streams import Event
from shiftwatch_service.schemas.webhook_examples import EVENT
from shiftwatch_service.schemas.webhooks import WebhookEvent


def add_example(
    schema: JsonDict, render: Callable[[WebhookEvent, str, datetime], BaseModel]
) -> None:
    event = Event.model_validate(EVENT)
    page = f"https://watch.example.com/#/streams/{event.data.stream}"
    schema["examples"] = [
        render(event, page, event.timestamp).model_dump(mode="json", by_alias=True)
    ]

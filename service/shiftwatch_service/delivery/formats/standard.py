"""The event itself, in the envelope that Standard Webhooks recommends."""

from datetime import datetime
from typing import Literal

from pydantic import ConfigDict, Field

from shiftwatch.events import Report
from shiftwatch_service.delivery.formats.example import add_example
from shiftwatch_service.schemas.streams import EventType, StreamAlarm
from shiftwatch_service.schemas.webhooks import WebhookEvent


class StandardPayload(Report):
    """An event with its whole alarm, for a program of your own."""

    model_config = ConfigDict(json_schema_extra=lambda schema: add_example(schema, render))

    type: Literal[EventType, "webhook.test"] = Field(
        description="What happened. The alarm of a `webhook.test` is made up."
    )
    timestamp: datetime = Field(description="When the event was stored, by the server's clock.")
    data: StreamAlarm = Field(description="The alarm, as the API returns it.")


def render(event: WebhookEvent, page: str, now: datetime) -> StandardPayload:
    return StandardPayload(type=event.type, timestamp=event.timestamp, data=event.data)

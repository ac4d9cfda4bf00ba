"""Webhooks and their deliveries, as the service stores and returns them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from shiftwatch.events import Report
from shiftwatch_service.store.resources import Event, EventType

WebhookFormat = Literal["standard"]


class Webhook(Report):
    """A receiver of alarms."""

    id: str
    url: str
    streams: list[str] | None = Field(description="The streams that it hears of; null is all.")
    events: list[EventType] = Field(description="The types of event that it is sent.")
    format: WebhookFormat
    created_at: datetime

    def wants(self, event: Event) -> bool:
        return event.type in self.events and (not self.streams or event.data.stream in self.streams)


class WebhookWithSecret(Webhook):
    """A webhook as it is returned once, on creation."""

    secret: str = Field(repr=False, description="The key that verifies its signatures.")


class Delivery(Report):
    """One event's way to one webhook."""

    id: str = Field(description="The `webhook-id` header, the same in every attempt.")
    event: Event
    state: Literal["pending", "delivered", "failed"] = "pending"
    attempts: int = 0
    last_attempt_at: datetime | None = None
    last_error: str | None = Field(default=None, description="Why the last attempt failed.")

"""The things that the service stores and returns, built on the core's own types."""

from dataclasses import dataclass
from datetime import datetime
from typing import Generic, Literal, Protocol, TypeVar

from pydantic import Field

from shiftwatch import MonitorConfig
from shiftwatch.events import Alarm, Level, Phase, Report, Status, Step

Item = TypeVar("Item")
WebhookFormat = Literal["standard"]
EventType = Literal["alarm.raised", "alarm.refined"]


class Page(Report, Generic[Item]):
    """A part of a list."""

    items: list[Item]
    next: str | None = Field(description="Pass this as `after` to go on; null at the end.")


class Observed(Protocol):
    """An observation as a client gave it."""

    value: Level | None
    time: datetime | None
    index: int | None
    covariates: dict[str, float] | None


class StreamAlarm(Alarm):
    """A change that was detected in a stream."""

    id: str = Field(description="Unique, and the same wherever this alarm appears.")
    stream: str


@dataclass(slots=True)
class StreamStep(Step):
    """What a stream's monitor made of one observation."""

    alarm: StreamAlarm | None = None
    refined: StreamAlarm | None = None


@dataclass(slots=True)
class Receipt(StreamStep):
    """A stored observation's step. `duplicate` says that an earlier request had stored it."""

    duplicate: bool = False


class BatchReceipt(Report):
    """The answer to a stored batch."""

    accepted: int = Field(description="The batch's size: all of it is now in the stream.")
    alarms: list[StreamAlarm] = Field(description="Its observations' alarms, as they were raised.")
    duplicate: bool = Field(description="Whether earlier requests had stored all of it.")


class Stream(Status):
    """A stream, and where its monitor stands."""

    id: str
    config: MonitorConfig


class StreamSummary(Report):
    """A stream in a list. Fields mean what they do in the stream's full status."""

    id: str
    count: int
    phase: Phase
    remaining: int | None
    last_time: datetime | None
    statistic: float | None
    threshold: float | None
    updated_at: datetime = Field(description="When it was last written, by the server's clock.")


class Event(Report):
    """Something that webhooks are told about."""

    type: EventType
    timestamp: datetime = Field(description="When it was stored, by the server's clock.")
    data: StreamAlarm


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

"""The things that the service stores and returns, built on the core's own types."""

from dataclasses import dataclass
from datetime import datetime
from typing import Generic, Literal, Protocol, TypeVar

from pydantic import Field

from shiftwatch import MonitorConfig
from shiftwatch.events import Alarm, Level, Phase, Report, Status, Step

Item = TypeVar("Item")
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

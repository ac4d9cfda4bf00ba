"""The body of Alertmanager's `POST /api/v2/alerts`."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import ConfigDict, Field, RootModel

from shiftwatch.events import Direction, Kind, Report, Severity
from shiftwatch_service.delivery.formats.example import add_example
from shiftwatch_service.delivery.formats.timeline import timeline
from shiftwatch_service.schemas.webhooks import WebhookEvent

# A change that becomes the new normal has no event that ends it, so its alert ends by itself.
FIRES_FOR = timedelta(hours=1)
TEST_FIRES_FOR = timedelta(minutes=5)


class AlertLabels(Report):
    """What identifies an alert, so nothing here may differ between an alarm and its refinement."""

    alertname: Literal["ShiftwatchChange"] = Field(
        default="ShiftwatchChange", description="The same for every alarm."
    )
    stream: str = Field(description="The stream's id.")
    alarm_id: str = Field(description="The alarm's id, which keeps two alarms of a stream apart.")


class AlertAnnotations(Report):
    """What an alert says. A refinement replaces it."""

    summary: str = Field(description="One sentence for the person on call.")
    description: str = Field(description="When the change began, and when it was detected.")
    event: str = Field(description="`alarm.raised`, `alarm.refined` or `webhook.test`.")
    kind: Kind = Field(description="What changed most clearly.")
    direction: Direction = Field(description="Which way it went.")
    severity: Severity = Field(description="Not a label, so that it changes no existing route.")
    recovers: str = Field(
        description="For a return to normal, the `index` of the alarm that it ends; else empty."
    )


class Alert(Report):
    """An alarm as Alertmanager takes it. Its times are the server's, whatever the data's are."""

    model_config = ConfigDict(validate_by_name=True)

    labels: AlertLabels = Field(description="For routes, groups and silences.")
    annotations: AlertAnnotations = Field(description="For notification templates.")
    starts_at: datetime = Field(alias="startsAt", description="When the event was stored.")
    ends_at: datetime = Field(
        alias="endsAt", description="An hour after this attempt; five minutes for a test."
    )
    generator_url: str = Field(alias="generatorURL", description="The stream's page.")


class AlertmanagerPayload(RootModel[list[Alert]]):
    """A list of one alert, for Alertmanager's `POST /api/v2/alerts`."""

    model_config = ConfigDict(json_schema_extra=lambda schema: add_example(schema, render))


def render(event: WebhookEvent, page: str, now: datetime) -> AlertmanagerPayload:
    alarm = event.data
    alert = Alert(
        labels=AlertLabels(stream=alarm.stream, alarm_id=alarm.id),
        annotations=AlertAnnotations(
            summary=alarm.summary,
            description=" ".join(f"{name} at {when}." for name, when in timeline(alarm).items()),
            event=event.type,
            kind=alarm.kind,
            direction=alarm.direction,
            severity=alarm.severity,
            recovers="" if alarm.recovers is None else str(alarm.recovers),
        ),
        starts_at=min(event.timestamp, now),  # Another worker's clock may be ahead of this one's.
        # Counted from the attempt, so that an event which waited in the queue still fires.
        ends_at=now + (TEST_FIRES_FOR if event.type == "webhook.test" else FIRES_FOR),
        generator_url=page,
    )
    return AlertmanagerPayload([alert])

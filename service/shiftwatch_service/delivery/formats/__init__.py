"""The bodies that a webhook can be sent, one format to a file."""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple
from urllib.parse import quote

from pydantic import BaseModel

from shiftwatch_service.delivery.formats import alertmanager, slack, standard
from shiftwatch_service.schemas.webhooks import WebhookEvent, WebhookFormat


class Format(NamedTuple):
    """`render` takes an event, the address of its stream's page, and the time of the attempt."""

    payload: type[BaseModel]
    render: Callable[[WebhookEvent, str, datetime], BaseModel]


FORMATS: dict[WebhookFormat, Format] = {
    "standard": Format(standard.StandardPayload, standard.render),
    "slack": Format(slack.SlackPayload, slack.render),
    "alertmanager": Format(alertmanager.AlertmanagerPayload, alertmanager.render),
}


def body_of(format: WebhookFormat, event: WebhookEvent, public_url: str, now: datetime) -> str:
    page = f"{public_url}/#/streams/{quote(event.data.stream, safe='')}"
    return FORMATS[format].render(event, page, now).model_dump_json(by_alias=True)

"""The names of the webhooks' Redis keys. All of them share one Redis Cluster slot."""

from typing import NamedTuple

from shiftwatch_service.store.keys import FORMAT

_PREFIX = f"sw{FORMAT}:{{webhooks}}"
WEBHOOKS = f"{_PREFIX}:all"
SCHEDULE = f"{_PREFIX}:schedule"


class WebhookKeys(NamedTuple):
    """Every key that a script about one webhook may touch. The first two are common to all."""

    webhooks: str
    schedule: str
    state: str
    events: str
    progress: str
    history: str
    queue: str
    due: str
    finished: str


def of_webhook(webhook: str) -> WebhookKeys:
    own = (f"{_PREFIX}:{name}:{webhook}" for name in WebhookKeys._fields[2:])
    return WebhookKeys(WEBHOOKS, SCHEDULE, *own)

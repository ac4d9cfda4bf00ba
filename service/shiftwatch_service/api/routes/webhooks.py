"""Routes that manage webhooks."""

from typing import Annotated

from fastapi import Path, Query

from shiftwatch_service.api.bodies import MAX_INDEX, NewWebhook
from shiftwatch_service.api.problems import documented
from shiftwatch_service.api.routes.common import BAD_BODY, Limit, v1_router
from shiftwatch_service.api.services import UsingServices
from shiftwatch_service.delivery.registration import register
from shiftwatch_service.store.resources import Delivery, Page, Webhook, WebhookWithSecret

router = v1_router("webhooks")

WebhookPath = Annotated[str, Path(max_length=100, description="The webhook's id.")]
_NO_WEBHOOK = documented({404: "There is no such webhook."})


@router.post(
    "/webhooks", status_code=201, responses=BAD_BODY | documented({409: "There are too many."})
)
async def create_webhook(new: NewWebhook, services: UsingServices) -> WebhookWithSecret:
    """Have alarms posted to a URL. Keep the secret: no other answer has it."""
    return await register(
        services.webhooks, services.guard, new.url, new.streams, new.events, new.format
    )


@router.get("/webhooks")
async def list_webhooks(services: UsingServices) -> Page[Webhook]:
    """All webhooks, oldest first."""
    return await services.webhooks.listing()


@router.get("/webhooks/{id}", responses=_NO_WEBHOOK)
async def get_webhook(id: WebhookPath, services: UsingServices) -> Webhook:
    """One webhook."""
    return await services.webhooks.get(id)


@router.delete("/webhooks/{id}", status_code=204, responses=_NO_WEBHOOK)
async def delete_webhook(id: WebhookPath, services: UsingServices) -> None:
    """Delete a webhook, with the deliveries that are queued for it."""
    await services.webhooks.delete(id)


@router.get("/webhooks/{id}/deliveries", responses=_NO_WEBHOOK)
async def list_deliveries(
    id: WebhookPath,
    services: UsingServices,
    after: Annotated[
        int | None, Query(ge=0, le=MAX_INDEX, description="The `next` of the page before.")
    ] = None,
    limit: Limit = 100,
) -> Page[Delivery]:
    """A webhook's queued and recent deliveries, newest first."""
    return await services.webhooks.deliveries(id, after, limit)

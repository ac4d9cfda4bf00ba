"""Routes for supervisors, load balancers and Prometheus. They need no API key."""

from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from shiftwatch_service.api import exposition
from shiftwatch_service.api.problems import documented
from shiftwatch_service.api.services import UsingServices

router = APIRouter(tags=["health"])


class Health(BaseModel):
    """The answer when all is well."""

    status: Literal["ok"] = Field(default="ok", description="Any other state is an error.")


@router.get("/healthz")
async def check_health() -> Health:
    """Whether the process answers. It does not depend on Redis."""
    return Health()


@router.get("/readyz", responses=documented({503: "Not ready; `detail` says why."}))
async def check_readiness(services: UsingServices) -> Health:
    """Whether the numerical kernels are loaded and Redis answers."""
    await services.require_ready()
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(services: UsingServices) -> Response:
    """Prometheus metrics, summed over this server's workers. It answers while Redis is down."""
    return Response(await exposition.scrape(services), media_type=exposition.MEDIA_TYPE)

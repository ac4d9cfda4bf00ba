"""Routes that take observations in, and show the recent ones."""

from typing import Annotated, Any

from fastapi import Body, Query
from pydantic import PlainValidator

from shiftwatch_service.api.body_parsing import UnparsedRoute
from shiftwatch_service.api.mixed import add_mixed
from shiftwatch_service.api.problems import documented
from shiftwatch_service.api.routes.common import BAD_BODY, NO_STREAM, StreamPath, v1_router
from shiftwatch_service.api.services import UsingMonitors, UsingServices
from shiftwatch_service.schemas.requests import MAX_INDEX, Batch, Mixed, Observation
from shiftwatch_service.schemas.results import Results
from shiftwatch_service.schemas.streams import BatchReceipt, Page, Receipt, StreamStep

router = v1_router("observations")

UnparsedBatch = Annotated[bytes, PlainValidator(bytes, json_schema_input_type=Batch), Body()]
UncheckedMixed = Annotated[
    Any, PlainValidator(lambda body: body, json_schema_input_type=Mixed), Body()
]
_REFUSALS = (
    NO_STREAM
    | BAD_BODY
    | documented(
        {
            409: "Out of order, or stored with another value.",
            429: "Too many requests wait for a fit. Try again after `Retry-After` seconds.",
        }
    )
)


@router.post("/streams/{id}/observations", responses=_REFUSALS)
async def add_observation(
    id: StreamPath, observation: Observation, monitors: UsingMonitors
) -> Receipt:
    """Add one observation. The answer comes once it and any alarm are stored."""
    return await monitors.observe(id, observation)


async def add_batch(id: StreamPath, body: UnparsedBatch, monitors: UsingMonitors) -> BatchReceipt:
    """Add observations, all or none. The batch may begin with some that are already stored."""
    return await monitors.add_body(id, body)


router.add_api_route(
    "/streams/{id}/observations/batch",
    add_batch,
    methods=["POST"],
    responses=_REFUSALS,
    route_class_override=UnparsedRoute,
)


@router.post("/observations", responses=BAD_BODY)
async def add_to_many(body: UncheckedMixed, monitors: UsingMonitors) -> Results:
    """Add observations to any number of streams. Each is stored or refused by itself."""
    return await add_mixed(monitors, body)


@router.get("/streams/{id}/observations", responses=NO_STREAM)
async def get_trace(
    id: StreamPath,
    services: UsingServices,
    after: Annotated[
        int | None,
        Query(ge=-1, le=MAX_INDEX, description="Start after this index; -1 is the oldest kept."),
    ] = None,
    limit: Annotated[int, Query(ge=1, le=10_000, description="The most steps to return.")] = 1000,
) -> Page[StreamStep]:
    """The trace, oldest first. Without `after`, it is the latest `limit` steps."""
    return await services.streams.trace(id, after, limit)

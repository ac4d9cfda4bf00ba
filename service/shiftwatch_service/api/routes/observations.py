"""Routes that take observations in, and show the recent ones."""

from typing import Annotated

from fastapi import Query

from shiftwatch_service.api.bodies import MAX_INDEX, Batch, Observation
from shiftwatch_service.api.problems import documented
from shiftwatch_service.api.routes.common import BAD_BODY, NO_STREAM, StreamPath, v1_router
from shiftwatch_service.api.services import UsingMonitors, UsingServices
from shiftwatch_service.store.resources import BatchReceipt, Page, Receipt, StreamStep

router = v1_router("observations")

_REFUSALS = NO_STREAM | BAD_BODY | documented({409: "Out of order, or stored with another value."})


@router.post("/streams/{id}/observations", responses=_REFUSALS)
async def add_observation(
    id: StreamPath, observation: Observation, monitors: UsingMonitors
) -> Receipt:
    """Add one observation. The answer comes once it and any alarm are stored."""
    return await monitors.observe(id, observation)


@router.post("/streams/{id}/observations/batch", responses=_REFUSALS)
async def add_batch(id: StreamPath, batch: Batch, monitors: UsingMonitors) -> BatchReceipt:
    """Add observations, all or none. The batch may begin with some that are already stored."""
    return await monitors.observe_batch(id, batch.observations)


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

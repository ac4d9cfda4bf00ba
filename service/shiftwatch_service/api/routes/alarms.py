"""Routes that list alarms."""

from typing import Annotated

from fastapi import Query

from shiftwatch_service.api.problems import documented
from shiftwatch_service.api.routes.common import NO_STREAM, Limit, StreamPath, v1_router
from shiftwatch_service.api.services import UsingServices
from shiftwatch_service.schemas.requests import MAX_INDEX
from shiftwatch_service.schemas.streams import Page, StreamAlarm

router = v1_router("alarms")


@router.get("/streams/{id}/alarms", responses=NO_STREAM)
async def list_stream_alarms(
    id: StreamPath,
    services: UsingServices,
    after: Annotated[int, Query(ge=-1, le=MAX_INDEX, description="Start after this index.")] = -1,
    limit: Limit = 100,
) -> Page[StreamAlarm]:
    """One stream's alarms, oldest first."""
    return await services.streams.alarms(id, after, limit)


@router.get("/alarms", responses=documented({410: "Alarms after the cursor are no longer kept."}))
async def list_alarms(
    services: UsingServices,
    after: Annotated[str | None, Query(description="The `next` of the last answer.")] = None,
    limit: Limit = 100,
    latest: Annotated[
        bool, Query(description="Without `after`, start with the newest alarms, not the oldest.")
    ] = False,
) -> Page[StreamAlarm]:
    """All streams' alarms, oldest first. `next` is never null: keep it, and poll with it."""
    if latest and not after:
        return await services.feed.latest(limit)
    return await services.feed.read(after, limit)

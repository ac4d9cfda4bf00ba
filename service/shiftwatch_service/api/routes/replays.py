"""The route that shows what a file would have raised."""

from shiftwatch_service.api.intake import UnparsedRoute
from shiftwatch_service.api.routes.common import v1_router

router = v1_router("replays", UnparsedRoute)

"""The route that searches a whole series for changes."""

from typing import Annotated

from fastapi import Body, Request, Response
from pydantic import PlainValidator

from shiftwatch import Analysis
from shiftwatch_service.api.analyses.searches import NewAnalysis
from shiftwatch_service.api.body_parsing import UnparsedRoute
from shiftwatch_service.api.problems import documented
from shiftwatch_service.api.routes.common import BAD_BODY, NO_STREAM, v1_router
from shiftwatch_service.api.services import UsingServices

router = v1_router("analyses", UnparsedRoute)

Unparsed = Annotated[bytes, PlainValidator(bytes, json_schema_input_type=NewAnalysis), Body()]
_BUSY = documented({429: "Too many analyses wait. Try again after `Retry-After` seconds."})


@router.post("/analyses", response_model=Analysis, responses=NO_STREAM | BAD_BODY | _BUSY)
async def create_analysis(request: Request, body: Unparsed, services: UsingServices) -> Response:
    """Say whether a series changed, and when. Nothing is stored."""
    return await services.analyses.search(request, body)

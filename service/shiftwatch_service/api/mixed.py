"""Validates observations for many streams one by one, and gives each its own result."""

import asyncio
from functools import cache
from typing import Any

from pydantic import Field

from shiftwatch_service.api.problems import explain
from shiftwatch_service.errors import InvalidBodyError
from shiftwatch_service.schemas.parsing import validated
from shiftwatch_service.schemas.requests import MAX_MIXED, Body, StreamObservation
from shiftwatch_service.schemas.results import Problem, Result, Results
from shiftwatch_service.streams.inline_writer import LONGEST_BATCH
from shiftwatch_service.streams.mixed import add_to_streams
from shiftwatch_service.streams.monitors import Monitors


class _Unchecked(Body):
    observations: list[Any] = Field(max_length=MAX_MIXED)


async def add_mixed(monitors: Monitors, body: Any) -> Results:
    given = validated(_Unchecked, body).observations
    results: dict[int, Result] = {}
    valid: dict[int, StreamObservation] = {}
    for place, item in enumerate(given):
        try:
            valid[place] = validated(StreamObservation, item)
        except InvalidBodyError as error:
            named = item.get("stream") if isinstance(item, dict) else None
            results[place] = _refused(named if isinstance(named, str) else None, explain(error))
        if place % LONGEST_BATCH == LONGEST_BATCH - 1:
            await asyncio.sleep(0)

    explain_once = cache(explain)  # A stream's observations may share an error, which is logged.
    for place, outcome in (await add_to_streams(monitors, valid)).items():
        stream = valid[place].stream
        if isinstance(outcome, Exception):
            results[place] = _refused(stream, explain_once(outcome))
        else:
            results[place] = Result(stream=stream, status=200, step=outcome)
    accepted = sum(result.step is not None for result in results.values())
    return Results(accepted=accepted, results=[results[place] for place in range(len(given))])


def _refused(stream: str | None, problem: Problem) -> Result:
    return Result(stream=stream, status=problem.status, error=problem)

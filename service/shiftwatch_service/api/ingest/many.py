"""Takes observations for many streams in one request, and gives each its own result."""

import asyncio
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import Field

from shiftwatch.errors import ShiftwatchError
from shiftwatch_service.api.bodies import Body, StreamObservation
from shiftwatch_service.api.ingest.batches import validated
from shiftwatch_service.api.ingest.fitter import FORESEEN
from shiftwatch_service.api.ingest.monitors import Monitors
from shiftwatch_service.api.outcomes import Problem, Result, Results
from shiftwatch_service.api.problems import explain
from shiftwatch_service.store.errors import ConflictError, UnavailableError
from shiftwatch_service.store.quick_lane import LONGEST_BATCH

MAX_MIXED = 10_000
_AT_ONCE = 64  # Streams: enough to fill a group commit, and too few to fill the queue of fits.


class Mixed(Body):
    """Observations of any streams; those of one stream oldest first."""

    observations: list[StreamObservation] = Field(
        max_length=MAX_MIXED, description="Each is stored or refused by itself."
    )


class _Unchecked(Body):
    observations: list[Any] = Field(max_length=MAX_MIXED)


async def add_mixed(monitors: Monitors, body: Any) -> Results:
    """Streams do not depend on each other. If Redis took none at all, the request fails."""
    given = validated(_Unchecked, body).observations
    results: dict[int, Result] = {}
    streams: dict[str, dict[int, StreamObservation]] = {}
    for place, item in enumerate(given):
        try:
            observation = validated(StreamObservation, item)
        except FORESEEN as error:
            named = item.get("stream") if isinstance(item, dict) else None
            results[place] = _refused(named if isinstance(named, str) else None, explain(error))
        else:
            streams.setdefault(observation.stream, {})[place] = observation
        if place % LONGEST_BATCH == LONGEST_BATCH - 1:
            await asyncio.sleep(0)

    outage: UnavailableError | None = None

    async def work(queue: Iterator[tuple[str, dict[int, StreamObservation]]]) -> None:
        nonlocal outage
        for stream, placed in queue:
            done: list[Result] = []
            try:
                # Each further stream would wait for the same timeout.
                if outage:
                    raise UnavailableError(*outage.args)
                await _add_in_order(monitors, stream, list(placed.values()), done)
            except FORESEEN as error:
                outage = error if isinstance(error, UnavailableError) else outage
                # To store what follows would leave no room for a retry of this one.
                done += [_refused(stream, explain(error))] * (len(placed) - len(done))
            results.update(zip(placed, done, strict=True))

    queue = iter(streams.items())
    await asyncio.gather(*(work(queue) for _ in range(min(_AT_ONCE, len(streams)))))
    accepted = sum(result.step is not None for result in results.values())
    if outage and not accepted:
        raise outage
    return Results(accepted=accepted, results=[results[place] for place in range(len(given))])


async def _add_in_order(
    monitors: Monitors, stream: str, batch: Sequence[StreamObservation], done: list[Result]
) -> None:
    """Add to `done` what each would get alone. A failure of the stream as a whole is raised."""
    if len(batch) <= LONGEST_BATCH:
        try:
            receipts = (await monitors.add(stream, batch)).receipts()
        except (ConflictError, ShiftwatchError) as error:
            if len(batch) == 1:
                done.append(_refused(stream, explain(error)))
                return
        else:
            done += [Result(stream=stream, status=200, step=receipt) for receipt in receipts]
            return
    for half in (batch[: len(batch) // 2], batch[len(batch) // 2 :]):
        await _add_in_order(monitors, stream, half, done)


def _refused(stream: str | None, problem: Problem) -> Result:
    return Result(stream=stream, status=problem.status, error=problem)

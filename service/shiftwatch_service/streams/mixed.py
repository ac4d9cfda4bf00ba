"""Adds observations to many streams at once. Each is stored or refused by itself."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence

from shiftwatch.errors import ShiftwatchError
from shiftwatch_service.errors import ConflictError, UnavailableError
from shiftwatch_service.schemas.requests import StreamObservation
from shiftwatch_service.schemas.streams import Receipt
from shiftwatch_service.streams.fitter import FORESEEN
from shiftwatch_service.streams.inline_writer import LONGEST_BATCH
from shiftwatch_service.streams.monitors import Monitors

Outcome = Receipt | Exception

_AT_ONCE = 64  # Streams: enough to fill a group commit, and too few to fill the queue of fits.


async def add_to_streams(
    monitors: Monitors, observations: Mapping[int, StreamObservation]
) -> dict[int, Outcome]:
    """Each observation's outcome, under its own key. If Redis took none at all, that is raised."""
    streams: dict[str, dict[int, StreamObservation]] = {}
    for place, observation in observations.items():
        streams.setdefault(observation.stream, {})[place] = observation
    outcomes: dict[int, Outcome] = {}
    outage: UnavailableError | None = None

    async def work(queue: Iterator[tuple[str, dict[int, StreamObservation]]]) -> None:
        nonlocal outage
        for stream, placed in queue:
            done: list[Outcome] = []
            try:
                # Each further stream would wait for the same timeout.
                if outage:
                    raise UnavailableError(*outage.args)
                await _add_in_order(monitors, stream, list(placed.values()), done)
            except FORESEEN as error:
                outage = error if isinstance(error, UnavailableError) else outage
                # To store what follows would leave no room for a retry of this one.
                done += [error] * (len(placed) - len(done))
            outcomes.update(zip(placed, done, strict=True))

    queue = iter(streams.items())
    await asyncio.gather(*(work(queue) for _ in range(min(_AT_ONCE, len(streams)))))
    if outage and all(isinstance(outcome, Exception) for outcome in outcomes.values()):
        raise outage
    return outcomes


async def _add_in_order(
    monitors: Monitors, stream: str, batch: Sequence[StreamObservation], done: list[Outcome]
) -> None:
    """Add to `done` what each would get alone. A failure of the stream as a whole is raised."""
    if len(batch) <= LONGEST_BATCH:
        try:
            done += (await monitors.add(stream, batch)).receipts()
        except (ConflictError, ShiftwatchError) as error:
            if len(batch) == 1:
                done.append(error)
                return
        else:
            return
    for half in (batch[: len(batch) // 2], batch[len(batch) // 2 :]):
        await _add_in_order(monitors, stream, half, done)

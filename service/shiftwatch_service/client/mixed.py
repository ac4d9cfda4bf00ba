"""Sends observations of many streams, and again those that met a passing fault, in order."""

from shiftwatch_service.client.bodies import Json, is_repeatable
from shiftwatch_service.client.errors import ClientError, RefusedError, UnavailableError
from shiftwatch_service.client.transport import BROKEN_OFF, TURNED_AWAY, Transport
from shiftwatch_service.schemas.results import Result, Results

UNKNOWN_FATE = (
    "What was sent may or may not be stored: look at the stream's count. An observation with an "
    "`index` or a `time` is retried safely"
)
_ASKED_PAUSE = 1.0  # A result has no headers. This is the Retry-After that it would have alone.
_PASSING = TURNED_AWAY | BROKEN_OFF


def send_mixed(transport: Transport, observations: list[Json], size: int) -> Results:
    """A result for each observation, from requests of at most `size`."""
    results: list[Result] = []
    # To store a stream's later observations would leave no room for the one that failed.
    stalled: dict[str | None, Result] = {}
    for start in range(0, len(observations), size):
        part = dict(enumerate(observations[start : start + size]))
        streams = {place: _stream_of(body) for place, body in part.items()}
        found = {place: stalled[name] for place, name in streams.items() if name in stalled}
        try:
            found |= _settle(
                transport, {place: part[place] for place in part if place not in found}
            )
        except ClientError as error:
            error.partial = _gathered(results)
            raise
        results += [found[place] for place in part]
        stalled |= {one.stream: one for one in found.values() if one.status in _PASSING}
    return _gathered(results)


def _settle(transport: Transport, due: dict[int, Json]) -> dict[int, Result]:
    results: dict[int, Result] = {}
    backoff = transport.backoff()
    while due:
        bodies = list(due.values())
        advice = None if all(map(is_repeatable, bodies)) else UNKNOWN_FATE
        body = {"observations": bodies}
        try:
            answer = transport.send(
                "POST", "/v1/observations", body, if_uncertain=advice, backoff=backoff
            )
        except (RefusedError, UnavailableError):
            if results:  # To raise would hide what the first try has stored.
                break
            raise
        results |= zip(due, transport.read(Results, answer).results, strict=True)
        failed = {place: results[place] for place in due if results[place].status in _PASSING}
        uncertain = {
            result.stream
            for place, result in failed.items()
            if result.status in BROKEN_OFF and not is_repeatable(due[place])
        }
        due = {place: due[place] for place in failed if failed[place].stream not in uncertain}
        problem = results[min(due)].error if due else None
        if not problem or not backoff.wait(problem.detail, _ASKED_PAUSE):
            break
    return results


def _stream_of(body: Json) -> str | None:
    return name if isinstance(name := body.get("stream"), str) else None


def _gathered(results: list[Result]) -> Results:
    return Results(accepted=sum(one.step is not None for one in results), results=results)

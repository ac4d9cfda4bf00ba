"""Answers the commonest request, one valid observation, without FastAPI's routing and injection.

Those cost more than the monitor and the store together. Whatever is unusual in a request is left to
the route, which gives the same answers.
"""

import re

from pydantic import TypeAdapter
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shiftwatch_service.schemas.parsing import read_if_valid
from shiftwatch_service.schemas.requests import STREAM_ID
from shiftwatch_service.schemas.streams import Receipt

_PATH = re.compile(rf"/v1/streams/({STREAM_ID.pattern})/observations")
_LONGEST_BODY = 4096
_RECEIPT = TypeAdapter(Receipt).serializer
_JSON = (b"content-type", b"application/json")


class FastRoute:
    """Goes inside `Admission`, which passes a body on in one piece, and answers for any error."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        matched = scope.get("method") == "POST" and _PATH.fullmatch(scope["path"])
        if not matched:
            return await self._app(scope, receive, send)
        message = await receive()
        content = message.get("body", b"")
        if len(content) > _LONGEST_BODY or not (observation := read_if_valid(content)):
            return await self._app(scope, _replaying(message, receive), send)
        receipt = await scope["app"].state.services.monitors.observe(matched[1], observation)
        body = _RECEIPT.to_json(receipt)
        headers = [(b"content-length", b"%d" % len(body)), _JSON]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})


def _replaying(first: Message, receive: Receive) -> Receive:
    unread = [first]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay

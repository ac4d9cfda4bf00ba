"""The outermost ASGI layer: it admits a request, reads its body, and times the answer.

It runs for every observation, so it is plain ASGI and makes no objects that it can do without.
"""

import logging
from asyncio import CancelledError
from collections.abc import Awaitable, Sequence
from time import perf_counter

from fastapi import HTTPException
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shiftwatch_service.api import problems
from shiftwatch_service.api.middleware.access import ApiKeyAccess, LocalAccess
from shiftwatch_service.api.middleware.body import BodyReader
from shiftwatch_service.api.middleware.rules import Rules
from shiftwatch_service.errors import UnavailableError
from shiftwatch_service.settings import Settings

logger = logging.getLogger(__name__)

MAX_URL = 8192


class Admission:
    """`app` gets only admitted requests for one of `routes`, each with its body in one message.

    Whatever `app` raises becomes a problem document.
    """

    def __init__(self, app: ASGIApp, routes: Sequence[BaseRoute], settings: Settings) -> None:
        self._app = app
        self._rules = Rules(routes)
        self._admit = (ApiKeyAccess if settings.api_keys else LocalAccess)(settings).admit
        self._reader = BodyReader(settings.receive_timeout)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] == "websocket":
            return await send({"type": "websocket.close"})

        began = perf_counter()
        method, path = scope["method"], scope["path"].removeprefix(scope.get("root_path", ""))
        rule = self._rules.find(method, path)
        answered = False
        body: bytes | None = None

        def timed_send(message: Message) -> Awaitable[None]:
            nonlocal answered
            if not answered:
                answered = True
                rule.record(message["status"], perf_counter() - began)
            return send(message)

        async def receive_again() -> Message:
            nonlocal body
            if body is None:
                return await receive()
            content, body = body, None
            return {"type": "http.request", "body": content, "more_body": False}

        try:
            headers = dict(scope["headers"])
            self._admit(method, rule, headers)
            if len(path) + len(scope["query_string"]) > MAX_URL:
                raise HTTPException(414, f"the URL is over {MAX_URL:,} characters; shorten it")
            if not rule.routed:
                raise self._unrouted(method, path)
            if limit := rule.body_limit:
                body = await self._reader.read(receive, headers.get(b"content-length"), limit)
            return await self._app(scope, receive_again, timed_send)
        except CancelledError:
            if answered:
                raise
            failure: Exception = UnavailableError("the server stopped before the request ended")
        except Exception as error:
            if not problems.is_foreseen(error):
                fields = {"method": rule.method, "route": rule.template}
                logger.exception("A request failed", extra=fields)
            if answered:
                return None
            failure = error
        return await problems.answer(failure)(scope, receive, timed_send)

    def _unrouted(self, method: str, path: str) -> HTTPException:
        if methods := self._rules.methods(path):
            detail = f"{path} does not take {method}, but {' or '.join(methods)}"
            return HTTPException(405, detail, {"Allow": ", ".join(methods)})
        return HTTPException(404, f"there is no route {path}; /openapi.json lists the routes")

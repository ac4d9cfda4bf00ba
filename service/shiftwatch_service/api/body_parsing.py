"""Reads the body of a /v1 request as JSON, whatever its label says, as `curl -d` needs."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute

from shiftwatch_service.schemas.parsing import parse_json


class ApiRoute(APIRoute):
    """A route that reads any body as JSON."""

    @staticmethod
    def parse(content: bytes) -> Any:
        return parse_json(content)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_json(request: Request) -> Response:
            if request.method in ("POST", "PUT"):
                request = await _JsonRequest.read(request, self.parse)
            return await handle(request)

        return handle_json


class UnparsedRoute(ApiRoute):
    """A route that gets its body as bytes, to parse it away from the event loop."""

    @staticmethod
    def parse(content: bytes) -> Any:
        return content


class _JsonRequest(Request):
    _parsed: Any

    @classmethod
    async def read(cls, request: Request, parse: Callable[[bytes], Any]) -> "_JsonRequest":
        headers = [item for item in request.scope["headers"] if item[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        read = cls(request.scope, request.receive)
        read._parsed = parse(await read.body())
        return read

    async def json(self) -> Any:
        return self._parsed

"""Reads the body of a /v1 request as JSON, whatever its label says, as `curl -d` needs."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from pydantic_core import from_json

MAX_NESTING = 200  # The parser's own limit.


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


def parse_json(content: bytes) -> Any:
    try:
        # NaN and Infinity get through here, to be refused with the name of their field.
        return from_json(content.removeprefix(b"\xef\xbb\xbf") or b"null")
    except ValueError as error:
        if "recursion limit" in str(error):
            detail = f"the body is nested more than {MAX_NESTING} deep; no route takes that"
            raise HTTPException(422, detail) from error
        raise HTTPException(400, f"the body is not valid JSON: {error}") from error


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

"""What every /v1 request passes before its route: the API key, then the reading of its body."""

from collections.abc import Callable, Coroutine
from hashlib import sha256
from hmac import compare_digest
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from pydantic import SecretStr
from pydantic_core import from_json
from starlette.requests import ClientDisconnect

MAX_BODY = 16 * 2**20


class ApiRoute(APIRoute):
    """A route that checks the key first, and reads any body as JSON."""

    @staticmethod
    def parse(content: bytes) -> Any:
        return parse_json(content)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def admit(request: Request) -> Response:
            _authorize(request, request.app.state.settings.api_keys)
            if request.method in ("POST", "PUT"):
                request = await _JsonRequest.read(request, self.parse)
            return await handle(request)

        return admit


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
        raise HTTPException(400, f"the body is not valid JSON: {error}") from error


def _authorize(request: Request, keys: list[SecretStr]) -> None:
    if not keys:
        return
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        detail = "this server needs an API key; send the header 'Authorization: Bearer KEY'"
    else:
        # Digests have one length and every key is tried, so the time taken tells nothing.
        given = sha256(token.strip().encode("latin-1")).digest()
        known = [sha256(key.get_secret_value().encode()).digest() for key in keys]
        if sum(compare_digest(given, key) for key in known):
            return
        detail = "the API key is not one of those in SHIFTWATCH_API_KEYS"
    raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class _JsonRequest(Request):
    """A request whose body is JSON whatever its label says, as `curl -d` needs."""

    _content: bytes
    _parsed: Any

    @classmethod
    async def read(cls, request: Request, parse: Callable[[bytes], Any]) -> "_JsonRequest":
        label = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        # A web page may post forms and plain text to any site without asking, but not JSON.
        if "origin" in request.headers and label != "application/json":
            raise HTTPException(415, "a browser must send 'Content-Type: application/json'")
        headers = [item for item in request.scope["headers"] if item[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        read = cls(request.scope, request.receive)
        read._content = await _bounded_body(request)
        read._parsed = parse(read._content)
        return read

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._parsed


async def _bounded_body(request: Request) -> bytes:
    content = bytearray()
    try:
        async for chunk in request.stream():
            content += chunk
            if len(content) > MAX_BODY:
                detail = (
                    f"the body is over {MAX_BODY // 2**20} MiB; send fewer observations at once"
                )
                raise HTTPException(413, detail)
    except ClientDisconnect as error:
        raise HTTPException(400, "the connection closed before the body ended") from error
    return bytes(content)

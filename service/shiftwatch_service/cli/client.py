"""Calls the service's API, retrying whatever may pass. Every call made here is safe to repeat."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

import httpx

from shiftwatch_service.cli.messages import CommandError, notice

PASSING_STATUSES = frozenset({408, 429, 500, 502, 503, 504})
LONGEST_PAUSE = 5.0
# A request may wait for a baseline to be fitted and calibrated.
TIMEOUT = httpx.Timeout(120, connect=5)

Json = dict[str, Any]


class RefusedError(CommandError):
    """The service answered, and the same request would get the same answer."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


class Client:
    def __init__(self, http: httpx.Client, retry_for: float) -> None:
        self._http = http
        self._retry_for = retry_for
        self._address = str(http.base_url.copy_with(userinfo=b"")).rstrip("/")

    def find_stream(self, stream: str) -> Json | None:
        try:
            return self._call("GET", _path(stream))
        except RefusedError as error:
            if error.status == httpx.codes.NOT_FOUND:
                return None
            raise

    def create_stream(self, stream: str, config: Json) -> Json:
        return self._call("PUT", _path(stream), json=config)

    def recent_steps(self, stream: str, limit: int) -> list[Json]:
        page = self._call("GET", f"{_path(stream)}/observations", params={"limit": limit})
        return list(page["items"])

    def observe(self, stream: str, observations: list[Json]) -> list[Json]:
        """Store observations, each with an `index` or a `time`, and return their alarms."""
        path = f"{_path(stream)}/observations/batch"
        return list(self._call("POST", path, json={"observations": observations})["alarms"])

    def _call(self, method: str, path: str, **arguments: Any) -> Json:
        deadline = None
        pause = 0.1
        while True:
            try:
                response = self._http.request(method, path, **arguments)
            except httpx.RequestError as error:
                fault, asked = f"cannot reach {self._address} ({error or 'timed out'})", 0.0
            else:
                if response.status_code not in PASSING_STATUSES:
                    return self._result(response)
                fault, asked = self._detail(response), _retry_after(response)
            if deadline is None:
                deadline = time.monotonic() + self._retry_for
                if self._retry_for:
                    notice(f"{fault}; retrying for {self._retry_for:g} seconds")
            left = deadline - time.monotonic()
            if left <= 0:
                raise CommandError(f"{fault}; check --url and the service, then run this again")
            time.sleep(min(max(asked, random.uniform(pause / 2, pause)), left))
            pause = min(2 * pause, LONGEST_PAUSE)

    def _result(self, response: httpx.Response) -> Json:
        if response.status_code == httpx.codes.UNAUTHORIZED:
            raise CommandError(f"{self._address} needs a valid API key; set SHIFTWATCH_API_KEY")
        if not response.is_success:
            raise RefusedError(response.status_code, self._detail(response))
        with suppress(ValueError):
            if isinstance(body := response.json(), dict):
                return body
        raise CommandError(f"{self._address} does not answer as shiftwatch does; check --url")

    def _detail(self, response: httpx.Response) -> str:
        with suppress(ValueError, KeyError, TypeError):
            return str(response.json()["detail"]).rstrip(".")
        return f"{self._address} answered {response.status_code} {response.reason_phrase}"


@contextmanager
def connect(url: str, api_key: str | None, retry_for: float) -> Iterator[Client]:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise CommandError("--url should be like http://127.0.0.1:8000")
    key = (api_key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise CommandError("the API key has characters that an HTTP header cannot carry")
    with httpx.Client(
        base_url=address,
        headers={"Authorization": f"Bearer {key}"} if key else {},
        timeout=TIMEOUT,
        # A proxy named in the environment cannot reach this machine's loopback.
        trust_env=address.host not in ("127.0.0.1", "::1", "localhost"),
    ) as http:
        yield Client(http, retry_for)


def _path(stream: str) -> str:
    if stream in ("", ".", "..") or "/" in stream:
        raise CommandError(f"{stream!r} cannot name a stream; use letters, digits, - and _")
    return f"/v1/streams/{quote(stream, safe='')}"


def _retry_after(response: httpx.Response) -> float:
    seconds = response.headers.get("Retry-After", "")
    return float(seconds) if seconds.isdecimal() else 0.0

"""Makes signed attempts at one webhook's deliveries."""

import asyncio
import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import h11
import httpx
import standardwebhooks

from shiftwatch_service.delivery.connection import Connection
from shiftwatch_service.delivery.formats import body_of
from shiftwatch_service.delivery.guard import ForbiddenUrlError, Guard, parse_url
from shiftwatch_service.schemas.retry_after import seconds_asked
from shiftwatch_service.schemas.webhooks import WebhookEvent
from shiftwatch_service.store.webhooks.records import StoredWebhook

LONGEST_HOLD = 3600.0


@dataclass(frozen=True, slots=True)
class Reply:
    """How an attempt ended.

    `error` has nothing of the URL's path or query, and no text from the receiver, which could
    repeat them.
    """

    status: int | None = None
    error: str | None = None
    retry_after: float | None = None


class Sender:
    """Posts to the very address that the guard has checked, so a second lookup cannot differ.

    A sender serves one webhook only. So a kept connection cannot carry another host's request, and
    there is no common pool for a dead receiver to fill.
    """

    def __init__(self, guard: Guard, timeout: float, tls: ssl.SSLContext, public_url: str) -> None:
        self._guard = guard
        self._timeout = timeout
        self._tls = tls
        self._public_url = public_url
        self._idle: list[Connection] = []

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    async def send(self, webhook: StoredWebhook, delivery: str, event: WebhookEvent) -> Reply:
        now = datetime.now(UTC)
        body = body_of(webhook.format, event, self._public_url, now)
        signers = map(standardwebhooks.Webhook, webhook.secrets_at(now))
        headers = [
            ("content-type", "application/json"),
            ("user-agent", "shiftwatch"),
            ("webhook-id", delivery),
            ("webhook-timestamp", str(int(now.timestamp()))),
            ("webhook-signature", " ".join(signer.sign(delivery, now, body) for signer in signers)),
        ]
        try:
            async with asyncio.timeout(self._timeout):
                connection, response = await self._post(webhook.url, headers, body.encode())
        except TimeoutError:
            return Reply(error=f"no answer within {self._timeout:g} s")
        except ForbiddenUrlError as error:
            return Reply(error=str(error))
        except h11.RemoteProtocolError:
            return Reply(error="the receiver hung up, or its answer is not HTTP")
        except OSError as error:
            return Reply(error=_explained(error))
        await self._put_back(connection)
        return _reply(response)

    async def _post(
        self, address: str, headers: list[tuple[str, str]], body: bytes
    ) -> tuple[Connection, h11.Response]:
        url = parse_url(address)
        headers = [("host", url.netloc.decode()), *headers]
        kept = self._kept()
        while True:
            connection = kept or await self._connect(url)
            try:
                return connection, await connection.post(url.raw_path, headers, body)
            except BaseException as error:
                connection.close()
                # A receiver may close a kept connection just as it is used. That is no failure.
                broken = isinstance(error, OSError | h11.RemoteProtocolError)
                if not (kept and broken and connection.received == 0):
                    raise
                kept = None

    def _kept(self) -> Connection | None:
        while self._idle:
            if (connection := self._idle.pop()).open_still:
                return connection
            connection.close()
        return None

    async def _put_back(self, connection: Connection) -> None:
        reusable = False
        try:
            reusable = await connection.finish()
        finally:
            if reusable:
                self._idle.append(connection)
            else:
                connection.close()

    async def _connect(self, url: httpx.URL) -> Connection:
        *others, last = await self._guard.addresses(url)
        tls = self._tls if url.scheme == "https" else None
        rest = url.port or (443 if tls else 80), url.raw_host.decode(), self._guard, tls
        for address in others:
            with suppress(OSError):
                async with asyncio.timeout(self._timeout / min(len(others) + 1, 3)):
                    return await Connection.open(address, *rest)
        return await Connection.open(last, *rest)


def retry_after(header: str, now: datetime) -> float | None:
    """The seconds that a Retry-After header asks for, up to `LONGEST_HOLD`."""
    return min(seconds_asked(header, now), LONGEST_HOLD) or None


def _reply(response: h11.Response) -> Reply:
    status = response.status_code
    if 200 <= status < 300:
        return Reply(status)
    remark = ", and redirects are not followed" if 300 <= status < 400 else ""
    header = dict(response.headers).get(b"retry-after", b"").decode("latin-1")
    wait = retry_after(header, datetime.now(UTC))
    return Reply(status, f"the receiver answered {status}{remark}", wait)


def _explained(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return f"the host's name does not resolve: {error.strerror or error}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"TLS failed: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {getattr(error, 'reason', None) or type(error).__name__}"
    return f"connection failed: {os.strerror(error.errno) if error.errno else type(error).__name__}"

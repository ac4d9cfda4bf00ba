"""Makes signed attempts at one webhook's deliveries."""

import asyncio
import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import standardwebhooks

from shiftwatch_service.delivery.formats import FORMATS
from shiftwatch_service.delivery.guard import Address, ForbiddenUrlError, Guard, parse_url
from shiftwatch_service.store.webhook_resources import StoredWebhook, WebhookEvent

LONGEST_HOLD = 3600.0

# An answer's body is read only so that its connection can be used again, which is worth little.
_BODY_BYTES = 64 * 1024
_BODY_SECONDS = 0.1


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

    Connections are pooled by address, whatever name their certificate was checked for. So a sender
    serves one webhook only, which also leaves no pool for a dead receiver to fill.
    """

    def __init__(self, guard: Guard, timeout: float, tls: ssl.SSLContext) -> None:
        self._guard = guard
        self._timeout = timeout
        # A bare transport follows no redirect, keeps no cookie and reads no proxy variable.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=16)
        self._transport = httpx.AsyncHTTPTransport(verify=tls, limits=limits)

    async def close(self) -> None:
        await self._transport.aclose()

    async def send(self, webhook: StoredWebhook, delivery: str, event: WebhookEvent) -> Reply:
        body = FORMATS[webhook.format](event)
        now = datetime.now(UTC)
        signers = map(standardwebhooks.Webhook, webhook.secrets_at(now))
        headers = {
            "content-type": "application/json",
            "user-agent": "shiftwatch",
            "webhook-id": delivery,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(signer.sign(delivery, now, body) for signer in signers),
        }
        try:
            async with asyncio.timeout(self._timeout):
                response = await self._post(parse_url(webhook.url), headers, body)
        except TimeoutError:
            return Reply(error=f"no answer within {self._timeout:g} s")
        except ForbiddenUrlError as error:
            return Reply(error=str(error))
        except (httpx.TransportError, OSError) as error:
            return Reply(error=_explained(error))
        await _discard(response)
        status = response.status_code
        if response.is_success:
            return Reply(status)
        remark = ", and redirects are not followed" if 300 <= status < 400 else ""
        wait = retry_after(response.headers.get("retry-after", ""), datetime.now(UTC))
        return Reply(status, f"the receiver answered {status}{remark}", wait)

    async def _post(self, url: httpx.URL, headers: dict[str, str], body: str) -> httpx.Response:
        addresses = await self._guard.addresses(url)
        host = url.raw_host.decode()

        async def check_peer(step: str, details: dict[str, Any]) -> None:
            if step == "connection.connect_tcp.complete":  # Not a byte has been sent yet.
                stream = details["return_value"]
                try:
                    peer = stream.get_extra_info("server_addr")
                    if peer is None:
                        raise httpx.ConnectError("the receiver hung up")
                    self._guard.check(peer[0], host)
                except Exception:
                    await stream.aclose()
                    raise

        async def post_to(address: Address) -> httpx.Response:
            extensions: dict[str, Any] = {"sni_hostname": host, "trace": check_peer}
            if len(addresses) > 1:
                extensions["timeout"] = {"connect": self._timeout / min(len(addresses), 3)}
            request = httpx.Request(
                "POST",
                url.copy_with(host=str(address)),
                headers={"host": url.netloc.decode(), **headers},
                content=body,
                extensions=extensions,
            )
            return await self._transport.handle_async_request(request)

        for address in addresses[:-1]:
            with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                return await post_to(address)
        return await post_to(addresses[-1])


def retry_after(header: str, now: datetime) -> float | None:
    """The seconds that a Retry-After header asks for, up to `LONGEST_HOLD`."""
    whole = header.strip().replace(".", "", 1)
    if whole.isascii() and whole.isdigit():
        seconds = float(header)
    else:
        try:
            date = parsedate_to_datetime(header)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - now).total_seconds()
        except (ValueError, OverflowError):
            return None
    return min(seconds, LONGEST_HOLD) if seconds > 0 else None


async def _discard(response: httpx.Response) -> None:
    """The status has settled the attempt, so nothing that the body does is a failure."""
    with suppress(httpx.TransportError, OSError):
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                async for _ in response.aiter_raw():
                    if response.num_bytes_downloaded > _BODY_BYTES:
                        break
        finally:
            await response.aclose()


def _explained(error: Exception) -> str:
    if isinstance(error, socket.gaierror):
        return f"the host's name does not resolve: {error.strerror or error}"
    if isinstance(error, httpx.ProtocolError):
        return "the receiver hung up, or its answer is not HTTP"
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLError):
            return f"TLS failed: {getattr(cause, 'verify_message', None) or cause.reason}"
        if isinstance(cause, OSError) and cause.errno:
            return f"connection failed: {os.strerror(cause.errno)}"
        cause = cause.__cause__ or cause.__context__
    return f"connection failed: {type(error).__name__}"

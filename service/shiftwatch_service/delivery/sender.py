"""Makes one signed attempt at a delivery."""

import asyncio
from datetime import UTC, datetime

import httpx
import standardwebhooks

from shiftwatch_service.delivery.formats import FORMATS
from shiftwatch_service.delivery.guard import Address, ForbiddenUrlError, Guard, parse_url
from shiftwatch_service.store.webhook_resources import Delivery, WebhookWithSecret


class SendError(Exception):
    """An attempt failed. The message has no part of the URL's path, which may be a secret."""


class Sender:
    """Posts to the very address that the guard has checked, so a second lookup cannot differ."""

    def __init__(self, guard: Guard, timeout: float) -> None:
        self._guard = guard
        self._timeout = timeout
        # A bare transport follows no redirect, keeps no cookie and reads no proxy variable. It
        # pools by address, so a kept connection could carry another host's request: keep none.
        self._transport = httpx.AsyncHTTPTransport(
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=0)
        )

    async def close(self) -> None:
        await self._transport.aclose()

    async def send(self, webhook: WebhookWithSecret, delivery: Delivery) -> None:
        body = FORMATS[webhook.format](delivery.event)
        now = datetime.now(UTC)
        signature = standardwebhooks.Webhook(webhook.secret).sign(delivery.id, now, body)
        headers = {
            "content-type": "application/json",
            "user-agent": "shiftwatch",
            "webhook-id": delivery.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": signature,
        }
        try:
            async with asyncio.timeout(self._timeout):
                status = await self._post(parse_url(webhook.url), headers, body)
        except TimeoutError as error:
            raise SendError(f"no answer within {self._timeout:g} s") from error
        except ForbiddenUrlError as error:
            raise SendError(str(error)) from error
        except (httpx.TransportError, OSError) as error:
            raise SendError(f"connection failed: {str(error) or type(error).__name__}") from error
        if 300 <= status < 400:
            raise SendError(f"the receiver answered {status}, and redirects are not followed")
        if not 200 <= status < 300:
            raise SendError(f"the receiver answered {status}")

    async def _post(self, url: httpx.URL, headers: dict[str, str], body: str) -> int:
        addresses = await self._guard.addresses(url)

        async def post_to(address: Address) -> int:
            request = httpx.Request(
                "POST",
                url.copy_with(host=str(address)),
                headers={"host": url.netloc.decode(), **headers},
                content=body,
                extensions={
                    "sni_hostname": url.raw_host.decode(),
                    "timeout": {"connect": self._timeout / min(len(addresses), 3)},
                },
            )
            response = await self._transport.handle_async_request(request)
            await response.aclose()  # Unread, so a receiver cannot fill this process's memory.
            return response.status_code

        for address in addresses[:-1]:
            try:
                return await post_to(address)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await post_to(addresses[-1])

"""Decides which addresses a webhook may reach."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import httpx

from shiftwatch_service.settings import Network

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Awaitable[list[str]]]

_LOOKUP_TIMEOUT = 3.0
_NAT64 = ip_network("64:ff9b::/96")


class ForbiddenUrlError(Exception):
    """A webhook's URL is malformed, or leads to an address that webhooks may not reach."""


async def system_resolver(host: str) -> list[str]:
    found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(info[4][0]) for info in found))


class Guard:
    """Lets through public addresses, and the private networks that the operator has listed."""

    def __init__(self, allowed: Sequence[Network], resolver: Resolver = system_resolver) -> None:
        self._allowed = allowed
        self._resolver = resolver

    async def vet(self, url: str) -> None:
        """Refuse a URL that is known now to be of no use.

        A name that does not resolve yet passes, since every delivery is checked again.
        """
        try:
            async with asyncio.timeout(_LOOKUP_TIMEOUT):
                await self.addresses(parse_url(url))
        except OSError:
            return

    async def addresses(self, url: httpx.URL) -> list[Address]:
        """The addresses of the URL's host, if every one of them is permitted."""
        host = url.raw_host.decode()
        try:
            found = [ip_address(host)]
        except ValueError:
            try:
                found = [ip_address(address) for address in await self._resolver(host)]
            except UnicodeError as error:
                raise ForbiddenUrlError(f"'{host}' is not a valid host name") from error
        for address in found:
            if not self._permits(address):
                subject = host if host == str(address) else f"'{host}' leads to {address}, which"
                raise ForbiddenUrlError(
                    f"{subject} is not a public address; to let webhooks reach it, list its "
                    "network in SHIFTWATCH_WEBHOOK_ALLOW"
                )
        return found

    def _permits(self, address: Address) -> bool:
        address = _destination(address)
        if any(address in network for network in self._allowed):
            return True
        if isinstance(address, IPv6Address) and address.is_site_local:
            return False
        return address.is_global and not (address.is_multicast or address.is_reserved)


def parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        host = url.host
    except (httpx.InvalidURL, UnicodeError) as error:
        raise ForbiddenUrlError(f"the url is malformed: {error}") from error
    if url.scheme not in ("http", "https") or not host:
        raise ForbiddenUrlError("the url must start with http:// or https:// and name a host")
    if url.port is not None and not 0 < url.port < 65536:
        raise ForbiddenUrlError(f"the url's port is {url.port}, but must be from 1 to 65535")
    if url.userinfo:
        raise ForbiddenUrlError(
            "the url may not hold a user name or password; have the receiver verify the signature"
        )
    return url


def _destination(address: Address) -> Address:
    """The IPv4 address that an IPv6 one stands for, if it does."""
    if isinstance(address, IPv4Address):
        return address
    if address in _NAT64:
        return IPv4Address(address.packed[-4:])
    return address.ipv4_mapped or address.sixtofour or address

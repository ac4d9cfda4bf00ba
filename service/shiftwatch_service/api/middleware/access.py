"""Decides who may make a request: the holder of a key, or without keys, someone local."""

import re
from collections.abc import Mapping
from functools import lru_cache
from hashlib import sha256
from hmac import compare_digest
from ipaddress import ip_address

from fastapi import HTTPException

from shiftwatch_service.api.middleware.rules import Rule
from shiftwatch_service.roles import Role, read_keys
from shiftwatch_service.schemas.quoting import shown
from shiftwatch_service.settings import Settings

Headers = Mapping[bytes, bytes]

_AUTHORITY = re.compile(rb"(\[[^\]]{2,45}\]|[^:\[\]]{1,254})(:\d{0,5})?")
_READING = frozenset({"GET", "HEAD", "OPTIONS"})


class ApiKeyAccess:
    """Admits a bearer token whose role is high enough. No web page can borrow one."""

    def __init__(self, settings: Settings) -> None:
        self._digests = [
            (sha256(key.secret.get_secret_value().encode()).digest(), key.role)
            for key in read_keys(settings.api_keys)
        ]

    def admit(self, method: str, rule: Rule, headers: Headers) -> None:
        if not rule.role:
            return
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            detail = "this server needs an API key; send the header 'Authorization: Bearer KEY'"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        # Digests have one length and every key is tried, so the time taken tells nothing.
        given, held = sha256(token.strip()).digest(), 0
        for digest, role in self._digests:
            held |= role * compare_digest(given, digest)
        if not held:
            detail = "the API key is not one of those in SHIFTWATCH_API_KEYS"
            if token.strip().lower().startswith((b"read:", b"write:", b"admin:")):
                detail += "; send the key without its role"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if held < rule.role:
            raise HTTPException(
                403,
                f"{method} {rule.template} needs a key with the role '{rule.role}', "
                f"but this key has the role '{Role(held)}'",
                {"WWW-Authenticate": 'Bearer error="insufficient_scope"'},
            )


class LocalAccess:
    """Admits programs on this machine, but not the web pages that its browser has open.

    A page can reach loopback by pointing its own name there, which shows in `Host`, or by
    posting across sites, which shows in `Sec-Fetch-Site` or `Origin`.
    """

    def __init__(self, settings: Settings) -> None:
        names = ("localhost", settings.host, *settings.allowed_hosts)
        self._names = {_bare(name) for name in names}
        self._is_own = lru_cache(maxsize=32)(self._names_this_server)

    def admit(self, method: str, rule: Rule, headers: Headers) -> None:
        host = headers.get(b"host", b"localhost")  # No browser leaves it out.
        if not self._is_own(host):
            raise HTTPException(
                403,
                f"a server without API keys does not answer to the Host {_shown(host)}; use "
                "localhost, add the name to SHIFTWATCH_ALLOWED_HOSTS, or set SHIFTWATCH_API_KEYS",
            )
        if method not in _READING and _is_cross_site(host, headers):
            raise HTTPException(
                403,
                "a server without API keys refuses cross-site writes, and Origin or Sec-Fetch-Site "
                "says that this is one; send it from a program, not from another site's page",
            )

    def _names_this_server(self, host: bytes) -> bool:
        if not (found := _AUTHORITY.fullmatch(host)):
            return False
        name = _bare(found[1].decode("latin-1"))
        try:
            return name in self._names or ip_address(name).is_loopback
        except ValueError:
            return False


def _is_cross_site(host: bytes, headers: Headers) -> bool:
    # The browser's own verdict comes first, because a proxy may have rewritten the host.
    # "same-site" is not enough: it covers a page on any other port of localhost.
    if (site := headers.get(b"sec-fetch-site")) is not None:
        return site not in (b"same-origin", b"none")
    origin = headers.get(b"origin")
    return origin is not None and origin.partition(b"://")[2].lower() != host.lower()


def _bare(name: str) -> str:
    return name.lower().removesuffix(".").strip("[]")


def _shown(header: bytes) -> str:
    return shown(header.decode("latin-1"))

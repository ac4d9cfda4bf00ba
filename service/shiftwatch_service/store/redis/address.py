"""Reads a Redis URL: where the server is, and how to log in to it."""

from dataclasses import dataclass, field
from ssl import SSLContext
from typing import Any

from redis.asyncio.connection import SSLConnection, parse_url
from redis.exceptions import RedisError

TIMEOUT = 3.0


@dataclass(frozen=True, slots=True)
class Address:
    """One server. Without a port, `host` is the path of a Unix socket."""

    host: str
    port: int | None
    tls: SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    database: int = 0
    timeout: float = TIMEOUT

    def __str__(self) -> str:
        return self.host if self.port is None else f"{self.host}:{self.port}"


def parse(url: str) -> Address:
    """No error repeats any part of the URL, because it may hold a password."""
    malformed = ValueError(
        "the Redis URL should be like redis://host:6379, rediss://user:password@host:6379 or "
        "unix:///path, with any / ? # in a password percent-encoded"
    )
    try:
        options: dict[str, Any] = dict(parse_url(url))
    except ValueError:
        raise malformed from None
    scheme = url.partition(":")[0].lower()
    if scheme == "unix":
        host, port = options.get("path"), None
    else:
        host, port = options.get("host", "localhost"), options.get("port", 6379)
    timeout = options.get("socket_timeout", TIMEOUT)
    if not host or not (port is None or (isinstance(port, int) and port > 0)) or not timeout > 0:
        raise malformed
    tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
    if tls and scheme != "rediss":
        raise ValueError("the Redis URL has ssl_ options, so it should start with rediss://")
    return Address(
        host,
        port,
        _context(tls) if scheme == "rediss" else None,
        options.get("username"),
        options.get("password"),
        options.get("db", 0),
        timeout,
    )


def _context(options: dict[str, Any]) -> SSLContext:
    try:
        return SSLConnection(**options).ssl_context.get()
    except OSError as error:
        raise ValueError(
            f"cannot load a certificate or key that the Redis URL names: {error.strerror or error}"
        ) from None
    except (TypeError, ValueError, RedisError):
        raise ValueError(
            "the Redis URL has a wrong ssl_ option; the usual ones are ssl_ca_certs=FILE, "
            "ssl_certfile=FILE and ssl_keyfile=FILE"
        ) from None

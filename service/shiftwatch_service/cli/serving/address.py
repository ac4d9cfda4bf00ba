"""Takes the address to listen on, and keeps a server without API keys to loopback."""

import os
import socket
from ipaddress import ip_address

from shiftwatch_service.cli.messages import CommandError
from shiftwatch_service.settings import Settings


def bind(settings: Settings) -> socket.socket:
    """A socket that holds the port. It takes no connections until a worker listens on it."""
    try:
        found = socket.getaddrinfo(
            settings.host or None, settings.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, kind, protocol, _, address = min(found)  # IPv4, if the name has both.
        # The address is judged, not the name, and that very address is then bound.
        if not settings.api_keys and not ip_address(address[0]).is_loopback:
            raise CommandError(
                f"without an API key, anyone who can reach {address[0]} could read and change "
                "everything, so only loopback is allowed; set SHIFTWATCH_API_KEYS to a long random "
                "key, such as `openssl rand -hex 24` prints, or use --host 127.0.0.1"
            )
        # asyncio sets TCP_NODELAY on connections only if their protocol is named as TCP.
        listener = socket.socket(family, kind, protocol)
        try:
            if os.name == "posix":
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
        except OSError:
            listener.close()
            raise
    except (OSError, UnicodeError) as error:
        raise CommandError(
            f"cannot listen on {settings.host}, port {settings.port}: "
            f"{getattr(error, 'strerror', error)}; choose another --port or --host"
        ) from error
    return listener


def base_url(listener: socket.socket) -> str:
    """Where a client on this machine finds the server."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

"""Looks up host names, so that one whose name server hangs holds up no other."""

import asyncio
import socket
import threading
from concurrent.futures import Future

_MOST_LOOKUPS = 500  # Above the number of webhooks, each of which has one name.

_lookups: dict[str, Future[list[str]]] = {}
_lock = threading.Lock()


async def system_resolver(host: str) -> list[str]:
    """A lookup cannot be cancelled, so each name gets one thread, which its callers share.

    The event loop's own lookups share a pool of a few threads, which dead names would fill.
    """
    with _lock:
        lookup = _lookups.get(host)
        if lookup is None:
            if len(_lookups) >= _MOST_LOOKUPS:
                raise socket.gaierror(socket.EAI_AGAIN, "too many lookups are under way")
            lookup = Future()
            lookup.set_running_or_notify_cancel()  # One caller's timeout must not cancel it.
            threading.Thread(
                target=_look_up, args=(host, lookup), name="shiftwatch-lookup", daemon=True
            ).start()
            _lookups[host] = lookup
    return await asyncio.wrap_future(lookup)


def _look_up(host: str, lookup: Future[list[str]]) -> None:
    try:
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        finally:
            with _lock:
                del _lookups[host]
    except Exception as error:
        lookup.set_exception(error)
    else:
        lookup.set_result(list(dict.fromkeys(str(info[4][0]) for info in found)))

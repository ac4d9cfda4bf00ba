"""Reads a request's body, within a limit of size and one of time."""

import asyncio
from time import monotonic
from typing import Any

from fastapi import HTTPException
from starlette.types import Receive


class BodyReader:
    """One timer serves all the reads, since a timer for each would cost more than the read."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._deadlines: dict[asyncio.Task[Any], float] = {}  # Soonest first.
        self._timer: asyncio.TimerHandle | None = None

    async def read(self, receive: Receive, declared: bytes | None, limit: int) -> bytes:
        """The whole body. `declared` is its Content-Length, which the server has validated."""
        if declared and int(declared.lstrip(b"0") or 0) > limit:
            raise _too_large(limit)
        task = asyncio.current_task()
        assert task is not None
        self._deadlines[task] = monotonic() + self._timeout
        if self._timer is None:
            self._cancel_late()
        try:
            message = await receive()
            body = message.get("body", b"")
            if message.get("more_body"):
                gathered = bytearray(body)
                while message.get("more_body") and len(gathered) <= limit:
                    message = await receive()
                    gathered += message.get("body", b"")
                body = bytes(gathered)
        except asyncio.CancelledError:
            if task in self._deadlines or task.uncancel():
                raise  # Someone else has cancelled it.
            detail = (
                f"the body did not arrive within {self._timeout:g} s; send less at once, "
                "or raise SHIFTWATCH_RECEIVE_TIMEOUT"
            )
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        finally:
            self._deadlines.pop(task, None)
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "the connection closed before the body ended")
        if len(body) > limit:
            raise _too_large(limit)
        return body  # type: ignore[no-any-return]

    def _cancel_late(self) -> None:
        self._timer, now = None, monotonic()
        for task, deadline in list(self._deadlines.items()):
            if deadline > now:
                self._timer = task.get_loop().call_later(deadline - now, self._cancel_late)
                return
            del self._deadlines[task]
            task.cancel()


def _too_large(limit: int) -> HTTPException:
    detail = f"the body is over this route's limit of {limit // 2**20} MiB; send less at once"
    return HTTPException(413, detail)

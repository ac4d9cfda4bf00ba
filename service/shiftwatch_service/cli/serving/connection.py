"""Bounds what a connection may cost before it has sent a request, which uvicorn does not."""

import asyncio
import json
from http import HTTPStatus
from typing import ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEADERS = 64 * 2**10


class Connection(HttpToolsProtocol):
    """Closes when headers never end, or when a body that was refused never does."""

    receive_timeout: ClassVar[float] = 60

    _timer: asyncio.TimerHandle | None = None
    _unfinished: object = None
    _unfinished_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._timer = self.loop.call_later(self.receive_timeout, transport.close)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._timer:
            self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self.cycle is None or self.cycle.response_complete:
            self._timer = self._timer or self.loop.call_later(
                self.receive_timeout, self.transport.close
            )
        elif self._timer:
            self._timer.cancel()
            self._timer = None
        if self.scope and "method" not in self.scope:
            self._count_headers(len(data))

    def send_400_response(self, msg: str) -> None:
        self._refuse(HTTPStatus.BAD_REQUEST, "the request is not valid HTTP/1.1")

    def _count_headers(self, size: int) -> None:
        if self._unfinished is not self.scope:
            # The first read is not counted, because most of it may be the request before.
            self._unfinished, self._unfinished_bytes = self.scope, 0
            return
        self._unfinished_bytes += size
        if self._unfinished_bytes > MAX_HEADERS:
            detail = f"the headers are over {MAX_HEADERS // 2**10} KiB; send fewer or shorter ones"
            self._refuse(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, detail)

    def _refuse(self, status: HTTPStatus, detail: str) -> None:
        if self.transport.is_closing():
            return
        body = json.dumps(
            {"type": "about:blank", "title": status.phrase, "status": status, "detail": detail}
        )
        self.transport.write(
            f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: application/problem+json\r\n"
            f"content-length: {len(body)}\r\nconnection: close\r\n\r\n{body}".encode()
        )
        self.transport.close()

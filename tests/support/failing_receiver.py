"""A webhook receiver that fails in whichever way it is told to, until it is told otherwise."""

import json
import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.servers import free_port


class Receiver:
    """`accepted` has the id of each raised alarm that it answered with 200."""

    def __init__(self):
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}/hook"
        self.mode, self.met, self.accepted = 200, Counter(), set()
        self.closing = threading.Event()

    def __enter__(self):
        self._listen()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._close()

    @contextmanager
    def failing(self, mode):
        """`mode` is a status, "hang" or "down"."""
        self.mode = mode
        if mode == "down":
            self._close()
        try:
            yield
        finally:
            self.mode = 200
            if mode == "down":
                self._listen()

    def _listen(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", self._port), _Handler)
        self._server.receiver = self
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def _close(self):
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, length = self.server.receiver, int(self.headers["content-length"])
        body, mode = self.rfile.read(length), receiver.mode
        if len(body) < length or mode == "down":
            return
        receiver.met[mode] += 1
        if mode == "hang":
            receiver.closing.wait()
            return
        event = json.loads(body)
        if mode == 200 and event["type"] == "alarm.raised":
            receiver.accepted.add(event["data"]["id"])
        self.send_response(mode)
        if mode == 429:
            self.send_header("retry-after", "1")
        self.send_header("content-length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass

"""A loopback proxy that fails as a network or a busy service does."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer


def relay(send, body):
    answer = send(body)
    return answer.status_code, {}, answer.content


def lose_answer(send, body):
    """The service does the work, and the connection closes without a word."""
    send(body)


def cut_answer(send, body):
    """The service does the work, and only the start of its answer arrives."""
    content = send(body).content
    return 200, {"Content-Length": len(content) + 1}, content[:5]


def fail_after_work(status):
    def fault(send, body):
        send(body)
        return status, {}, b"<html>The gateway gave up.</html>"

    return fault


def turn_away(retry_after="0"):
    problem = {"title": "Too Many Requests", "status": 429, "detail": "too many wait"}
    return lambda send, body: (429, {"Retry-After": retry_after}, json.dumps(problem).encode())


def fail_stream(stream, status):
    """In a request for many streams, one gets `status`: a 503 once stored, a 429 in its place."""

    def fault(send, body):
        given = json.loads(body)["observations"]
        passed = [one for one in given if status == 503 or one["stream"] != stream]
        answers = send(json.dumps({"observations": passed})).json()["results"]
        others = (result for result in answers if result["stream"] != stream)
        problem = {"title": "Busy", "status": status, "detail": "try again shortly"}
        failure = {"stream": stream, "status": status, "error": problem}
        results = [failure if one["stream"] == stream else next(others) for one in given]
        return 200, {}, json.dumps({"accepted": 0, "results": results}).encode()

    return fault


class Proxy(HTTPServer):
    """Applies each of `faults` to one request, and relays the rest. `arrivals` has their times."""

    def __init__(self, upstream, listening=True):
        super().__init__(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        self.server_bind()
        self.upstream, self.faults, self.arrivals = upstream, [], []
        self.url = f"http://127.0.0.1:{self.server_port}"
        self._listening = listening

    def __enter__(self):
        if self._listening:
            self.listen()
        return self

    def __exit__(self, *_):
        if self._listening:
            self.shutdown()
        self.server_close()

    def listen(self):
        self._listening = True
        self.server_activate()
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()


class _Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        def send(content):
            return self.server.upstream.request(self.command, self.path, content=content)

        self.server.arrivals.append(time.monotonic())
        fault = self.server.faults.pop(0) if self.server.faults else relay
        if answer := fault(send, self.rfile.read(int(self.headers.get("Content-Length", 0)))):
            status, headers, content = answer
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = handle_any  # noqa: N815

    def log_message(self, *_):
        pass

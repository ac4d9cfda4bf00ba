"""A request that is too large, too deep or too slow is refused, and harms no other."""

import json
import socket
from contextlib import suppress
from http.client import HTTPResponse

import pytest

from shiftwatch_service.api.app import create_app
from shiftwatch_service.api.middleware.admission import MAX_URL
from shiftwatch_service.api.middleware.rules import MAX_BODY, MAX_BULK_BODY
from shiftwatch_service.schemas.parsing import MAX_NESTING
from shiftwatch_service.settings import Settings
from tests.support.servers import get, serving
from tests.support.streams import problem


def begin(client, path, header, body=b""):
    """A connection on which a POST has been started."""
    connection = socket.create_connection(("127.0.0.1", client.base_url.port), timeout=60)
    connection.sendall(f"POST {path} HTTP/1.1\r\nhost: localhost\r\n{header}\r\n\r\n".encode())
    connection.sendall(body)
    return connection


def answer(connection):
    with connection, HTTPResponse(connection) as response:
        response.begin()
        return json.loads(response.read())


@pytest.mark.parametrize(
    ("route", "limit", "body"),
    [
        ("observations", MAX_BODY, b'{"value": 1}'),
        ("observations/batch", MAX_BULK_BODY, b'{"observations": [{"value": 1}]}'),
    ],
)
def test_a_body_may_reach_its_limit_but_not_pass_it(client, stream, route, limit, body):
    path = f"{stream}/{route}"
    assert client.post(path, content=body.ljust(limit)).status_code == 200
    assert "MiB" in problem(client.post(path, content=body.ljust(limit + 1)), 413)
    assert client.get(stream).json()["count"] == 1


def test_a_declared_size_is_refused_before_any_of_the_body_is_sent(client, stream):
    bodiless = begin(client, f"{stream}/observations", f"content-length: {2**40}")
    assert answer(bodiless)["status"] == 413


def test_a_body_of_no_declared_size_is_refused_before_it_ends(client, stream):
    chunk = b"%x\r\n%s\r\n" % (MAX_BODY + 1, b" " * (MAX_BODY + 1))
    unfinished = begin(client, f"{stream}/observations", "transfer-encoding: chunked", chunk)
    assert answer(unfinished)["status"] == 413


def test_a_body_may_come_in_pieces(client, stream):
    pieces = iter([b'{"val', b'ue"', b": 4}"])
    assert client.post(f"{stream}/observations", content=pieces).json()["value"] == 4


def test_a_body_that_is_cut_off_stores_nothing(client, stream):
    with begin(client, f"{stream}/observations", "content-length: 99", b'{"value": 1}') as cut:
        cut.shutdown(socket.SHUT_WR)
        cut.recv(1)
    assert client.get(stream).json()["count"] == 0


def test_stalled_and_trickling_bodies_time_out(valkey):
    with serving(valkey, receive_timeout=0.3) as client:
        path = "/v1/streams/s/observations"
        stalled = begin(client, path, "content-length: 100", b"{")
        trickling = begin(client, path, "content-length: 100000")
        trickling.settimeout(0.05)
        for _ in range(1200):
            with suppress(TimeoutError):
                trickling.recv(1, socket.MSG_PEEK)
                break
            trickling.sendall(b" ")
        trickling.settimeout(60)
        for connection in (trickling, stalled):
            refusal = answer(connection)
            assert refusal["status"] == 408
            assert "SHIFTWATCH_RECEIVE_TIMEOUT" in refusal["detail"]


@pytest.mark.parametrize("route", ["observations", "observations/batch", "reset"])
def test_nesting_has_the_stated_limit(client, stream, route):
    def detail(depth):
        body = '{"value": ' + "[" * depth + "1" + "]" * depth + "}"
        return problem(client.post(f"{stream}/{route}", content=body), 422)

    assert "nested" not in detail(MAX_NESTING - 1)
    assert "nested more than 200 deep" in detail(MAX_NESTING)
    assert "nested more than 200 deep" in detail(100_000)


def test_a_long_url_is_refused(client):
    assert "URL" in problem(client.get(f"/v1/streams?after={'a' * MAX_URL}"), 414)
    assert "URL" in problem(client.get(f"/v1/streams/{'a' * MAX_URL}"), 414)


def test_a_fault_of_the_servers_own_is_logged_and_not_shown(caplog):
    app = create_app(Settings())

    @app.get("/broken/{id}")
    def broken(id: str):
        raise RuntimeError("inner workings")

    response = get(app, "/broken/7")
    assert "inner workings" not in problem(response, 500)
    (record,) = [record for record in caplog.records if record.exc_info]
    assert (record.route, str(record.exc_info[1])) == ("/broken/{id}", "inner workings")

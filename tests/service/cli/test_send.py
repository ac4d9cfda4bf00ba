"""`shiftwatch send` stores each row once, however often it is run or retried."""

import socket
import threading
import uuid
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.waiting import eventually

LEARNING = ("--train-size", 2000)


@pytest.fixture
def stream():
    return uuid.uuid4().hex


@pytest.fixture
def send(invoke, server, stream, write):
    def send(lines, *flags):
        return invoke("send", write(lines), "--stream", stream, "--url", server.url, *flags)

    return send


@pytest.fixture
def stored(api, stream):
    def stored():
        page = api.get(f"/v1/streams/{stream}/observations").json()
        return [step["value"] for step in page.get("items", [])]

    return stored


def dated(numbers, per_day=1):
    return [f"{date(2020, 1, 1) + timedelta(days=n // per_day)},{n % 7}" for n in numbers]


def test_an_alarm_is_printed_once(send, stored, counts):
    assert send(counts).stdout.count("ALARM") == 1
    again = send(counts)
    assert again.returncode == 0
    assert "ALARM" not in again.stdout
    assert "0 new observations" in again.stdout
    assert stored() == counts


@pytest.mark.parametrize(
    "lines",
    [[n % 7 for n in range(1300)], dated(range(1300)), dated(range(1300), per_day=3)],
    ids=["no times", "times", "repeated times"],
)
def test_a_rerun_resumes_even_beyond_what_the_service_keeps(send, api, stream, stored, lines):
    assert send(lines[:1201], *LEARNING).returncode == 0
    assert "99 new observations" in send(lines, *LEARNING).stdout
    assert api.get(f"/v1/streams/{stream}").json()["count"] == 1300
    assert stored()[-400:] == [n % 7 for n in range(900, 1300)]


def test_times_place_files_that_follow_overlap_or_repeat(send, stored):
    for numbers in (range(5), range(5, 9), range(7, 12), range(2, 6)):
        assert send(dated(numbers)).returncode == 0
    assert stored() == [n % 7 for n in range(12)]


def test_rows_older_than_the_stream_are_not_dropped_in_silence(send, stored):
    send(dated([4, 5]))
    for numbers in ([1, 2], [1, 6], [3, 4, 5, 6]):
        assert send(dated(numbers)).returncode == 1
    assert stored() == [4, 5]


def test_other_data_are_refused_unless_appended(send, stored):
    send([1, 2, 3])
    refused = send([1, 5, 6, 7])
    assert refused.returncode == 1
    assert "line 2" in refused.stderr
    assert "--append" in refused.stderr
    assert "--first-index 3" in send([8], "--append").stderr
    send([8, "NA", 9], "--first-index", 3)
    assert stored() == [1, 2, 3, 8, None, 9]


def test_an_unreadable_file_stores_nothing(send, api, stream):
    assert "line 101" in send([*[1] * 100, "oops"]).stderr
    assert api.get(f"/v1/streams/{stream}").status_code == 404


def test_a_stream_keeps_its_config(send, stored):
    send([1], "--train-size", 300)
    assert send([1, 2]).returncode == 0
    refused = send([1, 2, 3], "--train-size", 400)
    assert refused.returncode == 1
    assert "config" in refused.stderr
    assert stored() == [1, 2]


def test_a_pipe_is_sent_as_it_fills(launch, server, stream, stored):
    sender = launch("send", "-", "--stream", stream, "--url", server.url)
    pipe = sender.process.stdin
    for text, values in [(b"n\n4\n", [4]), (b"5\n1", [4, 5]), (b"6\n7\nx\n8\n", [4, 5, 16, 7])]:
        pipe.write(text)
        pipe.flush()
        eventually(lambda values=values: stored() == values)
    assert sender.process.wait() == 1
    assert "line 6" in sender.output


def test_lost_answers_are_retried_without_doubling(invoke, api, stream, stored, write):
    seen = set()

    class LosesEveryFirstAnswer(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = api.request(self.command, self.path, content=body)
            if (self.command, body) in seen:
                self.send_response(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)
            seen.add((self.command, body))

        do_GET = do_PUT = do_POST = relay  # noqa: N815

    with HTTPServer(("127.0.0.1", 0), LosesEveryFirstAnswer) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        url = f"http://127.0.0.1:{proxy.server_port}"
        result = invoke("send", write(range(40)), "--stream", stream, "--url", url)
        proxy.shutdown()
    assert result.returncode == 0
    assert "retrying" in result.stderr
    assert stored() == list(range(40))


def test_a_service_that_is_down_is_named(invoke, write):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        result = invoke("send", write([1]), "--stream", "s", "--url", url, "--retry-for", 0)
    assert result.returncode == 1
    assert f"cannot reach {url}" in result.stderr

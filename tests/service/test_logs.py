"""A log entry is one line, whatever a client put in it, and holds no secret."""

import json
import logging
import sys

import pytest

from shiftwatch_service.logs import LineFormatter
from shiftwatch_service.settings import Settings

FORGERY = 'x\n{"level": "error"}\r\x1b[2J\x85\u2028\ud800'


def line(message, *, plain, redis_url=None, **fields):
    settings = Settings(api_keys="read:the-read-key,short", redis_url=redis_url)
    record = logging.makeLogRecord({"name": "n", "levelname": "INFO", "msg": message, **fields})
    record.created = 86400.25
    return LineFormatter(settings, plain=plain).format(record)


def raised(text):
    try:
        raise ValueError(text)
    except ValueError:
        return sys.exc_info()


def test_json_carries_extra_fields_but_keeps_its_own():
    text = line("fitted", plain=False, process=7, stream="a", count=3, level="x", gap=float("nan"))
    assert json.loads(text) == {
        "time": "1970-01-02T00:00:00.250Z",
        "level": "info",
        "logger": "n",
        "pid": 7,
        "message": "fitted",
        "stream": "a",
        "count": 3,
        "gap": "nan",
    }


def test_plain_carries_them_too():
    text = line("fitted", plain=True, stream="a", count=3)
    assert text == '1970-01-02T00:00:00.250Z INFO fitted stream="a" count=3'


@pytest.mark.parametrize("plain", [False, True])
def test_no_text_can_start_a_line_or_steer_a_terminal(plain):
    assert line(FORGERY, plain=plain, stream=FORGERY).isprintable()
    first, *trace = line("failed", plain=plain, exc_info=raised(FORGERY)).split("\n")
    assert "ValueError" in (" ".join(trace) if plain else json.loads(first)["exception"])
    assert all(text.startswith("    ") and text.isprintable() for text in trace)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(
    ("secret", "redis_url"),
    [
        ("the-read-key", None),
        ("whsec_c2VjcmV0+/==", None),
        ("p@ss word", "redis://user:p%40ss%20word@127.0.0.1"),
        ("p%40ss%20word", "rediss://:p%40ss%20word@127.0.0.1"),
        ("hunter2", "unix:///run/redis.sock?db=1&password=hunter2"),
    ],
)
def test_a_secret_is_hidden_wherever_it_turns_up(plain, secret, redis_url):
    fields = {"given": [secret], "exc_info": raised(secret), "args": (secret,)}
    text = line("got %s", plain=plain, redis_url=redis_url, **fields)
    assert secret not in text
    assert text.count("***") == 3


def test_the_password_of_any_url_is_hidden():
    assert "at redis://***@host/0" in line("at redis://u:pw@host/0", plain=True)

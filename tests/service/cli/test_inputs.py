"""`send` stores what the reader makes of a file, from a path or a pipe."""

from uuid import uuid4

import pytest

CLOCK = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
LINES = [f"27.10.2024 {clock};{n},5" for n, clock in enumerate(CLOCK)]


@pytest.mark.parametrize("lines", [LINES, LINES[::-1]], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("piped", [False, True], ids=["file", "pipe"])
def test_a_clock_change_is_sent_once(invoke, server, api, write, monkeypatch, lines, piped):
    path, stream = write(["Zeit;Wert", *lines]), uuid4().hex
    for _ in range(2):
        with path.open() as source:
            monkeypatch.setattr("sys.stdin", source)
            result = invoke("send", "-" if piped else path, "--stream", stream, "--url", server.url)
        assert result.returncode == 0, result.stderr
        assert "clock change" in result.stderr
    steps = api.get(f"/v1/streams/{stream}/observations").json()["items"]
    assert [step["value"] for step in steps] == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert [step["time"][11:16] for step in steps] == [*CLOCK[:3], "02:30", "02:30", "03:00"]

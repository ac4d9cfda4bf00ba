"""Runs the real `shiftwatch` command, and real servers on loopback."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import numpy as np
import pytest

COMMAND = [sys.executable, "-m", "shiftwatch_service"]
PATIENCE = 300  # Only ends a hang; a first run may have to compile the kernels.


def environment(**extra):
    kept = {name: text for name, text in os.environ.items() if not name.startswith("SHIFTWATCH_")}
    return kept | {"no_proxy": "127.0.0.1"} | extra


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)
    return result


class Process:
    """A `shiftwatch` command in the background, with its output in a file."""

    def __init__(self, arguments, log, variables):
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=environment(**variables),
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    @property
    def url(self):
        return self.wait_for(r"http://127\.0\.0\.1:\d+")

    def wait_for(self, pattern):
        return self._until(lambda: re.search(pattern, self.output))[0]

    def ready(self):
        def answers():
            with suppress(httpx.TransportError):
                return http.get("/readyz").is_success

        with httpx.Client(base_url=self.url, trust_env=False) as http:
            self._until(answers)
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        self.process.stdin.close()
        return self.process.wait(PATIENCE)

    def _until(self, condition):
        def check():
            running = self.process.poll() is None
            result = condition()
            assert result or running, self.output
            return result

        return until(check)


def launcher(folder):
    started = []

    def launch(*arguments, **variables):
        variables.setdefault("SHIFTWATCH_FIT_PROCESS", "false")  # It halves the cost of a start.
        started.append(Process(arguments, folder / f"{len(started)}.log", variables))
        return started[-1]

    yield launch
    for process in reversed(started):
        process.stop()


@pytest.fixture
def launch(tmp_path):
    yield from launcher(tmp_path)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server for the tests that do not disturb it. Each uses a stream of its own."""
    folder = tmp_path_factory.mktemp("server")
    for launch in launcher(folder):
        yield launch(
            *("serve", "--port", 0, "--data-dir", folder / "data"),
            SHIFTWATCH_FIT_PROCESS="true",
            SHIFTWATCH_RETAIN_OBSERVATIONS="500",
        ).ready()


@pytest.fixture
def api(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=PATIENCE) as http:
        yield http


@pytest.fixture
def wait_until():
    return until


@pytest.fixture(scope="session")
def shiftwatch():
    def run(*arguments, stdin="", **variables):
        result = subprocess.run(
            [*COMMAND, *map(str, arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            env=environment(**variables),
            timeout=PATIENCE,
        )
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture
def invoke(monkeypatch, capsys):
    """The command run in this process, which saves an interpreter's start."""
    from shiftwatch_service.cli.main import main

    for name in os.environ.keys() - environment().keys():
        monkeypatch.delenv(name)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["shiftwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return subprocess.CompletedProcess(arguments, stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def counts():
    """Simulated counts whose level triples at observation 260."""
    random = np.random.default_rng(7)
    return [*random.poisson(4, 260).tolist(), *random.poisson(12, 60).tolist()]


@pytest.fixture
def write(tmp_path):
    def write(lines, name="input.csv"):
        path = tmp_path / name
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    return write

"""Installs a past release from this repository's history, and runs it or the current code."""

import fcntl
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.waiting import eventually

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
CACHE = ROOT / "build" / "releases"
RELEASES = re.findall(r"^[^#\s]+", (HERE / "releases.txt").read_text(), re.M)
TIMEOUT = 900  # Only ends a hang; a first run downloads packages and compiles kernels.


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, **options)
    assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
    return result.stdout


def environment():
    """Without what could lead a process to other code, or to another store."""
    unwanted = ("SHIFTWATCH_", "PYTHONPATH")
    return {name: text for name, text in os.environ.items() if not name.startswith(unwanted)}


@dataclass(frozen=True)
class Installation:
    """An environment that has shiftwatch, known by its interpreter."""

    python: Path

    def command(self, *arguments):
        return run(self.python, "-P", "-m", "shiftwatch_service", *arguments, env=environment())

    def script(self, name, *arguments):
        """What a script of this folder prints, as JSON."""
        return json.loads(run(self.python, "-P", HERE / name, *arguments, env=environment()))

    @contextmanager
    def serving(self, data_dir, **settings):
        """A client of `shiftwatch serve`, which must stop cleanly at the end."""

        def log():
            return Path(output.name).read_text()

        def address():
            assert process.poll() is None, log()
            return re.search(r"http://127\.0\.0\.1:\d+", log())

        def is_ready():
            assert process.poll() is None, log()
            with suppress(httpx.TransportError):
                return http.get("/readyz").is_success

        settings |= {"data_dir": data_dir, "port": 0, "webhook_allow": "127.0.0.1"}
        variables = {f"SHIFTWATCH_{name.upper()}": str(value) for name, value in settings.items()}
        with tempfile.NamedTemporaryFile() as output:
            process = subprocess.Popen(
                [self.python, "-P", "-m", "shiftwatch_service", "serve"],
                stdout=output,
                stderr=output,
                env=environment() | variables,
            )
            try:
                url = eventually(address, TIMEOUT)[0]
                with httpx.Client(base_url=url, trust_env=False, timeout=TIMEOUT) as http:
                    eventually(is_ready, TIMEOUT)
                    yield http
            finally:
                process.terminate()
                status = process.wait(TIMEOUT)
            assert status == 0, log()


CURRENT = Installation(Path(sys.executable))


def install(commit):
    """That commit with its own pinned dependencies, in an environment that later runs reuse."""
    folder = CACHE / f"{commit}-{sys.implementation.cache_tag}"
    python, finished = folder / "bin" / "python", folder / "finished"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock, tempfile.TemporaryDirectory() as source:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (finished.exists() and python.exists()):
            _extract(commit, Path(source))
            run(sys.executable, "-m", "venv", "--clear", folder)
            pip = (python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
            run(*pip, "-c", "constraints.txt", ".", cwd=source, env=environment())
            finished.touch()
    return Installation(python)


def _extract(commit, folder):
    known = subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True)
    assert known.returncode == 0, f"this clone lacks {commit}; run `git fetch --unshallow`"
    run("git", "archive", "--output", folder / "source.zip", commit, cwd=ROOT)
    shutil.unpack_archive(folder / "source.zip", folder)

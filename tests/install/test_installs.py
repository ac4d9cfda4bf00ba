"""The demo and its dashboard run as a user installs them. It needs the package index.

The kernels are compiled once, by the first read-only run. numba keys its cache on a source's path
and content, so the environments are made at one path in turn, and the later runs load that cache.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from shiftwatch_service.dashboard.assets import CHART_LIBRARY
from tests.support.waiting import eventually

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]

ROOT = Path(__file__).parents[2]
PATIENCE = 900  # Only ends a hang.
STATIC_NAME = re.compile(r'"(?:\./|/?static/)([\w.-]+)"')

# Root ignores permission bits, but not a read-only mount. These are seen by the command alone.
MOUNT_READ_ONLY = """
while [ "$1" != -- ]; do mount --bind -o ro "$1" "$1" || exit; shift; done
shift; cd "$PWD" && exec "$@"
"""


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def tracked(*folders):
    return set(run("git", "ls-files", "-z", *folders, cwd=ROOT).split("\0")) - {""}


def packaged_files():
    return {name.partition("/")[2] for name in tracked("core", "service")}


class Machine:
    """A user's folders, all outside the checkout."""

    def __init__(self, root):
        self.venv, self.home, self.cwd, self.temp = (
            root / n for n in ("venv", "home", "cwd", "tmp")
        )
        self.log = root / "demo.log"
        for folder in (self.home, self.cwd, self.temp):
            folder.mkdir()
        # A user's own files must not stand in for modules, in any of the service's processes.
        (self.cwd / "numpy.py").write_text(
            "raise SystemExit('imported from the working directory')"
        )

    def install(self, requirement):
        run(sys.executable, "-m", "venv", "--clear", self.venv)
        pip = (self.venv / "bin/pip", "install", "--quiet", "--disable-pip-version-check")
        outer = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
        run(*pip, "-c", ROOT / "constraints.txt", requirement, cwd=self.temp, env=outer)

    def launch(self, *command, read_only, **options):
        variables = {
            "PATH": f"{self.venv}/bin:{os.defpath}",
            "HOME": self.home,
            "TMPDIR": self.temp,
        }
        variables |= {name: text for name, text in os.environ.items() if "OPENBLAS" in name}
        if read_only:
            assert shutil.which("unshare"), "read-only mounts need Linux, and its `unshare`"
            user = ["--map-root-user"] * (os.geteuid() != 0)
            mounts = ("sh", "-c", MOUNT_READ_ONLY, "sh", self.venv, self.home, self.cwd, "--")
            command = (shutil.which("unshare"), *user, "--mount", *mounts, *command)
        elif compiled := list(self.temp.glob("shiftwatch-kernels-*")):
            variables["NUMBA_CACHE_DIR"] = compiled[0]
        return subprocess.Popen(command, cwd=self.cwd, env=variables, text=True, **options)

    def output(self, *command, read_only):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return self.launch(*command, read_only=read_only, **options).communicate()[0]

    @contextmanager
    def demo(self, read_only):
        """A client of the demo, once that has printed an alarm."""

        def has_alarmed():
            assert process.poll() is None, self.log.read_text()
            return "ALARM simulated-" in self.log.read_text()

        with self.log.open("w") as log:
            command = ("shiftwatch", "demo", "--port", "0")
            process = self.launch(*command, read_only=read_only, stdout=log, stderr=log)
        try:
            eventually(has_alarmed, PATIENCE)
            url = re.search(r"Dashboard: (\S+)", self.log.read_text())[1]
            with httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE) as http:
                yield http
        finally:
            process.send_signal(signal.SIGTERM)
            status = process.wait(PATIENCE)
        assert status == 0, self.log.read_text()
        assert not re.search("Traceback|Warning", self.log.read_text()), self.log.read_text()


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The sdist, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    return Machine(tmp_path_factory.mktemp("user"))


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, machine, built):
    machine.install(built[1] if request.param == "wheel" else f"git+{ROOT.as_uri()}")
    yield machine
    shutil.rmtree(machine.venv)


def test_the_sdist_holds_the_project_and_nothing_else(built):
    with tarfile.open(built[0]) as sdist:
        assert {name.partition("/")[2] for name in sdist.getnames()} == tracked() | {"PKG-INFO"}


def test_the_wheel_holds_both_packages_and_nothing_else(built):
    with zipfile.ZipFile(built[1]) as wheel:
        names = set(wheel.namelist())
    metadata = {name for name in names if ".dist-info/" in name}
    assert names - metadata == packaged_files()
    assert any(name.endswith("/LICENSE") for name in metadata)


def test_the_files_that_the_image_copies_build_the_same_wheel(built, tmp_path):
    for line in re.findall(r"^COPY (.*) ", (ROOT / "Dockerfile").read_text(), re.M):
        for name in tracked(*line.split()):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / name)
    run(sys.executable, "-m", "build", "--wheel", tmp_path)
    with (
        zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as own,
        zipfile.ZipFile(built[1]) as one,
    ):
        assert set(own.namelist()) == set(one.namelist())


@pytest.mark.parametrize("read_only", [True, False], ids=["read-only", "writable"])
def test_the_demo_runs_with_its_dashboard(installed, read_only):
    (package,) = installed.venv.glob("lib/*/site-packages/shiftwatch")
    for folder in (package, installed.home, installed.cwd):
        said = installed.output("env", "LC_ALL=C", "touch", folder / "probe", read_only=read_only)
        assert ("Read-only file system" in said) == read_only, said
        (folder / "probe").unlink(missing_ok=read_only)

    with installed.demo(read_only) as http:
        streams = http.get("/v1/overview").json()["items"]
        assert {"learning", "monitoring"} == {stream["phase"] for stream in streams}
        assert any(stream["silent"] for stream in streams)
        alarms = http.get("/v1/alarms").json()["items"]
        assert "simulated-checkout-errors" in {alarm["stream"] for alarm in alarms}
        # An analysis runs in a process of its own, which must find the kernels too.
        analysis = http.post("/v1/analyses", json={"stream": "simulated-api-latency-ms"})
        assert analysis.raise_for_status().json()["changes"]
        page = http.get("/").raise_for_status()
        assert page.headers["content-type"].startswith("text/html")
        assert fetch_all_named(http, page) > {"main.js", "theme.css", CHART_LIBRARY}

    left = [path.name for path in installed.temp.iterdir()]
    assert [name for name in left if not name.startswith("shiftwatch-kernels-")] == []
    if read_only:
        assert list(installed.temp.glob("shiftwatch-kernels-*/**/*.nbc"))


def test_the_library_and_the_client_need_no_pandas(installed):
    script = """
import importlib.util, json, shiftwatch, shiftwatch_service.client
steps = shiftwatch.Monitor().trace((1, None), ["2024-01-01", None])
print(json.dumps([importlib.util.find_spec("pandas") is None, len(steps)]))
"""
    assert json.loads(installed.output("python", "-P", "-c", script, read_only=True)) == [True, 2]


def fetch_all_named(http, page):
    """Fetch the files that a page names, and those that its scripts do. Returns their names."""
    due, fetched = set(STATIC_NAME.findall(page.text)), set()
    while due:
        name = due.pop()
        text = http.get(f"/static/{name}").raise_for_status().text
        assert text, name
        fetched.add(name)
        if name != CHART_LIBRARY:  # A bundle, which still holds the names of its sources.
            due |= set(STATIC_NAME.findall(text)) - fetched
    return fetched

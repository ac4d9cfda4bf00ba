"""Clients that retry lose and repeat nothing, while workers, Redis and the receiver fail.

Each fault waits for the clients' progress, not for a clock, and is over only once its effect on
work in flight has been seen.
"""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from tests.support.commands import Process
from tests.support.failing_receiver import Receiver
from tests.support.processes import children, connections
from tests.support.retrying_clients import LONGEST, Batches, Many, Poller, Single, series
from tests.support.servers import Valkey, free_port
from tests.support.streams import CONFIG, stored_alarms, without_ids
from tests.support.waiting import eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it finds the workers in /proc")

STUCK = 0.3  # Seconds in flight after which a request is taken to wait for a frozen process.
SETTINGS = {
    "SHIFTWATCH_WEBHOOK_ALLOW": "127.0.0.1/32",
    "SHIFTWATCH_WEBHOOK_TIMEOUT": "1",
    "SHIFTWATCH_WEBHOOK_RETRY_DELAYS": ",".join(["0.5"] * 600),
    "SHIFTWATCH_RETAIN_OBSERVATIONS": str(LONGEST),
}


class Traffic:
    """The clients at work. Waiting on them raises whatever has stopped one."""

    def __init__(self, url):
        self.writers = [
            Single(url, 1, "single"),
            Single(url, 2, "contested"),
            Single(url, 3, "contested"),
            Batches(url, 4, "batches-a"),
            Batches(url, 5, "batches-b"),
            Many(url, 6, "many-a", "many-b", "many-c"),
        ]
        self.poller = Poller(url)
        self.streams = sorted({stream for w in self.writers for stream in w.acknowledged})
        self._running = {}

    @contextmanager
    def flowing(self):
        callers = [*self.writers, self.poller]
        with ThreadPoolExecutor(len(callers)) as pool:
            self._running = {caller: pool.submit(caller.run) for caller in callers}
            try:
                yield
                for caller in callers:  # The poller is last, so it can see the last alarm.
                    caller.stopping.set()
                    self.until(self._running[caller].done)
                    self._running[caller].result()
            finally:
                for caller in callers:
                    caller.stopping.set()
                    caller.abandoned.set()

    def until(self, condition):
        def check():
            for run in self._running.values():
                if run.done():
                    run.result()
            return condition()

        return eventually(check, timeout=240)

    def advance(self, steps=5):
        goals = {caller: caller.steps + steps for caller in self._running}
        self.until(lambda: all(caller.steps >= goal for caller, goal in goals.items()))

    def await_alarm(self):
        before = sum(len(writer.alarms) for writer in self.writers)
        self.until(lambda: sum(len(writer.alarms) for writer in self.writers) > before)

    def stuck(self):
        return [writer.waiting_for() > STUCK for writer in self.writers]

    def met(self, trouble):
        return sum(writer.met[trouble] for writer in self.writers)

    @contextmanager
    def meeting(self, trouble):
        """Ends once a writer has met this trouble since the start of the block."""
        before = self.met(trouble)
        yield
        self.until(lambda: self.met(trouble) > before)


def flush_scripts(traffic, valkey):
    def misses():
        return valkey.client.info("errorstats").get("errorstat_NOSCRIPT", {"count": 0})["count"]

    before = misses()
    valkey.client.script_flush()
    traffic.until(lambda: misses() > before)
    traffic.advance()


def crash_redis(traffic, valkey):
    with traffic.meeting(503):
        traffic.until(lambda: any(writer.waiting_for() for writer in traffic.writers))
        valkey.kill()
    valkey.start()
    traffic.advance()


def kill_worker(traffic, valkey, worker, port):
    """With Redis frozen, so that it goes on to store writes that nobody is left to acknowledge."""

    def caught():
        traffic.advance(3)
        refused = traffic.met(503)  # On a slow machine, the workers may give up on Redis first.
        with valkey.frozen():
            traffic.until(lambda: all(traffic.stuck()) or traffic.met(503) > refused)
            if not all(traffic.stuck()) or connections(worker, port) < 2:  # One may be the poller.
                return False
            os.kill(worker, signal.SIGKILL)
            return True

    with traffic.meeting("broken"):
        traffic.until(caught)
    traffic.advance()


def kill_fits(traffic, workers):
    """Freeze the processes that fit baselines, and kill them once a request waits for one."""
    fitters = [fitter for worker in workers for fitter in children(worker)]
    assert len(fitters) >= len(workers)
    try:
        for fitter in fitters:
            os.kill(fitter, signal.SIGSTOP)
        traffic.until(lambda: any(traffic.stuck()))
    finally:
        for fitter in fitters:
            os.kill(fitter, signal.SIGKILL)
    traffic.advance()


def inflict_faults(traffic, valkey, receiver, server, api, webhook):
    def workers():
        return children(server.process.pid)

    def attempts_failed():
        log = api.get(f"/v1/webhooks/{webhook}/deliveries", params={"limit": 1000})
        failed = log.json()["items"] if log.is_success else []
        return {item["id"] for item in failed if "connect" in (item["last_error"] or "").lower()}

    port = api.base_url.port
    first, second = workers()
    traffic.until(lambda: receiver.accepted and children(first) and children(second))
    flush_scripts(traffic, valkey)
    with receiver.failing(500):
        crash_redis(traffic, valkey)
        traffic.until(lambda: receiver.met[500])
    with receiver.failing(429):
        kill_fits(traffic, [first, second])
        traffic.until(lambda: receiver.met[429])
    with receiver.failing("hang"):
        traffic.until(lambda: receiver.met["hang"])
        kill_worker(traffic, valkey, first, port)
    before = attempts_failed()
    with receiver.failing("down"):
        traffic.until(lambda: attempts_failed() - before)
        crash_redis(traffic, valkey)
        kill_worker(traffic, valkey, second, port)
    traffic.until(lambda: len(set(workers()) - {first, second}) == 2)
    flush_scripts(traffic, valkey)
    for _ in range(3):  # Just after an alarm: on its way to the webhook, and before the next fit.
        traffic.await_alarm()
        crash_redis(traffic, valkey)
    traffic.await_alarm()


def checked_alarms(api, stream, writers):
    """The ids of a stream's alarms, once it is shown to hold just what was acknowledged."""
    writers = [writer for writer in writers if stream in writer.acknowledged]
    values = series(stream)[: max(writer.acknowledged[stream] for writer in writers)]
    path = f"/v1/streams/{stream}"
    trace = api.get(f"{path}/observations", params={"limit": LONGEST}).json()["items"]
    assert [(step["index"], step["value"]) for step in trace] == list(enumerate(values))
    assert api.get(path).json()["count"] == len(values)
    for writer in writers:
        assert all(trace[index] == step for index, step in writer.answers[stream].items())
    alarms = api.get(f"{path}/alarms", params={"limit": 1000}).json()["items"]
    assert without_ids(alarms) == stored_alarms(values)
    return [alarm["id"] for alarm in alarms]


@contextmanager
def two_workers(valkey, log):
    arguments = ("serve", "--port", free_port(), "--workers", 2, "--redis-url", valkey.url)
    server = Process(arguments, log, SETTINGS)
    try:
        yield server.ready()
    finally:
        server.stop()
        print(server.output)


@pytest.mark.slow
def test_nothing_is_lost_or_repeated(tmp_path):
    fresh = httpx.Limits(max_keepalive_connections=0)
    with (
        Valkey(port=free_port(), appendfsync="always") as valkey,
        Receiver() as receiver,
        two_workers(valkey, tmp_path / "log") as server,
        httpx.Client(base_url=server.url, timeout=300, trust_env=False, limits=fresh) as api,
    ):
        traffic = Traffic(server.url)
        webhook = api.post("/v1/webhooks", json={"url": receiver.url}).json()["id"]
        for stream in traffic.streams:
            api.put(f"/v1/streams/{stream}", json=CONFIG).raise_for_status()
        with traffic.flowing():
            inflict_faults(traffic, valkey, receiver, server, api, webhook)
            traffic.until(lambda: all(min(w.acknowledged.values()) > 200 for w in traffic.writers))

        stored = [id_ for s in traffic.streams for id_ in checked_alarms(api, s, traffic.writers)]
        assert {alarm["id"] for writer in traffic.writers for alarm in writer.alarms} == set(stored)
        assert sorted(traffic.poller.seen) == sorted(stored)
        eventually(lambda: receiver.accepted >= set(stored), timeout=120)
        assert receiver.accepted == set(stored)
        print(len(stored), "alarms;", [(w.acknowledged, dict(w.met)) for w in traffic.writers])

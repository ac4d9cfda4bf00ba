"""`shiftwatch demo`: a server on a temporary directory, fed simulated streams through its API."""

import signal
import tempfile
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import httpx

from shiftwatch_service.cli.client import Client, connect
from shiftwatch_service.cli.messages import CommandError
from shiftwatch_service.cli.send import describe_alarm
from shiftwatch_service.cli.serve import load_settings, prepared, until_stopped
from shiftwatch_service.cli.serving.address import base_url
from shiftwatch_service.cli.serving.workers import listen
from shiftwatch_service.cli.simulation import STREAMS, TRAIN_SIZE
from shiftwatch_service.roles import Role, read_keys
from shiftwatch_service.settings import Settings

STEP = timedelta(seconds=0.1)
HISTORY = TRAIN_SIZE + 20


def run_demo(host: str | None, port: int | None) -> None:
    settings = load_settings(host=host, port=port, workers=1)
    key = _writing_key(settings)
    with until_stopped(), tempfile.TemporaryDirectory(prefix="shiftwatch-demo-") as folder:
        # Simulated data never go to a real Redis that the environment may name.
        settings = settings.model_copy(update={"data_dir": Path(folder), "redis_url": None})
        with prepared(settings) as (ready, listener):
            feeder = _Feeder(base_url(listener), key)
            print(f"Starting the demo on {base_url(listener)}", flush=True)
            feeder.start()
            try:
                listen(ready, listener)
            finally:
                feeder.stopping.set()
            if feeder.failure:
                raise feeder.failure
    print("The demo has stopped, and its data are deleted.")


def _writing_key(settings: Settings) -> str | None:
    for key in read_keys(settings.api_keys):
        if key.role >= Role.WRITE:
            return key.secret.get_secret_value()
    if settings.api_keys:
        raise CommandError("the demo must feed its streams; add a write:KEY to SHIFTWATCH_API_KEYS")
    return None


class _Feeder(threading.Thread):
    """Feeds the streams in real time. If it fails, it stops the server too."""

    def __init__(self, url: str, api_key: str | None) -> None:
        super().__init__(daemon=True)
        self.stopping = threading.Event()
        self.failure: CommandError | None = None
        self._url = url
        self._api_key = api_key

    def run(self) -> None:
        while not self._is_ready():
            if self.stopping.wait(0.2):
                return
        self._introduce()
        try:
            with connect(self._url, self._api_key, retry_for=0) as client:
                self._feed(client)
        except CommandError as error:
            # On Ctrl-C the port closes a moment before this thread is told.
            if not self.stopping.wait(10):
                self.failure = error
                signal.raise_signal(signal.SIGTERM)

    def _is_ready(self) -> bool:
        with suppress(httpx.RequestError):
            return httpx.get(f"{self._url}/readyz", trust_env=False).is_success
        return False

    def _introduce(self) -> None:
        print("\nThese streams are simulated, at ten observations a second:")
        for stream in STREAMS:
            print(f"  {stream.id} {stream.story()}")
        print(f"\nStreams:  {self._url}/v1/streams\nAlarms:   {self._url}/v1/alarms")
        print("Alarms also appear below. Ctrl-C stops the demo.\n", flush=True)

    def _feed(self, client: Client) -> None:
        sources = {stream.id: stream.values() for stream in STREAMS}
        start = datetime.now(UTC) - HISTORY * STEP
        for stream in sources:
            client.create_stream(stream, {"train_size": TRAIN_SIZE})
        indexes = range(HISTORY)
        for following in count(HISTORY):
            for stream, values in sources.items():
                observations = [
                    {"index": n, "time": (start + n * STEP).isoformat(), "value": next(values)}
                    for n in indexes
                ]
                for alarm in client.observe(stream, observations):
                    print(describe_alarm(alarm), flush=True)
            indexes = range(following, following + 1)
            due = start + following * STEP
            if self.stopping.wait(max(0, (due - datetime.now(UTC)).total_seconds())):
                return

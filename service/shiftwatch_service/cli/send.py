"""`shiftwatch send`: feeds a file or a pipe to a stream of a running service."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

import httpx
from rich.console import Console
from rich.progress import Progress

from shiftwatch_service.cli.alignment import Alignment
from shiftwatch_service.cli.client import Client, Json, RefusedError
from shiftwatch_service.cli.inputs import STANDARD_INPUT, follow_input, read_input
from shiftwatch_service.cli.messages import CommandError, counted, notice
from shiftwatch_service.cli.pacing import Pace
from shiftwatch_service.reading.options import ReadOptions
from shiftwatch_service.reading.series import Observation, locate

LARGEST_BATCH = 1000
RECENT_STEPS = 500


def run_send(
    client: Client,
    stream: str,
    source: str,
    options: ReadOptions,
    config: Json | None,
    *,
    append: bool,
    first_index: int | None,
) -> None:
    status = client.find_stream(stream)
    names = (status["config"] if status else config or {}).get("covariates", [])
    options = replace(options, covariates=tuple(map(str, names)) if isinstance(names, list) else ())
    batches: Iterable[list[Observation]]
    if source == STANDARD_INPUT:
        batches, total = follow_input(options), None
    else:
        series = read_input(source, options).rows  # All of it, so that a bad file stores nothing.
        batches, total = [series], len(series)
    if status is None or config is not None:
        status = client.create_stream(stream, config or {})
    count = status["count"]
    if append:
        first_index = count
        notice(f"appending; if this is interrupted, resume with --first-index {count} instead")
    alignment = _align(client, stream, status, first_index)
    hidden = total is None or not sys.stderr.isatty()
    console = Console(stderr=True)
    rows = 0
    with Progress(
        console=console, transient=True, disable=hidden, redirect_stdout=sys.stdout.isatty()
    ) as progress:
        sender = _Sender(client, stream, count, progress)
        for batch in batches:
            rows += len(batch)
            sender.send(*alignment.place(batch))
        sender.send(*alignment.remainder())
    known = rows - sender.added
    print(
        f"Sent {counted(sender.added, 'new observation')} to {stream}"
        + (f"; it already had {known:,}." if known else ".")
    )
    if not sender.added:
        notice("nothing was added; if these rows are new, and only look the same, pass --append")


def describe_alarm(alarm: Json) -> str:
    return f"ALARM {alarm['stream']}, observation {alarm['index']}: {alarm['summary']}"


def _align(client: Client, stream: str, status: Json, first_index: int | None) -> Alignment:
    if first_index is not None or status["last_time"] is None:
        return Alignment(status["count"], first_index)
    last_time = datetime.fromisoformat(status["last_time"])
    steps = client.recent_steps(stream, RECENT_STEPS)
    at_last_time = [
        step["index"]
        for step in steps
        if step["time"] and datetime.fromisoformat(step["time"]) == last_time
    ]
    if len(at_last_time) in (0, RECENT_STEPS):
        raise CommandError(
            f"the latest times of {stream} do not show where the input belongs; "
            "pass --append or --first-index"
        )
    return Alignment(status["count"], None, last_time, min(at_last_time))


class _Sender:
    """Sends rows in batches that the service answers promptly, and prints the new alarms."""

    def __init__(self, client: Client, stream: str, count: int, progress: Progress) -> None:
        self.added = 0
        self._client = client
        self._stream = stream
        self._count = count
        self._progress = progress
        self._task = progress.add_task("Sending")
        self._pace = Pace(seconds=2, largest=LARGEST_BATCH)

    def send(self, index: int | None, rows: list[Observation]) -> None:
        self._progress.reset(self._task, total=len(rows))
        for chunk in self._pace.chunks(rows):
            for alarm in self._store(index, chunk):
                if alarm["index"] >= self._count:
                    print(describe_alarm(alarm), flush=True)
            if index is not None:
                index += len(chunk)
                self.added = max(0, index - self._count)
            self._progress.advance(self._task, len(chunk))

    def _store(self, index: int | None, chunk: list[Observation]) -> list[Json]:
        bodies = [_body(row, None if index is None else index + n) for n, row in enumerate(chunk)]
        try:
            return self._client.observe(self._stream, bodies)
        except RefusedError as error:
            message = str(error) if index is None else locate(str(error), chunk, index)
            if error.status == httpx.codes.CONFLICT:
                message += ". The input does not match the stream: if its rows are new, pass "
                message += "--append, or use another --stream"
            raise CommandError(
                f"{message}. Nothing from line {chunk[0].line} on was added"
            ) from error


def _body(row: Observation, index: int | None) -> Json:
    optional = {
        "index": index,
        "time": row.time.isoformat() if row.time else None,
        "covariates": row.covariates or None,
    }
    return {"value": row.value} | {
        name: item for name, item in optional.items() if item is not None
    }

"""`shiftwatch send`: feeds a file or a pipe to a stream of a running service."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from http import HTTPStatus
from typing import Any

from rich.console import Console
from rich.progress import Progress

from shiftwatch import DataError
from shiftwatch_service.cli.alignment import Alignment
from shiftwatch_service.cli.inputs import STANDARD_INPUT, follow_input, read_input
from shiftwatch_service.cli.messages import CommandError, notice
from shiftwatch_service.cli.pacing import Pace
from shiftwatch_service.client import Client, RefusedError, Stream, StreamAlarm
from shiftwatch_service.client.calls import REQUEST_SIZE
from shiftwatch_service.reading.options import ReadOptions
from shiftwatch_service.reading.series import Observation, locate
from shiftwatch_service.reading.wording import counted

RECENT_STEPS = 500


def run_send(
    client: Client,
    stream: str,
    source: str,
    options: ReadOptions,
    config: dict[str, Any] | None,
    calendar: dict[str, Any],
    *,
    append: bool,
    first_index: int | None,
) -> None:
    status = _find(client, stream)
    if calendar:  # Alone, these flags say nothing of the rest of an existing stream's config.
        own = status.config.model_dump(mode="json") if status and config is None else config
        config = (own or {}) | calendar
    zone = status.config.timezone if status else (config or {}).get("timezone", "UTC")
    options = replace(options, config_timezone=str(zone))
    names = list(status.config.covariates) if status else (config or {}).get("covariates", [])
    options = replace(options, covariates=tuple(map(str, names)) if isinstance(names, list) else ())
    batches: Iterable[list[Observation]]
    if source == STANDARD_INPUT:
        batches, total = follow_input(options), None
    else:
        series = read_input(source, options).rows  # All of it, so that a bad file stores nothing.
        batches, total = [series], len(series)
    if status is None or config is not None:
        status = client.create_stream(stream, config)
    count = status.count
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


def describe_alarm(alarm: StreamAlarm) -> str:
    place = f"{alarm.stream}, observation {alarm.index}"
    if alarm.recovers is not None:
        return f"RECOVERY {place}: {alarm.summary} That ends the alarm at {alarm.recovers}."
    return f"ALARM {place}: {alarm.summary} Severity: {alarm.severity}."


def _find(client: Client, stream: str) -> Stream | None:
    try:
        return client.stream(stream)
    except RefusedError as error:
        if error.status == HTTPStatus.NOT_FOUND:
            return None
        raise


def _align(client: Client, stream: str, status: Stream, first_index: int | None) -> Alignment:
    if first_index is not None or status.last_time is None:
        return Alignment(status.count, first_index)
    steps = client.steps(stream, limit=RECENT_STEPS)
    at_last_time = [step.index for step in steps if step.time == status.last_time]
    if len(at_last_time) in (0, RECENT_STEPS):
        raise CommandError(
            f"the latest times of {stream} do not show where the input belongs; "
            "pass --append or --first-index"
        )
    return Alignment(status.count, None, status.last_time, min(at_last_time))


class _Sender:
    """Sends rows in batches that the service answers promptly, and prints the new alarms."""

    def __init__(self, client: Client, stream: str, count: int, progress: Progress) -> None:
        self.added = 0
        self._client = client
        self._stream = stream
        self._count = count
        self._progress = progress
        self._task = progress.add_task("Sending")
        self._pace = Pace(seconds=2, largest=REQUEST_SIZE)

    def send(self, index: int | None, rows: list[Observation]) -> None:
        self._progress.reset(self._task, total=len(rows))
        for chunk in self._pace.chunks(rows):
            for alarm in self._store(index, chunk):
                if alarm.index >= self._count:
                    print(describe_alarm(alarm), flush=True)
            if index is not None:
                index += len(chunk)
                self.added = max(0, index - self._count)
            self._progress.advance(self._task, len(chunk))

    def _store(self, index: int | None, chunk: list[Observation]) -> list[StreamAlarm]:
        values, times = [row.value for row in chunk], [row.time for row in chunk]
        given = [row.covariates or {} for row in chunk]
        covariates = {name: [row.get(name) for row in given] for name in set().union(*given)}
        try:
            return self._client.observe_batch(
                self._stream, values, times, covariates, first_index=index
            ).alarms
        except (RefusedError, DataError) as error:
            message = str(error) if index is None else locate(str(error), chunk, index)
            if isinstance(error, RefusedError) and error.status == HTTPStatus.CONFLICT:
                message += ". The input does not match the stream: if its rows are new, pass "
                message += "--append, or use another --stream"
            raise CommandError(
                f"{message}. Nothing from line {chunk[0].line} on was added"
            ) from error

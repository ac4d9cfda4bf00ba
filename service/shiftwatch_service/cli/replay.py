"""`shiftwatch replay`: runs a monitor over a file, and prints its alarms."""

import json
import sys
from dataclasses import replace
from datetime import datetime
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from shiftwatch import Monitor
from shiftwatch.errors import ConfigError, ShiftwatchError
from shiftwatch.events import Alarm, Status, Step
from shiftwatch.progress import reporting
from shiftwatch.warmup import announcing
from shiftwatch_service.cli.messages import CommandError, counted, notice
from shiftwatch_service.cli.pacing import Pace
from shiftwatch_service.cli.reading.options import ReadOptions
from shiftwatch_service.cli.reading.series import Observation, locate, read_series


def run_replay(source: str, options: ReadOptions, fields: dict[str, Any], *, as_json: bool) -> None:
    try:
        monitor = Monitor(fields)
    except ConfigError as error:
        raise CommandError(str(error)) from error
    series = read_series(source, replace(options, covariates=tuple(monitor.config.covariates)))
    with announcing(lambda: notice("compiling the numerical kernels; later runs skip this")):
        alarms = _feed(monitor, series)
    status = monitor.status()
    if status.phase == "learning" and not alarms:
        notice(
            "the input ended while the monitor was learning its baseline, so the lack of alarms "
            f"says nothing; pass a --train-size well below {len(series):,}"
        )
    if as_json:
        dumped = [alarm.model_dump(mode="json") for alarm in alarms]
        print(json.dumps({"count": status.count, "alarms": dumped}, indent=2))
    else:
        _print_table(alarms, status)


def _feed(monitor: Monitor, series: list[Observation]) -> list[Alarm]:
    """The alarms as the service would hold them in the end: refined, where the data suffice."""
    alarms: dict[int, Alarm] = {}
    pace = Pace(seconds=0.25, largest=100_000)
    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as progress:
        task = progress.add_task("Replaying", total=len(series))
        inner = progress.add_task("", total=1.0, visible=False)

        def show(label: str, fraction: float) -> None:
            progress.update(inner, description=label, completed=fraction, visible=fraction < 1.0)

        for chunk in pace.chunks(series):
            first = monitor.count
            try:
                with reporting(show):
                    steps = _trace(monitor, chunk)
            except ShiftwatchError as error:
                raise CommandError(locate(str(error), chunk, first)) from error
            for step in steps:
                alarms |= {alarm.index: alarm for alarm in (step.refined, step.alarm) if alarm}
            progress.advance(task, len(chunk))
    return list(alarms.values())


def _trace(monitor: Monitor, chunk: list[Observation]) -> list[Step]:
    first = chunk[0]
    return monitor.trace(
        [row.value for row in chunk],
        times=[row.time for row in chunk] if first.time else None,
        covariates={name: [row.covariates[name] for row in chunk] for name in first.covariates}
        or None,
    )


def _print_table(alarms: list[Alarm], status: Status) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if alarms:
        table = Table(show_lines=True)
        for heading in ("Raised at", "Changed at", "95% range", "Change"):
            table.add_column(heading, no_wrap=True)
        table.add_column("Summary", overflow="fold")
        for alarm in alarms:
            table.add_row(
                _moment(alarm.index, alarm.time),
                _moment(alarm.change_index, alarm.change_time),
                "{} to\n{}".format(*alarm.change_interval),
                f"{alarm.kind}\n{alarm.direction}",
                alarm.summary,
            )
        console.print(table)
    print(f"{counted(len(alarms), 'alarm')} in {counted(status.count, 'observation')}.")
    for line in (status.promise, *status.notes):
        print(line)


def _moment(index: int, time: datetime | None) -> str:
    if time is None:
        return str(index)
    return f"{index}\n{time.date()}\n{time:%H:%M:%S}".removesuffix("\n00:00:00")

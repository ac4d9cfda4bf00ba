"""`shiftwatch replay`: runs a monitor over a file, and prints its alarms."""

import json
from dataclasses import replace
from typing import Any

from shiftwatch import Monitor
from shiftwatch.errors import ConfigError, ShiftwatchError
from shiftwatch.events import Alarm, Status
from shiftwatch_service.cli.display import (
    CHANGE_HEADINGS,
    change_cells,
    moment,
    print_table,
    showing_progress,
)
from shiftwatch_service.cli.inputs import read_input
from shiftwatch_service.cli.messages import CommandError, counted, notice
from shiftwatch_service.cli.pacing import Pace
from shiftwatch_service.reading.options import ReadOptions
from shiftwatch_service.reading.series import Observation, as_columns, locate


def run_replay(source: str, options: ReadOptions, fields: dict[str, Any], *, as_json: bool) -> None:
    try:
        monitor = Monitor(fields)
    except ConfigError as error:
        raise CommandError(str(error)) from error
    series = read_input(source, replace(options, covariates=tuple(monitor.config.covariates))).rows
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
        _print_alarms(alarms, status)


def _feed(monitor: Monitor, series: list[Observation]) -> list[Alarm]:
    """The alarms as the service would hold them in the end: refined, where the data suffice."""
    alarms: dict[int, Alarm] = {}
    with showing_progress() as progress:
        task = progress.add_task("Replaying", total=len(series))
        for chunk in Pace(seconds=0.25, largest=100_000).chunks(series):
            try:
                steps = monitor.trace(**as_columns(chunk))
            except ShiftwatchError as error:
                raise CommandError(locate(str(error), chunk, monitor.count)) from error
            for step in steps:
                alarms |= {alarm.index: alarm for alarm in (step.refined, step.alarm) if alarm}
            progress.advance(task, len(chunk))
    return list(alarms.values())


def _print_alarms(alarms: list[Alarm], status: Status) -> None:
    rows = [[moment(alarm.index, alarm.time), *change_cells(alarm)] for alarm in alarms]
    print_table(["Raised at", *CHANGE_HEADINGS], rows)
    print(f"{counted(len(alarms), 'alarm')} in {counted(status.count, 'observation')}.")
    for line in (status.promise, *status.notes):
        print(line)

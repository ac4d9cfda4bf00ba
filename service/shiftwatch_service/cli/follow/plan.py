"""What to follow: the flags, checked and with their defaults filled in."""

from dataclasses import dataclass
from typing import Any

from shiftwatch import ConfigError, MonitorConfig
from shiftwatch.config import parse_config
from shiftwatch_service.cli.follow.durations import read_duration, write_duration
from shiftwatch_service.cli.follow.naming import Names
from shiftwatch_service.cli.messages import CommandError

# A sample bears the time at which its scrape began, and can be read only once that has ended.
_LEAST_DELAY, _MOST_DELAY = 5000, 30_000


@dataclass(frozen=True)
class Plan:
    query: str
    names: Names
    config: MonitorConfig
    config_given: bool
    step: int
    backfill: int  # A whole number of steps, and at least one.
    delay: int
    max_series: int

    def on_grid(self, time: int) -> int:
        """The last multiple of the step. Every run has the same grid, whenever it was started."""
        return time - time % self.step


def make_plan(
    query: str,
    step: str,
    fields: dict[str, Any] | None,
    prefix: str,
    backfill: str | None,
    delay: str | None,
    max_series: int,
) -> Plan:
    if not (length := read_duration(step, "--step")):
        raise CommandError("--step must be more than 0; use the scrape interval or a multiple")
    config = _config(fields or {}, length)
    # The second half makes up for gaps in the first, and shows the monitor at work at once.
    steps = 2 * config.train_size
    if backfill is not None:
        steps = max(1, read_duration(backfill, "--backfill") // length)
    usual_delay = min(max(length, _LEAST_DELAY), _MOST_DELAY)
    return Plan(
        query=query,
        names=Names(prefix, query, length),
        config=config,
        config_given=fields is not None,
        step=length,
        backfill=steps * length,
        delay=usual_delay if delay is None else read_duration(delay, "--delay"),
        max_series=max_series,
    )


def _config(fields: dict[str, Any], step: int) -> MonitorConfig:
    """With the step as its `interval`, so that a step without a sample counts as a gap."""
    try:
        config = parse_config({"interval": write_duration(step)} | fields)
    except ConfigError as error:
        raise CommandError(str(error)) from None
    if config.step != step * 1000:
        raise CommandError("the config's `interval` differs from --step; leave it out")
    if config.covariates:
        raise CommandError("a query gives no covariates; leave `covariates` out of the config")
    return config

"""The flags of `shiftwatch follow`. The work is imported only when run, so `--help` is instant."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from shiftwatch_service.cli.messages import CommandError

app = typer.Typer(help="Keep streams fed from another system.", no_args_is_help=True)


@app.command()
def prometheus(
    url: Annotated[
        str,
        typer.Option(
            "--url",
            metavar="URL",
            envvar="SHIFTWATCH_PROMETHEUS_URL",
            help="Prometheus. It may hold USER:PASSWORD@ for basic authentication.",
        ),
    ],
    query: Annotated[str, typer.Option(metavar="PROMQL", help="Each series becomes a stream.")],
    step: Annotated[
        str, typer.Option(metavar="DURATION", help="The time between observations.")
    ] = "1m",
    to: Annotated[
        str, typer.Option(metavar="URL", envvar="SHIFTWATCH_URL", help="The shiftwatch service.")
    ] = "http://127.0.0.1:8000",
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New streams' config, as JSON or TOML.")
    ] = None,
    train_size: Annotated[
        int | None, typer.Option(help="Observations in the first baseline; overrides the config.")
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="TEXT", help="Begins every stream's id.")] = "",
    backfill: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="A new stream's history.  [default: two baselines]"),
    ] = None,
    delay: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="How far to stay behind now.  [default: a step, from 5s to 30s]",
        ),
    ] = None,
    max_series: Annotated[int, typer.Option(min=1, help="The most series to follow.")] = 1000,
    once: Annotated[bool, typer.Option("--once", help="Catch up, and exit.")] = False,
    retry_for: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="How long to wait out an outage.  [default: for ever; 60 with --once]",
        ),
    ] = None,
) -> None:
    """Keep a stream fed for each series of a Prometheus query, and print the alarms.

    It resumes where the streams end, so it is safe to stop and rerun. SHIFTWATCH_API_KEY holds the
    service's key, and SHIFTWATCH_PROMETHEUS_TOKEN a bearer token for Prometheus.
    """
    # Nothing is held here but what the service has stored, so any moment is a good one to stop.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from shiftwatch_service.cli.config_file import load_config
        from shiftwatch_service.cli.follow.follower import run_follow
        from shiftwatch_service.cli.follow.plan import make_plan

        fields = load_config(config, train_size)
        plan = make_plan(query, step, fields, prefix, backfill, delay, max_series)
        run_follow(
            plan,
            url,
            to,
            token=os.environ.get("SHIFTWATCH_PROMETHEUS_TOKEN"),
            api_key=os.environ.get("SHIFTWATCH_API_KEY"),
            once=once,
            retry_for=retry_for,
        )
    except KeyboardInterrupt:
        if once:
            raise CommandError("stopped before it had caught up; run it again") from None
    finally:
        signal.signal(signal.SIGTERM, before)

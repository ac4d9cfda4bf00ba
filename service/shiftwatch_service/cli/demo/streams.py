"""The demo's simulated streams, and what happens in each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from typing import Any

from shiftwatch.events import Level
from shiftwatch_service.cli.demo.simulation import (
    counts,
    reals,
    seasonal,
    shifting,
    steady,
    vectors,
)


@dataclass(frozen=True)
class SimulatedStream:
    """`history` is how many observations are in the past when the demo starts."""

    id: str
    story: str
    values: Callable[[], Iterator[Level]]
    history: int
    step: timedelta = timedelta(seconds=1)
    config: dict[str, Any] = field(default_factory=dict)


STREAMS = (
    SimulatedStream(
        "simulated-checkout-errors",
        "counts that are about to jump from 3 to 18",
        lambda: counts(shifting(3, 18, at=503, lasting=400), seed=1),
        history=500,
    ),
    SimulatedStream(
        "simulated-api-latency-ms",
        "real values that rose from 120 to 138 a few minutes ago",
        lambda: reals(shifting(120, 138, at=480, lasting=600), spread=7, seed=2),
        history=760,
    ),
    SimulatedStream(
        "simulated-orders",
        "half-hourly counts with a daily season, down by 30% for four days",
        lambda: counts(seasonal(shifting(160, 112, at=480, lasting=5000), 48, 0.55), seed=3),
        history=672,
        step=timedelta(minutes=30),
    ),
    SimulatedStream(
        "simulated-queue-depth",
        "counts with a cycle of one minute, which is no cause for alarm",
        lambda: counts(seasonal(steady(60), 60, 0.5), seed=4),
        history=560,
        config={"train_size": 300},  # Five cycles.
    ),
    SimulatedStream(
        "simulated-rack-temperatures",
        "three sensors, of which the last will warm up within a minute",
        lambda: vectors(
            [steady(21), steady(24), shifting(27, 28.5, at=440, lasting=500)], spread=0.4, seed=5
        ),
        history=400,
    ),
    SimulatedStream(
        "simulated-sign-ups",
        "a new stream, still learning",
        lambda: counts(steady(14), seed=6),
        history=60,
        step=timedelta(seconds=5),
    ),
    SimulatedStream(
        "simulated-backup-mb-per-s",
        "real values that stopped coming ten minutes ago",
        lambda: islice(reals(steady(85), spread=4, seed=7), 320),
        history=380,
        step=timedelta(seconds=10),
    ),
)

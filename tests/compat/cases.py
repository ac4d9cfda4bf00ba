"""The streams that a release stores, and the observations that follow under the current code."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

START, JUMP = datetime(2024, 3, 4, tzinfo=UTC), 20
SHORT = {"train_size": 100, "horizon": 150}
INGARCH = SHORT | {"model": {"kind": "ingarch"}}


@dataclass
class Case:
    """After `past` it is in `phase`. It then stays as it was in `quiet`, and rises in `jump`."""

    config: dict
    phase: str
    has_alarmed: bool
    past: list
    quiet: list
    jump: list

    @property
    def is_default(self):
        """Only model `auto` with detector `scan` may do better from one release to the next."""
        return not self.config.keys() & {"model", "detector"}


def counts(rng, levels):
    return rng.poisson(levels)


def normal(rng, levels):
    return rng.normal(levels).round(3)


def daily(rng, levels):
    return normal(rng, levels + 8 * np.sin(np.arange(len(levels)) * 2 * np.pi / 24))


def pairs(rng, levels):
    return normal(rng, np.column_stack([levels, levels / 2]))


def case(config, draw, *stretches, phase="monitoring", hourly=False, gaps=False, quiet=200):
    """`stretches` are the past, as (level, length)."""
    rng, level = np.random.default_rng(1), stretches[-1][0]
    levels, lengths = zip(*stretches, (level, quiet), (5 * level, JUMP), strict=True)
    rows = [{"value": value} for value in draw(rng, np.repeat(levels, lengths)).tolist()]
    for index, row in enumerate(rows):
        if hourly:
            row["time"] = (START + timedelta(hours=index)).isoformat()
        if names := config.get("covariates"):
            row["covariates"] = {name: round(rng.random(), 3) for name in names}
    past, future = rows[: -quiet - JUMP], rows[-quiet - JUMP :]
    if gaps:
        past = [row | {"value": None} if i % 37 == 5 else row for i, row in enumerate(past)]
        del past[40:43]
    return Case(config, phase, len(stretches) > 1, past, future[:quiet], future[quiet:])


def default(draw, *stretches, quiet=10, interval=None, **options):
    """Little comes before the jump, so that no release's false alarm is likely to hide it."""
    config = {"interval": interval} if interval else {}
    return case(config, draw, *stretches, quiet=quiet, **options)


def with_detector(kind):
    return INGARCH | {"detector": {"kind": kind}}


CASES = {
    "default-learning": default(counts, (9, 50), phase="learning", quiet=160),
    "default-counts": default(counts, (9, 300), (30, 250)),
    "default-just-alarmed": default(normal, (20, 300), (30, 8), phase="learning", quiet=40),
    "default-timed": default(normal, (20, 400), interval="1h", hourly=True, gaps=True),
    "default-seasonal": default(daily, (50, 400), (30, 300), hourly=True),
    "default-before-a-refit": default(daily, (50, 3195), hourly=True),
    "default-vectors": default(pairs, (20, 260)),
    "ingarch": case(INGARCH, counts, (5, 130), (25, 130)),
    "ingarch-learning": case(INGARCH, counts, (5, 30), phase="learning"),
    "ingarch-just-alarmed": case(INGARCH, counts, (5, 130), (25, 10), phase="learning"),
    "ingarch-stopped": case(
        INGARCH | {"after_alarm": "stop"}, counts, (5, 130), (25, 20), phase="stopped"
    ),
    "ingarch-covariates": case(INGARCH | {"covariates": ["rain"]}, counts, (9, 130), gaps=True),
    "regression-seasonal": case(
        SHORT | {"model": {"kind": "regression"}, "period": 24}, daily, (50, 130), hourly=True
    ),
    "garch": case(SHORT | {"model": {"kind": "garch"}}, normal, (20, 130)),
    "var": case(SHORT | {"model": {"kind": "var"}}, pairs, (20, 130)),
    "cusum": case(with_detector("cusum"), counts, (5, 130), (25, 150)),
    "window-wald": case(with_detector("window_wald"), counts, (5, 130)),
    "fluctuation": case(with_detector("fluctuation"), counts, (5, 130)),
    "auto-cusum": case(SHORT | {"detector": {"kind": "cusum"}}, normal, (20, 130)),
}

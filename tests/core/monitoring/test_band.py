"""`lower` and `upper` hold 99% of ordinary values."""

import numpy as np
import pytest

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from tests.support.timed_streams import MINUTE, Timeline, jitter

LINE = Timeline(35, 10 * MINUTE)
SIZE, KNOWN = LINE.size, LINE.row(7)


def autoregression(rng):
    values = rng.normal(size=SIZE)
    for row in range(1, SIZE):
        values[row] += 0.8 * values[row - 1]
    return values


STREAMS = {
    "normal": ({}, lambda rng: rng.normal(size=SIZE)),
    "heavy tails": ({}, lambda rng: rng.standard_t(3, SIZE)),
    "skewed": ({}, lambda rng: rng.lognormal(3, 1, SIZE)),
    "autoregression": ({}, autoregression),
    "counts": ({}, lambda rng: rng.poisson(200, SIZE)),
    "seasonal": ({}, lambda rng: jitter(rng, LINE.traffic(), 0.1)),
    "seasonal counts": ({}, lambda rng: rng.poisson(LINE.traffic(20, 900))),
    "seasonal, even noise": ({}, lambda rng: rng.normal(LINE.traffic(), 20)),
    "arma": ({"model": {"kind": "arma"}, "train_size": 1000}, autoregression),
    "acd": ({"model": {"kind": "acd"}, "train_size": 1000}, lambda rng: rng.exponential(3, SIZE)),
    "garch": ({"model": {"kind": "garch"}, "train_size": 1000}, lambda rng: rng.normal(size=SIZE)),
    "ingarch": (
        {"model": {"kind": "ingarch"}, "train_size": 1000},
        lambda rng: ingarch(rng, SIZE, SCENARIOS["B"][0]),
    ),
    "var": ({"model": {"kind": "var"}, "train_size": 1000}, lambda rng: rng.normal(size=(SIZE, 2))),
}
QUICK = ("normal", "seasonal", "ingarch")


def outside(name):
    """Whether each step is outside its band; and its row."""
    config, draw = STREAMS[name]
    steps = Monitor(config).trace(draw(np.random.default_rng(0)), LINE.times)
    steps = [step for step in steps[KNOWN:] if step.phase == "monitoring"]
    lower, expected, upper, values = (
        np.array([getattr(step, field) for step in steps], float)
        for field in ("lower", "expected", "upper", "value")
    )
    assert ((lower <= expected) & (expected <= upper)).all()
    assert values.min() < 0 or lower.min() >= 0
    return (values < lower) | (values > upper), [step.index for step in steps]


def margin(count):
    """Three standard errors of a share of 1%, with its quantiles taken from 1,000 values."""
    return 3 * np.sqrt(0.01 * 0.99 * (1 / count + 1 / 1000))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in STREAMS],
)
def test_about_one_value_in_a_hundred_is_outside(name):
    flags, _ = outside(name)
    assert 0 < flags.mean() < 0.01 + margin(flags.size)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in STREAMS if name.startswith("seasonal")])
def test_the_band_holds_by_day_and_by_night(name):
    flags, rows = outside(name)
    busy = LINE.busy()[rows]
    for part in (flags[busy == 0], flags[busy == 1], flags[(busy > 0) & (busy < 1)]):
        assert part.mean() < 0.01 + margin(part.size)


def test_there_is_no_band_while_learning():
    assert {(s.lower, s.upper) for s in Monitor().trace(np.arange(50) % 7)} == {(None, None)}

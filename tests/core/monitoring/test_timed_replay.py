"""On streams with times, any batches and snapshots give one result, and nothing overflows."""

import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from pydantic_core import to_jsonable_python

from shiftwatch import Monitor
from tests.support.timed_streams import (
    A_MONDAY,
    DAY,
    HOUR,
    MINUTE,
    Timeline,
    alarms_in,
    jitter,
    news,
)

pytestmark = pytest.mark.filterwarnings("error")
LARGEST_SNAPSHOT = 100_000
CONFIGS = {
    "empty": {},
    "local": {"timezone": "Europe/Berlin", "holidays": "DE", "min_change": 0.3},
    "counter": {"counter": True},
    "gaps": {"interval": "30m", "gaps": "zero", "direction": "down"},
    "duration": {"interval": "30m", "false_alarm_every": "7d"},
}
FLAWS = ("none", "holes", "repeated", "absent", "uneven", "untimed at first", "untimed at last")


def eventful(seed, flaw, counter=False):
    """Three weeks over a holiday and a clock change, with passing and lasting changes."""
    rng, line = (
        np.random.default_rng(seed),
        Timeline(21, 30 * MINUTE, datetime(2024, 3, 15, tzinfo=UTC)),
    )
    means = line.traffic()
    for length in (1, 2, 5, 12, 12, 40, None):
        means[rng.integers(250, line.size - 50) :][:length] *= rng.choice(
            [0.0, 0.5, 3.0] if length else [0.5, 3.0]
        )
    values, times = jitter(rng, means).round(), np.array(line.times)
    values = np.cumsum(values) % 200_000 if counter else values
    some = np.flatnonzero(rng.random(line.size) < 0.1)[1:]
    if flaw == "holes":
        values[some] = np.nan
        values, times = (np.delete(each, np.r_[300:306, 500:620]) for each in (values, times))
    elif flaw == "repeated":
        times[some] = times[some - 1]
    elif flaw == "uneven":
        times += [timedelta(seconds=each) for each in rng.uniform(0, 1500, line.size)]
    elif flaw != "none":
        times[{"absent": some, "untimed at first": np.s_[:300]}.get(flaw, np.s_[400:])] = None
    return [None if np.isnan(value) else value for value in values.tolist()], times.tolist()


def assert_one_result(config, values, times, seed=0):
    whole, single, restored = Monitor(config), Monitor(config), Monitor(config)
    steps = whole.trace(values, times)
    assert [single.update(*pair) for pair in zip(values, times, strict=True)] == steps
    assert single.to_bytes() == whole.to_bytes()
    events = [s.index for s in steps if s.alarm or s.refined or s.recovered or s.settled]
    cuts = {0, len(values), *np.random.default_rng(seed).integers(len(values), size=12).tolist()}
    cuts |= {index + shift for index in events for shift in (0, 1)}
    for start, stop in pairwise(sorted(cuts)):
        assert restored.trace(values[start:stop], times[start:stop]) == steps[start:stop]
        restored = Monitor.from_bytes(restored.to_bytes())
    assert restored.to_bytes() == whole.to_bytes()
    assert restored.status() == whole.status()
    json.dumps(to_jsonable_python([steps, whole.status()]), allow_nan=False)
    return steps


@pytest.mark.parametrize(
    ("name", "flaw"),
    [
        pytest.param(name, flaw, marks=[] if row == column == 1 else [pytest.mark.slow])
        for row, name in enumerate(CONFIGS)
        for column, flaw in enumerate(FLAWS)
    ],
)
def test_updates_batches_and_snapshots_agree(name, flaw):
    seed = [list(CONFIGS).index(name), FLAWS.index(flaw)]
    values, times = eventful(seed, flaw, counter=name == "counter")
    assert alarms_in(assert_one_result(CONFIGS[name], values, times, seed))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["empty", "local", "counter"])
def test_a_snapshot_may_be_taken_after_every_observation(name):
    values, times = eventful(1, "holes", counter=name == "counter")
    whole, monitor = Monitor(CONFIGS[name]), Monitor(CONFIGS[name])
    for step, value, time in zip(whole.trace(values, times), values, times, strict=True):
        assert monitor.update(value, time) == step
        monitor = Monitor.from_bytes(monitor.to_bytes())
    assert monitor.to_bytes() == whole.to_bytes()


@pytest.mark.slow
def test_a_job_that_stops_is_reported_the_same_in_any_batches():
    line = Timeline(30, HOUR)
    values = np.where((line.hours == 4) & (np.arange(line.size) < line.row(24)), 500.0, 0.0)
    assert news(alarms_in(assert_one_result({}, values.tolist(), line.times)), line.row(24))


KINDS = {
    "seasonal": lambda rng, line: jitter(rng, line.traffic()),
    "counts": lambda rng, line: rng.poisson(line.traffic(0.2, 30)),
    "noise": lambda rng, line: rng.normal(size=line.size),
    "wandering": lambda rng, line: np.cumsum(rng.standard_t(3, line.size)),
}


@pytest.mark.parametrize(
    ("kind", "step", "days"),
    [
        ("seasonal", 15 * MINUTE, 70),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                *((kind, 5 * MINUTE, 84) for kind in KINDS),
                ("seasonal", MINUTE, 63),
                ("seasonal", HOUR, 730),
                ("noise", DAY, 7300),
            ]
        ),
    ],
)
def test_a_snapshot_stays_small(kind, step, days):
    """Times that are off by some microseconds, as a server's clock gives them, pack worst."""
    rng, line = np.random.default_rng(0), Timeline(days, step)
    values, lags = KINDS[kind](rng, line), rng.random(line.size).tolist()
    times = [time + timedelta(seconds=lag) for time, lag in zip(line.times, lags, strict=True)]
    monitor, sizes = Monitor(CONFIGS["local"] | {"min_change": 0}), []
    for start, stop in pairwise(np.linspace(0, line.size, 24, dtype=int)):
        monitor.extend(values[start:stop], times[start:stop])
        sizes.append(len(monitor.to_bytes()))
    assert max(sizes) < LARGEST_SNAPSHOT


def outage(line, scale=1.0, offset=0.0):
    values, start = jitter(np.random.default_rng(0), line.traffic(0.15, 0.9)), line.size - 38
    values[start : start + 6] = 0.0
    return (offset + scale * values).tolist(), start


def assert_finds(start, steps):
    json.dumps(to_jsonable_python(steps), allow_nan=False)
    assert [alarm.change_index for alarm in news(alarms_in(steps), start)] == [start]


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(1e-140, 0), (1e-30, 0), (1e30, 0), (1e140, 0), (-1, 0), (1, -0.5), (1, 1e9), (1, -1e9)],
)
def test_an_outage_is_found_in_any_unit(scale, offset):
    line = Timeline(20, HOUR)
    values, start = outage(line, scale, offset)
    assert_finds(start, Monitor().trace(values, line.times))


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "America/Los_Angeles"])
@pytest.mark.parametrize(
    "first",
    [
        datetime(1, 1, 1, tzinfo=UTC),
        datetime(1969, 12, 20, tzinfo=UTC),
        datetime(9999, 12, 12, tzinfo=UTC),
    ],
    ids=lambda first: str(first.year),
)
def test_an_outage_is_found_in_any_year(first, zone):
    line = Timeline(20, HOUR, first)
    values, start = outage(line)
    monitor = Monitor({"timezone": zone, "holidays": "US"})
    assert_finds(start, monitor.trace(values, line.times))
    assert Monitor.from_bytes(monitor.to_bytes()).status() == monitor.status()


@pytest.mark.parametrize("level", [0.0, 1.0, 0.1, -7.0, 1e100])
def test_a_constant_stream_is_quiet_until_it_moves(level):
    line = Timeline(20, HOUR)
    values = [level] * 440 + [2 * level + 1] * 40
    (alarm,) = Monitor().extend(values, line.times)
    assert alarm.change_index == 440


@pytest.mark.slow
@pytest.mark.parametrize("wild", [1.7e308, -1.7e308, 5e-324, -1.0])
@pytest.mark.parametrize("length", [1, 8])
def test_wild_values_do_not_hide_a_later_outage(wild, length):
    line = Timeline(20, HOUR)
    values, start = outage(line)
    values[300 : 300 + length] = [wild] * length
    assert_finds(start, Monitor().trace(values, line.times))


WAITS = {
    "all at once": [0] * 600,
    "microseconds": [1e-6] * 600,
    "years": [365 * DAY] * 600,
    "faster": [HOUR] * 300 + [1] * 300,
    "slower": [1] * 300 + [DAY] * 300,
    "a pause of centuries": [HOUR] * 400 + [200_000 * DAY] + [HOUR] * 199,
    "in bursts": ([0.001] * 9 + [6 * HOUR]) * 60,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WAITS)
def test_any_spacing_gives_one_result(name):
    times = [A_MONDAY + timedelta(seconds=each) for each in np.cumsum(WAITS[name]).tolist()]
    values = jitter(np.random.default_rng(0), np.repeat([100.0, 0.0, 100.0], [560, 10, 30]))
    assert_finds(560, assert_one_result(CONFIGS["local"], values.tolist(), times))

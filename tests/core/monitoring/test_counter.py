"""With `counter`, the values are a running total, and its rate is watched."""

from datetime import timedelta

import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.errors import ConfigError, DataError
from tests.support.timed_streams import A_MONDAY, MINUTE, Timeline, allowed, news

pytestmark = pytest.mark.filterwarnings("error")
COUNTER = {"counter": True}


def at(seconds):
    return [None if each is None else A_MONDAY + timedelta(seconds=each) for each in seconds]


@pytest.mark.parametrize(
    ("totals", "seconds", "rates"),
    [
        ([5, 8, 8, 20], [None] * 4, [None, 3, 0, 12]),
        ([5, 35, 50], [0, 10, 40], [None, 3, 0.5]),
        ([5, None, 11], [None] * 3, [None, None, 3]),
        ([5, None, 65], [0, 10, 30], [None, None, 2]),
        ([50, 60, 4, 24], [0, 10, 20, 30], [None, 1, None, 2]),
        ([0, 10, 10, 30], [0, 10, 10, 20], [None, 1, None, 2]),
        ([0, 1], [0, 0.25], [None, 4]),
    ],
    ids=["steps", "seconds", "missing", "missing-timed", "restart", "repeated-time", "fraction"],
)
def test_the_value_stays_the_total_beside_its_rate(totals, seconds, rates):
    times, single = at(seconds), Monitor(COUNTER)
    steps = Monitor(COUNTER).trace(totals, times)
    assert [step.value for step in steps] == totals
    assert [step.rate for step in steps] == rates
    assert [single.update(*pair) for pair in zip(totals, times, strict=True)] == steps


def test_other_streams_have_no_rate():
    assert [step.rate for step in Monitor().trace([1, 2, 3])] == [None] * 3


def test_uneven_scrapes_are_no_change_and_a_halved_rate_is():
    rng = np.random.default_rng(0)
    waits = rng.choice([15, 15, 15, 30, 120], 1500)
    totals = np.cumsum(rng.poisson(waits * np.repeat([20, 10], [1400, 100])))
    steps = Monitor(COUNTER).trace(totals, at(np.cumsum(waits).tolist()))
    *early, alarm = news(step.alarm for step in steps if step.alarm)
    assert len(early) <= allowed(1400)
    assert (alarm.change_index, alarm.direction) == (1400, "down")
    assert (alarm.before.mean, alarm.after.mean) == pytest.approx((20, 10), abs=2)
    assert steps[1399].lower < 20 < steps[1399].upper < 30


def test_a_seasonal_counter_with_restarts_and_holes_alarms_when_it_stalls():
    rng, line = np.random.default_rng(1), Timeline(10, 10 * MINUTE)
    means, stall = line.traffic(), line.row(9, 11)
    means[stall:] = 0
    lives = np.split(rng.poisson(means), range(170, stall, 170))
    totals = np.concatenate([np.cumsum(life) for life in lives]).astype(float)
    totals[rng.choice(stall - 5, 40)] = np.nan
    *early, alarm = news(Monitor(COUNTER).extend(totals, line.times), line.row(3))
    assert len(early) <= allowed(line.size)
    assert (alarm.change_index, alarm.relative_change) == (stall, -1.0)


def test_a_slow_counter_with_times_keeps_the_rate():
    """Its rates are a few multiples of 1/60, and most are zero."""
    line = Timeline(4, MINUTE)
    totals = np.cumsum(np.random.default_rng(2).poisson(0.1, line.size))
    assert len(news(Monitor(COUNTER).extend(totals, line.times))) <= allowed(line.size)


@pytest.mark.parametrize("length", [10, 400], ids=["learning", "monitoring"])
@pytest.mark.parametrize("bad", [-1.0, float("inf"), "many"])
def test_a_bad_total_is_refused_and_leaves_no_trace(length, bad):
    monitor, totals = Monitor(COUNTER), np.cumsum(np.random.default_rng(3).poisson(9, length))
    monitor.extend(totals)
    before = monitor.to_bytes()
    with pytest.raises(DataError, match=f"observation {length}"):
        monitor.update(bad)
    with pytest.raises(DataError, match=f"observation {length + 1}"):
        monitor.extend([int(totals[-1]) + 5, bad])
    assert monitor.to_bytes() == before
    assert monitor.update(int(totals[-1]) + 7).rate == 7


@pytest.mark.parametrize(
    "config",
    [
        {"counter": "yes"},
        COUNTER | {"gaps": "zero", "interval": "1m"},
        COUNTER | {"model": {"kind": "binary"}},
    ],
)
def test_a_config_without_sense_is_refused(config):
    with pytest.raises(ConfigError, match="counter"):
        Monitor(config)


def test_the_last_total_outlives_a_snapshot_and_a_reset():
    monitor = Monitor(COUNTER)
    monitor.extend([10, 20])
    monitor = Monitor.from_bytes(monitor.to_bytes())
    assert monitor.update(25).rate == 5
    monitor.reset()
    assert monitor.update(32).rate == 7

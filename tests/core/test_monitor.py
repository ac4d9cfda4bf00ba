"""A monitor's life cycle, and its promise to be a pure function of its input."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import ConfigError, DataError, Monitor

CONFIG = {"model": {"kind": "ingarch"}, "train_size": 80, "horizon": 150}
START = datetime(2024, 5, 1, tzinfo=UTC)


def jump(seed=0):
    """The mean goes from 4 to 20 at 300, and back at 520."""
    return np.random.default_rng(seed).poisson(np.repeat([4, 20, 4], [300, 220, 130])).tolist()


def minutes(count):
    return [START + timedelta(minutes=i) for i in range(count)]


def test_an_alarm_has_every_field():
    first, second = Monitor(CONFIG).extend(jump(), minutes(650))
    assert (first.change_index, first.kind, first.direction) == (300, "level", "up")
    assert first.change_interval[0] <= 300 <= first.change_interval[1] <= first.index < 306
    assert (first.time, first.change_time) == (minutes(650)[first.index], minutes(650)[300])
    assert first.statistic > first.threshold
    assert first.before.mean == pytest.approx(4, abs=0.7)
    assert list(first.before.params) == ["intercept", "obs_1", "mean_1"]
    assert list(first.before.std_errors) == list(first.before.params)
    assert first.after.mean == np.mean(jump()[300 : first.index + 1])
    assert first.after.params is None
    assert first.summary.startswith("The level rose at 2024-05-01 05:00:00 UTC (observation 300)")
    assert (second.change_index, second.direction) == (520, "down")


def test_it_learns_monitors_refits_and_restarts_from_the_change():
    monitor = Monitor(CONFIG)
    assert (monitor.status().phase, monitor.status().remaining) == ("learning", 80)
    steps = monitor.trace(jump()[:230])
    assert [step.phase for step in steps] == ["learning"] * 80 + ["monitoring"] * 150
    assert steps[79].threshold is None
    assert monitor.status().threshold != steps[-1].threshold
    assert monitor.status().remaining == 150
    monitor.extend(jump()[230:380])
    status = monitor.status()
    assert (status.phase, status.baseline.start, status.baseline.size) == ("monitoring", 300, 30)
    assert "one false alarm in 3,000 observations" in status.promise


@pytest.mark.parametrize(("field", "alarms"), [("after_alarm", 1), ("after_horizon", 0)])
def test_a_stopped_monitor_counts_but_stays_silent(field, alarms):
    monitor = Monitor(CONFIG | {field: "stop"})
    assert len(monitor.extend(jump())) == alarms
    step = monitor.update(100)
    assert (step.index, step.phase, step.statistic) == (650, "stopped", None)


@pytest.mark.parametrize("config", [CONFIG, CONFIG | {"after_alarm": "stop"}])
def test_batching_and_saving_change_nothing(config):
    values, times = jump(1), minutes(650)
    values[5] = values[100] = values[101] = values[301] = None
    whole, single, pieces = Monitor(config), Monitor(config), Monitor(config)
    expected = whole.trace(values, times)
    assert [single.update(*pair) for pair in zip(values, times, strict=True)] == expected
    steps = []
    for start in range(0, 650, 37):
        steps += pieces.trace(values[start : start + 37], times[start : start + 37])
        pieces = Monitor.from_bytes(pieces.to_bytes())
    assert steps == expected
    assert whole.to_bytes() == single.to_bytes() == pieces.to_bytes()
    assert Monitor(config).extend(values, times) == [s.alarm for s in expected if s.alarm] != []


def test_update_if_quick_declines_exactly_the_fits():
    monitor, steps, declined = Monitor(CONFIG), [], []
    for index, value in enumerate(jump()):
        revision = monitor.revision
        step = monitor.update_if_quick(value)
        if step is None:
            declined.append(index)
            step = monitor.update(value)
        assert (monitor.revision != revision) == (index in declined)
        steps.append(step)
    assert steps == Monitor(CONFIG).trace(jump())
    assert declined[:2] == [79, 229]


@pytest.mark.parametrize("after_alarm", ["restart", "stop"])
def test_an_alarm_is_refined_once_and_keeps_its_first_values(after_alarm):
    steps = Monitor(CONFIG | {"after_alarm": after_alarm}).trace(jump()[:500])
    (raised,) = (step.alarm for step in steps if step.alarm)
    (step,) = (step for step in steps if step.refined)
    assert step.index == raised.index + 100
    assert (step.refined.index, step.refined.before) == (raised.index, raised.before)
    low, high = step.refined.change_interval
    assert low <= step.refined.change_index == 300 <= high <= low + 2
    assert step.refined.after.mean == pytest.approx(np.mean(jump()[300 : step.index + 1]))
    assert step.refined.after.params is not None
    assert raised.initial is None
    assert dict(step.refined.initial) == {
        name: getattr(raised, name) for name, _ in step.refined.initial
    }


def test_the_next_alarm_refines_the_last_on_the_data_between_them():
    values = np.random.default_rng(0).poisson(np.repeat([4, 30, 4], [100, 70, 30]))
    first, second = (s for s in Monitor(CONFIG | {"train_size": 40}).trace(values) if s.alarm)
    assert second.refined.index == first.index
    assert second.refined.after.mean == pytest.approx(values[100:170].mean())


def test_state_does_not_grow_with_the_stream():
    monitor = Monitor({"model": {"kind": "ingarch"}, "horizon": None, "threshold": 1e6})
    values = ingarch(0, 40_000, SCENARIOS["B"][0])
    monitor.extend(values[:8000])
    early = len(monitor.to_bytes())
    monitor.extend(values[8000:])
    assert len(monitor.to_bytes()) < 1.1 * early


def test_an_alarm_long_after_the_baseline_has_left_the_history_is_dated():
    values = np.random.default_rng(0).poisson(np.repeat([4, 16], [9000, 50]))
    alarm = Monitor({"model": {"kind": "ingarch"}, "horizon": None}).extend(values)[0]
    assert alarm.change_index == 9000


@pytest.mark.parametrize("level", [0, 7])
def test_a_flat_baseline_is_quiet_until_the_stream_leaves_it(level):
    alarms = Monitor(CONFIG).extend([level] * 400 + [level + 3] * 20)
    assert [(alarm.change_index, alarm.direction) for alarm in alarms] == [(400, "up")]


def test_reset_learns_from_now_or_from_the_past():
    monitor = Monitor(CONFIG)
    monitor.extend(jump()[:200])
    monitor.reset(from_index=150)
    status = monitor.status()
    assert (status.count, status.phase, status.remaining) == (200, "learning", 30)
    monitor.reset(from_index=150, config=CONFIG | {"train_size": 50})
    assert (monitor.status().phase, monitor.status().baseline.start) == ("monitoring", 150)
    monitor.reset()
    assert monitor.status().remaining == 50


def test_a_refused_reset_changes_nothing():
    monitor = Monitor(CONFIG)
    monitor.extend(jump()[:100])
    saved = monitor.to_bytes()
    with pytest.raises(DataError, match="holds 0 to 100"):
        monitor.reset(from_index=101)
    with pytest.raises(ConfigError, match="other covariates"):
        monitor.reset(from_index=10, config=CONFIG | {"covariates": ["load"]})
    assert monitor.to_bytes() == saved


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "train_size", "latest", "dates"),
    [("coal", 35, 60, range(36, 47)), ("ehec", 400, 545, range(540, 543))],
)
def test_known_changes_in_real_counts(reference_data, name, train_size, latest, dates, seed):
    cases = np.loadtxt(reference_data / f"{name}.csv", delimiter=",", skiprows=1, usecols=1)
    alarm = Monitor({"train_size": train_size, "seed": seed}).extend(cases)[0]
    assert alarm.index <= latest
    assert alarm.change_index in dates

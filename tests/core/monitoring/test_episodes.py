"""What follows an alarm: a recovery or a new normal, with the monitor watching throughout."""

import re
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import binom

from shiftwatch import Monitor
from tests.support.timed_streams import (
    A_MONDAY,
    HOUR,
    MINUTE,
    Timeline,
    alarms_in,
    allowed,
    jitter,
    news,
)

pytestmark = pytest.mark.filterwarnings("error")
LINE = Timeline(16, 15 * MINUTE)
START = LINE.row(9, 10)
shapes = pytest.mark.parametrize(
    "seasonal", [pytest.param(False, marks=pytest.mark.slow), True], ids=["flat", "seasonal"]
)


def stream(*changes, seasonal=True, seed=0, noise=0.05):
    """Traffic on `LINE`. A change is (rows after `START`, its length or None, a factor)."""
    means = LINE.traffic() if seasonal else np.full(LINE.size, 500.0)
    for offset, length, factor in changes:
        means[START + offset :][:length] *= factor
    return jitter(np.random.default_rng(seed), means, noise)


def watch(values, **config):
    """The steps from `START` on."""
    return Monitor(config).trace(values, LINE.times)[START:]


def raised(steps):
    return news(alarms_in(steps))


def endings(steps, how):
    """(rows after `START`, alarm) of each step that has `recovered` or `settled`."""
    return [(s.index - START, getattr(s, how)) for s in steps if getattr(s, how) is not None]


@shapes
@pytest.mark.parametrize("factor", [0.0, 0.5, 3.0])
def test_a_passing_change_alarms_once_and_recovers(seasonal, factor):
    steps = watch(stream((0, 16, factor), seasonal=seasonal))[:100]
    alarm, back = alarms_in(steps)
    assert (alarm.change_index, alarm.recovers) == (START, None)
    assert {alarm.direction, back.direction} == {"up", "down"}
    assert (back.recovers, back.change_index) == (alarm.index, START + 16)
    assert back.index < START + 26
    assert "returned to normal" in back.summary
    assert endings(steps, "recovered") == [(back.index - START, alarm.index)]
    assert not endings(steps, "settled")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_an_alarm_is_ended_at_most_once_and_only_after_it_was_raised(seed):
    rng = np.random.default_rng(seed)
    offsets, lengths = rng.integers(-500, 500, 12), rng.choice([4, 10, 40, 200], 12)
    values = stream(*zip(offsets, lengths, rng.choice([0, 0.5, 0.8, 2, 5], 12), strict=True))
    monitor, seen = Monitor(), {"raised": [], "recovered": [], "settled": []}
    for step in monitor.trace(values, LINE.times):
        for how in ("recovered", "settled"):
            if (index := getattr(step, how)) is not None:
                assert index in seen["raised"]
                assert index not in seen[how] + seen["recovered"]
                seen[how].append(index)
        if step.alarm and step.alarm.recovers is None:
            seen["raised"].append(step.index)
        elif step.alarm:
            assert step.alarm.recovers == step.recovered
    assert seen["recovered"]
    assert monitor.status().alarms_raised == len(seen["raised"])


@shapes
@pytest.mark.parametrize("apart", [12, 30])
@pytest.mark.parametrize("factors", [(2, 4), (0.5, 0), (2, 0.1)], ids=str)
def test_a_change_in_two_stages_leaves_no_alarm_open_once_it_is_over(seasonal, factors, apart):
    values = stream((0, 2 * apart, factors[0]), (apart, apart, factors[1]), seasonal=seasonal)
    steps = watch(values)[:200]
    assert len(raised(steps)) == 2
    assert {index for _, index in endings(steps, "recovered")} == {a.index for a in raised(steps)}


@pytest.mark.slow
def test_a_false_alarm_has_no_echo():
    """Alarms soon after a false one, recoveries included, are no commoner than at other times."""
    soon, config, count, echoes = 30, {"alpha": 0.2, "horizon": 100}, 0, 0
    for seed in range(4):
        alarms = Monitor(config).extend(np.random.default_rng(seed).normal(50, 5, 4000))
        count += len(news(alarms))
        echoes += (np.diff([alarm.index for alarm in alarms]) <= soon).sum()
    assert count >= 10
    assert echoes <= binom.ppf(0.999, count, soon * config["alpha"] / config["horizon"])


@shapes
def test_every_step_of_an_episode_is_watched(seasonal):
    steps = watch(stream((0, 12, 0.0), (30, None, 2.0), seasonal=seasonal))
    assert [alarm.change_index - START for alarm in raised(steps)[:2]] == [0, 30]
    assert {step.phase for step in steps} == {"monitoring"}
    assert all(step.lower <= step.expected <= step.upper for step in steps)


def test_an_outage_does_not_spoil_the_next_days_forecast():
    steps, rows = watch(stream((0, 24, 0.0))), range(LINE.row(1), LINE.row(1) + 24)
    forecast = [steps[row].expected for row in rows]
    assert forecast == pytest.approx(LINE.traffic()[START:][rows], rel=0.1)


@shapes
@pytest.mark.parametrize("factor", [0.0, 0.01, 0.5, 1.3, 2.0, 100.0])
def test_a_lasting_change_settles_without_a_second_alarm(seasonal, factor):
    values = stream((0, None, factor), seasonal=seasonal)
    steps = watch(values)
    assert len(alarms_in(steps)) == 1, [alarm.summary for alarm in alarms_in(steps)]
    assert [index for _, index in endings(steps, "settled")] == [raised(steps)[0].index]
    assert not endings(steps, "recovered")
    errors = np.array([step.expected for step in steps[-96:]]) - values[-96:]
    assert np.abs(errors).mean() <= 0.1 * values[-96:].mean() + 0.01


@pytest.mark.parametrize("added", [300.0, -100.0])
def test_a_lasting_load_on_top_of_a_season_alarms_once(added):
    values = stream()
    values[START:] += added
    summaries = [alarm.summary for alarm in alarms_in(watch(values))]
    assert len(summaries) == 1, summaries


@shapes
def test_an_outage_is_found_against_the_new_normal(seasonal):
    later = LINE.row(5)
    steps = watch(stream((0, None, 3.0), (later, 8, 0.0), seasonal=seasonal))
    assert [alarm.direction for alarm in raised(steps[later : later + 8])] == ["down"]


@shapes
def test_a_stream_that_was_dead_for_days_comes_back_with_one_alarm(seasonal):
    steps = watch(stream((0, LINE.row(4), 0.0), seasonal=seasonal))
    assert [alarm.direction for alarm in alarms_in(steps)] == ["down", "up"]


@pytest.mark.parametrize("width", [pytest.param(1, marks=pytest.mark.slow), 2])
@pytest.mark.parametrize("factor", [0.0, 3.0, 1e6])
def test_one_or_two_spikes_never_alarm(width, factor):
    spikes = [(offset, width, factor) for offset in range(-500, 600, 53)]
    alarms = news(Monitor().extend(stream(*spikes), LINE.times))
    assert len(alarms) <= allowed(LINE.size)
    assert not [a for a in alarms for at, *_ in spikes if 0 <= a.index - START - at < 5]


@shapes
@pytest.mark.parametrize("sign", [1, -1])
def test_min_change_passes_over_a_small_change_but_not_a_large_one(seasonal, sign):
    values = stream((0, 20, 1 + 0.2 * sign), (192, 20, 1 + 0.6 * sign), seasonal=seasonal)
    alarm, back = alarms_in(watch(values, min_change=0.4))
    assert (alarm.change_index, back.recovers) == (START + 192, alarm.index)


@shapes
@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_without_min_change_four_standard_deviations_alarm_while_they_last(seasonal, factor):
    steps = watch(stream((0, 20, factor), seasonal=seasonal))
    assert [alarm.direction for alarm in raised(steps[:20])] == ["up" if factor > 1 else "down"]


@shapes
def test_small_changes_add_up_to_min_change(seasonal):
    values = stream(*[(60 * number, None, 1.15) for number in range(6)], seasonal=seasonal)
    first = raised(watch(values, min_change=0.5))[0]
    assert first.direction == "up"
    assert 120 <= first.index - START < 260


@shapes
@pytest.mark.parametrize(("direction", "offset"), [("down", 0), ("up", 192)])
def test_direction_leaves_out_the_other_way_but_not_the_recovery(seasonal, direction, offset):
    steps = watch(stream((0, 16, 0.3), (192, 16, 3.0), seasonal=seasonal), direction=direction)
    (alarm,) = alarms_in(steps)
    assert (alarm.direction, alarm.change_index) == (direction, START + offset)
    assert [index for _, index in endings(steps, "recovered")] == [alarm.index]


def test_a_stopped_monitor_is_silent_until_it_is_reset():
    values = stream((0, 16, 0.0), (100, 16, 0.0), (480, 16, 0.0))
    monitor, cut = Monitor({"after_alarm": "stop"}), START + 150
    steps = monitor.trace(values[:cut], LINE.times[:cut])
    (alarm,) = alarms_in(steps)
    assert alarm.change_index == START
    assert {step.phase for step in steps[alarm.index + 1 :]} == {"stopped"}
    monitor.reset(config={})
    assert monitor.status().alarms_raised == 0
    changes = [alarm.change_index for alarm in news(monitor.extend(values[cut:], LINE.times[cut:]))]
    assert START + 480 in changes
    assert len(changes) - 1 <= allowed(LINE.size - cut)


@shapes
@pytest.mark.parametrize("from_index", [None, START])
def test_a_reset_accepts_the_present_level_as_normal(seasonal, from_index):
    values, monitor, cut = stream((0, None, 3.0), seasonal=seasonal), Monitor(), START + 20
    assert news(monitor.extend(values[:cut], LINE.times[:cut]), START)
    monitor.reset(from_index)
    assert [alarm.summary for alarm in monitor.extend(values[cut:], LINE.times[cut:])] == []
    assert monitor.status().phase == "monitoring"


@shapes
@pytest.mark.parametrize("factor", [0.0, 0.4, 2.0, 10.0])
def test_a_gross_change_is_critical_and_measured_against_what_was_expected(seasonal, factor):
    alarm = raised(watch(stream((0, 16, factor), seasonal=seasonal)))[0]
    assert alarm.severity == "critical"
    # Three values with noise of 5% have a mean within 3%; the forecast errs about as much.
    assert 1 + alarm.relative_change == pytest.approx(factor, rel=0.13, abs=1e-9)
    assert alarm.before.mean == pytest.approx(900 if seasonal else 500, rel=0.1)


def test_a_slight_change_is_a_warning():
    alarm = raised(watch(stream((0, None, 1.06), seasonal=False)))[0]
    assert (alarm.severity, alarm.direction) == ("warning", "up")
    assert 0.02 < alarm.relative_change < 0.15


def test_a_change_from_below_zero_has_no_relative_size():
    alarm = raised(watch(stream((0, 16, 2.0), seasonal=False) - 600))[0]
    assert (alarm.direction, alarm.relative_change) == ("up", None)


@pytest.mark.parametrize("zone", ["Asia/Kathmandu", "America/Los_Angeles"])
def test_a_summary_is_in_local_time_and_the_fields_in_utc(zone):
    alarm, back = alarms_in(watch(stream((0, 16, 0.0)), timezone=zone))[:2]
    for each in (alarm, back):
        assert each.change_time.utcoffset() == each.time.utcoffset() == timedelta(0)
        assert f"{each.change_time.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" in each.summary


BOUNDED = {
    "positive": lambda rng, level: jitter(rng, 2000 * level, 0.3),
    "counts": lambda rng, level: rng.poisson(20 * level),
    "share": lambda rng, level: rng.binomial(200, level) / 200,
    "successes": lambda rng, level: 1 - rng.binomial(200, level) / 200,
    "binary": lambda rng, level: rng.binomial(1, level),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", BOUNDED)
@pytest.mark.parametrize("config", [{}, {"period": 24}], ids=["auto", "period"])
def test_no_mean_is_impossible(kind, config):
    line = Timeline(40, HOUR, A_MONDAY)
    level = line.traffic(0.01, 0.8)
    level[line.row(20, 9) : line.row(23, 2)] = 0.0
    level[line.row(30, 22) : line.row(31, 6)] = 1.0
    values = BOUNDED[kind](np.random.default_rng(1), level)
    steps = Monitor(config).trace(values, line.times)
    alarms = alarms_in(steps) + [step.refined for step in steps if step.refined]
    top = 1.0 if values.max() <= 1 else np.inf
    assert alarms
    for alarm in alarms:
        assert all(0.0 <= side.mean <= top for side in (alarm.before, alarm.after)), alarm.summary
        assert not re.search(r" -\d|nan|inf\b", alarm.summary)
    forecasts = [step.expected for step in steps if step.expected is not None]
    assert 0.0 <= min(forecasts) <= max(forecasts) <= top

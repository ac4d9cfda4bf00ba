"""What the empty config does with the streams that people really have."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.model_cases import CASES
from benchmarks.nab import STEPS, load
from benchmarks.quiet_streams import QUIET
from shiftwatch import ConfigError, Monitor

START = datetime(2024, 5, 1, tzinfo=UTC)


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def found(values, **config):
    return [(a.change_index, a.direction) for a in Monitor(config).extend(values)]


def after(values, **config):
    monitor = Monitor(config)
    monitor.extend(values)
    return monitor


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (QUIET["Poisson INGARCH"], "counts that depend"),
        (lambda rng, n: rng.integers(2, size=n), "zeros and ones"),
        (QUIET["log-normal"], "non-negative values"),
        (QUIET["AR(1), 0.9"], "real values that depend on past values at lag 1"),
        (QUIET["GARCH"], "GARCH"),
        (QUIET["seasonal, period 24"], "season of 24"),
        (lambda rng, n: rng.normal(size=n) + 0.02 * np.arange(n), "a linear trend"),
        (lambda rng, n: CASES["var"].draw(rng, n)[0], "vectors of real values"),
        (lambda rng, n: CASES["mingarch"].draw(rng, n)[0], "vectors of counts"),
    ],
)
def test_the_status_says_what_was_chosen(draw, words):
    status = after(draw(np.random.default_rng(0), 800), train_size=800, threshold=30).status()
    assert words in status.baseline.model
    assert status.notes == []


def test_a_poor_fit_is_warned_of():
    values = QUIET["seasonal, period 24"](np.random.default_rng(0), 400)
    status = after(values, train_size=400, period=None, threshold=30).status()
    assert "fits poorly" in status.notes[0]


def test_whole_numbers_may_be_followed_by_any_others():
    values = np.random.default_rng(0).poisson(3, 600).astype(float)
    values[220:222], values[280:] = (3.5, -1), -20.5 + noise(320)
    assert found(values) == [(280, "down")]


@pytest.mark.parametrize("model", ["ingarch", "regression"])
def test_a_named_model_gets_seasonal_terms_from_period(model):
    means = 20 + 12 * np.sin(2 * np.pi * np.arange(900) / 24) + 6 * (np.arange(900) >= 600)
    values = np.random.default_rng(0).poisson(means)
    spec = {"kind": model, "past_obs": [], "past_mean": []}
    (alarm,) = Monitor({"model": spec, "period": 24, "after_alarm": "stop"}).extend(values)
    assert alarm.before.params["sin_1/24"] == pytest.approx(12, abs=1.5)
    assert 600 <= alarm.index < 640


@pytest.mark.parametrize("name", ["Poisson INGARCH", "AR(1), 0.9", "seasonal, period 24"])
def test_one_or_two_outliers_are_marked_and_do_no_harm(name):
    values, spikes = QUIET[name](np.random.default_rng(1), 400), [50, 120, 121, 230, 300, 301]
    values[spikes] = np.nan
    without = Monitor()
    expected = [alarm.index for alarm in without.extend(values)]
    values[spikes] = 1e6
    monitor = Monitor()
    steps = monitor.trace(values)
    assert [step.index for step in steps if step.alarm] == expected == []
    assert {230, 300, 301} <= {step.index for step in steps if step.outlier}
    assert monitor.status().baseline.mean == pytest.approx(without.status().baseline.mean, abs=0.1)


def test_a_lasting_jump_alarms_on_its_third_value():
    (alarm,) = Monitor().extend(noise(400) + 50 * (np.arange(400) >= 300))
    assert (alarm.index, alarm.change_index) == (302, 300)


@pytest.mark.parametrize("level", [0, 7, -2.5, 3e9])
def test_a_flat_stream_is_quiet_until_it_leaves_for_good(level):
    values = [level] * 1500 + [level + 1] + [level] * 99 + [level + 1] * 300
    assert found(values) == [(1600, "up")]


@pytest.mark.parametrize(("before", "after"), [(0.01, 1.5), (3e9, 3.0003e9), (6, 0)])
def test_counts_of_any_size(before, after):
    values = np.random.default_rng(0).poisson(np.repeat([before, after], [900, 200]))
    ((index, direction),) = found(values)
    assert (abs(index - 900) <= 5, direction) == (True, "up" if after > before else "down")


@pytest.mark.parametrize("name", ["Student-t(3)", "seasonal, period 24"])
def test_units_do_not_matter(name):
    values = QUIET[name](np.random.default_rng(2), 900) + 4 * (np.arange(900) >= 600)
    alarms = [
        [(a.index, a.change_index) for a in Monitor().extend(other)]
        for other in (values, values * 1e-9, values * 1e9, values + 1e9)
    ]
    assert alarms[0] != []
    assert all(other == alarms[0] for other in alarms)


def test_a_skipped_step_is_a_missing_value_however_many_there_are():
    values = QUIET["seasonal, period 24"](np.random.default_rng(3), 800)
    steps = np.r_[0:300, 24 * 10**5 + 12 + np.arange(500)]  # in phase, 274 years on
    times = [START + timedelta(hours=int(step)) for step in steps]
    values[650:] += 6
    alarms = Monitor({"interval": "1h"}).extend(values, times)
    assert [alarm.change_index for alarm in alarms] == [650]


def test_a_skipped_step_can_be_a_zero_however_the_input_is_batched():
    counts = np.random.default_rng(0).poisson(np.repeat([1.0, 0.0, 1.0], [400, 150, 20]))
    counts[0] = 1
    sent = np.flatnonzero(counts)
    times = [START + timedelta(minutes=5 * int(step)) for step in sent]
    config = {"interval": "5m", "gaps": "zero"}
    steps = Monitor(config).trace(counts[sent], times)
    (alarm,), (dense, *_) = (s.alarm for s in steps if s.alarm), Monitor().extend(counts)
    assert alarm.change_time == START + timedelta(minutes=5 * dense.change_index)
    assert alarm.before == dense.before
    single = Monitor(config)
    assert [single.update(*pair) for pair in zip(counts[sent], times, strict=True)] == steps


def test_a_recovery_soon_after_an_alarm_is_seen():
    ((rise, up), (fall, down)) = found(noise(900) + 2 * np.repeat([0, 1, 0], [400, 100, 400]))
    assert (up, down) == ("up", "down")
    assert max(abs(rise - 400), abs(fall - 500)) <= 4


def test_the_end_of_an_excursion_that_later_data_do_not_bear_out_is_no_news():
    values = QUIET["AR(1), 0.9"](np.random.default_rng(0), 12_000)
    monitor, alarms = Monitor({"horizon": 100, "alpha": 0.2}), []
    for start in range(0, len(values), 50):
        alarms += monitor.extend(values[start : start + 50])
        if any("earlier baseline is back" in note for note in monitor.status().notes):
            break
    assert "earlier baseline is back" in monitor.status().notes[0]
    assert monitor.status().baseline.start < alarms[-1].change_index


def test_a_change_just_before_a_refit_is_not_absorbed():
    ((index, _),) = found(noise(700) + 1.5 * (np.arange(700) >= 497), horizon=300)
    assert abs(index - 497) <= 6


@pytest.mark.parametrize("slope", [0.002, 0.02])
def test_a_ramp_raises_no_storm(slope):
    values = noise(3000) + slope * np.maximum(np.arange(3000) - 400, 0)
    assert 1 <= len(found(values)) <= 2


def test_a_drift_too_slow_for_any_cycle_is_caught_and_the_baseline_stops_growing():
    monitor = Monitor({"alpha": 0.0001, "threshold": 45})
    alarms = monitor.extend(noise(16_000) + 4e-5 * np.arange(16_000))
    assert [alarm.direction for alarm in alarms] == ["up"]
    assert "gradually" in alarms[0].summary
    assert monitor.status().baseline.size == 2000


def test_an_unwanted_direction_is_ignored_but_updates_the_baseline():
    values = noise(1000) + np.repeat([0, -5, -2], [400, 300, 300])
    assert "raised no alarm" in after(values[:600], direction="up").status().notes[0]
    assert found(values, direction="up") == [(700, "up")]
    assert found(values, direction="down") == [(400, "down")]


def test_small_changes_are_ignored_until_they_add_up():
    values = noise(1300) + np.repeat([0, 2, 4, 6], [400, 300, 300, 300])
    assert [round(index, -2) for index, _ in found(values, min_effect=5)] == [1000]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"gaps": "zero"}, "needs an `interval`"),
        ({"interval": "5 parsecs"}, "interval"),
        ({"period": 1}, "period"),
        ({"period": 24, "model": {"kind": "garch"}}, "no seasonal terms"),
        ({"period": 288, "model": {"kind": "ingarch"}}, "at least 288"),
    ],
)
def test_fields_that_do_not_fit_together(config, cause):
    with pytest.raises(ConfigError, match=cause):
        Monitor(config)


def test_false_alarms_on_quiet_streams_stay_near_the_promise():
    config, length = {"horizon": 300, "alpha": 0.2}, 2200
    alarms = sum(
        len(found(draw(np.random.default_rng(4), length), **config)) for draw in QUIET.values()
    )
    promised = len(QUIET) * (length - 200) / 300 * 0.2
    assert stats.poisson.ppf(0.001, promised / 2) < alarms <= stats.poisson.ppf(0.999, promised)


@pytest.mark.usefixtures("reference_data")
@pytest.mark.parametrize("name", [*STEPS, "ec2_cpu_utilization_c6585a"])
def test_plain_steps_in_real_metrics_are_found_and_a_daily_spike_is_not(name):
    alarms = Monitor().extend(*load(name))
    assert name in STEPS or len(alarms) <= 1
    for step in STEPS.get(name, ()):
        assert any(0 <= a.index - step < 12 and abs(a.change_index - step) <= 3 for a in alarms)


@pytest.mark.parametrize("kind", ["auto", "arma"])
def test_a_covariate_named_like_a_past_mean_is_not_taken_for_one(kind):
    load = noise(400, seed=1)
    values = 5 * load + noise(400)
    if kind == "auto":  # It takes past means only on evidence, so these values have one of 0.7.
        values = signal.lfilter([1], [1, -0.95], load + signal.lfilter([1, -0.7], [1], noise(400)))

    def estimates(name):
        config = {"model": {"kind": kind}, "covariates": [name], "train_size": 400, "threshold": 50}
        monitor = Monitor(config | {"vet_baseline": False})
        monitor.extend(values, covariates={name: load})
        params = monitor.status().baseline.params
        return {"coefficient" if key == name else key: value for key, value in params.items()}

    assert "mean_1" in estimates("load")
    assert estimates("mean_load") == estimates("load")

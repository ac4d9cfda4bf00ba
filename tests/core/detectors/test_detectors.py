"""What every detector promises, and the limits that some of them enforce."""

import math
import re
from typing import get_args

import numpy as np
import pytest

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from shiftwatch.base.progress import reporting
from shiftwatch.config import AnyDetector
from shiftwatch.errors import ConfigError

KINDS = [spec.model_fields["kind"].default for spec in get_args(get_args(AnyDetector)[0])]
QUICK = [
    *({"kind": kind} for kind in KINDS),
    {"kind": "cusum", "gamma": 0.3, "watch": "mean_variance", "norm": "max"},
    {"kind": "window_wald", "boundary": "decreasing", "min_window": 8},
]
EXACT = [{"kind": kind, "estimator": "exact"} for kind in ("window_wald", "fluctuation")]
COUNTS = {"kind": "ingarch", "past_mean": []}


def over(detectors):
    return pytest.mark.parametrize(
        "detector", detectors, ids=lambda fields: "-".join(map(str, fields.values()))
    )


def config(detector, **fields):
    return {"model": COUNTS, "detector": detector, "train_size": 60, "horizon": 30} | fields


@over(QUICK + EXACT)
def test_batching_and_snapshots_change_no_bit(detector):
    values = ingarch(3, 150, *SCENARIOS["C"], change=100).tolist()
    values[70] = None
    fields = config(detector, model={"kind": "ingarch"})
    fields |= {"threshold": 2.5} if "estimator" in detector else {}
    whole, single = Monitor(fields), Monitor(fields)
    expected, steps = whole.trace(values), []
    for index, value in enumerate(values):
        steps.append(single.update(value))
        if index % 7 == 0:
            single = Monitor.from_bytes(single.to_bytes())
    assert steps == expected
    assert any(step.alarm for step in steps)
    assert single.to_bytes() == whole.to_bytes()


@over(QUICK + EXACT)
def test_a_change_is_found_dated_and_estimated(detector):
    values = np.random.default_rng(2).poisson(np.repeat([10.0, 16.0], [160, 50]))
    fields = config(detector, model=COUNTS | {"past_obs": []}, train_size=150, horizon=60)
    fields |= {"threshold": 1.8} if "estimator" in detector else {"alpha": 0.01}
    (alarm,) = Monitor(fields).extend(values)
    assert alarm.index >= 160
    assert abs(alarm.change_index - 160) <= 3
    assert alarm.direction == "up"
    after = values[alarm.change_index : alarm.index + 1]
    assert alarm.after.params["intercept"] == pytest.approx(after.mean(), rel=1e-5)
    assert alarm.after.std_errors["intercept"] == pytest.approx(
        after.std() / math.sqrt(len(after)), rel=1e-4
    )


@over(QUICK + EXACT)
@pytest.mark.parametrize(
    ("model", "level"), [({"kind": "ingarch"}, 0), (COUNTS, 5), ({"kind": "regression"}, -3.7)]
)
def test_a_flat_baseline_is_quiet_until_it_moves(detector, model, level):
    fields = config(detector, model=model, train_size=30, horizon=12)
    steps = Monitor(fields).trace([level] * 36 + [level + 9] * 6)
    assert all(math.isfinite(step.statistic + step.threshold) for step in steps[30:37])
    assert 36 <= next(step.index for step in steps if step.alarm) <= 39


@over(QUICK + EXACT)
def test_the_unit_does_not_matter(detector):
    values = np.random.default_rng(0).standard_t(6, (90, 2)) @ [[1.0, 0.5], [0.0, 2.0]]
    fields = config(detector, model={"kind": "var"}, threshold=1e6)
    plain, scaled = (
        [step.statistic for step in Monitor(fields).trace(series)[60:]]
        for series in (values, 1e7 * values + 3e9)
    )
    assert scaled == pytest.approx(plain, rel=1e-6)


@over(QUICK)
def test_an_open_end_has_bounded_state_and_a_higher_threshold(detector):
    values = ingarch(0, 10_000, SCENARIOS["C"][0])
    monitor = Monitor(config(detector, horizon=None, threshold=1e6))
    monitor.extend(values[:5000])
    size = len(monitor.to_bytes())
    monitor.extend(values[5000:])
    assert len(monitor.to_bytes()) < 1.1 * size

    closed, endless = Monitor(config(detector)), Monitor(config(detector, horizon=None))
    closed.extend(values[:60]), endless.extend(values[:60])
    assert closed.status().threshold < endless.status().threshold


@over(QUICK + EXACT)
def test_only_an_exact_step_is_too_slow_for_an_event_loop(detector):
    monitor = Monitor(config(detector, threshold=1e6))
    monitor.extend(ingarch(0, 60, SCENARIOS["C"][0]))
    declined = monitor.update_if_quick(4) is None
    assert declined == ("estimator" in detector)
    assert monitor.count == 61 - declined


@pytest.mark.parametrize(
    ("detector", "fields", "message"),
    [
        ({"kind": "cusum", "gamma": 0.5}, {}, "gamma"),
        ({"kind": "cusum", "norm": "projection"}, {}, "go together"),
        ({"kind": "cusum", "projection": [1]}, {}, "go together"),
        ({"kind": "cusum", "norm": "projection", "projection": [0]}, {}, "all but zero"),
        ({"kind": "window_wald", "min_window": 60}, {}, "raise train_size"),
        ({"kind": "window_wald"}, {"horizon": 10_001}, "at most 10,000"),
        ({"kind": "scan"}, {"calibration": "asymptotic"}, "no limit law"),
        (EXACT[0], {"horizon": None}, "needs a horizon"),
        (EXACT[0], {"horizon": 1000}, "with its bootstrap.*'asymptotic'"),
        (EXACT[0], {"horizon": 5000, "threshold": 2}, "a cycle; use a horizon of at most"),
        (EXACT[1], {"horizon": 100_000, "threshold": 2}, "one_step"),
    ],
)
def test_a_config_that_cannot_work_is_refused_with_the_cure(detector, fields, message):
    with pytest.raises(ConfigError, match=message):
        Monitor(config(detector, **fields))


@over(EXACT)
def test_the_horizon_that_a_refusal_offers_is_the_longest_allowed(detector):
    with pytest.raises(ConfigError) as refusal:
        Monitor(config(detector, horizon=9000))
    offered = int(re.search(r"at most ([\d,]+),", str(refusal.value))[1].replace(",", ""))
    Monitor(config(detector, horizon=offered))
    with pytest.raises(ConfigError):
        Monitor(config(detector, horizon=offered + 1))


def test_a_projection_needs_one_weight_for_each_sum():
    detector = {"kind": "cusum", "norm": "projection", "projection": [1, 2]}
    with pytest.raises(ConfigError, match="has 2 weights, but with this model cusum watches 1"):
        Monitor(config(detector))
    monitor = Monitor({"model": {"kind": "var"}, "detector": detector})
    with pytest.raises(ConfigError, match="watches 3"):
        monitor.update([1, 2, 3])
    assert monitor.update([1, 2]).index == 0


def test_the_bootstrap_reports_progress_inside_the_block_only():
    heard, values = [], ingarch(0, 60, SCENARIOS["C"][0])
    with reporting(lambda label, fraction: heard.append(fraction)):
        Monitor(config({"kind": "cusum"}, horizon=3000)).extend(values)
    Monitor(config({"kind": "cusum"})).extend(values)
    assert heard == sorted(set(heard))
    assert heard[0] == 0 < heard[1] < heard[-1] == 1

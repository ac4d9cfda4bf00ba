"""Asymptotic thresholds are the limit laws' points, and thresholds hold their rate."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from shiftwatch.calibration.limits import motion_quantile, window_quantile

STOP = {"after_alarm": "stop", "after_horizon": "stop"}
MEANS = {"kind": "var", "past_obs": []}
NOISE = np.random.default_rng(0).normal(size=(300, 3))


def threshold(detector, values=NOISE, model=MEANS, **fields):
    config = {"model": model, "detector": detector, "train_size": len(values)}
    monitor = Monitor(config | {"calibration": "asymptotic", "horizon": None} | fields)
    monitor.extend(values)
    return monitor.status().threshold


@pytest.mark.parametrize(
    ("detector", "horizon", "expected"),
    [
        ({"kind": "cusum"}, None, 3.0230),
        ({"kind": "cusum", "watch": "mean_variance"}, None, 3.7430),
        ({"kind": "cusum", "gamma": 0.25}, 300, 0.5**0.25 * motion_quantile(3, 0.25, 0.05)),
        ({"kind": "cusum", "norm": "max"}, None, motion_quantile(1, 0, 1 - 0.95 ** (1 / 3))),
        ({"kind": "cusum", "norm": "projection", "projection": [3, 0, 4]}, None, 5 * 2.2414),
        ({"kind": "fluctuation"}, 150, 3.0230 / math.sqrt(3)),
        ({"kind": "window_wald"}, 300, window_quantile(3, 2, 0.05, "constant")),
        (
            {"kind": "window_wald", "boundary": "decreasing"},
            None,
            window_quantile(3, math.inf, 0.05, "decreasing"),
        ),
    ],
)
def test_the_threshold_is_the_point_of_the_limit_law(detector, horizon, expected):
    assert threshold(detector, horizon=horizon) == pytest.approx(expected, rel=1e-4)


def test_a_singular_covariance_counts_its_rank():
    values = np.column_stack([NOISE[:, :2], NOISE[:, :2].sum(axis=1), np.ones(300)])
    assert threshold({"kind": "cusum"}, values) == pytest.approx(2.6949, rel=1e-4)


@pytest.mark.parametrize(
    "detector",
    [
        {"kind": "cusum", "gamma": 0.25},
        {"kind": "fluctuation"},
        {"kind": "window_wald"},
        {"kind": "window_wald", "boundary": "decreasing"},
    ],
)
def test_the_open_end_bootstrap_agrees_with_the_limit_law(detector):
    fields = {"values": NOISE[:120, 0], "model": {"kind": "regression"}, "alpha": 0.2}
    found = [threshold(detector, **fields, calibration="bootstrap", seed=s) for s in range(6)]
    # An upper 20% point from 199 paths is within about 4% of the truth.
    assert np.mean(found) == pytest.approx(threshold(detector, **fields), rel=4 * 0.04 / 6**0.5)


@cache
def overdispersed(seed):
    return ingarch(seed, 1500, SCENARIOS["C"][0], size=2)


def correlated(seed):
    shocks = np.random.default_rng(seed).normal(size=(1500, 2)) @ [[1e3, 0.09], [0.0, 0.04]]
    return signal.lfilter([1], [1, -0.3], shocks, axis=0)


@pytest.mark.parametrize("kind", ["cusum", "fluctuation", "window_wald"])
@pytest.mark.parametrize(
    ("model", "draw"),
    [({"kind": "ingarch", "past_mean": []}, overdispersed), ({"kind": "var"}, correlated)],
)
def test_limit_laws_hold_the_rate_whatever_the_dispersion(kind, model, draw):
    runs, alpha = 100, 0.2
    config = {"model": model, "detector": {"kind": kind}, "train_size": 1000, "horizon": 500}
    config |= {"calibration": "asymptotic", "alpha": alpha} | STOP
    alarms = sum(bool(Monitor(config).extend(draw(seed))) for seed in range(runs))
    low, high = stats.binom.interval(0.999, runs, alpha)
    assert low <= alarms <= high

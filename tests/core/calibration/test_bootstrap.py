"""Thresholds hold the rate that was asked for, from both sides."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from shiftwatch.calibration.tail import upper_quantile
from shiftwatch.models.noise import resample_with_tail


@pytest.mark.parametrize(
    ("alpha", "draws"), [(0.2, 199), (0.05, 199), (0.01, 199), (0.001, 1999), (0.0001, 1999)]
)
def test_the_threshold_is_passed_with_probability_alpha(alpha, draws):
    rng = np.random.default_rng(0)
    thresholds = [upper_quantile(5 + rng.exponential(2, draws), alpha) for _ in range(2000)]
    rates = stats.expon.sf(thresholds, 5, 2)
    assert abs(rates.mean() - alpha) < 4 * stats.sem(rates)


def test_the_tail_of_a_norm_is_fitted_on_its_square():
    rng = np.random.default_rng(0)
    thresholds = [upper_quantile(rng.rayleigh(1, 999), 0.001, power=2) for _ in range(1000)]
    rates = stats.rayleigh.sf(thresholds)
    assert abs(rates.mean() - 0.001) < 4 * stats.sem(rates)


@pytest.mark.parametrize("size", [None, 3])
def test_false_alarms_on_persistent_counts_match_alpha(size):
    runs, alpha = 200, 0.2
    config = {"model": {"kind": "ingarch"}, "train_size": 120, "horizon": 80, "alpha": alpha}
    alarms = sum(
        bool(Monitor(config | {"after_horizon": "stop", "after_alarm": "stop"}).extend(values))
        for values in (ingarch(seed, 200, SCENARIOS["B"][0], size=size) for seed in range(runs))
    )
    low, high = stats.binom.interval(0.999, runs, alpha)
    assert low <= alarms <= high


def threshold(**config):
    monitor = Monitor({"model": {"kind": "ingarch"}, "train_size": 100, "horizon": 100} | config)
    monitor.extend(ingarch(0, 100, SCENARIOS["C"][0]))
    return monitor.status().threshold


def test_thresholds_are_seeded_and_ordered():
    assert threshold() == threshold() != threshold(seed=1)
    assert threshold(alpha=0.2) < threshold() < threshold(alpha=0.002) < threshold(alpha=0.0001)
    assert threshold() < threshold(horizon=2000)
    assert threshold(threshold=3.5) == 3.5


def test_only_heavy_tailed_residuals_are_resampled_beyond_their_extremes():
    rng = np.random.default_rng(0)
    light, heavy = rng.uniform(-1, 1, (300, 1)), rng.standard_t(3, (300, 1))
    assert np.isin(resample_with_tail(light, 5, 300, rng), light - light.mean()).all()
    draws = resample_with_tail(heavy, 300, 300, rng)
    assert np.abs(draws).max() > 1.5 * np.abs(heavy).max()
    assert abs(draws.mean()) < 4 * stats.sem(draws, axis=None)

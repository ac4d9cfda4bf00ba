"""The scan statistic against its formula, and the changes that it must see."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor

WINDOWS = (3, 4, 6, 8, 12, 17, 24, 34, 48, 68, 96, 136, 192, 272, 384, 512)
INDEPENDENT = {"kind": "ingarch", "past_obs": [], "past_mean": []}


def plain_scan(values, m):
    """For overdispersed independent counts, whose fit is their mean and variance."""
    mean, variance = values[:m].mean(), values[:m].var(ddof=1)

    def standardise(signal, floor):
        spread = max(signal[:m].std(), floor)
        centred = (signal - signal[:m].mean()) / spread
        return centred, np.mean(centred[:m] ** 3)

    level, _ = standardise(np.clip((values - mean) / variance**0.5, -3.5, 3.5), 0.25)
    spread, spread_skew = standardise(level**2, 2**0.5)
    lag = np.clip((values - mean) / values[:m].std(), -2.5, 2.5)
    dynamics, _ = standardise(level * np.r_[0.0, lag[:-1]], 1.0)
    skews = ((2 * variance / mean - 1) / variance**0.5, max(spread_skew, 8**0.5), None)
    statistics = []
    for end in range(m + 1, len(values) + 1):
        best = 0.0
        for w in (w for w in WINDOWS if w <= end - m):
            for signal, skew in zip((level, spread, dynamics), skews, strict=True):
                window = signal[end - w : end]
                if skew is None:
                    v = 0.6 * w + 0.4 * (window**2).sum()
                else:
                    v = max(w + skew * window.sum() / 3 * (m + 2 * w) / (m + w), w / 2)
                best = max(best, window.sum() ** 2 / (v * (1 + w / m)) - max(np.log(32 / w), 0))
        statistics.append(best)
    return statistics


def test_the_statistic_follows_its_formula_past_several_slides_of_the_buffer():
    values = np.random.default_rng(0).negative_binomial(4, 0.5, 1200).astype(float)
    values[700:] += 1
    monitor = Monitor({"model": INDEPENDENT, "horizon": 2000, "threshold": 1e9})
    statistics = [step.statistic for step in monitor.trace(values)[200:]]
    assert statistics == pytest.approx(plain_scan(values, 200), rel=1e-6, abs=1e-6)


def poisson_with_dependence(rng, length, correlation):
    """Poisson(20) throughout; only the autocorrelation depends on the argument."""
    noise = [rng.normal()]
    for shock in rng.normal(size=length - 1) * (1 - correlation**2) ** 0.5:
        noise.append(correlation * noise[-1] + shock)
    return stats.poisson.ppf(stats.norm.cdf(noise), 20)


CHANGES = {
    ("level", "up"): lambda rng: rng.poisson(26, 300),
    ("level", "down"): lambda rng: rng.poisson(15, 300),
    ("spread", "up"): lambda rng: rng.negative_binomial(6, 6 / 26, 300),
    ("spread", "down"): lambda rng: rng.binomial(25, 0.8, 300),
    ("dynamics", "up"): lambda rng: poisson_with_dependence(rng, 300, 0.7),
    ("dynamics", "down"): lambda rng: poisson_with_dependence(rng, 300, -0.7),
}


@pytest.mark.parametrize(("kind", "direction"), CHANGES)
def test_each_kind_of_change_is_found_and_mostly_named(kind, direction):
    alarms = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        values = np.r_[rng.poisson(20, 450), CHANGES[kind, direction](rng)]
        config = {"model": {"kind": "ingarch"}, "train_size": 400, "after_alarm": "stop"}
        alarms += Monitor(config | {"threshold": 19}).extend(values)
    assert sum(alarm.index >= 450 for alarm in alarms) >= 37
    # A run of strongly correlated values can pass for a shift of level, at first.
    needed = 14 if (kind, direction) == ("dynamics", "up") else 26
    assert sum((alarm.kind, alarm.direction) == (kind, direction) for alarm in alarms) >= needed


def test_it_is_faster_than_the_papers_detector_on_their_first_scenario():
    delays = []
    for seed in range(100):
        values = ingarch(seed, 1000, *SCENARIOS["A"], change=625)
        config = {"model": {"kind": "ingarch"}, "train_size": 500, "after_alarm": "stop"}
        first = Monitor(config | {"threshold": 17}).extend(values)[0].index
        delays += [first - 624] if first >= 625 else []
    assert np.mean(delays) < 28 + 3 * stats.sem(delays)

"""A baseline that holds a change is not trusted, and one that holds none is."""

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.model_cases import CASES
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor

COUNTS = {"model": {"kind": "ingarch"}, "train_size": 300, "threshold": 20}


def status_after(values, **config):
    monitor = Monitor(COUNTS | config)
    monitor.extend(values)
    return monitor.status()


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        ("ingarch", lambda rng: rng.poisson(np.repeat([4, 8], [120, 330]))),
        ("ingarch", lambda rng: rng.poisson(np.repeat([400, 4], [120, 330]))),
        ("arma", lambda rng: rng.normal(np.repeat([0, 50], [120, 330]))),
        ("regression", lambda rng: rng.normal(0, np.repeat([1, 4], [120, 330]))),
        ("var", lambda rng: rng.normal(np.repeat([[0, 0], [0, 3]], [120, 330], axis=0))),
    ],
)
def test_only_what_follows_a_change_is_used(model, draw):
    values = draw(np.random.default_rng(0))
    status = status_after(values, model={"kind": model}, threshold=1e6)
    assert status.phase == "monitoring"
    assert abs(status.baseline.start - 120) <= 6
    assert f"held a change at observation {status.baseline.start}" in status.notes[0]
    plain = status_after(values[:300], model={"kind": model}, vet_baseline=False)
    assert plain.baseline.start == 0
    assert not any("held a change" in note for note in plain.notes)


def test_it_learns_for_longer_when_little_follows_the_change():
    status = status_after(np.random.default_rng(0).poisson(np.repeat([4, 20], [290, 10])))
    assert (status.phase, status.count) == ("learning", 300)
    assert status.remaining > 0


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        ("ingarch", lambda seed: ingarch(seed, 300, SCENARIOS["B"][0], size=3)),
        ("garch", lambda seed: CASES["garch"].draw(seed, 300, heavy=True)[0]),
        ("arma", lambda seed: signal.lfilter([1], [1, -0.9], stats.t(3).rvs(300, seed))),
    ],
)
def test_a_stable_baseline_is_rarely_rejected(model, draw):
    statuses = (status_after(draw(seed), model={"kind": model}) for seed in range(100))
    rejected = sum(status.phase == "learning" for status in statuses)
    assert rejected <= stats.binom.ppf(0.999, 100, 0.01)


def test_a_stream_that_never_settles_is_watched_in_the_end():
    values = np.arange(400.0) + np.random.default_rng(0).normal(size=400)
    status = status_after(values, model={"kind": "regression"}, train_size=60, threshold=1e9)
    assert status.phase == "monitoring"
    assert "keeps changing" in status.notes[1]


@pytest.mark.parametrize("name", SCENARIOS)
def test_intervals_cover_the_change_at_the_alarm_and_refined(name):
    config = COUNTS | {"train_size": 400, "threshold": 18, "after_alarm": "stop"}
    covered = []
    for seed in range(50):
        steps = Monitor(config).trace(ingarch(seed, 800, *SCENARIOS[name], change=500))
        alarms = [s.alarm or s.refined for s in steps if s.alarm or s.refined]
        if len(alarms) == 2 and alarms[0].index >= 500:
            covered.append([a.change_interval[0] <= 500 <= a.change_interval[1] for a in alarms])
    assert len(covered) >= 40
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(0.001, len(covered), 0.93)

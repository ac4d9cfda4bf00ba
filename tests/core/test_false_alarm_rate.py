"""The empty config keeps its promise: a 5% chance of a false alarm in 1,000 observations."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.quiet_streams import QUIET
from shiftwatch import Monitor

pytestmark = pytest.mark.slow

PROMISED_RATE, TRAIN_SIZE = 0.05 / 1000, 200
TAIL = 0.0005  # The chance that a detector with exactly that rate breaks one bound.
KINDS = {
    "independent normal": (lambda rng, length: rng.normal(size=length), False),
    "autocorrelated normal": (QUIET["AR(1), 0.9"], False),
    "Poisson INGARCH": (QUIET["Poisson INGARCH"], False),
    "overdispersed INGARCH": (QUIET["negative binomial INGARCH"], False),
    "daily season, with times": (QUIET["seasonal, period 24"], True),
}


def false_alarms(kind, run, watched):
    draw, is_timed = KINDS[kind]
    length = TRAIN_SIZE + watched
    values = draw(np.random.default_rng([list(KINDS).index(kind), run, watched]), length)
    times = np.datetime64("2024-01-01T00") + np.arange(length) if is_timed else None
    return len(Monitor().extend(values, times))


def bounds(promised):
    """Rare alarms in independent cycles have a Poisson count."""
    return stats.poisson.ppf([TAIL, 1 - TAIL], promised)


# A young stream's baseline is still growing, and an old one mostly reuses its thresholds.
@pytest.mark.parametrize(("runs", "watched"), [(80, 5000), (30, 20_000)], ids=["young", "old"])
def test_false_alarms_come_at_the_promised_rate(runs, watched):
    alarms = {kind: sum(false_alarms(kind, run, watched) for run in range(runs)) for kind in KINDS}
    promised = runs * watched * PROMISED_RATE
    print(f"{promised:.0f} false alarms are promised for each kind; found {alarms}")

    # Together the kinds tell the promised rate from half of it and from twice it.
    fewest, most = bounds(promised * len(KINDS))
    assert fewest <= sum(alarms.values()) <= most
    # Apart, they show that a silent kind does not make up for a noisy one.
    fewest, most = bounds(promised)
    assert {kind: count for kind, count in alarms.items() if not fewest <= count <= most} == {}

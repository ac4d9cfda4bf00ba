"""Streams without a change, of the kinds that real metrics come in."""

import numpy as np
from scipy import signal

from benchmarks.model_cases import CASES
from benchmarks.scenarios import SCENARIOS, ingarch


def _spiky(rng, length):
    spikes = (rng.random(length) < 0.01) * rng.uniform(8, 30, length)
    return rng.normal(size=length) + spikes


def _with_gaps(rng, length):
    values = signal.lfilter([1], [1, -0.5], rng.normal(size=length))
    return np.where(rng.random(length) < 0.1, np.nan, values)


def _seasonal(rng, length):
    angle = 2 * np.pi * np.arange(length) / 24
    return 10 + 3 * np.sin(angle) + np.cos(2 * angle) + rng.normal(size=length)


def _garch(rng, length):
    case = CASES["garch"]._replace(params={"mu": 0, "omega": 0.05, "alpha_1": 0.1, "beta_1": 0.85})
    return case.draw(rng, length)[0]


QUIET = {
    "Poisson INGARCH": lambda rng, n: ingarch(rng, n, SCENARIOS["B"][0]),
    "negative binomial INGARCH": lambda rng, n: ingarch(rng, n, SCENARIOS["B"][0], size=3),
    "AR(1), 0.9": lambda rng, n: signal.lfilter([1], [1, -0.9], rng.normal(size=n + 50))[50:],
    "Student-t(3)": lambda rng, n: rng.standard_t(3, n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "GARCH": _garch,
    "counts, mean 0.05": lambda rng, n: rng.poisson(0.05, n).astype(float),
    "seasonal, period 24": _seasonal,
    "1% spikes": _spiky,
    "10% missing": _with_gaps,
}

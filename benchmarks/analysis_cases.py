"""Synthetic series for the automatic analysis, drawn without any of the product's code."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.scenarios import SCENARIOS, ingarch


def autoregression(shocks, coefficient):
    """Stationary from the start; it uses up the first 200 shocks."""
    return lfilter([1.0], [1.0, -coefficient], shocks)[200:]


def step(n, *shares):
    """0 and 1 by turns, changing at these shares of the length."""
    return np.searchsorted([round(n * share) for share in shares], np.arange(n), "right") % 2


def correlated(rng, n):
    return rng.normal(size=(n, 3)) + 2 * rng.normal(size=(n, 1))


NULLS = {
    "independent": lambda rng, n: rng.normal(size=n),
    "AR(1) 0.5": lambda rng, n: autoregression(rng.normal(size=n + 200), 0.5),
    "AR(1) 0.9": lambda rng, n: autoregression(rng.normal(size=n + 200), 0.9),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "INGARCH B": lambda rng, n: ingarch(rng, n, SCENARIOS["B"][0]),
    "Poisson 0.1": lambda rng, n: rng.poisson(0.1, n),
    "steep trend": lambda rng, n: rng.normal(size=n) + np.linspace(0, 10, n),
    "faint trend": lambda rng, n: rng.normal(size=n) + np.linspace(0, 1, n),
    "season of 12": lambda rng, n: rng.normal(size=n) + 3 * np.sin(np.arange(n) * np.pi / 6),
    "3 correlated components": correlated,
    "AR(1) 0.9, t(3) shocks": lambda rng, n: autoregression(rng.standard_t(3, n + 200), 0.9),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
}

# Each has the series, and the shares of its length at which it changes.
CHANGES = {
    "step of 1 sd": (lambda rng, n: rng.normal(size=n) + step(n, 0.5), [0.5]),
    "step of 2 sd": (lambda rng, n: rng.normal(size=n) + 2 * step(n, 0.3), [0.3]),
    "step of 3, t(3)": (lambda rng, n: rng.standard_t(3, n) + 3 * step(n, 0.5), [0.5]),
    "step of 10, AR(1) 0.9": (
        lambda rng, n: NULLS["AR(1) 0.9"](rng, n) + 10 * step(n, 0.5),
        [0.5],
    ),
    "step of 4 sd on a trend": (
        lambda rng, n: NULLS["steep trend"](rng, n) + 4 * step(n, 0.6),
        [0.6],
    ),
    "step of 3 sd in a season": (
        lambda rng, n: NULLS["season of 12"](rng, n) + 3 * step(n, 0.6),
        [0.6],
    ),
    "up and down by 3 sd": (
        lambda rng, n: rng.normal(size=n) + 3 * step(n, 0.4, 0.55),
        [0.4, 0.55],
    ),
    "four steps of 3 sd": (
        lambda rng, n: rng.normal(size=n) + 3 * step(n, 0.2, 0.4, 0.6, 0.8),
        [0.2, 0.4, 0.6, 0.8],
    ),
    "sd times 3": (lambda rng, n: rng.normal(size=n) * (1 + 2 * step(n, 0.5)), [0.5]),
    "Poisson 3 to 8": (lambda rng, n: rng.poisson(3 + 5 * step(n, 0.5)), [0.5]),
    "a trend begins": (
        lambda rng, n: rng.normal(size=n) + np.maximum(np.linspace(-10, 10, n), 0),
        [0.5],
    ),
}

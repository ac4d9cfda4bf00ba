"""A stream for every model, with known parameters and a stated change, drawn from its formula."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

BURN_IN = 100


class Case(NamedTuple):
    model: dict
    params: dict
    change: dict
    step: Callable
    """(params, last value, last memory, covariate, rng, noise) -> (value, memory)"""
    first: object = 1.0
    covariate: bool = False
    continuous: bool = False

    @property
    def config(self):
        return {"model": self.model, "covariates": ["x"] if self.covariate else []}

    def draw(self, seed, length, change=None, heavy=False):
        """Values and covariates. `heavy` turns normal errors into Student-t(5) ones."""
        rng = np.random.default_rng(seed)

        def noise(size=None):
            return rng.standard_t(5, size) * 0.6**0.5 if heavy else rng.standard_normal(size)

        params, value, memory, values = self.params, self.first, self.first, []
        xs = rng.uniform(-1, 1, BURN_IN + length)
        for index, x in enumerate(xs.tolist(), -BURN_IN):
            if index == change:
                params = params | self.change
            value, memory = self.step(params, value, memory, x, rng, noise)
            values.append(value)
        return np.array(values[BURN_IN:], float), {"x": xs[BURN_IN:]} if self.covariate else None


def _linear(p, value, mean, x):
    lags = p.get("obs_1", 0) * value + p.get("mean_1", 0) * mean
    return p["intercept"] + lags + p.get("x", 0) * x


def _ingarch(p, value, mean, x, rng, noise):
    mean = _linear(p, value, mean, x)
    return rng.poisson(mean), mean


def _negative_binomial(p, value, mean, x, rng, noise):
    mean = _linear(p, value, mean, x)
    return rng.negative_binomial(3, 3 / (3 + mean)), mean


def _log_linear(p, value, predictor, x, rng, noise):
    predictor = _linear(p, math.log1p(value), predictor, x)
    return rng.poisson(math.exp(predictor)), predictor


def _intarch(p, value, _, x, rng, noise):
    mean = p["intercept"] + p["above_1"] * max(value - 4, 0) + p["below_1"] * min(value, 4)
    return rng.poisson(mean), 0


def _binary(p, value, _, x, rng, noise):
    return float(rng.logistic() < _linear(p, value, 0, x)), 0


def _additive(p, value, mean, x, rng, noise):
    mean = _linear(p, value, mean, x)
    return mean + noise(), mean


def _acd(p, value, mean, x, rng, noise):
    """The error is a squared normal or Student variable, as for squared returns."""
    mean = _linear(p, value, mean, x)
    return mean * noise() ** 2, mean


def _garch(p, value, variance, x, rng, noise):
    variance = p["omega"] + p["alpha_1"] * (value - p["mu"]) ** 2 + p["beta_1"] * variance
    return p["mu"] + variance**0.5 * noise(), variance


def _moments(p, value, _, x, rng, noise):
    return p["moment_1"] + (p["moment_2"] - p["moment_1"] ** 2) ** 0.5 * noise(), 0


def _vector_mean(p, value):
    return [
        p[f"intercept[{i}]"] + p[f"obs_1[{i},0]"] * value[0] + p[f"obs_1[{i},1]"] * value[1]
        for i in range(2)
    ]


def _var(p, value, _, x, rng, noise):
    (first, second), (own, shared) = _vector_mean(p, value), noise(2)
    return (first + shared, second + 0.6 * shared + 0.8 * own), 0


def _mingarch(p, value, _, x, rng, noise):
    """One Poisson and one overdispersed component, which share some of their events."""
    first, second = _vector_mean(p, value)
    shared = rng.poisson(0.5)
    rest = rng.negative_binomial(3, 3 / (2.5 + second))
    return (shared + rng.poisson(first - 0.5), shared + rest), 0


def _branching(p, value, _, x, rng, noise):
    """Type 0 has at most one child of each type, and type 1 a Poisson number."""
    return [
        rng.binomial(value[0], p[f"obs_1[{i},0]"])
        + rng.poisson(value[1] * p[f"obs_1[{i},1]"] + p[f"intercept[{i}]"])
        for i in range(2)
    ], 0


_COUNTS = {"intercept": 1.0, "obs_1": 0.3, "mean_1": 0.4}
_VECTOR = {"intercept[0]": 1.0, "obs_1[0,0]": 0.4, "obs_1[0,1]": 0.2}
_VECTOR |= {"intercept[1]": 1.0, "obs_1[1,0]": 0.1, "obs_1[1,1]": 0.3}
_SECOND_RISES = {"intercept[1]": 2.5}

CASES = {
    "ingarch": Case({"kind": "ingarch"}, _COUNTS, {"intercept": 2.0}, _ingarch),
    "ingarch, negative binomial": Case(
        {"kind": "ingarch", "distribution": "negative_binomial"},
        _COUNTS,
        {"intercept": 2.0},
        _negative_binomial,
    ),
    "ingarch, log link": Case(
        {"kind": "ingarch", "link": "log"},
        {"intercept": 0.4, "obs_1": 0.4, "mean_1": 0.2, "x": -0.3},
        {"intercept": 0.7},
        _log_linear,
        covariate=True,
    ),
    "intarch": Case(
        {"kind": "intarch"},
        {"intercept": 1.5, "above_1": 0.1, "below_1": 0.7},
        {"intercept": 3.0},
        _intarch,
    ),
    "binary": Case(
        {"kind": "binary"}, {"intercept": -1.0, "obs_1": 1.0}, {"intercept": 0.5}, _binary
    ),
    "regression": Case(
        {"kind": "regression", "past_obs": [1]},
        {"intercept": 1.0, "obs_1": 0.5, "x": 2.0},
        {"intercept": 1.8},
        _additive,
        covariate=True,
        continuous=True,
    ),
    "arma": Case(
        {"kind": "arma"},
        {"intercept": 1.0, "obs_1": 0.8, "mean_1": -0.3},
        {"intercept": 2.0},
        _additive,
        continuous=True,
    ),
    "acd": Case(
        {"kind": "acd"},
        {"intercept": 0.3, "obs_1": 0.15, "mean_1": 0.55},
        {"intercept": 1.5},
        _acd,
        continuous=True,
    ),
    "garch": Case(
        {"kind": "garch"},
        {"mu": 0.1, "omega": 0.2, "alpha_1": 0.15, "beta_1": 0.65},
        {"mu": 0.9},
        _garch,
        continuous=True,
    ),
    "var": Case({"kind": "var"}, _VECTOR, {"intercept[1]": 1.8}, _var, (1, 1), continuous=True),
    "mingarch": Case({"kind": "mingarch"}, _VECTOR, _SECOND_RISES, _mingarch, (1, 1)),
    "galton_watson, WCLS": Case(
        {"kind": "galton_watson"}, _VECTOR, _SECOND_RISES, _branching, (1, 1)
    ),
    "galton_watson, CLS": Case(
        {"kind": "galton_watson", "estimator": "cls"}, _VECTOR, _SECOND_RISES, _branching, (1, 1)
    ),
    "moments": Case(
        {"kind": "moments"},
        {"moment_1": 1.0, "moment_2": 2.0},
        {"moment_1": 1.8, "moment_2": 4.24},
        _moments,
        continuous=True,
    ),
}


def cut(covariates, start, stop=None):
    """The covariates of a range of observations."""
    return covariates and {name: column[start:stop] for name, column in covariates.items()}

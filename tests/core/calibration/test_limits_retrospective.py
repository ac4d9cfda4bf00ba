"""The laws of the Nyblom and weighted statistics, against closed forms and plain simulation."""

import math

import numpy as np
import pytest
from scipy import special

from shiftwatch.calibration.limits import nyblom_tail, weighted_bridge_tail
from shiftwatch.errors import ConfigError, DataError

PATHS = 20_000


def squared_bridges(dimension, size):
    """|B(k/n)|^2 for k from 1 to n - 1, on each path."""
    steps = np.random.default_rng(size).standard_normal((dimension, PATHS, size), np.float32)
    steps -= steps.mean(axis=2, keepdims=True)
    return (steps.cumsum(axis=2)[..., :-1] ** 2).sum(axis=0) / size


def error(tail):
    return math.sqrt(tail * (1 - tail) / PATHS)


@pytest.mark.parametrize("x", [0.02, 0.1, 0.33, 0.34, 1.0, 5.0, 30.0, 130.0])
def test_nyblom_matches_the_series_in_dimension_two(x):
    terms = np.arange(1, 200)
    expected = 2 * np.sum((-1.0) ** (terms + 1) * np.exp(-x * (math.pi * terms) ** 2 / 2))
    assert nyblom_tail(2, x) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("x", [0.01, 0.05, 0.16, 0.17, 0.46136, 0.74346, 2.0])
def test_nyblom_matches_the_cramer_von_mises_series(x):
    terms = np.arange(30)
    argument = (4 * terms + 1) ** 2 / (16 * x)
    weights = special.binom(2 * terms, terms) / 4.0**terms * np.sqrt(4 * terms + 1)
    below = weights @ (np.exp(-argument) * special.kv(0.25, argument)) / (math.pi * math.sqrt(x))
    assert nyblom_tail(1, x) == pytest.approx(1 - below, rel=1e-8)


@pytest.mark.parametrize("dimension", [1, 3, 40, 1000])
def test_nyblom_has_the_known_mean_and_variance(dimension):
    spread = math.sqrt(dimension / 45)
    start = max(dimension / 6 - 8 * spread, 0)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    x, weights = start + 15 * spread * (nodes + 1), 15 * spread * weights
    tails = np.array([nyblom_tail(dimension, point) for point in x])
    mean = start + weights @ tails
    assert mean == pytest.approx(dimension / 6, rel=1e-5)
    assert start**2 + weights @ (2 * x * tails) - mean**2 == pytest.approx(spread**2, rel=1e-4)


def test_nyblom_matches_simulation():
    integrals = squared_bridges(3, 100).sum(axis=1) / 100
    for tail in (0.5, 0.05, 0.01):
        assert abs(nyblom_tail(3, np.quantile(integrals, 1 - tail)) - tail) < 4 * error(tail)


@pytest.mark.parametrize(("dimension", "size"), [(1, 10), (1, 400), (3, 100), (12, 40)])
def test_the_weighted_law_matches_simulation(dimension, size):
    k = np.arange(1, size)
    standardised = squared_bridges(dimension, size) * size**2 / (k * (size - k))
    for trim in (1, 3, size // 5, size // 2 - 1):
        maxima = standardised[:, trim - 1 : size - trim].max(axis=1)
        for tail in (0.9, 0.5, 0.1, 0.05, 0.01):
            found = weighted_bridge_tail(dimension, np.quantile(maxima, 1 - tail), size, trim)
            # The formula is allowed 5% of its own.
            assert abs(found - tail) < 3 * error(tail) + 0.05 * tail


@pytest.mark.parametrize(("dimension", "x"), [(1, 16.0), (3, 30.0), (5, 200.0)])
def test_the_weighted_law_tends_to_the_continuous_crossing_formula(dimension, x):
    density = (x / 2) ** (dimension / 2) * math.exp(-x / 2) / math.gamma(dimension / 2)
    expected = density * ((1 - dimension / x) * 2 * math.log(0.85 / 0.15) + 4 / x)
    found = weighted_bridge_tail(dimension, x, 10**9, 15 * 10**7)
    assert found == pytest.approx(expected, rel=0.02, abs=0)


@pytest.mark.parametrize("dimension", [1, 7, 100, 1000])
def test_tails_fall_from_one_to_the_smallest_double(dimension):
    points = [-1.0, 0.0, *np.geomspace(1e-4, 1e4, 120), math.inf]
    for law in (nyblom_tail, lambda d, x: weighted_bridge_tail(d, x, 500, 1)):
        tails = np.array([law(dimension, x) for x in points])
        assert tails[0] == 1.0
        assert 0.0 < tails[-1] < 1e-300
        assert (np.diff(tails) <= 1e-12 * tails[1:]).all()


def test_bad_arguments_are_named():
    for trim in (0, 6):
        with pytest.raises(ConfigError, match="half the size"):
            weighted_bridge_tail(1, 5.0, 11, trim)
    with pytest.raises(DataError, match="NaN"):
        weighted_bridge_tail(1, math.nan, 11, 1)
    with pytest.raises(DataError, match="NaN"):
        nyblom_tail(1, math.nan)
    with pytest.raises(ConfigError, match="dimension"):
        nyblom_tail(0, 1.0)

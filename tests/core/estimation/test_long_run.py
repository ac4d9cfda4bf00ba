"""Long-run variances, against R's sandwich, plain formulas and known processes."""

import numpy as np
import pytest

from shiftwatch.errors import ConfigError, DataError
from shiftwatch.estimation.long_run import KINDS, long_run_variance

SLOPES = np.array([[0.5, 0.3], [-0.2, 0.4]])


def autoregression(size, seed=0):
    values = np.random.default_rng(seed).standard_normal((size, 2))
    for t in range(1, size):
        values[t] += SLOPES @ values[t - 1]
    return values


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("bartlett", 0.4299778),
        ("parzen", 0.4400556),
        ("tukey_hanning", 0.4282038),
        ("quadratic_spectral", 0.4248199),
    ],
)
def test_kernels_match_r_on_squared_returns(reference_data, kind, expected):
    returns = np.loadtxt(reference_data / "dem2gbp.csv", delimiter=",", skiprows=1)[:, 1:]
    assert long_run_variance(returns**2, kind)[0, 0] == pytest.approx(expected, rel=1e-6)


def test_bartlett_matches_the_sum_over_lags_in_two_dimensions():
    scores = autoregression(301)
    scores = scores[1:] + 0.8 * scores[:-1]
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    slopes = np.linalg.lstsq(scores[:-1], scores[1:])[0]
    residuals = scores[1:] - scores[:-1] @ slopes
    above = below = 0.0
    for column in residuals.T:
        line = np.polyfit(column[:-1], column[1:], 1)
        rho, variance = line[0], np.var(column[1:] - np.polyval(line, column[:-1]))
        above += 4 * rho**2 * variance**2 / ((1 - rho) ** 6 * (1 + rho) ** 2)
        below += variance**2 / (1 - rho) ** 4
    bandwidth = 1.1447 * (299 * above / below) ** (1 / 3)
    total = residuals.T @ residuals
    for lag in range(1, int(bandwidth) + 1):
        product = residuals[lag:].T @ residuals[:-lag]
        total += (1 - lag / bandwidth) * (product + product.T)
    colour = np.linalg.inv(np.eye(2) - slopes.T)
    assert bandwidth > 2
    assert long_run_variance(scores, "bartlett") == pytest.approx(colour @ total @ colour.T / 300)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_estimate_is_near_the_truth_for_a_vector_arma(kind):
    values = autoregression(30_000)
    colour = 1.5 * np.linalg.inv(np.eye(2) - SLOPES)
    found = long_run_variance(values[1:] + 0.5 * values[:-1], kind)
    # Some 20 lags count, so the relative standard error is about sqrt(2 * 20 / n), or 4%.
    assert np.linalg.norm(found - colour @ colour.T) < 0.12 * np.linalg.norm(colour @ colour.T)


def test_the_outer_product_is_the_covariance():
    scores = autoregression(50)
    assert long_run_variance(scores, "outer_product") == pytest.approx(np.cov(scores.T, ddof=0))


@pytest.mark.parametrize("kind", KINDS)
def test_units_only_rescale_the_result(kind):
    scores, units = autoregression(400), np.array([1e-90, -1e70])
    rescaled = long_run_variance(scores * units, kind) / np.outer(units, units)
    assert rescaled == pytest.approx(long_run_variance(scores, kind))


@pytest.mark.parametrize("kind", KINDS)
def test_constant_and_repeated_columns_add_nothing(kind):
    column = autoregression(400)[:, :1]
    found = long_run_variance(np.hstack([column, np.full((400, 1), 0.1), -2 * column]), kind)
    alone = long_run_variance(column, kind)[0, 0]
    assert found == pytest.approx(alone * np.outer([1, 0, -2], [1, 0, -2]))
    assert not long_run_variance(np.full((30, 2), 0.1), kind).any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 2, 4, 9, 30, 500])
def test_awkward_scores_give_a_finite_semi_definite_matrix(kind, size):
    steps = np.arange(size, dtype=float)
    walk = np.random.default_rng(size).standard_normal(size).cumsum()
    columns = np.column_stack([walk, steps, (-1) ** steps, np.sin(steps), steps == size - 1])
    for scores in (columns, *columns.T[:, :, None]):
        values = np.linalg.eigvalsh(long_run_variance(scores, kind))
        assert np.isfinite(values).all()
        assert values[0] >= -1e-12 * values[-1]


def test_bad_arguments_are_named():
    with pytest.raises(ConfigError, match="use one of outer_product"):
        long_run_variance(np.ones((5, 1)), "daniell")
    for scores in (np.ones((0, 1)), np.ones(5), np.array([[1.0], [np.nan]])):
        with pytest.raises(DataError, match="finite scores"):
            long_run_variance(scores, "parzen")

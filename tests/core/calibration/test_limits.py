"""The limit laws against reference values, closed forms and plain simulations."""

import math

import numpy as np
import pytest
from scipy import special, stats

from shiftwatch.calibration.limits import (
    bridge_quantile,
    bridge_tail,
    motion_quantile,
    window_quantile,
)
from shiftwatch.errors import ConfigError, DataError

DIMENSIONS = [1, 2, 4, 7, 33, 150, 600, 1000]
TERMS = np.arange(1, 60)


def assert_level(exceeded, alpha):
    error = math.sqrt(alpha * (1 - alpha) / len(exceeded))
    assert abs(np.mean(exceeded) - alpha) < 3.5 * error


@pytest.mark.parametrize(
    ("dimension", "bridge", "motion"),
    [
        (1, 1.8444, 2.2414),
        (2, 2.5084, 2.6949),
        (3, 3.0529, 3.0230),
        (4, 3.5429, 3.2940),
        (6, 4.4351, 3.7430),
    ],
)
def test_exact_five_percent_points(dimension, bridge, motion):
    assert bridge_quantile(dimension, 0.05) == pytest.approx(bridge, abs=5e-5)
    assert motion_quantile(dimension, 0, 0.05) == pytest.approx(motion, abs=5e-5)


@pytest.mark.parametrize("x", [0.05, 0.4, 1.8, 2.9, 3.0, 4.4, 10, 35, 300])
def test_bridge_tail_matches_closed_forms(x):
    three = 2 * np.sum((4 * TERMS**2 * x - 1) * np.exp(-2 * TERMS**2 * x))
    assert bridge_tail(1, x) == pytest.approx(stats.kstwobign.sf(math.sqrt(x)), rel=1e-8, abs=0)
    assert bridge_tail(3, x) == pytest.approx(three, rel=1e-8, abs=0)


@pytest.mark.parametrize(("dimension", "x"), [(20, 15), (60, 28), (60, 29), (60, 33), (200, 77)])
def test_far_bridge_tail_matches_the_plain_series(dimension, x):
    order = dimension // 2 - 1
    zeros = special.jn_zeros(order, 150)
    logs = 2 * order * np.log(zeros) - zeros**2 / (2 * x) - dimension / 2 * math.log(2 * x)
    terms = 4 * np.exp(logs - math.lgamma(order + 1)) / special.jv(order + 1, zeros) ** 2
    assert bridge_tail(dimension, x) == pytest.approx(1 - terms.sum(), rel=1e-5)


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_bridge_tail_falls_and_the_quantile_inverts_it(dimension):
    tails = np.array([bridge_tail(dimension, x) for x in np.linspace(0, 2 * dimension + 420, 200)])
    assert tails[0] == 1
    assert np.all(np.diff(tails) <= 0)
    assert 0 < bridge_tail(dimension, math.inf) <= tails[-1]
    for alpha in (0.99, 0.05, 1e-8, 1e-30, 1e-200):
        x = bridge_quantile(dimension, alpha)
        assert bridge_tail(dimension, x) == pytest.approx(alpha, rel=1e-8, abs=0)
        # The bridge's midpoint alone gives a lower bound of the same exponential order.
        assert 1 < alpha / stats.chi2.sf(4 * x, dimension) < 100


@pytest.mark.parametrize("alpha", [0.2, 0.01, 1e-4, 1e-7])
def test_unweighted_motion_matches_closed_forms(alpha):
    odd = 2 * TERMS - 1
    one, three = motion_quantile(1, 0, alpha), motion_quantile(3, 0, alpha)
    assert 4 * np.sum((-1) ** (TERMS - 1) * stats.norm.sf(odd * one)) == pytest.approx(alpha)
    assert 4 * three * np.sum(stats.norm.pdf(odd * three)) == pytest.approx(alpha)
    for dimension in DIMENSIONS:  # Levy's inequality
        end = stats.chi.sf(motion_quantile(dimension, 0, alpha), dimension)
        assert end < alpha <= 2 * end * (1 + 1e-6)


@pytest.mark.parametrize(
    ("gamma", "simulated"), [(0.15, 2.30), (0.25, 2.38), (0.35, 2.50), (0.45, 2.78)]
)
def test_weighted_motion_is_just_above_values_simulated_on_a_grid(gamma, simulated):
    assert -0.005 < motion_quantile(1, gamma, 0.05) - simulated < 0.035


@pytest.mark.parametrize(("dimension", "gamma"), [(1, 0.47), (5, 0.3)])
def test_weighted_motion_matches_a_simulation(dimension, gamma):
    rng = np.random.default_rng(1)
    step, paths = 0.04, 10_000
    point = rng.standard_normal((paths, dimension))  # W(t) / sqrt(t), backwards in log time
    radius = motion_quantile(dimension, gamma, 0.13)
    gap = np.maximum(radius - np.linalg.norm(point, axis=1), 0)
    inside = np.ones(paths)
    while stats.chi.sf(radius, dimension) > 1e-6:
        noise = math.sqrt(-math.expm1(-step)) * rng.standard_normal(point.shape)
        point = math.exp(-step / 2) * point + noise
        radius *= math.exp((0.5 - gamma) * step)
        last, gap = gap, np.maximum(radius - np.linalg.norm(point, axis=1), 0)
        inside *= -np.expm1(-2 * last * gap / step)
    assert_level(1 - inside, 0.13)


@pytest.mark.parametrize("alpha", [0.2, 0.1, 0.01, 1e-3, 1e-4])
def test_a_short_span_gives_fellers_law_of_the_range(alpha):
    span = 1.00001
    x = window_quantile(1, span, alpha, "constant") / math.sqrt(span - 1)
    tail = 8 * np.sum((-1) ** (TERMS - 1) * TERMS * stats.norm.sf(TERMS * x))
    assert tail == pytest.approx(alpha, rel=0.04)


@pytest.mark.parametrize(
    ("span", "fluctuation", "simulated", "printed", "printed_level"),
    [(1.5, 1.740, 1.77, 1.679, 0.08), (2, 2.130, 2.17, 1.803, 0.19)],
)
def test_windows_in_three_dimensions(span, fluctuation, simulated, printed, printed_level):
    """Kengne & Ngongo's values for D and C, and the law of C simulated on 500 steps per unit."""
    exact = motion_quantile(3, 0, 0.05) * math.sqrt((span - 1) / span)
    assert exact == pytest.approx(fluctuation, abs=0.01)
    assert 0 < window_quantile(3, span, 0.05, "constant") - simulated < 0.06
    # A grid misses peaks, so the printed value's true level is above its simulated one.
    assert printed < window_quantile(3, span, printed_level, "constant") < printed + 0.06


@pytest.mark.parametrize("boundary", ["constant", "decreasing"])
def test_windows_match_a_simulation_of_the_formula(boundary):
    rng = np.random.default_rng(2)
    dimension, span, steps, paths = 4, 2.6, 64, 6000
    times = np.linspace(1, span, steps + 1)
    moves = rng.standard_normal((steps + 1, dimension, paths))
    moves[1:] *= math.sqrt(times[1] - 1)
    motion = moves.cumsum(axis=0)
    centred = motion - times[:, None, None] * motion[0]

    def supremum(stride):
        path, clock = centred[::stride], times[::stride]
        best = np.zeros(paths)
        for lag in range(1, len(clock)):
            height = 1 if boundary == "constant" else (1 + 1 / clock[lag]) / 2
            change = path[lag:] - path[:-lag]
            norms = np.sqrt(np.einsum("tdp,tdp->tp", change, change))
            best = np.maximum(best, (norms / clock[lag:, None]).max(axis=0) / height)
        return best

    # A grid's shortfall goes as the root of its step, so it doubles on every fourth point.
    fine, coarse = supremum(1), supremum(4)
    quantile = window_quantile(dimension, span, 0.1, boundary)
    shortfall = np.mean((fine - coarse)[fine + coarse > 1.8 * quantile])
    assert_level(fine + shortfall > quantile, 0.1)


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_quantiles_are_ordered(dimension):
    gammas = [0, 1e-6, 0.01, 0.1, 0.2, 0.3, 0.4, 0.45, 0.49, 0.499, 0.49999, 0.5 - 1e-9]
    alphas = np.geomspace(0.2, 1e-7, 8)
    motion = np.array([[motion_quantile(dimension, g, a) for g in gammas] for a in alphas])
    spans = [1.00001, 1.01, 1.2, 1.5, 2, 3, 5, 10, 100, 1e4, math.inf]
    alphas = np.geomspace(0.2, 1e-4, 6)
    constant, decreasing = (
        np.array([[window_quantile(dimension, s, a, boundary) for s in spans] for a in alphas])
        for boundary in ("constant", "decreasing")
    )
    for grid in (motion, constant, decreasing):
        assert np.all(np.diff(grid, axis=0) > 0)
        assert np.all(np.diff(grid, axis=1) > 0)
    fluctuation = np.outer(
        [motion_quantile(dimension, 0, a) for a in alphas], np.sqrt(1 - 1 / np.array(spans))
    )
    assert np.all(constant >= fluctuation * (1 - 1e-9))
    assert np.all((constant <= decreasing) & (decreasing <= 2 * constant))


def test_quantiles_grow_with_the_dimension():
    rows = [
        [
            motion_quantile(d, 0.499, 1e-3),
            window_quantile(d, 1.7, 1e-3, "constant"),
            window_quantile(d, math.inf, 1e-3, "decreasing"),
        ]
        for d in [*range(1, 50), *range(78, 83), *range(298, 303), 999, 1000]
    ]
    assert np.all(np.diff(rows, axis=0) > 0)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (motion_quantile, (0, 0.1, 0.05), "dimension"),
        (motion_quantile, (1, 0.5, 0.05), "gamma"),
        (motion_quantile, (1, 0.1, 0.3), "alpha"),
        (window_quantile, (1, 1, 0.05, "constant"), "span"),
        (window_quantile, (1, 2, 1e-5, "constant"), "alpha"),
        (window_quantile, (1, 2, 0.05, "motion"), "boundary"),
        (bridge_quantile, (1001, 0.05), "dimension"),
        (bridge_quantile, (1, math.nan), "alpha"),
    ],
)
def test_arguments_out_of_range_are_refused(function, arguments, cause):
    with pytest.raises(ConfigError, match=cause):
        function(*arguments)


def test_a_statistic_that_is_not_a_number_is_refused():
    with pytest.raises(DataError, match="NaN"):
        bridge_tail(1, math.nan)

"""`analyze` with a named model: its result, several changes, intervals and bad input."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from benchmarks import ecb
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Analysis, ConfigError, DataError, MeanModel, analyze
from shiftwatch.analysis import MOST_VALUES
from shiftwatch.base import progress

CONSTANT = {"model": {"kind": "regression"}}


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def dates(analysis):
    return [change.change_index for change in analysis.changes]


def test_the_nile_falls_once(reference_data):
    flow = np.loadtxt(reference_data / "nile.csv", delimiter=",", skiprows=1, usecols=1)
    analysis = analyze(flow, CONSTANT)
    assert analysis.statistic == pytest.approx(8.8009324, rel=1e-6)
    assert analysis.path[analysis.change_index] == analysis.statistic
    (change,) = analysis.changes
    assert (change.change_index, change.kind, change.direction) == (28, "level", "down")
    assert change.change_interval == pytest.approx((25, 32), abs=2)  # R's strucchange
    assert [part.params["intercept"] for part in analysis.segments] == pytest.approx(
        [flow[:28].mean(), flow[28:].mean()]
    )


@pytest.mark.parametrize("weights", ["auto", "mean"])
def test_the_franc_breaks_at_its_peg_and_the_dollar_does_not(reference_data, weights):
    assert not ecb.run(*ecb.squared_returns(reference_data, "USD"), weights).changes
    values, days = ecb.squared_returns(reference_data, "CHF")
    franc = ecb.run(values, days, weights)
    assert franc.p_value < 0.05
    (change,) = franc.changes  # given this one, January 2015 is not significant
    for index in (franc.change_index, change.change_index):
        assert abs(date.fromisoformat(days[index]) - date(2011, 9, 6)).days <= 21


@pytest.mark.parametrize("kind", ["score_cusum", "nyblom", "weighted_cusum", "wald"])
def test_every_test_finds_several_changes(kind):
    values = noise(600) + np.repeat([0, 3, 6, 2], [150, 200, 100, 150])
    analysis = analyze(values, CONSTANT | {"test": {"kind": kind}})
    assert dates(analysis) == pytest.approx([150, 350, 450], abs=2)
    bounds = [0, *dates(analysis), 600]
    assert [part.start for part in analysis.segments] == bounds[:-1]
    assert [part.end for part in analysis.segments] == bounds[1:]
    once = analyze(values, CONSTANT | {"test": {"kind": kind}, "multiple": False})
    assert len(once.changes) == 1
    assert once.statistic == analysis.statistic


def test_a_short_bump_is_found_though_the_whole_test_misses_it():
    calm = np.tile(noise(100) - noise(100).mean(), 60)  # its sums never wander
    values = calm + np.repeat([0, 3, 0], [2990, 24, 2986])
    analysis = analyze(values, CONSTANT)
    assert analysis.p_value > 0.05
    assert dates(analysis) == pytest.approx([2990, 3014], abs=5)
    assert "mask each other" in analysis.notes[0]


@pytest.mark.parametrize("levels", [[0, 0, 0], [0, 3, 1]])
def test_the_level_holds_with_and_without_true_changes(levels):
    runs, true = 100, np.count_nonzero(np.diff(levels))
    counts = [
        len(analyze(noise(450, seed) + np.repeat(levels, 150), CONSTANT | {"alpha": 0.1}).changes)
        for seed in range(runs)
    ]
    assert 1 <= sum(count > true for count in counts) <= stats.binom.ppf(0.995, runs, 0.1)


def test_intervals_cover_a_change_in_dependent_counts():
    runs, covered, widths = 30, 0, []
    for seed in range(runs):
        counts = ingarch(seed, 500, *SCENARIOS["C"], 300)
        analysis = analyze(counts, {"model": {"kind": "ingarch", "past_mean": []}})
        low, high = min(analysis.changes, key=lambda c: abs(c.change_index - 300)).change_interval
        covered += low <= 300 <= high
        widths.append(high - low)
    assert covered >= stats.binom.ppf(0.005, runs, 0.95)
    assert np.median(widths) < 25


@pytest.mark.parametrize("config", [CONSTANT, {}])
def test_missing_values_keep_their_indexes(config):
    values = noise(200) + np.repeat([0, 8], 100)
    values[[0, *range(30, 50), 98, 99, 199]] = np.nan
    days = [date(2020, 1, 1) + timedelta(days) for days in range(200)]
    analysis = analyze(values, config, times=days)
    (change,) = analysis.changes
    assert (change.change_index, change.change_time.date()) == (100, days[100])
    assert change.change_interval[0] <= 98
    assert analysis.count == len(analysis.path) == analysis.segments[-1].end == 200
    assert analysis.path[40] is None
    text = json.dumps(analysis.model_dump(mode="json"), allow_nan=False)
    assert Analysis.model_validate_json(text) == analysis


@pytest.mark.parametrize("config", [{}, CONSTANT, {"test": {"kind": "wald"}}])
@pytest.mark.parametrize("values", [[], [None] * 30, [1.5], [1, 2, 3, 9, 9]])
def test_a_short_series_says_so(values, config):
    analysis = analyze(values, config)
    assert (analysis.statistic, analysis.p_value, analysis.changes) == (None, None, [])
    assert "too short" in analysis.notes[0]


def test_a_series_too_short_for_the_wald_test_says_so():
    analysis = analyze(noise(30), CONSTANT | {"test": {"kind": "wald"}})
    assert analysis.statistic is None
    assert "'wald' needs at least" in analysis.notes[0]


@pytest.mark.parametrize("config", [CONSTANT, {}])
def test_a_covariates_effect_changes(config):
    price = noise(400, seed=5)
    values = noise(400) + price * np.repeat([2, -2], 200)
    (change,) = analyze(values, config, covariates={"price": price}).changes
    assert (change.kind, change.direction) == ("dynamics", "down")
    assert change.after.params["price"] == pytest.approx(-2, abs=0.3)


def test_a_users_own_model_is_analysed():
    model = MeanModel(mean=lambda params, past, covariates: params["level"], start={"level": 0.0})
    values = noise(200) + np.repeat([0, 4], 100)
    assert dates(analyze(values, {"model": model})) == dates(analyze(values, CONSTANT)) == [100]


def test_a_named_test_gets_a_model_that_suits_the_values():
    counts = ingarch(0, 150, *SCENARIOS["C"], 80)
    assert "INGARCH" in analyze(counts, {"test": {"kind": "nyblom"}}).model
    assert "ACD" in analyze(counts + 0.5, {"test": {"weights": "mean"}}).model
    assert "VAR" in analyze(noise((100, 2)), {"test": {"variance": "parzen"}}).model


@pytest.mark.parametrize("config", [CONSTANT, {}])
def test_progress_rises_to_one(config):
    heard = []
    with progress.reporting(lambda _, fraction: heard.append(fraction)):
        analyze(noise(300) + np.repeat([0, 4, 0], 100), config)
    assert heard == sorted(heard)
    assert len(heard) > 3
    assert heard[-1] == 1.0


@pytest.mark.parametrize(
    ("values", "config", "error", "message"),
    [
        (np.zeros(MOST_VALUES + 1), {}, DataError, "at most 200,000"),
        ([1.0, "x"], {}, DataError, "observation 1"),
        ([1.5] * 50, {"model": {"kind": "ingarch"}}, DataError, "whole numbers"),
        ([1.0] * 50, {"covariates": ["price"]}, DataError, "covariate 'price'"),
        ([1.0] * 50, {"horizon": 5}, ConfigError, "unknown field 'horizon'"),
        ([1.0] * 50, {"alpha": 0.5}, ConfigError, "alpha"),
    ],
)
def test_bad_input_names_its_cause(values, config, error, message):
    with pytest.raises(error, match=message):
        analyze(values, config)


def test_a_shift_that_the_lags_take_for_persistence_is_found():
    rng = np.random.default_rng(7)
    values = np.r_[rng.poisson(4, 260), rng.poisson(12, 60)]
    analysis = analyze(values, {"model": {"kind": "ingarch"}})
    assert analysis.p_value > 0.05
    assert [abs(change.change_index - 260) <= 2 for change in analysis.changes] == [True]
    assert "persistence" in analysis.notes[0]


def test_a_model_that_was_never_fitted_is_described_without_its_estimated_options():
    model = analyze([1, 2], {"model": {"kind": "intarch"}}).model
    assert model == "counts that depend on past values at lag 1, with a threshold (INTARCH)"


def test_the_critical_value_is_the_peak_whose_p_value_is_alpha():
    values = noise(300) + np.repeat([0.0, 0.5], 150)
    # One parameter: the square of Kolmogorov's quantile.
    plain = analyze(values, CONSTANT | {"alpha": 0.01})
    assert plain.critical_value == pytest.approx(stats.kstwobign.isf(0.01) ** 2, rel=1e-4)
    for kind in ("weighted_cusum", "wald"):
        config = CONSTANT | {"test": {"kind": kind}}
        found = analyze(values, config)
        again = analyze(values, config | {"alpha": found.p_value})
        assert again.critical_value == pytest.approx(found.statistic, rel=1e-4)
    assert analyze(values, CONSTANT | {"test": {"kind": "nyblom"}}).critical_value is None

"""Diop & Kengne's Wald test, against a plain version that fits every split from cold."""

import math

import numpy as np
import pytest

from benchmarks.diop_kengne import MODELS, ROWS, draw, draw_feedback, fit_values
from benchmarks.model_cases import CASES
from shiftwatch import ContrastModel
from shiftwatch.base import progress
from shiftwatch.calibration.limits import bridge_tail
from shiftwatch.errors import ConfigError, DataError
from shiftwatch.estimation.segment import fit_segment
from shiftwatch.retrospective import splits
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.retrospective.wald import wald_forms, wald_test

WALD = ChangeTest(kind="wald")
FORMS = ["auto", "outer_product"]
MEAN = {"kind": "regression"}
INARCH = {"kind": "ingarch", "past_mean": []}


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def plain_paths(fitted, hessian):
    """The default's formula and the paper's, with `hessian(part)` the summed Hessian of a fit."""
    model, sample, start = fitted.model, fitted.sample, fitted.start
    n = len(sample.inputs) - start
    u, v = int(math.log(n) ** 2), int(math.log(n) ** 2.5)

    def sides(k):
        before = fit_segment(model, sample.cut(0, start + k), start)
        return before, fit_segment(model, sample, start + k)

    def metric(part, summed):
        scores = part.filtered.scores[0]
        return summed @ np.linalg.inv(scores.T @ scores) @ summed / len(scores)

    first, rest = (metric(part, hessian(part)) for part in sides(u))
    whole = metric(fitted, fitted.information)
    default, published = np.full((2, n), np.nan)
    for k in range(v, n - v + 1):
        before, after = sides(k)
        d, share = before.estimate.theta[0] - after.estimate.theta[0], k * (n - k) / n**2
        published[k] = n * share**2 * d @ (first + rest) @ d / 2
        dispersion = (d @ fitted.information @ d / n) / (d @ whole @ d)
        ratio = share * 2 * (fitted.loss - before.loss - after.loss) / dispersion
        default[k] = min(share**2 * d @ (u * first + (n - u) * rest) @ d, ratio)
    return default, published


def inarch_hessian(part):
    counts, means = part.sample.values[0, :, 0], part.filtered.means[0, :, 0]
    terms = np.column_stack([np.ones(len(means)), counts[part.start - 1 : -1]])
    return (terms.T * counts[part.start :] / means**2) @ terms


@pytest.mark.parametrize("change", [None, 200])
@pytest.mark.parametrize("kind", ["var", "inarch"])
def test_it_matches_the_plain_formula_given_the_past(kind, change):
    if kind == "var":
        whole = fit_values(CASES["var"].draw(1, 330, change)[0], {"kind": "var"})
    else:
        whole = fit_values(CASES["ingarch"].draw(1, 330, change)[0], INARCH)
    fitted = fit_segment(whole.model, whole.sample, 30)
    paths = plain_paths(fitted, inarch_hessian if kind == "inarch" else lambda p: p.information)
    for form, words, expected in zip(FORMS, ["likelihood ratio", "published"], paths, strict=True):
        found = wald_test(fitted, ChangeTest(kind="wald", variance=form))
        assert found.statistic == pytest.approx(np.nanmax(expected), rel=1e-5)
        assert found.step == 30 + np.nanargmax(expected)
        assert found.path == pytest.approx(expected, abs=0.05 * found.statistic, nan_ok=True)
        assert found.p_value == bridge_tail(len(fitted.model.names), found.statistic)
        assert words in found.method


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_search_finds_the_maximum_over_all_exact_fits(case, monkeypatch):
    values, covariates = case.draw(3, 180, 100)
    fitted = fit_values(values, case.model, covariates)
    monkeypatch.setattr(splits, "_FEW_SPLITS", 1)
    searched = [wald_test(fitted, ChangeTest(kind="wald", variance=form)) for form in FORMS]
    monkeypatch.setattr(splits, "_FEW_SPLITS", 1000)
    for found, expected in zip(searched, wald_forms(fitted, WALD, FORMS), strict=True):
        assert found.statistic == pytest.approx(expected.statistic, rel=1e-4)
        assert found.step == expected.step


def test_a_long_series_takes_few_fits_and_reports_progress(monkeypatch):
    fits, fractions, minimise = [], [], splits.minimise

    def counted(model, start, sample, segments, tolerance):
        fits.append(len(segments))
        return minimise(model, start, sample, segments, tolerance)

    monkeypatch.setattr(splits, "minimise", counted)
    values = noise(20_000) + 0.2 * (np.arange(20_000) >= 12_000)
    with progress.reporting(lambda _, fraction: fractions.append(fraction)):
        found = wald_test(fit_values(values, MEAN), WALD)
    # For a constant mean, the statistic is proportional to the squared CUSUM.
    cusum = np.cumsum(values - values.mean()) ** 2
    assert found.step == 1 + cusum.argmax()
    assert sum(fits) < 500
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0.0, 1.0)


def test_the_level_on_a_mean():
    runs, test = 200, ChangeTest(kind="wald", min_segment=10, variance_split=70)
    p_values = [wald_test(fit_values(noise(140, seed), MEAN), test).p_value for seed in range(runs)]
    assert abs(np.mean(np.array(p_values) < 0.2) - 0.2) < 3 * math.sqrt(0.2 * 0.8 / runs)


def assert_level(paths):
    """No more rejections at 5% than a binomial count reaches once in 200 times."""
    runs = len(paths)
    count = sum(wald_test(fit_values(*path), WALD).p_value < 0.05 for path in paths)
    tail = sum(math.comb(runs, k) * 0.05**k * 0.95 ** (runs - k) for k in range(count, runs + 1))
    assert tail > 0.005


def test_the_default_holds_its_level_on_the_papers_models():
    rows = [row for row in ROWS if row.after is None]
    assert_level([(draw(row, 300, seed), MODELS[row.kind]) for row in rows for seed in range(12)])


@pytest.mark.parametrize(("name", "runs"), [("INGARCH, weak", 10), ("GARCH", 5), ("ARMA", 10)])
def test_the_default_holds_its_level_on_a_ridge(name, runs):
    assert_level([draw_feedback(name, False, seed, 300) for seed in range(runs)])


def test_the_papers_count_change_is_found_and_dated():
    found = wald_test(fit_values(draw(ROWS[-1], 1000, 0), MODELS["mingarch"]), WALD)
    assert found.p_value < 0.01
    assert abs(found.step - 500) < 100


def test_a_users_contrast_agrees_with_the_built_in_model():
    def squared_error(params, y, past, covariates):
        return (y - params["base"] - params["slope"] * covariates["x"]) ** 2

    model = ContrastModel(name="line", loss=squared_error, start={"base": 0, "slope": 0})
    values, covariates = noise(350), {"x": noise(350, 1)}
    found, expected = (wald_test(fit_values(values, m, covariates), WALD) for m in (model, MEAN))
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-3)
    assert found.step == expected.step


def test_units_and_repeated_covariates_change_nothing():
    values, x = noise(200), noise(200, 1)
    plain = wald_forms(fit_values(values, MEAN, {"x": x}), WALD, FORMS)
    rescaled = fit_values(1e9 + 1e6 * values, MEAN, {"x": 1e-8 * x, "z": 3 * x})
    for one, other in zip(plain, wald_forms(rescaled, WALD, FORMS), strict=True):
        assert (other.statistic, other.p_value) == pytest.approx((one.statistic, one.p_value))


@pytest.mark.parametrize("kind", ["regression", "arma", "ingarch", "acd", "garch", "moments"])
def test_a_flat_series_has_no_change(kind):
    for level in (3.0,) if kind == "acd" else (0.0, 3.0):
        found = wald_test(fit_values(np.full(300, level), {"kind": kind}), WALD)
        assert (found.statistic, found.p_value) == (0.0, 1.0)


def test_rounding_error_in_an_exact_fit_is_no_change():
    model = {"kind": "regression", "past_obs": [1], "presample": "drop"}
    assert wald_test(fit_values(0.1 * np.arange(300), model), WALD).p_value == 1.0


@pytest.mark.parametrize("step", [32, 140])
def test_a_step_without_noise_is_dated(step):
    test = ChangeTest(kind="wald", min_segment=10, variance_split=32)
    for found in wald_forms(fit_values(0.1 + (np.arange(300) >= step), MEAN), test, FORMS):
        assert found.step == step
        assert found.p_value < 1e-6


def test_rare_counts_that_start_with_zeros_raise_no_alarm():
    counts = np.random.default_rng(0).poisson(0.05, 400).astype(float)
    counts[:40] = 0.0
    for found in wald_forms(fit_values(counts, INARCH), WALD, FORMS):
        assert 0.01 < found.p_value <= 1.0


@pytest.mark.parametrize("size", [5, 30, 70])
def test_a_short_series_is_told_the_length_it_needs(size):
    with pytest.raises(DataError, match=rf"has {size} values.*needs at least \d+;") as caught:
        wald_test(fit_values(noise(size), MEAN), WALD)
    needed = int(str(caught.value).split("at least ")[1].split(";")[0])
    assert np.isfinite(wald_test(fit_values(noise(needed), MEAN), WALD).statistic)
    with pytest.raises(DataError):
        wald_test(fit_values(noise(needed - 1), MEAN), WALD)


@pytest.mark.parametrize(
    ("field", "value"),
    [("weights", "mean"), ("variance", "parzen"), ("min_segment", 1), ("variance_split", 1)],
)
def test_options_that_do_not_apply_are_refused(field, value):
    with pytest.raises(ConfigError, match=field):
        wald_test(fit_values(noise(200), MEAN), ChangeTest(kind="wald", **{field: value}))

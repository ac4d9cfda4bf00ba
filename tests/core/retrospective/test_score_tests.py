"""The score tests against R's values, plain versions of their formulas, and their levels."""

import math

import numpy as np
import pytest
from scipy import optimize, signal

from benchmarks.model_cases import CASES
from shiftwatch import ContrastModel, MeanModel
from shiftwatch.calibration.limits import bridge_tail
from shiftwatch.config import parse_model
from shiftwatch.errors import ConfigError, DataError
from shiftwatch.estimation.segment import fit_segment, fit_series
from shiftwatch.inputs.validation import read_batch
from shiftwatch.models.garch import GarchModel
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.retrospective.score_cusum import score_test

KINDS = ("score_cusum", "nyblom", "weighted_cusum")
POWERS = {"constant": 0.0, "mean": 1.0, "mean_1_5": 1.5, "mean_squared": 2.0}
GARCH_TERMS = {"garch": 0, "garch_x1": 1, "garch_x2": 2}
WEIGHTS = (*POWERS, "qlik", *GARCH_TERMS)
CONSTANT = {"kind": "regression"}
POISSON = {"kind": "ingarch", "past_obs": [], "past_mean": []}
INARCH = {"kind": "ingarch", "past_obs": [1], "past_mean": [], "presample": "drop"}
AR = {"kind": "regression", "past_obs": [1], "presample": "drop"}


def fitted(values, model, covariates=None):
    spec, names = parse_model(model), tuple(covariates or ())
    return fit_series(spec, read_batch(values, None, covariates, spec, names).series(), names)


def run(values, model, covariates=None, **test):
    return score_test(fitted(values, model, covariates), ChangeTest(**test))


def read(folder, name):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, dtype=None)


def gamma_series(seed, size, power, theta=(1.0, 0.3, 0.4)):
    rng, mean, values = np.random.default_rng(seed), 3.0, []
    for _ in range(size):
        variance = 0.4 * mean**power
        values.append(rng.gamma(mean**2 / variance, variance / mean))
        mean = theta[0] + theta[1] * values[-1] + theta[2] * mean
    return np.array(values)


def plain_path(scores):
    """S_k for k from 1 to n - 1."""
    sums = np.cumsum(scores, axis=0)[:-1]
    return np.array([total @ np.linalg.solve(scores.T @ scores, total) for total in sums])


def feedback(drive, coefficient, before):
    """x_t = drive_t + coefficient * x_(t-1), from the fixed point of the drive `before`."""
    first = [coefficient * before / (1 - coefficient)]
    return signal.lfilter([1], [1, -coefficient], drive, zi=first)[0]


def plain_means(theta, values):
    drive = theta[0] + theta[1] * np.append(values.mean(), values[:-1])
    return feedback(drive, theta[2], drive[0])


def plain_estimate(values, weights_of, start=(1.0, 0.3, 0.4)):
    """The root of the estimating equation, its scores and its sandwich standard errors."""

    def parts(theta):
        means = plain_means(theta, values)
        slopes = np.column_stack(
            [
                plain_means(theta + h, values) - plain_means(theta - h, values)
                for h in np.eye(3) * 1e-6
            ]
        )
        slopes, weights = slopes / 2e-6, weights_of(means)[:, None]
        return slopes * (values - means)[:, None] / weights, (slopes / weights).T @ slopes

    theta = optimize.root(lambda theta: parts(theta)[0].sum(axis=0), start).x
    scores, information = parts(theta)
    return theta, scores, np.linalg.norm(scores @ np.linalg.inv(information), axis=0)


def plain_garch_variances(residuals, regressors):
    squares = residuals**2
    design = np.column_stack([np.ones(len(squares)), np.append(squares.mean(), squares[:-1])])
    design = np.column_stack([design, *regressors])
    before = np.array([1.0, squares.mean(), *(column.mean() for column in regressors)])

    def variances(p):
        return feedback(design @ p[1:], p[0], before @ p[1:])

    found = optimize.minimize(
        lambda p: np.mean(squares / variances(p) + np.log(variances(p))),
        [0.4, 1.0, 0.2] + [0.05] * len(regressors),
        method="SLSQP",
        bounds=[(0, 0.99), (1e-8, None), (0, 1)] + [(0, None)] * len(regressors),
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return variances(found.x)


@pytest.mark.parametrize(
    ("name", "column", "model", "weights", "cusum", "nyblom", "step"),
    [
        ("nile", "flow", CONSTANT, "auto", 8.8009324, 2.5264565, 28),
        ("coal", "disasters", POISSON, "auto", 10.886802, 4.0348745, 41),
        ("campy", "cases", INARCH, "mean", 4.0230703, 1.2719978, 82),
        ("campy", "cases", INARCH, "auto", 4.0230703, 1.2719978, 82),
        ("campy", "cases", AR, "mean", 4.0230703, 1.2719978, 82),
        ("us_ecm", "d_expenditure", CONSTANT, "auto", 2.7511196, 1.4993978, 80),
    ],
)
def test_statistics_match_strucchange(
    reference_data, name, column, model, weights, cusum, nyblom, step
):
    table = read(reference_data, name)
    covariates = {other: table[other] for other in table.dtype.names[2:]} or None
    outcome = run(table[column], model, covariates, weights=weights)
    assert outcome.statistic == pytest.approx(cusum, rel=5e-6)
    assert outcome.step == step
    outcome = run(table[column], model, covariates, weights=weights, kind="nyblom")
    assert outcome.statistic == pytest.approx(nyblom, rel=5e-6)


@pytest.mark.parametrize("weights", ["auto", "mean", "qlik", "garch"])
def test_the_franc_breaks_and_the_dollar_does_not(reference_data, weights):
    table = read(reference_data, "ecb_eur_usd_chf")
    dollar, franc = (
        run(np.diff(np.log(table[name])) ** 2, {"kind": "acd"}, weights=weights)
        for name in ("USD", "CHF")
    )
    assert dollar.p_value > 0.1
    assert franc.p_value < 0.05
    # QLIK takes constant weights for the franc, and those point to the end of the peg.
    event = np.datetime64("2015-01-15" if weights == "qlik" else "2011-09-06")
    assert abs(np.datetime64(table["time"][franc.step + 1]) - event) <= np.timedelta64(21, "D")


def assert_same_fit(outcome, theta, scores, errors, tolerance):
    assert list(outcome.fitted.params().values()) == pytest.approx(theta, rel=tolerance)
    assert list(outcome.fitted.std_errors().values()) == pytest.approx(errors, rel=tolerance)
    assert outcome.path[1:] == pytest.approx(plain_path(scores), abs=tolerance)


@pytest.mark.parametrize("kind", ["acd", "arma"])
@pytest.mark.parametrize(("weights", "power"), POWERS.items())
def test_powers_of_the_mean_solve_the_estimating_equation(kind, weights, power):
    values = gamma_series(1, 600, 1.5)
    expected = plain_estimate(values, lambda means: means**power)
    assert_same_fit(run(values, {"kind": kind}, weights=weights), *expected, 1e-4)


@pytest.mark.parametrize(("weights", "terms"), GARCH_TERMS.items())
def test_garch_weights_match_a_plain_two_step_fit(weights, terms):
    values = gamma_series(2, 1000, 2.0)
    means = plain_means(plain_estimate(values, np.ones_like)[0], values)
    variances = plain_garch_variances(values - means, [means, means**2][:terms])
    expected = plain_estimate(values, lambda _: variances)
    assert_same_fit(run(values, {"kind": "acd"}, weights=weights), *expected, 2e-3)


@pytest.mark.parametrize(("weights", "power"), POWERS.items())
def test_qlik_picks_the_power_of_least_loss_which_is_the_true_one(weights, power):
    theta = (0.3, 0.5, 0.4)
    values = gamma_series(3, 3000, power, theta)
    means = plain_means(plain_estimate(values, np.ones_like, theta)[0], values)

    def qlik(candidate):
        variances = means**candidate * np.mean((values - means) ** 2 / means**candidate)
        return np.mean((values - means) ** 2 / variances + np.log(variances))

    assert min(POWERS.values(), key=qlik) == power
    chosen = run(values, {"kind": "acd"}, weights="qlik")
    assert chosen.statistic == run(values, {"kind": "acd"}, weights=weights).statistic
    assert "QLIK" in chosen.method


def test_weighted_form_follows_its_formula_and_finds_a_late_change():
    values = np.random.default_rng(4).normal(size=1000) + 0.9 * (np.arange(1000) >= 970)
    outcome, before = run(values, CONSTANT, kind="weighted_cusum"), np.arange(1, 1000)
    expected = plain_path((values - values.mean())[:, None]) * 1e6 / (before * (1000 - before))
    tested = ~np.isnan(outcome.path[1:])
    assert outcome.path[1:][tested] == pytest.approx(expected[tested])
    assert outcome.statistic == pytest.approx(expected[tested].max())
    assert outcome.p_value < 0.01 < run(values, CONSTANT).p_value


@pytest.mark.parametrize("weights", ["auto", *WEIGHTS])
def test_a_segment_is_tested_given_its_past_and_the_model_fits_other_segments(weights):
    values = np.append(gamma_series(5, 300, 1.0), gamma_series(6, 500, 1.0, (4.0, 0.3, 0.4)))
    whole = run(values, AR, weights=weights)
    assert whole.p_value < 1e-4
    assert abs(whole.step - 300) < 30
    later = fit_segment(whole.fitted.model, whole.fitted.sample, 350)
    assert later.filtered.scores[0].sum(axis=0) == pytest.approx(0, abs=1e-3)
    given, alone = (
        score_test(later, ChangeTest(weights=weights)),
        run(values[349:], AR, weights=weights),
    )
    assert len(given.path) == 450
    assert given.statistic == pytest.approx(alone.statistic, rel=1e-2)
    assert given.step == alone.step + 349


@pytest.mark.parametrize("name", CASES)
def test_every_model_finds_its_change(name):
    case = CASES[name]
    if name == "acd":
        # A fit turns its usual, fivefold, change into a unit root, which hides it from the scores.
        case = case._replace(change={"intercept": 0.55})
    values, covariates = case.draw(0, 1200, change=600)
    fit = fitted(values, case.model, covariates)
    for kind in KINDS:
        outcome = score_test(fit, ChangeTest(kind=kind))
        assert outcome.p_value < 0.05
        assert abs(outcome.step - 600) < 150


@pytest.mark.parametrize(
    "name", [n for n in CASES if CASES[n].model["kind"] not in ("garch", "moments")]
)
def test_every_mean_model_takes_other_weights(name):
    case = CASES[name]
    values, covariates = case.draw(1, 500)
    fit = fitted(values, case.model, covariates)
    for weights in ("qlik", "garch_x2"):
        refit = score_test(fit, ChangeTest(weights=weights)).fitted
        params, errors = refit.params(), refit.std_errors()
        assert all(abs(params[key] - own) < 2 * errors[key] for key, own in fit.params().items())


def test_own_weights_given_by_name_change_nothing_with_several_components():
    values = np.random.default_rng(7).poisson([3, 9], (300, 2))
    values[1:] += values[:-1] // 2
    for kind, weights in (("mingarch", "mean"), ("var", "constant")):
        own, named = run(values, {"kind": kind}), run(values, {"kind": kind}, weights=weights)
        assert named.statistic == pytest.approx(own.statistic, rel=1e-4)
        assert named.fitted.std_errors() == pytest.approx(own.fitted.std_errors(), rel=1e-4)


def test_users_models_agree_with_the_built_in_ones():
    values, start = gamma_series(8, 300, 1.0), {"c": 3.0, "a": 0.0}
    mean = MeanModel(mean=lambda p, past, x: p["c"] + p["a"] * past[1], start=start, past_obs=[1])
    for weights in ("auto", *WEIGHTS):
        expected = run(values, AR, weights=weights).statistic
        assert run(values, mean, weights=weights).statistic == pytest.approx(expected, rel=1e-3)
    contrast = ContrastModel(
        loss=lambda p, y, past, x: (y - p["c"] - p["a"] * past[1]) ** 2, start=start, past_obs=[1]
    )
    assert run(values, contrast).statistic == pytest.approx(run(values, AR).statistic, rel=1e-4)
    with pytest.raises(ConfigError, match="use weights 'auto'"):
        run(values, contrast, weights="constant")


@pytest.mark.parametrize("weights", WEIGHTS)
def test_garch_models_refuse_other_weights(weights):
    with pytest.raises(ConfigError, match="model 'garch'"):
        run(np.random.default_rng(9).normal(size=100), {"kind": "garch"}, weights=weights)


def test_powers_need_a_positive_mean_and_qlik_does_without():
    values = np.random.default_rng(10).normal(-0.5, 1.0, 200)
    for weights in ("mean", "mean_1_5", "mean_squared"):
        with pytest.raises(DataError, match="mean that stays positive"):
            run(values, AR, weights=weights)
    assert run(values, AR, weights="qlik").statistic == pytest.approx(run(values, AR).statistic)
    with pytest.raises(ConfigError, match="does not sum scores"):
        run(values, AR, kind="wald")


def test_residuals_of_exactly_zero_keep_their_information():
    values = np.tile([2.0, 3.0, 4.0, 3.0], 25)
    errors = run(values, POISSON, weights="mean_squared").fitted.std_errors()
    assert errors["intercept"] == pytest.approx(values.std() / 10)


@pytest.mark.parametrize("kind", ["ingarch", "acd", "arma", "garch", "moments"])
@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_flat_series_has_no_change(kind, level):
    fit = fitted(np.full(60, level), {"kind": kind})
    tests = [ChangeTest(kind=form, variance="bartlett") for form in KINDS]
    if kind not in ("garch", "moments"):
        tests += [ChangeTest(weights=w) for w in WEIGHTS if level or not w.startswith("mean")]
    assert {score_test(fit, test)[:2] for test in tests} == {(0.0, 1.0)}


def test_an_exact_fit_has_no_change_and_a_flat_component_hides_none():
    steps = np.arange(100.0)
    assert run(0.1 * steps + 1e4, CONSTANT, {"step": steps})[:2] == (0.0, 1.0)
    moving = np.random.default_rng(11).normal(size=100) + 2 * (steps >= 50)
    both = run(np.column_stack([np.full(100, 0.3), moving]), {"kind": "var"})
    assert both[:2] == pytest.approx(run(moving, {"kind": "regression", "past_obs": [1]})[:2])


def test_on_a_bound_the_path_returns_to_zero_and_the_rank_is_the_dimension():
    values = np.random.default_rng(12).poisson(np.tile([3, 6], 150))
    outcome = run(values, {"kind": "ingarch"})
    assert outcome.fitted.params()["obs_1"] == 0.0
    assert outcome.path[-1] < 0.05
    assert outcome.p_value == bridge_tail(2, outcome.statistic)


@pytest.mark.parametrize("weights", ["auto", *WEIGHTS])
def test_the_unit_does_not_matter(weights):
    values = gamma_series(13, 300, 2.0)
    found = [
        run(values * unit, {"kind": "acd"}, weights=weights, variance="parzen").statistic
        for unit in (1.0, 1e-40, 1e40)
    ]
    assert found == pytest.approx([found[0]] * 3, rel=1e-4)


def test_a_long_series_takes_no_more_passes_than_a_short_one(monkeypatch):
    values, lengths = CASES["garch"].draw(0, 100_000)[0], []
    evaluate = GarchModel.evaluate

    def counting(model, theta, sample, segments):
        lengths.extend(segments[:, 2])
        return evaluate(model, theta, sample, segments)

    monkeypatch.setattr(GarchModel, "evaluate", counting)
    for size in (10_000, 100_000):
        run(values[:size], {"kind": "garch"})
    assert 0 < lengths.count(100_000) <= lengths.count(10_000)


def assert_level(p_values, level=0.1):
    error = math.sqrt(level * (1 - level) / len(p_values))
    assert np.mean(np.array(p_values) < level) == pytest.approx(level, abs=3.5 * error)


def test_each_form_holds_its_level():
    rng = np.random.default_rng(14)
    fits = [fitted(signal.lfilter([1], [1, -0.5], rng.normal(size=500)), AR) for _ in range(250)]
    for kind in KINDS:
        assert_level([score_test(fit, ChangeTest(kind=kind)).p_value for fit in fits])


def test_estimated_weights_hold_the_level():
    fits = [fitted(gamma_series(seed, 400, 1.0, (1.5, 0.5, 0.0)), AR) for seed in range(100)]
    assert_level([score_test(fit, ChangeTest(weights="garch_x1")).p_value for fit in fits], 0.3)


def test_long_run_variances_hold_the_level_when_the_mean_is_wrong():
    rng = np.random.default_rng(15)
    series = signal.lfilter([1], [1, -0.6], rng.normal(size=(120, 800)))
    fits = [fitted(values, CONSTANT) for values in series]
    assert np.mean([score_test(fit, ChangeTest()).p_value < 0.2 for fit in fits]) > 0.7
    for variance in ("quadratic_spectral", "spectral"):
        assert_level([score_test(fit, ChangeTest(variance=variance)).p_value for fit in fits], 0.2)

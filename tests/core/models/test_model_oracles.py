"""Fits beside those of statsmodels, plain least squares, and published values."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from benchmarks.model_cases import CASES
from shiftwatch import ConfigError, DataError, Monitor, fit


def values_of(fitted):
    return list(fitted.params.values())


def test_regression_is_least_squares_with_white_errors():
    y, covariates = CASES["regression"].draw(0, 300, heavy=True)
    y, x = 1e3 * y + 5e4, 0.01 * covariates["x"] + 7
    ols = sm.OLS(y[1:], sm.add_constant(np.c_[y[:-1], x[1:]])).fit(cov_type="HC0")
    fitted = fit(y, {"kind": "regression", "past_obs": [1], "presample": "drop"}, {"x": x})
    assert values_of(fitted) == pytest.approx(ols.params, rel=1e-7)
    assert list(fitted.std_errors.values()) == pytest.approx(ols.bse, rel=1e-6)
    assert fitted.log_likelihood == pytest.approx(ols.llf)
    assert fitted.noise == pytest.approx({"variance": ols.scale})


def test_arma_agrees_with_the_exact_likelihood():
    y, _ = CASES["arma"].draw(0, 2000)
    exact = sm.tsa.ARIMA(y, order=(1, 0, 1)).fit()
    mean, autoregressive, moving_average, _ = exact.params
    params = fit(y, {"kind": "arma"}).params
    persistence = params["obs_1"] + params["mean_1"]
    assert persistence == pytest.approx(autoregressive, abs=0.1 * exact.bse[1])
    assert -params["mean_1"] == pytest.approx(moving_average, abs=0.1 * exact.bse[2])
    assert params["intercept"] / (1 - persistence) == pytest.approx(mean, abs=0.1 * exact.bse[0])


@pytest.mark.parametrize("intercept", [True, False])
def test_var_agrees_with_statsmodels(intercept):
    y = CASES["var"].draw(0, 400)[0] * [1, 100]
    oracle = sm.tsa.VAR(y).fit(2, trend="c" if intercept else "n")
    fitted = fit(
        y, {"kind": "var", "past_obs": [1, 2], "presample": "drop", "intercept": intercept}
    )
    assert values_of(fitted) == pytest.approx(oracle.params.T.ravel(), rel=1e-6)
    assert list(fitted.noise.values()) == pytest.approx(oracle.sigma_u.ravel())
    assert fitted.log_likelihood == pytest.approx(oracle.llf)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("name", "options", "family", "lagged"),
    [
        ("binary", {}, sm.families.Binomial(), lambda y: y),
        (
            "binary",
            {"link": "identity"},
            sm.families.Binomial(sm.families.links.Identity()),
            lambda y: y,
        ),
        ("ingarch, log link", {}, sm.families.Poisson(), np.log1p),
        (
            "ingarch, negative binomial",
            {"link": "log", "size": 3},
            sm.families.NegativeBinomial(alpha=1 / 3),
            np.log1p,
        ),
        (
            "intarch",
            {"threshold": 4},
            sm.families.Poisson(sm.families.links.Identity()),
            lambda y: np.c_[np.maximum(y - 4, 0), np.minimum(y, 4)],
        ),
        ("acd", {}, sm.families.Gamma(sm.families.links.Identity()), lambda y: y),
    ],
)
def test_without_past_means_a_model_is_a_glm(name, options, family, lagged):
    y, _ = CASES[name].draw(0, 1500)
    glm = sm.GLM(y[1:], sm.add_constant(lagged(y[:-1])), family).fit(tol=1e-13, scale=1.0)
    fitted = fit(y, CASES[name].model | {"past_mean": [], "presample": "drop"} | options)
    assert values_of(fitted) == pytest.approx(glm.params, abs=2e-6)
    assert fitted.log_likelihood == pytest.approx(glm.llf)


def test_the_size_and_the_threshold_are_estimated():
    case = CASES["ingarch, negative binomial"]
    assert fit(case.draw(0, 8000)[0], case.model).noise["quadratic"] == pytest.approx(
        1 / 3, abs=0.05
    )
    assert "threshold at 4" in fit(CASES["intarch"].draw(0, 8000)[0], {"kind": "intarch"}).model


@pytest.mark.parametrize("estimator", ["cls", "wcls"])
def test_galton_watson_means_and_variances_are_weighted_least_squares(estimator):
    y, _ = CASES["galton_watson, CLS"].draw(0, 3000)
    design = sm.add_constant(y[:-1])
    weights = 1 / design.sum(axis=1) if estimator == "wcls" else np.ones(len(design))
    means = [sm.WLS(y[1:, i], design, weights).fit() for i in range(2)]
    variances = [optimize.nnls(design * weights[:, None], m.resid**2 * weights)[0] for m in means]
    fitted = fit(y, {"kind": "galton_watson", "estimator": estimator})
    assert values_of(fitted) == pytest.approx(np.ravel([m.params for m in means]), rel=1e-6)
    assert list(fitted.noise.values()) == pytest.approx(np.ravel(variances), rel=1e-5)


def test_us_ecm_matches_r(reference_data):
    table = pd.read_csv(reference_data / "us_ecm.csv")[:48]
    fitted = fit(table.d_expenditure, {"kind": "regression"}, table[["lag_residual", "d_income"]])
    assert values_of(fitted) == pytest.approx([18.9299679, -0.3893141, 0.3156597], abs=1e-7)


def test_seatbelts_matches_tscount(reference_data):
    table = pd.read_csv(reference_data / "seatbelts.csv")[:156]
    covariates = {"PetrolPrice": table.PetrolPrice, "trend": np.arange(1, 157) / 12}
    model = {"kind": "ingarch", "link": "log", "past_obs": [1, 12], "past_mean": []}
    fitted = fit(table.VanKilled, model, covariates)
    # tscount has its own rule for the first twelve lags.
    for name, value in zip(
        fitted.params, [1.83467, 0.08657, 0.15348, 0.77873, -0.03026], strict=True
    ):
        assert fitted.params[name] == pytest.approx(value, abs=0.1 * fitted.std_errors[name])


def test_scan_sees_a_slope_change_that_leaves_level_and_spread_nearly_alone():
    rng = np.random.default_rng(0)
    x = rng.normal(size=900)
    y = np.where(np.arange(900) < 500, 1.0, 1.45) * x + rng.normal(size=900)
    config = {"model": {"kind": "regression"}, "covariates": ["x"], "train_size": 450}
    alarm = Monitor(config).extend(y, None, {"x": x})[0]
    assert (alarm.kind, alarm.direction) == ("dynamics", "up")
    assert alarm.change_interval[0] <= 500 <= alarm.change_interval[1]


@pytest.mark.parametrize(
    ("model", "value", "cause"),
    [
        ("binary", 2, "only 0 and 1"),
        ("acd", -0.5, "no negative"),
        ("arma", [1, 2], "takes single numbers"),
        ("mingarch", [1, 2.5], "whole numbers"),
        ("var", [0] * 13, "the most is 12"),
    ],
)
def test_values_that_a_model_cannot_take(model, value, cause):
    with pytest.raises(DataError, match=cause):
        Monitor({"model": {"kind": model}}).update(value)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"model": {"kind": "ingarch", "size": 3}}, "belongs to distribution"),
        ({"model": {"kind": "regression", "past_mean": [1]}}, "past_mean"),
        ({"model": {"kind": "regression", "intercept": False}}, "needs an intercept"),
        ({"model": {"kind": "galton_watson"}, "covariates": ["x"]}, "takes no covariates"),
    ],
)
def test_models_that_make_no_sense(config, cause):
    with pytest.raises(ConfigError, match=cause):
        Monitor(config)


def test_a_monitor_drops_past_means_that_slid_to_a_unit_root():
    noise = np.random.default_rng(0).normal(size=420)[120:]
    wandering = noise + np.cumsum(np.random.default_rng(1).normal(0, 0.06, 300))
    assert fit(noise, {"kind": "arma"}).params["mean_1"] > 0.99
    for values, kept in ((noise, False), (wandering, True)):
        config = {"model": {"kind": "arma"}, "train_size": 300, "vet_baseline": False}
        monitor = Monitor(config | {"threshold": 20})
        monitor.extend(values)
        assert ("mean_1" in monitor.status().baseline.params) == kept

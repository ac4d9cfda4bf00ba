"""INGARCH fits against a plain recursion, a general optimiser and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import ConfigError, DataError, fit
from shiftwatch.estimation.segment import fit_segment, fit_series
from shiftwatch.inputs.validation import read_batch
from shiftwatch.models.ingarch import Ingarch


def fit_counts(values, spec=None):
    spec = spec or Ingarch()
    return fit_series(spec, read_batch(values, None, None, spec, ()).series(), ())


def plain_means(values, params, presample):
    """The recursion as the docs state it. A missing value's mean stands in for it."""
    obs = {int(name[4:]): v for name, v in params.items() if name.startswith("obs_")}
    feedback = {int(name[5:]): v for name, v in params.items() if name.startswith("mean_")}
    first = (params["intercept"] + presample * sum(obs.values())) / (1 - sum(feedback.values()))
    filled, means = [], []
    for t, value in enumerate(values):
        mean = params["intercept"]
        mean += sum(c * (filled[t - lag] if t >= lag else presample) for lag, c in obs.items())
        mean += sum(c * (means[t - lag] if t >= lag else first) for lag, c in feedback.items())
        means.append(mean)
        filled.append(mean if np.isnan(value) else value)
    return np.array(means)


def plain_log_likelihood(values, params, presample, start=0):
    means = plain_means(values, params, presample)
    return np.nansum(stats.poisson.logpmf(values, means)[start:])


def best_by_slsqp(values, names, presample, start=0):
    def loss(theta):
        return -plain_log_likelihood(values, dict(zip(names, theta, strict=True)), presample, start)

    lags = len(names) - 1
    return -min(
        optimize.minimize(
            loss,
            [np.nanmean(values) * (1 - share), *[share / lags] * lags],
            method="SLSQP",
            bounds=[(1e-6, None), *[(0, 0.99)] * lags],
            constraints={"type": "ineq", "fun": lambda theta: 0.9999 - theta[1:].sum()},
            tol=1e-11,
        ).fun
        for share in (0.2, 0.8)
    )


@pytest.mark.parametrize("presample", ["mean", "zero"])
@pytest.mark.parametrize(
    ("scenario", "lags", "gaps"),
    [
        ("A", {}, False),
        ("B", {}, True),
        ("D", {}, False),
        ("B", {"past_obs": [1, 5], "past_mean": [2]}, True),
    ],
)
def test_the_fit_is_the_maximum_of_the_plain_likelihood(scenario, lags, gaps, presample):
    values = ingarch(1, 250, SCENARIOS[scenario][0])
    if gaps:
        values[[7, 30, 31, 32, 100]] = np.nan
    fitted = fit(values, {"kind": "ingarch", "presample": presample, **lags})
    before = np.nanmean(values) if presample == "mean" else 0.0
    assert fitted.log_likelihood == pytest.approx(
        plain_log_likelihood(values, fitted.params, before), abs=1e-8
    )
    assert fitted.log_likelihood >= best_by_slsqp(values, list(fitted.params), before) - 1e-6


def test_a_segment_is_fitted_given_the_whole_past():
    values = ingarch(2, 500, *SCENARIOS["B"], change=300)
    whole = fit_counts(values)
    params = fit_segment(whole.model, whole.sample, 300).params()
    best = best_by_slsqp(values, list(params), values.mean(), 300)
    assert plain_log_likelihood(values, params, values.mean(), 300) >= best - 1e-6


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_coefficients_and_sandwich_errors_match_a_robust_glm():
    values = ingarch(3, 600, (2.0, 0.0, 0.4), size=3)
    link = sm.families.links.Identity()
    glm = sm.GLM(values[1:], sm.add_constant(values[:-1]), sm.families.Poisson(link)).fit(tol=1e-13)
    scores = glm.model.exog * (values[1:] / glm.fittedvalues - 1)[:, None]
    bread = np.asarray(glm.cov_params())
    fitted = fit(values, {"kind": "ingarch", "past_mean": [], "presample": "drop"})
    assert list(fitted.params.values()) == pytest.approx(glm.params, rel=1e-6)
    assert list(fitted.std_errors.values()) == pytest.approx(
        np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rel=1e-5
    )
    assert fitted.log_likelihood == pytest.approx(glm.llf)
    assert fitted.size == 599


def test_campy_matches_r(reference_data):
    cases = np.loadtxt(reference_data / "campy.csv", delimiter=",", skiprows=1, usecols=1)
    fitted = fit(cases, {"kind": "ingarch", "past_mean": [], "presample": "drop"})
    assert fitted.params == pytest.approx({"intercept": 4.032216, "obs_1": 0.655583}, abs=1e-6)


def test_a_fit_on_the_boundary_leaves_the_past_mean_unidentified():
    fitted = fit([1, 6, 2, 7, 0, 5] * 20, {"kind": "ingarch"})
    assert fitted.params == pytest.approx({"intercept": 3.5, "obs_1": 0.0, "mean_1": 0.0})
    assert fitted.std_errors["mean_1"] is None
    assert fitted.std_errors["intercept"] > 0


def test_a_growing_series_stops_at_the_edge_of_stationarity():
    params = fit(np.round(1.05 ** np.arange(150)), {"kind": "ingarch", "presample": "zero"}).params
    assert params["obs_1"] + params["mean_1"] == pytest.approx(0.9999)


@pytest.mark.parametrize(("size", "expected"), [(None, 0.0), (3, 1 / 3)])
def test_overdispersion_is_estimated_and_simulated(size, expected):
    values = ingarch(4, 20_000, SCENARIOS["B"][0], size=size)
    fitted = fit_counts(values)
    assert fitted.estimate.noise[0, 0, 1] == pytest.approx(expected, abs=0.03)
    inputs, rng = fitted.sample.inputs, np.random.default_rng(0)
    paths = fitted.model.simulate(fitted.estimate, fitted.filtered, inputs, 30, rng).values[..., 0]
    for statistic in (np.mean, np.var):
        simulated = statistic(paths, axis=1)
        assert abs(statistic(values) - simulated.mean()) < 4 * simulated.std()


@pytest.mark.parametrize("rate", [0.1, 4.0, 59.0, 61.0, 5000.0])
def test_simulated_counts_are_poisson(rate):
    values = np.random.default_rng(0).poisson(rate, 200_000)
    fitted = fit_counts(values, Ingarch(past_obs=(), past_mean=()))
    inputs, rng = fitted.sample.inputs[:20_000], np.random.default_rng(1)
    draws = fitted.model.simulate(fitted.estimate, fitted.filtered, inputs, 1, rng).values.ravel()
    for cut in stats.poisson.ppf([0.02, 0.3, 0.7, 0.98], rate):
        share = stats.poisson.cdf(cut, rate)
        error = (share * (1 - share) / 20_000) ** 0.5
        assert np.mean(draws < cut + 0.5) == pytest.approx(share, abs=4.5 * error)


def test_bad_input_to_fit_names_the_cause():
    with pytest.raises(DataError, match="3 values, but this model needs at least 9"):
        fit([1, 2, 3], {"kind": "ingarch"})
    with pytest.raises(ConfigError, match="a lag is repeated"):
        fit([1] * 50, {"kind": "ingarch", "past_obs": [1, 1]})
    with pytest.raises(ConfigError, match="name of a parameter"):
        fit([1] * 50, {"kind": "ingarch"}, {"obs_1": [1] * 50})

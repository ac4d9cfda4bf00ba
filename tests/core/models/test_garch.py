"""GARCH against a plain recursion, finite differences, a published benchmark and arch."""

import numpy as np
import pytest
from scipy import stats

from shiftwatch import ConfigError, Monitor, fit
from shiftwatch.estimation.segment import fit_series
from shiftwatch.inputs.validation import read_batch
from shiftwatch.models.garch import Garch

GARCH = {"kind": "garch"}
CYCLE = {"model": GARCH, "train_size": 300, "horizon": 300}


def garch(shocks, omega=0.1, alpha=0.15, beta=0.75):
    """Each parameter is a number, or has a value for each step."""
    values, variance, error = [], 1.0, 1.0
    for shock, w, a, b in np.broadcast(shocks, omega, alpha, beta):
        variance = w + a * error**2 + b * variance
        error = shock * variance**0.5
        values.append(error)
    return np.array(values)


def normal(seed, size):
    return np.random.default_rng(seed).standard_normal(size)


def fitted(values, **fields):
    spec = Garch(**fields)
    return fit_series(spec, read_batch(values, None, None, spec, ()).series(), ())


def plain_variances(values, params, presample):
    """The recursion as the docs state it. A missing square's variance stands in for it."""
    alphas = {int(name[6:]): v for name, v in params.items() if name.startswith("alpha_")}
    betas = {int(name[5:]): v for name, v in params.items() if name.startswith("beta_")}
    square = first = np.nanmean((values - params["mu"]) ** 2)
    if presample == "zero":
        square, first = 0.0, params["omega"] / (1 - sum(betas.values()))
    squares, variances = [], []
    for t, value in enumerate(values):
        h = params["omega"]
        h += sum(c * (squares[t - lag] if t >= lag else square) for lag, c in alphas.items())
        h += sum(c * (variances[t - lag] if t >= lag else first) for lag, c in betas.items())
        variances.append(h)
        squares.append(h if np.isnan(value) else (value - params["mu"]) ** 2)
    return np.array(variances)


@pytest.mark.parametrize("presample", ["mean", "zero", "drop"])
@pytest.mark.parametrize(("alphas", "betas"), [([1], [1]), ([1, 3], [1, 2]), ([2], []), ([], [])])
def test_the_kernels_follow_the_formula_and_its_derivatives(presample, alphas, betas):
    values = 3.0 + 2.0 * garch(normal(1, 260))
    values[[5, 40, 41, 42, 200]] = np.nan
    seen = ~np.isnan(values)
    found = fitted(values, past_obs=alphas, past_mean=betas, presample=presample)
    model, sample = found.model, found.sample
    theta = model.starts(sample)[1:2] + 0.01
    offset, matrix = model.to_user_units()

    def plain(theta):
        params = dict(zip(model.names, offset + matrix @ theta, strict=True))
        variances = plain_variances(values, params, presample)
        losses = -stats.norm.logpdf(values, params["mu"], np.sqrt(variances))
        return np.array([variances / model.scale**2, losses - np.log(model.scale)])[:, seen]

    variances, losses = plain(theta[0])
    nudges = 1e-6 * np.eye(theta.shape[1])
    slopes = np.stack([plain(theta[0] + d) - plain(theta[0] - d) for d in nudges], -1) / 2e-6
    filtered = model.replay(found.estimate._replace(theta=theta), sample)
    np.testing.assert_allclose(filtered.variances[0, :, 0], variances, rtol=1e-11)
    np.testing.assert_allclose(filtered.scores[0], -slopes[1], atol=1e-6)
    for start, stop in [(0, 255), (30, 90), (235, 255)]:
        loss, score, information = model.evaluate(theta, sample, np.array([[0, start, stop]]))
        relative = (slopes[0] / variances[:, None])[start:stop]
        expected = relative.T @ relative / 2
        expected[0, 0] += (1 / variances[start:stop]).sum()
        assert loss[0] == pytest.approx(losses[start:stop].sum(), rel=1e-11)
        np.testing.assert_allclose(score[0], -slopes[1, start:stop].sum(axis=0), atol=1e-5)
        np.testing.assert_allclose(information[0], expected, rtol=1e-6, atol=1e-6)


def test_the_benchmark_of_fiorentini_calzolari_and_panattoni(reference_data):
    returns = np.loadtxt(reference_data / "dem2gbp.csv", delimiter=",", skiprows=1)[:, 1]
    found = fit(returns, GARCH)
    published = {"mu": -0.00619041, "omega": 0.0107613, "alpha_1": 0.153134, "beta_1": 0.805974}
    assert found.params == pytest.approx(published, rel=2e-5)
    assert found.log_likelihood == pytest.approx(-1106.608, abs=1e-3)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (2, 0)])
def test_the_fit_agrees_with_arch(p, q):
    from arch import arch_model

    values = 0.3 + garch(normal(2, 3000), beta=0.75 * q)
    ours = fit(values, GARCH | {"past_obs": [1, 2][:p], "past_mean": [1][:q]})
    theirs = arch_model(values, p=p, q=q).fit(disp="off", backcast=values.var(), tol=1e-12)
    np.testing.assert_allclose(list(ours.params.values()), theirs.params, atol=2e-4)
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=0.01)
    # arch's sandwich has the observed Hessian, and ours its expectation.
    np.testing.assert_allclose(list(ours.std_errors.values()), theirs.std_err, rtol=0.2)


def test_standard_errors_hold_under_heavy_tails():
    shocks = np.random.default_rng(3).standard_t(8, (60, 1500)) * np.sqrt(6 / 8)
    fits = [fit(garch(row), GARCH) for row in shocks]
    for name, truth in {"mu": 0.0, "omega": 0.1, "alpha_1": 0.15, "beta_1": 0.75}.items():
        errors = [(found.params[name] - truth) / found.std_errors[name] for found in fits]
        # The root mean square of 60 standard normals has a standard error of 0.09.
        assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.35


def test_a_simulated_path_gives_back_the_shocks_that_were_resampled():
    found = fitted(garch(normal(4, 300)), past_mean=[])
    model, rng = found.model, np.random.default_rng(0)
    errors = (found.filtered.residuals / np.sqrt(found.filtered.variances)).ravel()
    path = model.simulate(found.estimate, found.filtered, found.sample.inputs, 1, rng)
    again = model.replay(found.estimate, path)
    shocks = (again.residuals / np.sqrt(again.variances)).ravel()
    assert np.abs(shocks[:, None] - stats.zscore(errors)).min(axis=1).max() < 1e-10


@pytest.mark.parametrize(("size", "least", "most"), [(100, 0.2, 1.0), (3000, 0.0, 0.0)])
def test_the_bootstrap_allows_for_persistence_until_the_baseline_rules_it_out(size, least, most):
    found = fitted(garch(normal(9, size), 0.6, 0.2, 0.2))
    thetas = found.model._draw_parameters(
        found.estimate.theta, found.filtered, found.sample.inputs, 200, np.random.default_rng(0)
    )
    assert least <= np.mean((thetas != found.estimate.theta).any(axis=1)) <= most


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0.0), (1e9, 0.0), (1.0, 1e9)])
def test_the_unit_does_not_matter(factor, shift):
    values = garch(normal(5, 500)) * np.repeat([1, 5], [400, 100])
    plain, moved = Monitor(CYCLE), Monitor(CYCLE)
    first, second = plain.extend(values)[0], moved.extend(shift + factor * values)[0]
    assert (first.index, first.change_index) == (second.index, second.change_index)
    assert second.threshold == pytest.approx(first.threshold, rel=1e-3)
    mu, omega, alpha, beta = second.before.params.values()
    back = [(mu - shift) / factor, omega / factor**2, alpha, beta]
    np.testing.assert_allclose(back, list(first.before.params.values()), atol=1e-4)


@pytest.mark.parametrize("level", [0.0, 7.5])
def test_a_flat_baseline_is_quiet_until_it_moves(level):
    monitor = Monitor(CYCLE | {"train_size": 50})
    assert monitor.extend([level] * 100) == []
    assert np.isfinite(list(monitor.status().baseline.params.values())).all()
    assert monitor.extend(level + normal(6, 30))[0].change_index == 100


def test_an_explosive_series_gets_a_positive_and_stationary_fit():
    params = fit(normal(7, 300) * 1.03 ** np.arange(300), GARCH).params
    assert params["omega"] > 0
    assert min(params["alpha_1"], params["beta_1"]) >= 0
    assert params["alpha_1"] + params["beta_1"] < 1


def test_batching_gaps_and_snapshots_change_nothing():
    values = garch(normal(8, 420)) * np.repeat([1, 8], [370, 50])
    values = [None if t in (20, 310, 311, 350) else value for t, value in enumerate(values)]
    whole, single = Monitor(CYCLE), Monitor(CYCLE)
    steps = single.trace(values[:290])
    for value in values[290:]:
        steps.append(single.update(value))
        single = Monitor.from_bytes(single.to_bytes())
    assert steps == whole.trace(values)
    assert any(step.alarm for step in steps)


def test_doubled_volatility_is_found():
    config, found = CYCLE | {"after_alarm": "stop", "after_horizon": "stop"}, 0
    for seed in range(12):
        values = garch(normal(100 + seed, 600), 0.3, 0.2, 0.5) * np.repeat([1, 2], [350, 250])
        found += any(alarm.index >= 350 for alarm in Monitor(config).extend(values))
    assert found >= 9


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(ConfigError, match="past_mean cannot be estimated"):
        Monitor({"model": GARCH | {"past_obs": []}})
    with pytest.raises(ConfigError, match="takes no covariates"):
        Monitor({"model": GARCH, "covariates": ["rate"]})

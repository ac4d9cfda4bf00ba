"""What a refit saves by cached thresholds, skipped searches and a shorter recursion."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from shiftwatch.base.series import Series
from shiftwatch.calibration.bootstrap import simulate_maxima
from shiftwatch.calibration.threshold_cache import recall
from shiftwatch.config import parse_model
from shiftwatch.detectors.base import Reference
from shiftwatch.detectors.scan import Scan
from shiftwatch.estimation.segment import fit_series, from_user_units
from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Estimate
from shiftwatch.monitoring import baseline, threshold

SILENT = {"threshold": 1e9}


def fitted(values, kind="ingarch", positions=None, **fields):
    positions = np.arange(len(values)) if positions is None else positions
    series = Series(1.0 * values[:, None], 1.0 * positions[:, None], positions, positions)
    return fit_series(parse_model({"kind": kind} | fields), series, ())


def counts(seed, size=2000, mean=5):
    return np.random.default_rng(seed).poisson(mean, size)


def spy(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or real(*a, **k))
    return calls


def is_served(known, other, span=1000, alpha=0.05):
    cache = recall((), known, 1000, 0.05, lambda: 17.0)
    return recall(cache, other, span, alpha, lambda: 99.0)[0].threshold == 17.0


def test_a_threshold_serves_samples_of_one_stream_even_along_a_ridge():
    fits = [fitted(counts(seed)) for seed in range(20)]
    assert np.ptp([fit.params()["mean_1"] for fit in fits]) > 0.8
    assert sum(is_served(fits[0], fit) for fit in fits) >= 19


def test_a_threshold_serves_no_other_stream_or_cycle():
    rng, known = np.random.default_rng(0), fitted(counts(0))
    assert not is_served(known, fitted(counts(1, mean=6)))
    assert not is_served(known, fitted(rng.negative_binomial(10, 10 / 15, 2000)))
    assert not is_served(known, fitted(ingarch(0, 2000, (3.5, 0, 0.3))))
    assert not is_served(known, fitted(counts(1), "arma"))
    assert not is_served(known, fitted(counts(1, 1000)))
    assert not is_served(known, known, span=2000)
    assert not is_served(known, known, alpha=0.01)
    light, heavy = rng.normal(size=2000), rng.laplace(size=2000) / 2**0.5
    assert not is_served(fitted(light, "regression"), fitted(heavy, "regression"))


def test_a_threshold_that_serves_long_is_the_average_of_ever_rarer_simulations():
    fit, cache, draws, history = fitted(counts(0, 300)), (), iter([12.0, 18.0, 21.0]), []
    for _ in range(96):
        cache = recall(cache, fit, 1000, 0.05, lambda: next(draws))
        history.append(cache[0].threshold)
    assert history == [12.0] * 16 + [15.0] * 32 + [17.0] * 48


def test_the_threshold_cache_is_bounded_and_forgets_what_was_used_longest_ago():
    fit, cache = fitted(counts(0, 300)), ()
    for power in [*range(12), 0, 12]:
        cache = recall(cache, fit, 2**power, 0.05, lambda: 1.0)
    assert [known.span for known in cache] == [4096, 1, *(2**p for p in range(11, 1, -1))]


def test_a_long_stream_simulates_and_searches_rarely_however_it_is_batched_or_saved(monkeypatch):
    values, whole, pieces = counts(1, 25_000), Monitor(), Monitor()
    for part in np.array_split(values, 7):
        pieces.extend(part)
        pieces = Monitor.from_bytes(pieces.to_bytes())
    simulations = spy(monkeypatch, threshold, "bootstrap_threshold")
    searches = spy(monkeypatch, baseline, "learn_season")
    alarms = whole.extend(values)
    assert whole.to_bytes() == pieces.to_bytes()
    assert 2 <= len(simulations) <= 5 + 5 * len(alarms)
    assert 7 <= len(searches) <= 9 + 5 * len(alarms)


def model_after(values):
    monitor = Monitor(SILENT)
    monitor.extend(values)
    return monitor.status().baseline.model


@pytest.mark.parametrize(
    ("period", "amplitude", "within"), [(168, 0.6, 3300), (2016, 0.4, 11_300)], ids=str
)
def test_a_season_that_begins_late_is_found(period, amplitude, within):
    steps = np.arange(6000 + within)
    wave = amplitude * np.sin(2 * np.pi * steps / period) * (steps >= 6000)
    assert "a season of" in model_after(np.random.default_rng(0).normal(size=len(steps)) + wave)


def test_a_kept_model_gives_way_to_a_new_lag_or_to_other_values():
    noise = np.random.default_rng(0).normal(size=9000)
    for step in range(6000, len(noise)):
        noise[step] += 0.4 * noise[step - 3]
    assert "lags 1, 2, 3" in model_after(noise)
    assert "real values" in model_after(np.append(counts(0, 6000), counts(1, 1500) - 0.5))


def test_watches_that_share_a_baseline_have_the_law_of_those_that_do_not():
    fit = fitted(ingarch(0, 1000, SCENARIOS["B"][0]))
    reference = Reference(fit.model, fit.estimate, fit.sample, fit.filtered)
    alone, shared = (
        simulate_maxima(reference, Scan(), 100, 100, 600, np.random.default_rng(watches), watches)
        for watches in (1, 5)
    )
    assert len(shared) == 600
    assert stats.ks_2samp(alone, shared).pvalue > 0.001


@pytest.mark.parametrize("kind", ["ingarch", "arma", "acd"])
@pytest.mark.parametrize("past_mean", [[], [1]])
def test_the_first_order_route_agrees_with_the_general_recursion(kind, past_mean):
    """A lag of 2 with a coefficient of 0 takes the same model along the general route."""
    values = ingarch(0, 300, SCENARIOS["B"][0]) + 1
    positions = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 2, 5], 300))
    short, general = (
        fitted(values, kind, positions, past_obs=lags, past_mean=past_mean)
        for lags in ([1], [1, 2])
    )
    params = dict.fromkeys(general.model.names, 0.0) | short.params()
    theta, own = from_user_units(general.model, params), np.delete(np.arange(len(params)), 2)
    rows = general.model.replay(Estimate(theta, short.estimate.noise), general.sample).rows
    assert short.filtered.rows == pytest.approx(np.delete(rows, 5, axis=2), rel=1e-8, abs=1e-9)
    segment = np.array([[0, 40, 250]])
    ours = short.model.evaluate(short.estimate.theta, short.sample, segment)
    loss, score, information = general.model.evaluate(theta, general.sample, segment)
    assert ours.loss == pytest.approx(loss)
    assert ours.score == pytest.approx(score[:, own], abs=1e-7)
    assert ours.information[0] == pytest.approx(information[0][np.ix_(own, own)])


def test_counts_drawn_side_by_side_are_poisson_quantiles():
    rng = np.random.default_rng(0)
    probabilities, rates = rng.random(2000), np.exp(rng.uniform(-6, 7, 2000))
    expected, drawn = stats.poisson.ppf(probabilities, rates), np.empty(2000)
    mean_kernels._poisson_quantiles(probabilities, rates, drawn, np.empty(2000))
    assert (drawn == expected)[rates < 60].all()
    assert np.abs(drawn - expected).max() <= 1

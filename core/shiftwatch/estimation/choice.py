"""Chooses and fits the model that a monitor will forecast with."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.estimation.regressors import MOST_HARMONICS, TimeRegressors
from shiftwatch.estimation.segment import SegmentFit, fit_series
from shiftwatch.models.acd import Acd
from shiftwatch.models.auto import Auto
from shiftwatch.models.base import PAST_MEAN_NAME, ModelSpec
from shiftwatch.models.binary import Binary
from shiftwatch.models.garch import Garch
from shiftwatch.models.gaussian import Arma, Regression, Var
from shiftwatch.models.ingarch import Ingarch
from shiftwatch.models.mingarch import Mingarch
from shiftwatch.seasonality.harmonics import fast_length, periodogram

_LONG_MEMORY, _NEAR_UNIT_ROOT = 0.9, 0.97
_LARGEST_COUNT = 50.0  # with a larger mean, resampled residuals describe counts better than any law
_ROOMY = 60  # observations that it takes to fit past means
# Likelihood ratios that a richer model must reach.
_ANOTHER_LAG = 8.0
_PAST_MEANS = 14.0  # cancelling roots on white noise all but never reach this
_CLUSTERING = 6.0  # low, since missing it costs false alarms, and assuming it costs little
_HINT = 0.01  # a p-value that is worth a search
_SPARSEST = 8  # steps for each row, past which a periodogram is no longer cheap
NEW_TREND, KEPT_TREND = 20.0, 4.0  # the first is high because a random walk can look like a trend


class Hints(NamedTuple):
    """What a monitor knows beyond the baseline at hand."""

    periods: tuple[float, ...] = ()
    """Seasons for which a named model gets terms."""
    trend: float = NEW_TREND
    """The likelihood ratio from which `auto` takes a trend."""
    clustering: bool = False
    """Whether earlier data showed volatility clustering, which a short baseline would hide."""
    kept: ModelSpec | None = None
    """The last baseline's model. While it suits the values, `auto` takes it without a search."""
    params: dict[str, float] | None = None
    """Those of `kept`, from which its new fit starts."""


class Choice(NamedTuple):
    """A fit, and the regressors that were added to the series for it."""

    fitted: SegmentFit
    regressors: TimeRegressors


def fit_baseline(
    spec: ModelSpec, series: Series, covariates: tuple[str, ...], hints: Hints
) -> Choice:
    """Fit a named model, or choose one for `auto`."""
    if isinstance(spec, Auto):
        return _choose(series, covariates, hints)
    choice = _fit(spec, series, covariates, TimeRegressors.seasonal(hints.periods, 1))
    for harmonics in range(2, MOST_HARMONICS + 1):
        regressors = TimeRegressors.seasonal(hints.periods, harmonics)
        size = len(covariates) + len(regressors.names)
        if regressors == choice.regressors or 2 * spec.shortest(series.dimension, size) > len(
            series
        ):
            break
        richer = _fit(spec, series, covariates, regressors)
        added = len(richer.fitted.model.names) - len(choice.fitted.model.names)
        choice = richer if _evidence(choice.fitted, richer.fitted) > 3.0 * added else choice
    if isinstance(spec, Arma) and _feedback(choice.fitted) >= _LONG_MEMORY:
        # Where past means do not matter, least squares tends to slide to the moving average's unit
        # root. Forecasts then add up their errors for ever, and no simulation of that fit shows it.
        plain = _fit(
            spec.model_copy(update={"past_mean": ()}), series, covariates, choice.regressors
        )
        return choice if _evidence(plain.fitted, choice.fitted) > _PAST_MEANS else plain
    return choice


def leftover_dependence(fitted: SegmentFit) -> bool:
    """Whether Ljung and Box's test finds, beyond doubt, that the residuals are autocorrelated."""
    return any(_portmanteau(errors, 20) < 1e-5 for errors in _clipped_errors(fitted))


def may_lack_something(fitted: SegmentFit) -> bool:
    """Whether the residuals hint at a season, a lag or clustering, so that a search is worth it."""
    ticks = fitted.sample.inputs[fitted.start :, 0]
    span = ticks[-1] - ticks[0] + 1.0
    if span > _SPARSEST * len(ticks):
        return True
    could_cluster = isinstance(fitted.model.spec, Regression | Arma)
    for errors in _clipped_errors(fitted):
        power = periodogram(ticks, errors - errors.mean(), fast_length(2.0 * span))
        # Under white noise each of the ordinates is exponential.
        peak = power.max() > errors.var() * math.log(span / _HINT) + 1e-9
        if peak or _portmanteau(errors, 5) < _HINT:
            return True
        if could_cluster and _portmanteau(np.abs(errors), 10) < _HINT:
            return True
    return False


def _clipped_errors(fitted: SegmentFit) -> Floats:
    """Standardised residuals [equations, steps]."""
    errors = fitted.filtered.residuals[0] / np.sqrt(fitted.filtered.variances[0])
    return np.ascontiguousarray(np.clip(errors, -4.0, 4.0).T)


def _fit(
    spec: ModelSpec,
    series: Series,
    covariates: tuple[str, ...],
    regressors: TimeRegressors | None = None,
    near: dict[str, float] | None = None,
) -> Choice:
    regressors = regressors or TimeRegressors()
    return Choice(
        fit_series(spec, regressors.extend(series), covariates + regressors.names, near), regressors
    )


def _feedback(fitted: SegmentFit) -> float:
    return sum(value for name, value in fitted.params().items() if PAST_MEAN_NAME.fullmatch(name))


def _evidence(plain: SegmentFit, rich: SegmentFit) -> float:
    """Twice the gain in quasi-log-likelihood on the rows that both fits have, at the dispersion."""
    start, stop = max(plain.start, rich.start), len(rich.sample.inputs)
    segment = np.array([[0, start, stop]])
    before, after = (
        float(fit.model.evaluate(fit.estimate.theta, fit.sample, segment).loss[0])
        for fit in (plain, rich)
    )
    if rich.model.spec.support == "real":
        count = (stop - start) * rich.model.width
        # The floor keeps rounding error from deciding between two perfect fits.
        return count * math.log((before + 1e-12 * count) / (after + 1e-12 * count))
    scores = rich.filtered.scores[0]
    dispersion = float((scores[:, 0] ** 2).sum()) / max(float(rich.information[0, 0]), 1e-300)
    return 2.0 * (before - after) / max(dispersion, 1e-6)


def _portmanteau(column: Floats, lags: int) -> float:
    centred, size = column - column.mean(), len(column)
    total, lags = float(centred @ centred), min(lags, size // 4)
    if total < 1e-9 * size or not lags:
        return 1.0
    products = np.correlate(np.append(centred[1:], np.zeros(lags)), centred, "valid")
    squares = (products / total) ** 2 / (size - np.arange(1, lags + 1))
    return float(special.chdtrc(lags, size * (size + 2) * squares.sum()))


def _choose(series: Series, covariates: tuple[str, ...], hints: Hints) -> Choice:
    """Lag 1 is always in: a weak dependence left out costs far more than a needless term."""
    linear = (Var if series.dimension > 1 else Regression)(past_obs=(1,), presample="drop")
    spare = len(series) >= 2 * linear.shortest(series.dimension, len(covariates) + 3)
    choice = None
    if spare and math.isfinite(hints.trend):
        flat = _fit(linear, series, covariates)
        sloped = _fit(linear, series, covariates, TimeRegressors(trend=True))
        choice = sloped if _evidence(flat.fitted, sloped.fitted) >= hints.trend else flat
    has_regressors = bool(covariates or (choice and choice.regressors.trend))
    if not has_regressors and (non_negative := _for_non_negative(series, hints)):
        return non_negative
    if not choice and (kept := _refit_kept(series, covariates, hints)):
        return kept
    choice = choice or _fit(linear, series, covariates)
    if series.dimension > 1 or not spare:
        return choice
    choice = _with_longer_memory(series, covariates, choice)
    return choice if has_regressors else _for_returns(series, choice, hints.clustering)


def _for_non_negative(series: Series, hints: Hints) -> Choice | None:
    """A model of counts or of durations, if the values are either."""
    values = series.values
    if values.min() < 0.0:
        return None
    if (values == np.rint(values)).all() and values.mean(axis=0).max() <= _LARGEST_COUNT:
        spec = _for_counts(values)
        return _fit(spec, series, (), near=hints.params if spec == hints.kept else None)
    return _for_positive(series) if series.dimension == 1 and _is_skewed(values[:, 0]) else None


def _refit_kept(series: Series, covariates: tuple[str, ...], hints: Hints) -> Choice | None:
    """The last baseline's model of real values, if there was one and it still serves."""
    if not (hints.kept and hints.kept.support == "real"):
        return None
    # A GARCH spec that was fitted holds its baseline's standard deviation.
    spec = Garch(presample="drop") if isinstance(hints.kept, Garch) else hints.kept
    kept = _fit(spec, series, covariates, near=hints.params)
    return None if _is_on_ridge(kept) else kept


def _with_longer_memory(series: Series, covariates: tuple[str, ...], first: Choice) -> Choice:
    """The fit with one lag, or the candidate that most exceeds the evidence asked of it."""
    candidates: list[tuple[ModelSpec, float]] = [
        (Regression(past_obs=(1, 2), presample="drop"), _ANOTHER_LAG),
        (Regression(past_obs=(1, 2, 3), presample="drop"), 2.0 * _ANOTHER_LAG),
    ]
    if len(series) >= _ROOMY and not first.regressors.trend:
        candidates.append((Arma(), _PAST_MEANS))
    best, lead = first, 0.0
    for spec, needed in candidates:
        candidate = _fit(spec, series, covariates, first.regressors)
        if _is_on_ridge(candidate):
            continue
        if (margin := _evidence(first.fitted, candidate.fitted) - needed) > lead:
            best, lead = candidate, margin
    return best


def _is_on_ridge(choice: Choice) -> bool:
    """Only a wandering level is worth an ARMA's past means; its other fits calibrate badly."""
    fitted = choice.fitted
    return isinstance(fitted.model.spec, Arma) and not (
        fitted.params()["obs_1"] > 0.0 and 0.0 < _feedback(fitted) < _NEAR_UNIT_ROOT
    )


def _for_counts(values: Floats) -> ModelSpec:
    if values.shape[1] > 1:
        return Mingarch()
    # Zeros and ones are rare counts, unless counts with that mean would have shown a 2 by now.
    if values.max() == 1.0 and values.min() == 0.0 and len(values) * values.mean() ** 2 > 12.0:
        return Binary()
    return Ingarch(past_mean=(1,) if len(values) >= _ROOMY else ())


def _is_skewed(values: Floats) -> bool:
    """Like durations: bunched near 0, with a long right tail."""
    relative = values / max(float(values.mean()), 1e-300) - 1.0
    spread = float(relative.std())
    return (
        spread > 0.5
        and float(np.mean(values > 0.0)) > 0.9
        and float(np.mean(relative**3)) > spread**3
    )


def _for_positive(series: Series) -> Choice:
    plain = _fit(Acd(past_mean=()), series, ())
    if len(series) < _ROOMY:
        return plain
    rich = _fit(Acd(), series, ())
    return rich if _evidence(plain.fitted, rich.fitted) > _CLUSTERING else plain


def _for_returns(series: Series, linear: Choice, known: bool) -> Choice:
    """GARCH has a constant mean, so it must beat the linear model, not only white noise."""
    errors = linear.fitted.filtered.residuals[0, :, 0]
    explained = 1.0 - errors.var() / max(float(linear.fitted.sample.values.var()), 1e-300)
    # On ranks, so that one burst of large values does not pass for clustering.
    ranks = np.argsort(np.argsort(np.round(np.abs(errors), 5), kind="stable")).astype(np.float64)
    if explained > 0.3 or (not known and _portmanteau(ranks, 10) > 0.3):
        return linear
    garch = _fit(Garch(presample="drop"), series, ())
    start = max(garch.fitted.start, linear.fitted.start)
    candidate, plain = (
        fit.model.log_likelihood(fit.sample.cut(start), fit.filtered.cut(start - fit.start))
        for fit in (garch.fitted, linear.fitted)
    )
    return garch if 2.0 * (candidate - plain) > (-_CLUSTERING if known else _CLUSTERING) else linear

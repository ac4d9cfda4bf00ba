"""Fits the model that a monitor will forecast with."""

import math

from shiftwatch.estimation.segment import SegmentFit, fit_series
from shiftwatch.models.base import ModelSpec
from shiftwatch.models.gaussian import Arma
from shiftwatch.series import Series

_LONG_MEMORY = 0.9
_CLEAR_EVIDENCE = (
    14.0  # a likelihood ratio that cancelling roots on white noise all but never reach
)


def fit_baseline(spec: ModelSpec, series: Series, covariates: tuple[str, ...]) -> SegmentFit:
    """As `fit_series`, but an ARMA model loses past means that are an artefact.

    Where they do not matter, least squares tends to slide to the moving average's unit root. The
    forecasts then add up their errors for ever, and no simulation from that fit shows it.
    """
    fitted = fit_series(spec, series, covariates)
    if not isinstance(spec, Arma):
        return fitted
    params = fitted.params()
    if sum(params[f"mean_{lag}"] for lag in spec.past_mean) < _LONG_MEMORY:
        return fitted
    plain = fit_series(spec.model_copy(update={"past_mean": ()}), series, covariates)
    evidence = len(series) * math.log(max(plain.loss, 1e-300) / max(fitted.loss, 1e-300))
    return fitted if evidence > _CLEAR_EVIDENCE else plain

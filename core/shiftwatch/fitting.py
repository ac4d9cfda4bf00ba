"""`fit`: a model's estimates on one series."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from shiftwatch.config import parse_covariate_names, parse_model
from shiftwatch.errors import DataError
from shiftwatch.estimation.choice import Hints, fit_baseline
from shiftwatch.estimation.segment import fit_series
from shiftwatch.events import Report
from shiftwatch.inputs.validation import column_names, read_batch
from shiftwatch.models import cost
from shiftwatch.models.auto import Auto
from shiftwatch.models.base import ModelSpec


class Fit(Report):
    """A model fitted on a series."""

    model: str = Field(description="The model, in plain words.")
    params: dict[str, float]
    std_errors: dict[str, float | None] = Field(
        description="Sandwich standard errors; None for a parameter that the data do not identify."
    )
    log_likelihood: float = Field(description="The quasi-log-likelihood, constants included.")
    noise: dict[str, float] = Field(description="Estimates of the scatter around the mean.")
    size: int = Field(description="How many observations the estimates rest on.")


def fit(
    values: Any, model: ModelSpec | Mapping[str, Any] | None = None, covariates: Any = None
) -> Fit:
    """Fit a model by quasi-likelihood. `covariates` maps each name to a column.

    >>> fit([2, 4, 3, 5, 1, 3], {"kind": "ingarch", "past_obs": [], "past_mean": []}).params
    {'intercept': 3.0}
    """
    spec = parse_model(model)
    names = parse_covariate_names(column_names(covariates))
    spec.check_covariates(names)
    series = read_batch(values, None, covariates, spec, names).series()
    shortest = spec.shortest(series.dimension, len(names))
    if len(series) < shortest:
        raise DataError(
            f"the series has {len(series)} values, but this model needs at least {shortest}"
        )
    shape = spec.shape(series.dimension, len(names))
    if excess := cost.excess(shape, len(series), cost.fit_cost(shape, len(series))):
        raise DataError(f"{excess} for one fit; use fewer values, or {cost.SMALLER_MODEL}")
    if isinstance(spec, Auto):
        fitted = fit_baseline(spec, series, names, Hints()).fitted
    else:
        fitted = fit_series(spec, series, names)
    return Fit(
        model=fitted.model.spec.describe(),
        params=fitted.params(),
        std_errors=fitted.std_errors(),
        log_likelihood=fitted.model.log_likelihood(
            fitted.sample.cut(fitted.start), fitted.filtered
        ),
        noise=fitted.model.noise_params(fitted.estimate, fitted.filtered),
        size=len(series) - fitted.start,
    )

"""Chooses a named model for a series, when a test or covariates are given without one."""

import numpy as np

from shiftwatch.models.base import ModelSpec
from shiftwatch.models.gaussian import Regression, Var
from shiftwatch.models.ingarch import Ingarch
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.series import Series

_FEWEST_FOR_A_LAG = 30


def choose_named_model(series: Series, test: ChangeTest) -> ModelSpec:
    """The plainest model with one lag that suits the values, and the weights if they are named."""
    lags = (1,) if len(series) >= _FEWEST_FOR_A_LAG * series.dimension else ()
    if series.dimension > 1:
        return Var(past_obs=lags)
    values = series.values
    counts = np.all((values >= 0.0) & (values <= 2.0**53) & (values == np.floor(values)))
    # The identity link cannot give a covariate a negative effect.
    if counts and series.inputs.shape[1] == 1:
        return Ingarch(past_obs=lags, past_mean=())
    return Regression(past_obs=lags)

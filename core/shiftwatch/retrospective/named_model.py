"""Chooses a named model for a series, when a test or covariates are given without one."""

import numpy as np

from shiftwatch.base.series import Series
from shiftwatch.models.acd import Acd
from shiftwatch.models.base import ModelSpec
from shiftwatch.models.gaussian import Regression, Var
from shiftwatch.models.ingarch import Ingarch
from shiftwatch.retrospective.base import ChangeTest

_FEWEST_FOR_A_LAG, _FEWEST_FOR_FEEDBACK = 30, 200
_WEIGHTS_OF_THE_MEAN = ("mean", "mean_1_5", "mean_squared")


def choose_named_model(series: Series, test: ChangeTest) -> ModelSpec:
    """A plain model that suits the values and the test, with the lags that the length allows."""
    lags = (1,) if len(series) >= _FEWEST_FOR_A_LAG * series.dimension else ()
    if series.dimension > 1:
        return Var(past_obs=lags)
    values = series.values
    # A mean that must stay positive cannot give a covariate a negative effect.
    if values.min(initial=0.0) >= 0.0 and series.inputs.shape[1] == 1:
        feedback = (1,) if len(series) >= _FEWEST_FOR_FEEDBACK and test.kind != "wald" else ()
        if np.all((values <= 2.0**53) & (values == np.floor(values))):
            return Ingarch(past_obs=lags, past_mean=feedback)
        if test.weights in _WEIGHTS_OF_THE_MEAN:
            return Acd(past_obs=lags, past_mean=feedback)
    return Regression(past_obs=lags)

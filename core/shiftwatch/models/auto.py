"""The default: a model that `estimation.choice` picks from the baseline."""

from typing import ClassVar, Literal

from shiftwatch.models.base import Frame, Model, ModelSpec, Shape
from shiftwatch.models.gaussian import Var


class Auto(ModelSpec):
    """Chooses from the baseline: the kind of values, lags, volatility, a trend and seasons.

    It takes any finite numbers, whatever it has chosen so far.
    """

    kind: Literal["auto"] = "auto"
    multivariate: ClassVar[bool] = True

    def build(self, frame: Frame) -> Model:
        return Var().build(frame)

    def describe(self) -> str:
        return "a model chosen from the baseline"

    def shape(self, dimension: int, covariates: int) -> Shape:
        """The costliest of its candidates, with a trend."""
        if dimension == 1:
            return Shape(1, 5 + covariates, past_means=1, trials=2)
        return Shape(dimension, 2 + dimension + covariates, linear=covariates > 0, trials=2)

    def shortest(self, dimension: int, covariates: int) -> int:
        return Var().shortest(dimension, covariates)

"""The default: a model chosen from the baseline."""

from typing import ClassVar, Literal

from shiftwatch.models.base import Frame, Model, ModelSpec, Support, Trial
from shiftwatch.models.ingarch import Ingarch
from shiftwatch.series import Series


class Auto(ModelSpec):
    """Counts that depend on the last value and the last mean."""

    kind: Literal["auto"] = "auto"
    support: ClassVar[Support] = "count"

    def settle(self, series: Series, trial: Trial) -> ModelSpec:
        return Ingarch()

    def build(self, frame: Frame) -> Model:
        return Ingarch().build(frame)

    def describe(self) -> str:
        return "a model chosen from the baseline"

    def shortest(self, dimension: int, covariates: int) -> int:
        return Ingarch().shortest(dimension, covariates)

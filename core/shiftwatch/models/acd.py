"""ACD: non-negative values whose spread is proportional to their mean."""

from typing import ClassVar, Literal

from pydantic import Field

from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, Model, Support
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec, Lags


class Acd(LaggedSpec):
    """y_t = mean_t * error_t, with INGARCH's linear mean and the exponential quasi-likelihood.

    Engle & Russell (1998). It suits durations, latencies and squared returns.
    """

    kind: Literal["acd"] = "acd"
    past_mean: Lags = Field(default=(1,), description="Lags of the conditional mean.")
    support: ClassVar[Support] = "positive"

    def build(self, frame: Frame) -> Model:
        law = Law(mean_kernels.IDENTITY, mean_kernels.GAMMA)
        return RecursiveModel(self, frame, self.terms(frame), law)

    def describe(self) -> str:
        return f"non-negative values {self.describe_lags()} (ACD)"

"""INGARCH: counts whose mean is linear in past counts and past means."""

from typing import ClassVar, Literal

from pydantic import Field

from shiftwatch.models import recursion
from shiftwatch.models.base import Frame, Model, Support
from shiftwatch.models.recursive import LaggedSpec, Lags, Law, RecursiveModel


class Ingarch(LaggedSpec):
    """mean_t = intercept + sum obs_i * y_(t-i) + sum mean_j * mean_(t-j).

    Ferland, Latour & Oraichi (2006). The Poisson quasi-likelihood is consistent whatever the
    counts' distribution, so overdispersion is estimated afterwards, from the residuals.
    """

    kind: Literal["ingarch"] = "ingarch"
    past_mean: Lags = Field(default=(1,), description="Lags of the conditional mean.")
    support: ClassVar[Support] = "count"

    def build(self, frame: Frame) -> Model:
        law = Law(recursion.IDENTITY, recursion.POISSON)
        return RecursiveModel(self, frame, self.terms(frame), law)

    def describe(self) -> str:
        return f"counts {self.describe_lags()} (INGARCH)"

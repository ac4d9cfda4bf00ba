"""Vectors of counts, each of whose means is linear in the past of all."""

from typing import ClassVar, Literal

from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, Model, Support
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec


class Mingarch(LaggedSpec):
    """mean_t = intercept + sum obs_i @ y_(t-i) + sum mean_j * mean_(t-j) + covariates.

    Diop & Kengne (2021), section 4. The Poisson quasi-likelihood treats the components as
    independent, and the sandwich covariance allows for their being otherwise. A past mean acts
    only on its own component.
    """

    kind: Literal["mingarch"] = "mingarch"
    support: ClassVar[Support] = "count"
    multivariate: ClassVar[bool] = True

    def build(self, frame: Frame) -> Model:
        law = Law(mean_kernels.IDENTITY, mean_kernels.POISSON)
        return RecursiveModel(self, frame, self.terms(frame), law)

    def describe(self) -> str:
        return f"vectors of counts {self.describe_lags()} (multivariate INGARCH)"

"""INGARCH: counts whose mean, or its logarithm, is linear in past counts and past means."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from shiftwatch.base.series import Series
from shiftwatch.base.specs import NUMERIC
from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, Model, ModelSpec, Support, Trial
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec, Lags

_SMALLEST_SIZE, _LARGEST_SIZE = 1e-6, 1e6


class Ingarch(LaggedSpec):
    """mean_t = intercept + sum obs_i * y_(t-i) + sum mean_j * mean_(t-j) + covariates.

    Ferland, Latour & Oraichi (2006). With the log link (Fokianos & Tjostheim 2011), log(mean)
    takes the place of the mean and log(1 + y) that of y. Either quasi-likelihood is consistent
    whatever the counts' distribution, so overdispersion is estimated afterwards.
    """

    kind: Literal["ingarch"] = "ingarch"
    past_mean: Lags = Field(default=(1,), description="Lags of the conditional mean.")
    link: Literal["identity", "log"] = Field(
        default="identity", description="`log` allows negative effects."
    )
    distribution: Literal["poisson", "negative_binomial"] = Field(
        default="poisson", description="The quasi-likelihood."
    )
    size: Annotated[float, Field(ge=_SMALLEST_SIZE, le=_LARGEST_SIZE), NUMERIC] | None = Field(
        default=None, description="Of the negative binomial; null estimates it."
    )
    support: ClassVar[Support] = "count"

    @model_validator(mode="after")
    def _size_has_a_use(self) -> Self:
        if self.size is not None and self.distribution == "poisson":
            raise ValueError("size belongs to distribution 'negative_binomial'")
        return self

    def settle(self, series: Series, trial: Trial) -> ModelSpec:
        """The two-stage estimator of Aknouche, Bendjeddou & Touche: the size from a Poisson fit."""
        if self.distribution == "poisson" or self.size is not None:
            return self
        _, estimate = trial(self.model_copy(update={"distribution": "poisson"}))
        size = 1.0 / max(float(estimate.noise[0, 0, 1]), 1.0 / _LARGEST_SIZE)
        return self.model_copy(update={"size": max(size, _SMALLEST_SIZE)})

    def build(self, frame: Frame) -> Model:
        family = mean_kernels.NEGATIVE_BINOMIAL if self.size else mean_kernels.POISSON
        if self.link == "log":
            link, terms = mean_kernels.LOG, self.terms(frame, mean_kernels.PAST_LOG_OBS)
        else:
            link, terms = mean_kernels.IDENTITY, self.terms(frame)
        return RecursiveModel(self, frame, terms, Law(link, family, self.size or 0.0))

    def describe(self) -> str:
        name = "log-linear INGARCH" if self.link == "log" else "INGARCH"
        size = f", negative binomial of size {self.size:.3g}" if self.size else ""
        return f"counts {self.describe_lags()} ({name}{size})"

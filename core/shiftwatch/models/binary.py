"""Zeros and ones whose probability depends on the past."""

from typing import ClassVar, Literal

from pydantic import Field

from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, Model, Support
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec


class Binary(LaggedSpec):
    """link(p_t) = intercept + sum obs_i * y_(t-i) + sum mean_j * link(p_(t-j)) + covariates."""

    kind: Literal["binary"] = "binary"
    link: Literal["logit", "identity"] = Field(
        default="logit", description="With `identity`, the probability itself is linear."
    )
    support: ClassVar[Support] = "binary"

    def build(self, frame: Frame) -> Model:
        link = mean_kernels.LOGIT if self.link == "logit" else mean_kernels.IDENTITY
        return RecursiveModel(self, frame, self.terms(frame), Law(link, mean_kernels.BERNOULLI))

    def describe(self) -> str:
        return f"zeros and ones {self.describe_lags()} ({self.link} link)"

"""Zeros and ones whose probability depends on the past."""

from typing import ClassVar, Literal

from pydantic import Field

from shiftwatch.models import recursion
from shiftwatch.models.base import Frame, Model, Support
from shiftwatch.models.lagged import LaggedSpec
from shiftwatch.models.recursive import Law, RecursiveModel


class Binary(LaggedSpec):
    """link(p_t) = intercept + sum obs_i * y_(t-i) + sum mean_j * link(p_(t-j)) + covariates."""

    kind: Literal["binary"] = "binary"
    link: Literal["logit", "identity"] = Field(
        default="logit", description="With `identity`, the probability itself is linear."
    )
    support: ClassVar[Support] = "binary"

    def build(self, frame: Frame) -> Model:
        link = recursion.LOGIT if self.link == "logit" else recursion.IDENTITY
        return RecursiveModel(self, frame, self.terms(frame), Law(link, recursion.BERNOULLI))

    def describe(self) -> str:
        return f"zeros and ones {self.describe_lags()} ({self.link} link)"

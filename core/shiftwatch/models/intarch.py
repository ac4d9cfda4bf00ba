"""INTARCH: counts that respond to past counts with one slope below a threshold, and one above."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from shiftwatch.base.series import Series
from shiftwatch.base.specs import NUMERIC
from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, Model, ModelSpec, Shape, Support, Trial
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec, Term

_CANDIDATES = 17


class Intarch(LaggedSpec):
    """mean_t = intercept + sum above_i * max(y_(t-i) - l, 0) + below_i * min(y_(t-i), l).

    Kengne & Ngongo (2022), equation 11, with l the threshold.
    """

    kind: Literal["intarch"] = "intarch"
    threshold: Annotated[int, Field(ge=1, le=2**53), NUMERIC] | None = Field(
        default=None, description="The count at which the slope changes; null estimates it."
    )
    support: ClassVar[Support] = "count"

    def settle(self, series: Series, trial: Trial) -> ModelSpec:
        """The best threshold by profile likelihood, among the central 80% of the values."""
        if self.threshold is not None:
            return self
        quantiles = np.quantile(series.values, np.linspace(0.1, 0.9, _CANDIDATES), method="lower")
        candidates = [
            self.model_copy(update={"threshold": int(threshold)})
            for threshold in np.unique(np.maximum(quantiles, 1))
        ]
        return min(candidates, key=lambda candidate: trial(candidate)[0])

    def build(self, frame: Frame) -> Model:
        terms = []
        for term in self.terms(frame):
            if term.kind == mean_kernels.PAST_OBS:
                terms.append(Term(f"above_{term.lag}", mean_kernels.PAST_ABOVE, 0, term.lag))
                terms.append(Term(f"below_{term.lag}", mean_kernels.PAST_BELOW, 0, term.lag))
            else:
                terms.append(term)
        law = Law(mean_kernels.IDENTITY, mean_kernels.POISSON, knot=self.threshold or 1)
        return RecursiveModel(self, frame, terms, law)

    def describe(self) -> str:
        place = f" at {self.threshold}" if self.threshold else ""
        return f"counts {self.describe_lags()}, with a threshold{place} (INTARCH)"

    def shape(self, dimension: int, covariates: int) -> Shape:
        shape = super().shape(dimension, covariates + len(self.past_obs))
        return shape._replace(trials=1 if self.threshold else 1 + _CANDIDATES)

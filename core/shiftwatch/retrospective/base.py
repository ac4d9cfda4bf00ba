"""What a test for one change is configured with, and what it returns."""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from shiftwatch.base.arrays import Floats
from shiftwatch.base.specs import NUMERIC, Spec
from shiftwatch.errors import DataError
from shiftwatch.estimation.segment import SegmentFit

Weights = Literal[
    "auto", "constant", "mean", "mean_1_5", "mean_squared", "qlik", "garch", "garch_x1", "garch_x2"
]
Variance = Literal[
    "auto", "outer_product", "bartlett", "parzen", "tukey_hanning", "quadratic_spectral", "spectral"
]
_HALVINGS = 20  # Six digits, without the import of scipy.optimize that every start would pay for.
_Length = Annotated[int, Field(ge=1, le=1_000_000), NUMERIC]


class ChangeTest(Spec):
    """A test of whether a model's parameters are constant over a series."""

    kind: Literal["score_cusum", "nyblom", "weighted_cusum", "wald"] = Field(
        default="score_cusum", description="The statistic."
    )
    weights: Weights = Field(
        default="auto", description="The conditional variance that the quasi-score assumes."
    )
    variance: Variance = Field(
        default="auto", description="The estimator of the scores' long-run variance."
    )
    min_segment: _Length | None = Field(
        default=None, description="`wald` only: the shortest segment; null is (log n)^2.5."
    )
    variance_split: _Length | None = Field(
        default=None,
        description="`wald` only: where its metric splits the series; null is (log n)^2.",
    )


class TooShortError(DataError):
    """A stretch has too few values for a test."""


class Outcome(NamedTuple):
    """A test for one change on the rows of a fit from its `start` on."""

    statistic: float
    p_value: float
    path: Floats
    """`path[k]` is the statistic for a new regime from row `fitted.start + k`; NaN if untested."""
    step: int
    """The row of the sample, not of `path`, at which the new regime most likely begins."""
    fitted: SegmentFit
    """The fit without a change, under the weights that the test used."""
    method: str
    """The test, its weights and its variance, in plain words."""
    tail: Callable[[float], float] | None = None
    """The p-value of a peak of `path`; None unless the statistic is that peak."""

    def critical_value(self, alpha: float) -> float | None:
        """The peak whose p-value is `alpha`."""
        if (tail := self.tail) is None:
            return None
        low, high = 0.0, 1.0
        while tail(high) > alpha:
            low, high = high, 2.0 * high
        for _ in range(_HALVINGS):
            middle = 0.5 * (low + high)
            low, high = (middle, high) if tail(middle) > alpha else (low, middle)
        return high

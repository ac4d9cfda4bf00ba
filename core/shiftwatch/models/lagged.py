"""The fields and terms that all models with lists of lags share."""

from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field

from shiftwatch.base.specs import NUMERIC
from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, ModelSpec, Shape


def _sorted_lags(lags: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(lags)) < len(lags):
        raise ValueError(f"a lag is repeated in {list(lags)}")
    return tuple(sorted(lags))


_Lag = Annotated[int, Field(ge=1, le=1000), NUMERIC]
Lags = Annotated[tuple[_Lag, ...], Field(max_length=24), AfterValidator(_sorted_lags)]
NoLags = Annotated[tuple[_Lag, ...], Field(max_length=0)]
Presample = Literal["mean", "zero", "drop"]


def lags_in_words(**lags_of: tuple[int, ...]) -> str:
    """Each kind of term that has lags; empty if none has.

    >>> lags_in_words(values=(1, 12), means=())
    'past values at lags 1, 12'
    """
    return " and ".join(
        f"past {what} at lag{'s' * (len(lags) > 1)} {', '.join(map(str, lags))}"
        for what, lags in lags_of.items()
        if lags
    )


class Term(NamedTuple):
    """One regressor of every equation."""

    name: str
    kind: int
    source: int = 0
    lag: int = 0

    def label(self, equation: int, width: int) -> str:
        """The parameter's name; among several components, `obs_1[i,j]` is j's effect on i."""
        if width == 1:
            return self.name
        source = f",{self.source}" if self.kind >= mean_kernels.PAST_OBS else ""
        return f"{self.name}[{equation}{source}]"


class LaggedSpec(ModelSpec):
    """A model whose mean depends on past observations and past means."""

    past_obs: Lags = Field(default=(1,), description="Lags of the observations.")
    past_mean: Lags = Field(default=(), description="Lags of the conditional mean.")
    presample: Presample = Field(default="mean", description="What precedes the first observation.")

    def terms(self, frame: Frame, obs_kind: int = mean_kernels.PAST_OBS) -> list[Term]:
        """The intercept, the lags and the covariates."""
        width = len(frame.mean)
        return [
            Term("intercept", mean_kernels.CONSTANT),
            *(
                Term(f"obs_{lag}", obs_kind, source, lag)
                for lag in self.past_obs
                for source in range(width)
            ),
            *(Term(f"mean_{lag}", mean_kernels.PAST_MEAN, 0, lag) for lag in self.past_mean),
            *(Term(name, mean_kernels.INPUT, 1 + i) for i, name in enumerate(frame.covariates)),
        ]

    def shape(self, dimension: int, covariates: int) -> Shape:
        size = 1 + dimension * len(self.past_obs) + len(self.past_mean) + covariates
        return Shape(dimension, size, len(self.past_mean), linear=self.support == "real")

    def shortest(self, dimension: int, covariates: int) -> int:
        longest = max((0, *self.past_obs, *self.past_mean))
        return longest + 2 * self.shape(dimension, covariates).terms + 2

    def describe_lags(self) -> str:
        """The lags, as the end of a sentence."""
        lags = lags_in_words(values=self.past_obs, means=self.past_mean)
        return f"that depend on {lags}" if lags else "that are independent"

"""The interface between models and everything that uses them.

All of it works on a batch of paths. A live monitor is a batch of one, and the bootstrap a batch of
hundreds, so both run the same code.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats, Ints, Numbers
from shiftwatch.base.series import Series
from shiftwatch.base.specs import Spec
from shiftwatch.errors import ConfigError

Support = Literal["real", "positive", "count", "binary"]

FARTHEST = 1e15
"""Standardised values are held within this, so that no power of them overflows."""
TREND_NAME = "trend/step"
WAVE_NAME = re.compile(r"(sin|cos)_.*/.*")
PAST_MEAN_NAME = re.compile(r"mean_\d+")
"""Names that tell what a parameter is, since no covariate may have them."""
_PARAMETER_NAME = re.compile(
    rf"intercept|(obs|above|below)_\d+|{PAST_MEAN_NAME.pattern}|{TREND_NAME}|{WAVE_NAME.pattern}"
)


def standardise(values: Numbers, centre: Numbers, spread: Numbers) -> Numbers:
    """Values or covariates in a model's units."""
    return np.minimum(np.maximum((values - centre) / spread, -FARTHEST), FARTHEST)


@dataclass(frozen=True, slots=True)
class Frame:
    """The centres and spreads of a baseline, which let a model work in units of order one."""

    mean: Floats
    spread: Floats
    covariates: tuple[str, ...]
    covariate_mean: Floats
    covariate_spread: Floats

    @classmethod
    def of(cls, series: Series, covariates: tuple[str, ...]) -> "Frame":
        """Measure a baseline."""
        return cls(*_measure(series.values, 1e-6), covariates, *_measure(series.inputs[:, 1:], 1.0))


def _measure(columns: Floats, share: float) -> tuple[Floats, Floats]:
    """Means and mean absolute deviations; a constant column gets `share` of its size, or 1."""
    mean = columns[0] + (columns - columns[0]).mean(axis=0)
    spread = np.abs(columns - mean).mean(axis=0)
    size = np.where(np.abs(mean) > 1e-140, share * np.abs(mean), 1.0)
    return mean, np.where(spread > 1e-150, spread, size)


class Sample(NamedTuple):
    """Paths in a model's own units, with the regressors that they share."""

    values: Floats  # [paths, steps, components]
    inputs: Floats  # [steps, columns]; the first column is the position

    def cut(self, start: int, stop: int | None = None) -> "Sample":
        """The same paths over a range of steps."""
        return Sample(np.ascontiguousarray(self.values[:, start:stop]), self.inputs[start:stop])


class Filtered(NamedTuple):
    """What a model made of each observation, in its own units.

    One array holds it all, so that a kernel takes one argument. Along the last axis come `width`
    means, `width` residuals, `width` conditional variances, and then the quasi-score.
    """

    rows: Floats  # [paths, steps, 3 * width + parameters]
    width: int

    @property
    def means(self) -> Floats:
        return self.rows[..., : self.width]

    @property
    def residuals(self) -> Floats:
        return self.rows[..., self.width : 2 * self.width]

    @property
    def variances(self) -> Floats:
        return self.rows[..., 2 * self.width : 3 * self.width]

    @property
    def scores(self) -> Floats:
        return self.rows[..., 3 * self.width :]

    def cut(self, start: int, stop: int | None = None) -> "Filtered":
        """The same paths over a range of steps."""
        return Filtered(np.ascontiguousarray(self.rows[:, start:stop]), self.width)


class Evaluation(NamedTuple):
    """A contrast summed over each of several segments."""

    loss: Floats  # [segments]
    score: Floats  # [segments, parameters]: minus the gradient of the loss
    information: Floats  # [segments, parameters, parameters]: its expected Hessian


class Constraints(NamedTuple):
    """The parameter set: `lower <= theta <= upper` and `rows @ theta <= limits`."""

    lower: Floats
    upper: Floats
    rows: Floats
    limits: Floats

    @classmethod
    def none(cls, size: int) -> "Constraints":
        """All of space."""
        return cls(np.full(size, -np.inf), np.full(size, np.inf), np.zeros((0, size)), np.zeros(0))


class Estimate(NamedTuple):
    """A model's parameters on each path."""

    theta: Floats  # [paths, parameters]
    noise: Floats  # [paths, ...]: what the conditional variance needs besides theta


class Model(ABC):
    """A model bound to the units of one baseline. It is immutable; callers own all state."""

    names: tuple[str, ...]
    """The parameters."""
    constraints: Constraints
    location: Floats
    scale: Floats
    """A component's value in the model's units is `(value - location) / scale`."""
    width: int
    """The number of equations. The first ones are those of the observation's components."""
    dropped: int = 0
    """Leading observations that only serve as lags, and do not count in the contrast."""
    watched: tuple[tuple[int, int], ...] = ()
    """`(parameter, component)` for each parameter whose change the component's level, spread and
    first autocorrelation would hide, such as a covariate's coefficient."""

    def __init__(self, spec: "ModelSpec", frame: Frame) -> None:
        self.spec = spec
        self.frame = frame

    def sample(self, series: Series) -> Sample:
        """A series as one path in the model's units."""
        with np.errstate(over="ignore"):
            values = standardise(series.values, self.location, self.scale)
        return Sample(values[None], self.regressors(series.inputs))

    def regressors(self, inputs: Floats) -> Floats:
        """A series' positions and covariates, as the columns that `Sample.inputs` holds."""
        return inputs

    @abstractmethod
    def starts(self, sample: Sample) -> Floats:
        """Feasible points [starts, parameters] to search from; in a tie the earliest wins."""

    @abstractmethod
    def evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        """The contrast of `theta[i]` on `segments[i] = (path, start, stop)`, given its past."""

    @abstractmethod
    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        """The `noise` of an `Estimate`, from each path's residuals."""

    @abstractmethod
    def initial_state(self, theta: Floats) -> Floats:
        """Each path's memory before its first observation."""

    @abstractmethod
    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        """Run over further observations, updating `state` in place."""

    @abstractmethod
    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        """Paths over `inputs` from the fit of one path, whose residuals `baseline` holds."""

    @abstractmethod
    def to_user_units(self) -> tuple[Floats, Floats]:
        """`offset` and `matrix`: the parameters that users see are `offset + matrix @ theta`."""

    @abstractmethod
    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        """The quasi-log-likelihood of one path in the user's units, constants included."""

    def noise_params(self, estimate: Estimate, filtered: Filtered) -> dict[str, float]:
        """What one path's fit says about the scatter around the mean, in the user's units."""
        return {}

    def plain_noise(self, paths: int) -> Floats | None:
        """The `noise` at which the variances are the weights that the quasi-score divides by.

        None unless each equation's score is (d mean / d theta) * residual / weight, in a block of
        parameters of its own.
        """
        return None

    def skewness(self, filtered: Filtered) -> Floats:
        """The skewness [paths, width] that the model's distribution implies for its residuals."""
        return np.zeros((len(filtered.rows), self.width))

    def replay(self, estimate: Estimate, sample: Sample) -> Filtered:
        """Run over whole paths, from their first observation."""
        return self.filter(estimate, sample, self.initial_state(estimate.theta))


class Shape(NamedTuple):
    """What the cost of a model turns on, before any data are seen."""

    equations: int
    terms: int
    """The most that an equation can have."""
    past_means: int = 0
    linear: bool = False
    """Whether it is fitted by least squares, with no bounds on its coefficients."""
    trials: int = 1
    """The fits that it takes to settle it."""

    @property
    def parameters(self) -> int:
        """Of all equations."""
        return self.equations * self.terms


Trial = Callable[["ModelSpec"], tuple[float, Estimate]]
"""Fits a spec on the series at hand, and returns its loss and its estimate."""


class ModelSpec(Spec, ABC):
    """A model as users configure it."""

    kind: str
    support: ClassVar[Support] = "real"
    multivariate: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = True

    def check_covariates(self, names: tuple[str, ...]) -> None:
        """Raise a `ConfigError` unless the model can take covariates of these names."""
        if names and not self.takes_covariates:
            raise ConfigError(f"model '{self.kind}' takes no covariates; use model 'regression'")
        for name in names:
            if _PARAMETER_NAME.fullmatch(name):
                raise ConfigError(f"covariate '{name}' has the name of a parameter; rename it")

    def check_detector(self, kind: str) -> None:
        """Raise a `ConfigError` if a detector of this kind cannot watch the model."""

    def equations(self, dimension: int) -> int:
        """The `width` of its model, on a stream with so many components."""
        return dimension

    def shape(self, dimension: int, covariates: int) -> Shape:
        """Its size, on a stream with so many components and covariates."""
        return Shape(self.equations(dimension), 1 + covariates, linear=True)

    def settle(self, series: Series, trial: Trial) -> "ModelSpec":
        """This spec with whatever it leaves open decided from the data."""
        return self

    @abstractmethod
    def build(self, frame: Frame) -> Model:
        """The model of a settled spec, in the units of one baseline."""

    @abstractmethod
    def describe(self) -> str:
        """The model in plain words."""

    @abstractmethod
    def shortest(self, dimension: int, covariates: int) -> int:
        """The fewest observations on which it can be fitted."""

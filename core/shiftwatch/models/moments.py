"""The first raw moments of independent observations."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.base.specs import NUMERIC
from shiftwatch.models import noise
from shiftwatch.models.base import (
    Constraints,
    Estimate,
    Evaluation,
    Filtered,
    Frame,
    Model,
    ModelSpec,
    Sample,
)


class Moments(ModelSpec):
    """moment_k = E y^k for k from 1 to `order`, of independent observations with any law.

    Nedényi, section 2.3.2. The estimates are the sample moments.
    """

    kind: Literal["moments"] = "moments"
    order: Annotated[int, Field(ge=1, le=6), NUMERIC] = Field(
        default=2, description="How many moments are estimated and watched."
    )
    takes_covariates: ClassVar[bool] = False

    def build(self, frame: Frame) -> Model:
        return MomentsModel(self, frame)

    def describe(self) -> str:
        what = "mean" if self.order == 1 else f"first {self.order} moments"
        return f"the {what} of independent values"

    def equations(self, dimension: int) -> int:
        return self.order

    def shortest(self, dimension: int, covariates: int) -> int:
        return 2 * self.order + 2


class MomentsModel(Model):
    """Least squares on the powers of the standardised observation, one equation for each.

    Raw moments are a linear map of these, and would lose every digit far from zero.
    """

    spec: Moments

    def __init__(self, spec: Moments, frame: Frame) -> None:
        super().__init__(spec, frame)
        self.width = spec.order
        self.names = tuple(f"moment_{power + 1}" for power in range(spec.order))
        self.constraints = Constraints.none(spec.order)
        self.location, self.scale = frame.mean, frame.spread
        self.watched = tuple((parameter, 0) for parameter in range(2, spec.order))

    def _powers(self, values: Floats) -> Floats:
        """By repeated products: a vectorised `power` may round by the length of its array."""
        powers = np.repeat(values, self.width, axis=-1)
        for power in range(1, self.width):
            powers[..., power] *= powers[..., power - 1]
        return powers

    def starts(self, sample: Sample) -> Floats:
        return np.asarray(self._powers(sample.values[:1]).mean(axis=1))

    def evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        loss, score = np.empty(len(theta)), np.empty(theta.shape)
        # Each range is summed afresh: differences of running sums do not survive one outlier.
        for (start, stop), members in _ranges(segments):
            values = sample.values[segments[members, 0], start:stop]
            residuals = self._powers(values) - theta[members, None]
            loss[members] = 0.5 * (residuals * residuals).sum(axis=(1, 2))
            score[members] = residuals.sum(axis=1)
        lengths = segments[:, 2] - segments[:, 1]
        return Evaluation(loss, score, lengths[:, None, None] * np.eye(self.width))

    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        """The variance of each power."""
        residuals = self._powers(sample.values) - theta[:, None]
        variances = (residuals * residuals).sum(axis=1) / max(residuals.shape[1] - 1, 1)
        return np.asarray(np.maximum(variances, noise.LEAST_DISPERSION))

    def initial_state(self, theta: Floats) -> Floats:
        return np.zeros((len(theta), 0))

    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        means = estimate.theta[:, None]
        residuals = self._powers(sample.values) - means
        columns = np.broadcast_arrays(means, residuals, estimate.noise[:, None], residuals)
        return Filtered(np.ascontiguousarray(np.concatenate(columns, axis=-1)), self.width)

    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        errors = noise.resample_with_tail(
            baseline.residuals[0, :, :1], paths, len(inputs), rng, always=self.width > 1
        )
        return Sample(estimate.theta[0, 0] + errors, inputs)

    def to_user_units(self) -> tuple[Floats, Floats]:
        """The binomial expansion of (location + scale * z)^k."""
        expansion = np.zeros((self.width, 1 + self.width))
        location, scale = float(self.location[0]), float(self.scale[0])
        for k, row in enumerate(expansion, 1):
            if k * math.log10(abs(location) + scale) > 301.0:
                # The moment is beyond a float, but the monitor does not depend on its report.
                row[0] = math.copysign(math.inf, location) ** k
                continue
            for j in range(k + 1):
                row[j] = math.comb(k, j) * location ** (k - j) * scale**j
        return expansion[:, 0], expansion[:, 1:]

    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        """Of a normal law with the observations' mean and variance, whatever the order."""
        residuals = filtered.residuals[0, :, :1]
        return noise.gaussian_log_likelihood(residuals) - len(residuals) * math.log(self.scale[0])


def _ranges(segments: Ints) -> list[tuple[tuple[int, int], list[int]]]:
    """Each distinct `(start, stop)`, with the segments that cover it."""
    members: dict[tuple[int, int], list[int]] = {}
    for index, (_, start, stop) in enumerate(segments.tolist()):
        members.setdefault((start, stop), []).append(index)
    return list(members.items())

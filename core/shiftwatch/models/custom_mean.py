"""A user's own conditional mean, fitted by the quasi-likelihood that suits the support."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.models import noise
from shiftwatch.models.base import FARTHEST, Estimate, Evaluation, Filtered, Frame, Model, Sample
from shiftwatch.models.custom import CustomSpec
from shiftwatch.models.custom_calls import CustomModel

_TINY = 1e-10
_RANGES = {
    "real": (-math.inf, math.inf),
    "count": (0.0, math.inf),
    "positive": (0.0, math.inf),
    "binary": (0.0, 1.0),
}


class MeanModel(CustomSpec):
    """A model whose mean is `mean(params, past, covariates)`, written in numpy.

    Each argument is a dict of arrays of one length: the parameters and covariates by name, and
    past observations by lag. docs/guides/custom-models.md has the protocol.

    >>> from shiftwatch import fit
    >>> growth = MeanModel(mean=lambda p, past, x: np.exp(p["rate"] * x["age"]), start={"rate": 1})
    >>> round(fit([1, 2, 4, 8, 16, 32], growth, {"age": range(6)}).params["rate"], 4)
    0.6931
    """

    kind: Literal["custom_mean"] = "custom_mean"
    mean: Callable[..., Any] = Field(exclude=True, description="The conditional mean.")

    def build(self, frame: Frame) -> Model:
        return _Mean(self, frame)

    def describe(self) -> str:
        return f"values whose mean is a function written in Python ({self.name})"


class _Mean(CustomModel):
    """Gaussian, Poisson, exponential or Bernoulli quasi-likelihood. `noise` is `(a, b)` of the
    variance a * weight + b * mean^2."""

    width = 1

    def __init__(self, spec: MeanModel, frame: Frame) -> None:
        super().__init__(spec, frame, "mean", spec.mean)
        self._support = spec.support
        self._low, self._high = _RANGES[spec.support]

    def _inside(self, means: Floats) -> Any:
        return np.isfinite(means) & (means >= self._low) & (means <= self._high)

    def _standardise(self, means: Floats) -> Floats:
        """In the model's units, and strictly inside the support."""
        with np.errstate(over="ignore"):
            means = (means - self.location[0]) / self.scale[0]
        low, high = max(self._low + _TINY, -FARTHEST), min(self._high - _TINY, FARTHEST)
        return np.asarray(np.clip(means, low, high))

    def _means(self, theta: Floats, records: Floats) -> Floats:
        """Where a fit is used, an extreme past may push the mean out; only NaN is a fault."""
        means = self._value(theta, records)
        self._require(~np.isnan(means), means, theta, records)
        return self._standardise(means)

    def _weights(self, means: Floats) -> Floats:
        if self._support == "real":
            return np.ones_like(means)
        if self._support == "count":
            return means
        return means * (means if self._support == "positive" else 1.0 - means)

    def _losses(self, values: Floats, means: Floats) -> Floats:
        if self._support == "real":
            return 0.5 * (values - means) ** 2
        if self._support == "count":
            return np.asarray(special.kl_div(values, means))
        if self._support == "positive":
            return np.asarray(values / means + np.log(means))
        return np.asarray(-np.log(np.where(values > 0.5, means, 1.0 - means)))

    def _check_start(self, theta: Floats, records: Floats) -> None:
        means = self._value(theta, records)
        self._require(self._inside(means), means, theta, records)
        self._check_gradient(theta, records)

    def _sum(self, theta: Floats, records: Floats, firsts: Ints) -> Evaluation:
        found = self._value(theta, records)
        values, means = (records[0] - self.location[0]) / self.scale[0], self._standardise(found)
        slopes = self._slopes(theta, records) / self.scale[0]
        weighted = slopes / self._weights(means)
        terms = (
            np.where(self._inside(found), self._losses(values, means), np.inf),
            weighted * (values - means),
            weighted[:, None] * slopes,
        )
        return Evaluation(*(np.add.reduceat(term, firsts, axis=-1).T for term in terms))

    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        theta, records = self._flatten(estimate.theta, self._records(sample, state))
        paths, steps, _ = sample.values.shape
        means, slopes = self._means(theta, records), self._slopes(theta, records)
        # A mean that overflowed is held at its limit, where it has no slope.
        slopes[:, np.abs(means) >= FARTHEST] = 0.0
        self._require(~np.isnan(slopes), slopes, theta, records, derivative=True)
        slopes = np.clip(slopes, -1e30 * self.scale[0], 1e30 * self.scale[0]) / self.scale[0]
        residuals, weights = sample.values.ravel() - means, self._weights(means)
        factor, excess = np.repeat(estimate.noise.T, steps, axis=1)
        variances = factor * weights + excess * means * means
        rows = np.vstack([means, residuals, variances, slopes * (residuals / weights)])
        return Filtered(np.ascontiguousarray(rows.T).reshape(paths, steps, -1), 1)

    def plain_noise(self, paths: int) -> Floats:
        return np.tile([1.0, 0.0], (paths, 1))

    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        if self._support == "binary":
            return self.plain_noise(len(theta))
        records = self._records(sample)[..., self.dropped :]
        means = self._means(*self._flatten(theta, records)).reshape(len(theta), -1, 1)
        residuals = sample.values[:, self.dropped :] - means
        filtered = Filtered(np.concatenate([means, residuals, self._weights(means)], axis=2), 1)
        degrees = means.shape[1] - len(self.names)
        if self._support == "count":
            return np.hstack(noise.count_dispersion(filtered, degrees))
        return np.hstack([noise.dispersion(filtered, degrees), np.zeros((len(theta), 1))])

    def noise_params(self, estimate: Estimate, filtered: Filtered) -> dict[str, float]:
        factor, excess = estimate.noise[0].tolist()
        if self._support == "real":
            return {"variance": factor * float(self.scale[0]) ** 2}
        if self._support == "count":
            return {"linear": factor, "quadratic": excess}
        return {"quadratic": factor} if self._support == "positive" else {}

    def skewness(self, filtered: Filtered) -> Floats:
        if self._support == "real":
            return super().skewness(filtered)
        mean, variance = filtered.means.mean(axis=1), filtered.variances.mean(axis=1)
        return noise.implied_skewness(self._support, mean, variance)

    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        draw, lags = self._sampler(estimate, baseline, rng), len(self._lags)
        theta = np.repeat(estimate.theta.T, paths, axis=1)
        positions, presample = self.initial_state(estimate.theta)[0]
        sources = self._sources(np.concatenate([positions, inputs[:, 0]]))
        observed = np.tile(np.pad(presample, (0, len(inputs)))[:, None], paths)
        values = np.empty((paths, len(inputs), 1))
        records = np.zeros((lags + inputs.shape[1], paths))
        for step, covariates in enumerate(inputs[:, 1:, None]):
            records[1 : 1 + lags], records[1 + lags :] = observed[sources[:, step]], covariates
            values[:, step, 0] = drawn = np.minimum(draw(self._means(theta, records)), FARTHEST)
            observed[self.dropped + step] = self.location[0] + self.scale[0] * drawn
        return Sample(values, inputs)

    def _sampler(
        self, estimate: Estimate, baseline: Filtered, rng: np.random.Generator
    ) -> Callable[[Floats], Any]:
        """A function that draws one observation around each of the means that it is given."""
        if self._support == "binary":
            return lambda means: rng.random(len(means)) < means
        residuals = baseline.residuals[0, :, 0]
        if self._support == "real":
            errors = residuals - residuals.mean()
            return lambda means: means + errors[rng.integers(len(errors), size=len(means))]
        if self._support == "positive":
            ratios = np.maximum(1.0 + residuals / baseline.means[0, :, 0], 0.0)
            ratios /= max(ratios.mean(), _TINY)
            return lambda means: means * ratios[rng.integers(len(ratios), size=len(means))]

        factor, excess = estimate.noise[0]
        # Damping makes counts fractional, so it is kept for a clear case of underdispersion.
        damping = math.sqrt(factor) if factor < 1.0 - 3.0 * math.sqrt(2 / len(residuals)) else 1.0

        def counts(means: Floats) -> Floats:
            mixing = rng.gamma(1.0 / excess, excess, len(means)) if excess > 0.0 else 1.0
            drawn = rng.poisson(np.minimum(means * mixing, FARTHEST))
            return np.asarray(damping * drawn + (1.0 - damping) * means)

        return counts

    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        values, means = sample.values[0], filtered.means[0]
        if self._support == "count":
            return noise.poisson_log_likelihood(values, means)
        change_of_unit = len(values) * math.log(self.scale[0])
        if self._support == "real":
            return noise.gaussian_log_likelihood(filtered.residuals[0]) - change_of_unit
        return -float(self._losses(values, means).sum()) - change_of_unit

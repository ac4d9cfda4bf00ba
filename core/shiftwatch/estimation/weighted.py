"""A model's mean under other weights than its own: the quasi-likelihood estimator's contrast.

The estimate solves sum_t (d mean_t / d theta) * (y_t - mean_t) / weight_t = 0. For each weighting
here that sum is the gradient of a loss, so the usual search finds it, within the constraints.
"""

from dataclasses import dataclass

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.base.series import Series
from shiftwatch.errors import ConfigError
from shiftwatch.models.base import Estimate, Evaluation, Filtered, Model, Sample

_CHUNK_STEPS = 200_000  # filtered at once, over all the segments of a chunk
_LEAST_MEAN = 1e-12  # as a share of the level
_NEAR_EXACT = 1e-9
_NUDGE = 1e-6


@dataclass(frozen=True)
class PowerOfMean:
    """weight_t = (mean_t / level) ^ power, with the mean counted from the user's zero."""

    power: float
    origin: Floats
    """[components]: what, added to a value in the model's units, puts its zero at the user's."""
    level: Floats
    """[components]: a typical mean, counted from there."""

    def weights(self, means: Floats, positions: Floats) -> Floats:
        """[paths, steps, components]; finite and positive, even where a mean is not."""
        return np.maximum((means + self.origin) / self.level, _LEAST_MEAN) ** self.power

    def losses(self, filtered: Filtered, weights: Floats) -> Floats:
        """The integral of (u - y) / weight(u) up to the mean; infinite unless that is positive.

        It starts from y, which keeps most digits, or from a small level if y is below that.
        """
        if not self.power:
            return 0.5 * filtered.residuals**2
        means = filtered.means + self.origin
        values = means + filtered.residuals
        anchor = np.maximum(values, 1e-3 * self.level)
        gap = values - anchor - filtered.residuals
        smaller = np.maximum(np.minimum(means, anchor), _LEAST_MEAN * self.level)
        log_ratio = np.copysign(np.log1p(np.abs(gap) / smaller), gap)
        losses = anchor * _box_cox(log_ratio, 2.0 - self.power)
        losses -= values * _box_cox(log_ratio, 1.0 - self.power)
        return np.where(means > 0.0, losses * anchor * (self.level / anchor) ** self.power, np.inf)


def _box_cox(logarithm: Floats, power: float) -> Floats:
    return np.expm1(power * logarithm) / power if power else logarithm


@dataclass(frozen=True)
class FixedWeights:
    """A weight for each position of one stream, estimated beforehand."""

    positions: Floats
    table: Floats  # [positions, components]

    def weights(self, means: Floats, positions: Floats) -> Floats:
        """[paths, steps, components]; a position past the table takes its last row."""
        rows = np.minimum(np.searchsorted(self.positions, positions), len(self.table) - 1)
        return np.broadcast_to(self.table[rows], means.shape)

    def losses(self, filtered: Filtered, weights: Floats) -> Floats:
        """Weighted least squares."""
        return 0.5 * filtered.residuals**2 / weights


class WeightedModel(Model):
    """`base` with another contrast and other scores. Its means, noise and units are unchanged."""

    def __init__(
        self, base: Model, weighting: PowerOfMean | FixedWeights, description: str, guess: Floats
    ) -> None:
        super().__init__(base.spec, base.frame)
        noise = base.plain_noise(1)
        if noise is None:
            raise ConfigError(
                f"model '{base.spec.kind}' is not fitted through a conditional mean alone, so its "
                "scores cannot be given other weights; use weights 'auto'"
            )
        self.base, self.weighting, self.description = base, weighting, description
        self._plain_noise, self._guess = noise, guess
        self.names, self.constraints, self.width = base.names, base.constraints, base.width
        self.location, self.scale = base.location, base.scale
        self.dropped, self.watched = base.dropped, base.watched

    def starts(self, sample: Sample) -> Floats:
        return np.vstack([self._guess, self.base.starts(sample)])

    def evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        chunk = max(_CHUNK_STEPS // max(len(sample.inputs), 1), 1)
        parts = [
            self._evaluate(theta[first : first + chunk], sample, segments[first : first + chunk])
            for first in range(0, len(theta), chunk)
        ]
        return Evaluation(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def _evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        first, stop = int(segments[:, 1].min()), int(segments[:, 2].max())
        paths = Sample(sample.values[segments[:, 0], :stop], sample.inputs[:stop])
        filtered = self._plain(theta, paths).cut(first)
        steps = np.arange(first, stop)[:, None]
        inside = (segments[:, 1, None, None] <= steps) & (steps < segments[:, 2, None, None])
        weights = self.weighting.weights(filtered.means, paths.inputs[first:, 0])
        loss = np.where(inside, self.weighting.losses(filtered, weights), 0.0).sum(axis=(1, 2))

        slopes = self._slopes(theta, paths, filtered)
        levers = slopes * np.swapaxes(inside / weights, 1, 2)[:, :, None]
        score = levers @ np.swapaxes(filtered.residuals, 1, 2)[..., None]
        blocks = levers @ np.swapaxes(slopes, 2, 3)
        information = np.einsum("pcij,cd->pcidj", blocks, np.eye(self.width))
        count, size = theta.shape
        return Evaluation(loss, score.reshape(count, size), information.reshape(count, size, size))

    def _estimate(self, theta: Floats) -> Estimate:
        return Estimate(theta, np.repeat(self._plain_noise, len(theta), axis=0))

    def _plain(self, theta: Floats, sample: Sample) -> Filtered:
        return self.base.replay(self._estimate(theta), sample)

    def _slopes(self, theta: Floats, sample: Sample, filtered: Filtered) -> Floats:
        """d mean / d theta [paths, components, block, steps] on the sample's last steps.

        It is read back from the base's scores, except where a residual of zero has erased it.
        """
        paths, steps, _ = filtered.rows.shape
        columns = Filtered(np.swapaxes(np.swapaxes(filtered.rows, 1, 2).copy(), 1, 2), self.width)
        erased = np.abs(columns.residuals) < _NEAR_EXACT
        factor = columns.variances / np.where(erased, 1.0, columns.residuals)
        slopes = np.swapaxes(columns.scores, 1, 2).reshape(paths, self.width, -1, steps)
        slopes = slopes * np.swapaxes(factor, 1, 2)[:, :, None]
        for k in range(slopes.shape[2] if erased.any() else 0):
            nudged = theta.copy()
            nudged[:, k :: slopes.shape[2]] += _NUDGE
            moved = self._plain(nudged, sample).means[:, -steps:] - filtered.means
            np.copyto(np.swapaxes(slopes[:, :, k], 1, 2), moved / _NUDGE, where=erased)
        return np.asarray(slopes)

    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        own = self.base.filter(self._estimate(estimate.theta), sample, state.copy()).variances
        filtered = self.base.filter(estimate, sample, state)
        ratio = own / self.weighting.weights(filtered.means, sample.inputs[:, 0])
        filtered.scores[:] *= np.repeat(ratio, len(self.names) // self.width, axis=2)
        return filtered

    def sample(self, series: Series) -> Sample:
        return self.base.sample(series)

    def regressors(self, inputs: Floats) -> Floats:
        return self.base.regressors(inputs)

    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        return self.base.estimate_noise(theta, sample)

    def initial_state(self, theta: Floats) -> Floats:
        return self.base.initial_state(theta)

    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        return self.base.simulate(estimate, baseline, inputs, paths, rng)

    def to_user_units(self) -> tuple[Floats, Floats]:
        return self.base.to_user_units()

    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        return self.base.log_likelihood(sample, filtered)

    def noise_params(self, estimate: Estimate, filtered: Filtered) -> dict[str, float]:
        return self.base.noise_params(estimate, filtered)

    def skewness(self, filtered: Filtered) -> Floats:
        return self.base.skewness(filtered)

"""The model that runs the shared recursion."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.models import alternatives, mean_kernels, noise
from shiftwatch.models.base import (
    TREND_NAME,
    WAVE_NAME,
    Constraints,
    Estimate,
    Evaluation,
    Filtered,
    Frame,
    Model,
    Sample,
    standardise,
)
from shiftwatch.models.lagged import LaggedSpec, Term

MOST_PERSISTENT = 0.9999
"""The limit on the sum of the lag coefficients, which keeps a fitted process stationary."""

_LARGEST_LOGIT = 20.0

# Shares of the mean carried by (past observations, past means) at the start of a search. The
# likelihood often has one peak with little feedback and one with much.
_PLAIN_START = (0.0, 0.0)
_FEEDBACK_STARTS = ((0.25, 0.4), (0.08, 0.88))


class Law(NamedTuple):
    """The link and the quasi-likelihood, as the constants of `recursion`."""

    link: int
    family: int
    size: float = 0.0
    knot: float = 0.0


class RecursiveModel(Model):
    """A list of terms, a link and a quasi-likelihood."""

    spec: LaggedSpec
    term_table: Ints
    law_table: Floats
    """The `terms` and the `law` that the kernels of `recursion` take."""
    input_centre: Floats
    """Of each covariate; 0 where terms are not centred."""

    def __init__(self, spec: LaggedSpec, frame: Frame, terms: Sequence[Term], law: Law) -> None:
        super().__init__(spec, frame)
        self.law = law
        self.width = len(frame.mean)
        self.names = tuple(
            term.label(equation, self.width) for equation in range(self.width) for term in terms
        )
        self.term_table = np.array([term[1:] for term in terms], dtype=np.int64)
        self.law_table = np.array(law, dtype=np.float64)
        kinds, _, lags = self.term_table.T
        self._is_obs, self._is_mean = (
            kinds >= mean_kernels.PAST_OBS,
            kinds == mean_kernels.PAST_MEAN,
        )
        self._is_constant = kinds == mean_kernels.CONSTANT
        self._ring = 1 << max(int(lags.max()), 1).bit_length()
        self.dropped = int(lags.max()) if spec.presample == "drop" else 0

        # A linear mean that must stay positive needs positive terms, so these are not centred.
        self._positive = law.link == mean_kernels.IDENTITY and spec.support != "real"
        centred = bool(self._is_constant.any()) and not self._positive
        # A season's waves swing both ways around the intercept, in any model.
        waves = [bool(WAVE_NAME.fullmatch(name)) for name in frame.covariates]
        self._is_wave = np.array(
            [t.kind == mean_kernels.INPUT and waves[t.source - 1] for t in terms]
        )
        self.input_centre = frame.covariate_mean * centred
        self.location, self.scale = np.zeros(self.width), np.ones(self.width)
        if spec.support == "real":
            self.location, self.scale = frame.mean * centred, frame.spread
        elif spec.support == "positive":
            self.scale = np.where(frame.mean > 1e-150, frame.mean, 1.0)
        self._level = (frame.mean - self.location) / self.scale
        zero = spec.presample == "zero"
        self._presample = self._terms_at(-self.location / self.scale if zero else self._level)
        self.constraints = self._constrain()
        self.watched = tuple(
            (equation * len(terms) + k, equation)
            for equation in range(self.width)
            for k, term in enumerate(terms)
            if (
                term.kind == mean_kernels.INPUT and not self._is_wave[k] and term.name != TREND_NAME
            )
            or (self._is_obs[k] and (term.source, term.lag) != (equation, 1))
        )

    def _terms_at(self, values: Floats) -> Floats:
        """Each term when all observations equal `values`, followed by those values."""
        inputs = (self.frame.covariate_mean - self.input_centre) / self.frame.covariate_spread
        terms = []
        for kind, source, _ in self.term_table:
            if kind == mean_kernels.INPUT:
                terms.append(inputs[source - 1])
            elif kind >= mean_kernels.PAST_OBS:
                terms.append(mean_kernels.regressor(kind, values[source], self.law.knot))
            else:
                terms.append(1.0)
        return np.concatenate([terms, values])

    def _constrain(self) -> Constraints:
        size = len(self.term_table)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        lagged = self._is_obs | self._is_mean
        if self._positive:
            # An intercept of 0 would let the mean reach 0, where no count but 0 is possible.
            lower = np.where(self._is_constant, 1e-8, np.where(self._is_wave, -np.inf, 0.0))
            summed = [lagged | self._is_constant * (self.law.family == mean_kernels.BERNOULLI)]
        elif self.law.link == mean_kernels.LOG:
            lower[lagged], upper[lagged] = -MOST_PERSISTENT, MOST_PERSISTENT
            summed = [lagged, -1.0 * lagged, self._is_mean]
        else:
            summed = [self._is_mean, -1.0 * self._is_mean]
        if self.law.link == mean_kernels.LOGIT:
            # Where a term separates the ones from the zeros, no finite estimate exists.
            lower[:], upper[:] = -_LARGEST_LOGIT, _LARGEST_LOGIT
        # Only one of the two slopes around a threshold is in force at a time.
        sides = [
            self.term_table[:, 0] == kind
            for kind in (mean_kernels.PAST_ABOVE, mean_kernels.PAST_BELOW)
        ]
        if sides[0].any():
            summed = [lagged & ~side for side in sides]
        rows = []
        for equation, unit in enumerate(np.eye(self.width)):
            own = ~self._is_obs | (self.term_table[:, 1] == equation)
            rows += [np.outer(unit, row * own).ravel() for row in summed if row.any()]
        return Constraints(
            np.tile(lower, self.width),
            np.tile(upper, self.width),
            np.array(rows).reshape(-1, len(self.names)),
            np.full(len(rows), MOST_PERSISTENT),
        )

    def regressors(self, inputs: Floats) -> Floats:
        if inputs.shape[1] == 1:
            return inputs
        with np.errstate(over="ignore"):
            covariates = standardise(inputs[:, 1:], self.input_centre, self.frame.covariate_spread)
        return np.hstack([inputs[:, :1], covariates])

    def starts(self, sample: Sample) -> Floats:
        shares = [_PLAIN_START, *(_FEEDBACK_STARTS if self._is_mean.any() else ())]
        return self._matching(sample.values[0].mean(axis=0), shares)

    def _matching(self, level: Floats, shares: Sequence[tuple[float, float]]) -> Floats:
        """Parameters with this mean, and these totals on own past observations and past means."""
        typical = self._terms_at(level)[: len(self.term_table)]
        if self.law.link == mean_kernels.LOG:
            level = np.log(np.maximum(level, 1e-3))
        elif self.law.link == mean_kernels.LOGIT:
            level = np.log((level + 1e-3) / (1.0 - level + 1e-3))
        elif self.law.family == mean_kernels.BERNOULLI:
            level = np.minimum(level, 0.99)
        starts = np.zeros((len(shares), self.width, len(self.term_table)))
        for start, (obs_share, mean_share) in zip(starts, shares, strict=True):
            for equation, block in enumerate(start):
                own = self._is_obs & (self.term_table[:, 1] == equation)
                block[own] = obs_share / max(own.sum(), 1)
                explained = block @ typical + mean_share * level[equation]
                block[self._is_mean] = mean_share / max(self._is_mean.sum(), 1)
                block[self._is_constant] = level[equation] - explained
        return np.maximum(starts.reshape(len(shares), -1), self.constraints.lower)

    def _memory(self, state: Floats) -> tuple[Floats, Floats]:
        """The ring and the clock, which lie end to end in one array."""
        cells, clock = state[: -self._ring - 1], state[-self._ring - 1 :]
        return cells.reshape(self._ring, self.width, 2 + len(self.term_table), -1), clock

    def initial_state(self, theta: Floats) -> Floats:
        cells = self._ring * self.width * (2 + len(self.term_table)) * len(theta)
        state = np.empty(cells + self._ring + 1)
        mean_kernels.begin(self.term_table, self._presample, theta.T.copy(), *self._memory(state))
        return state

    def evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        return Evaluation(
            *mean_kernels.evaluate(
                self.term_table,
                self.law_table,
                self._presample,
                self._ring,
                theta,
                *sample,
                segments,
            )
        )

    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        rows = np.empty((*sample.values.shape[:2], 3 * self.width + len(self.names)))
        theta, memory = estimate.theta.T.copy(), self._memory(state)
        mean_kernels.run(
            self.term_table, self.law_table, theta, estimate.noise, *sample, *memory, rows
        )
        return Filtered(rows, self.width)

    def plain_noise(self, paths: int) -> Floats:
        return np.tile([1.0, 0.0], (paths, self.width, 1))

    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        """`(a, b)` of the variance a * weight + b * mean^2, for each path and component."""
        estimate = self.plain_noise(len(theta))
        if self.law.family == mean_kernels.BERNOULLI:
            return estimate
        filtered = self.replay(Estimate(theta, estimate), sample).cut(self.dropped)
        degrees = filtered.rows.shape[1] - len(self.term_table)
        if self.law.family in (mean_kernels.POISSON, mean_kernels.NEGATIVE_BINOMIAL):
            factor, excess = noise.count_dispersion(filtered, degrees)
            # A negative binomial weight already holds a share of mean^2.
            assumed = factor / self.law.size if self.law.size else 0.0
            return np.stack([factor, excess - assumed], axis=-1)
        estimate[..., 0] = noise.dispersion(filtered, degrees)
        return estimate

    def skewness(self, filtered: Filtered) -> Floats:
        if self.spec.support == "real":
            return super().skewness(filtered)
        mean = np.maximum(filtered.means.mean(axis=1), 1e-10)
        variance = np.maximum(filtered.variances.mean(axis=1), 1e-20)
        return noise.implied_skewness(self.spec.support, mean, variance)

    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        steps = len(inputs)
        standardised = baseline.residuals[0] / np.sqrt(baseline.variances[0])
        damping, mixing = np.ones(self.width), np.ones((0, 0, 0))
        if self.spec.support == "count":
            draw = mean_kernels.DRAW_COUNT
            factor, excess = noise.count_dispersion(
                baseline, len(standardised) - len(self.term_table)
            )
            damping, mixing = np.sqrt(factor[0]), noise.gamma_mixing(excess[0], paths, steps, rng)
            shocks = noise.dependent_uniforms(standardised, paths, steps, rng)
        elif self.spec.support == "binary":
            draw, shocks = mean_kernels.DRAW_BINARY, rng.random((paths, steps, 1))
        else:
            draw = mean_kernels.RESAMPLE
            errors = standardised * np.sqrt(estimate.noise[0, :, 0])
            shocks = noise.resample_with_tail(errors, paths, steps, rng)
        theta = self._draw_parameters(estimate, baseline, inputs, paths, rng)
        mean_kernels.simulate(
            self.term_table, self.law_table, theta.T.copy(), draw, damping, shocks, mixing, inputs,
            *self._memory(self.initial_state(theta)), np.empty((4, paths)),
        )  # fmt: skip
        return Sample(shocks, inputs)

    def _draw_parameters(
        self,
        fit: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Floats:
        """Each path's parameters: the fit or, for an ACD model, a persistent alternative."""
        if not (
            self.law.family == mean_kernels.GAMMA and self._is_mean.any() and self._is_obs.any()
        ):
            return np.repeat(fit.theta, paths, axis=0)
        level = (baseline.means + baseline.residuals)[0].mean(axis=0)
        thetas = np.vstack([fit.theta, self._matching(level, alternatives.SHARES)])
        # No penalty on the fit: with one, these simulations would be stormier than the stream.
        weights = alternatives.plausibility(self, thetas, baseline, inputs, 0, fit.noise[0, 0, 0])
        return np.asarray(rng.choice(thetas, paths, p=weights))

    def to_user_units(self) -> tuple[Floats, Floats]:
        size = len(self.term_table)
        offset, matrix = np.zeros(len(self.names)), np.zeros((len(self.names), len(self.names)))
        for equation in range(self.width):
            first = equation * size
            for k, (kind, source, _) in enumerate(self.term_table):
                if kind == mean_kernels.CONSTANT:
                    offset[first + k] = self.location[equation]
                    centre, spread = 0.0, 1.0
                elif kind == mean_kernels.INPUT:
                    centre = self.input_centre[source - 1]
                    spread = self.frame.covariate_spread[source - 1]
                else:
                    component = equation if kind == mean_kernels.PAST_MEAN else source
                    centre, spread = self.location[component], self.scale[component]
                matrix[first + k, first + k] = self.scale[equation] / spread
                # Where terms are centred, the intercept is the first of them.
                matrix[first, first + k] -= centre * self.scale[equation] / spread
        return offset, matrix

    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        values, means = sample.values[0], filtered.means[0]
        change_of_unit = len(values) * float(np.log(self.scale).sum())
        match self.law.family:
            case mean_kernels.POISSON:
                return noise.poisson_log_likelihood(values, means)
            case mean_kernels.NEGATIVE_BINOMIAL:
                return noise.negative_binomial_log_likelihood(values, means, self.law.size)
            case mean_kernels.BERNOULLI:
                return float(np.log(np.where(values > 0.5, means, 1.0 - means)).sum())
            case mean_kernels.GAMMA:
                return -float((values / means + np.log(means)).sum()) - change_of_unit
        return noise.gaussian_log_likelihood(filtered.residuals[0]) - change_of_unit

    def noise_params(self, estimate: Estimate, filtered: Filtered) -> dict[str, float]:
        degrees = max(filtered.rows.shape[1] - len(self.term_table), 1)
        if self.spec.support == "real":
            residuals = filtered.residuals[0] * self.scale
            covariance = residuals.T @ residuals / degrees
            if self.width == 1:
                return {"variance": float(covariance[0, 0])}
            return {f"covariance[{i},{j}]": float(v) for (i, j), v in np.ndenumerate(covariance)}
        if self.spec.support == "count":
            factor, excess = noise.count_dispersion(filtered, degrees)
            return {
                Term(name, mean_kernels.CONSTANT).label(component, self.width): float(value)
                for name, values in (("linear", factor[0]), ("quadratic", excess[0]))
                for component, value in enumerate(values)
            }
        if self.spec.support == "positive":
            return {"quadratic": float(estimate.noise[0, 0, 0])}
        return {}

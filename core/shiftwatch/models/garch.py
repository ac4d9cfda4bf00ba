"""GARCH: a constant mean, and a variance that follows past squared residuals and its own past."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.base.series import Series
from shiftwatch.base.specs import NUMERIC
from shiftwatch.models import alternatives, garch_kernels, noise
from shiftwatch.models.base import (
    Constraints,
    Estimate,
    Evaluation,
    Filtered,
    Frame,
    Model,
    ModelSpec,
    Sample,
    Shape,
    Trial,
)
from shiftwatch.models.conditional_mean import MOST_PERSISTENT
from shiftwatch.models.lagged import Lags, Presample, lags_in_words

_LEAST_OMEGA = 1e-8  # in the model's units; it keeps the variance of a flat baseline positive
# Totals of (the alphas, the betas) at the start of a search. The likelihood often has one peak with
# little feedback and one with much.
_STARTS = ((0.0, 0.0), (0.2, 0.4), (0.07, 0.88))


class Garch(ModelSpec):
    """y_t = mu + e_t, with variance h_t = omega + sum alpha_i * e_(t-i)^2 + sum beta_j * h_(t-j).

    Bollerslev (1986). The Gaussian quasi-likelihood is consistent whatever the errors' law.
    """

    kind: Literal["garch"] = "garch"
    past_obs: Lags = Field(default=(1,), description="Lags of the squared residuals: the alphas.")
    past_mean: Lags = Field(default=(1,), description="Lags of the variance: the betas.")
    presample: Presample = Field(
        default="mean",
        description="What precedes the first observation: the mean squared residual, residuals of "
        "zero, or the first observations themselves.",
    )
    presample_sd: Annotated[float, Field(ge=0.0, le=1e200), NUMERIC] | None = Field(
        default=None,
        description="The standard deviation from which the mean squared residual is reckoned; "
        "null takes the baseline's.",
    )
    takes_covariates: ClassVar[bool] = False

    @model_validator(mode="after")
    def _betas_have_something_to_carry(self) -> Self:
        if self.past_mean and not self.past_obs:
            raise ValueError(
                "with no past_obs the variance is constant, so past_mean cannot be estimated; "
                "give past_obs a lag, or set past_mean to []"
            )
        return self

    def settle(self, series: Series, trial: Trial) -> ModelSpec:
        if self.presample_sd is not None:
            return self
        frame = Frame.of(series, ())
        deviation = frame.spread[0] * np.std((series.values - frame.mean) / frame.spread)
        return self.model_copy(update={"presample_sd": float(deviation)})

    def build(self, frame: Frame) -> Model:
        return GarchModel(self, frame)

    def describe(self) -> str:
        lags = lags_in_words(squares=self.past_obs, variances=self.past_mean)
        variance = f"depends on {lags}" if lags else "is constant"
        return f"values around a constant mean, whose variance {variance} (GARCH)"

    def shape(self, dimension: int, covariates: int) -> Shape:
        return Shape(1, 2 + len(self.past_obs) + len(self.past_mean), len(self.past_mean))

    def shortest(self, dimension: int, covariates: int) -> int:
        lags = (*self.past_obs, *self.past_mean)
        return max((0, *lags)) + 2 * (2 + len(lags)) + 2


class GarchModel(Model):
    """The recursion of `volatility`, with its terms centred on the baseline's variance.

    The second parameter is therefore omega + variance * (sum of the alphas and betas). An alpha's
    score then points where volatility clusters more or less around the same long-run variance,
    which is the change that a detector cannot see in the squared residuals alone.
    """

    spec: Garch
    width = 1
    structure: tuple[Ints, int, float]
    """The `lags`, `alphas` and `centre` that the kernels of `volatility` take."""

    def __init__(self, spec: Garch, frame: Frame) -> None:
        super().__init__(spec, frame)
        self.names = (
            "mu",
            "omega",
            *(f"alpha_{lag}" for lag in spec.past_obs),
            *(f"beta_{lag}" for lag in spec.past_mean),
        )
        self.location, self.scale = frame.mean, frame.spread
        lags = np.array([*spec.past_obs, *spec.past_mean], dtype=np.int64)
        longest, self._alphas = int(lags.max(initial=0)), len(spec.past_obs)
        # The spread is a mean absolute deviation; an unsettled spec takes it for a normal law's.
        self._centre = np.pi / 2.0
        if spec.presample_sd is not None:
            self._centre = min(spec.presample_sd / float(self.scale[0]), 1e3) ** 2
        self.structure = (lags, self._alphas, self._centre)
        self._ring = 1 << longest.bit_length()
        self.dropped = longest if spec.presample == "drop" else 0
        self.watched = tuple((2 + k, 0) for k in range(self._alphas))

        lagged = np.concatenate([[0.0, 0.0], np.ones(len(lags))])
        self._omega = np.eye(len(lagged))[1] - self._centre * lagged
        self.constraints = Constraints(
            np.where(lagged, 0.0, -np.inf),
            np.full(len(lagged), np.inf),
            np.array([-self._omega, lagged]),
            np.array([-_LEAST_OMEGA, MOST_PERSISTENT]),
        )

    def starts(self, sample: Sample) -> Floats:
        return self._matching(sample.values[0, :, 0], _STARTS)

    def _matching(self, values: Floats, totals: tuple[tuple[float, float], ...]) -> Floats:
        """Parameters with these totals of alphas and betas, and the values' mean and variance."""
        thetas, first_beta = np.zeros((len(totals), len(self.names))), 2 + self._alphas
        for theta, (alpha, beta) in zip(thetas, totals, strict=True):
            theta[2:first_beta] = alpha / max(self._alphas, 1)
            theta[first_beta:] = beta / max(len(theta) - first_beta, 1)
        persistence = thetas[:, 2:].sum(axis=1)
        omega = np.maximum(values.var() * (1.0 - persistence), 2.0 * _LEAST_OMEGA)
        thetas[:, 0], thetas[:, 1] = values.mean(), omega + self._centre * persistence
        return thetas

    def initial_state(self, theta: Floats) -> Floats:
        state = np.zeros((len(theta), self._ring + 1, 2, 1 + len(self.names)))
        if self.spec.presample == "zero":
            # The variance that residuals of zero lead to: omega / (1 - sum of the betas).
            first_beta = 2 + self._alphas
            gain = 1.0 / (1.0 - theta[:, first_beta:].sum(axis=1, keepdims=True))
            variance = gain * (theta * self._omega).sum(axis=1, keepdims=True)
            slopes = gain * (self._omega + variance * (np.arange(len(self.names)) >= first_beta))
            state[:, :-1, garch_kernels.VARIANCE] = np.hstack([variance, slopes])[:, None]
        else:
            # The baseline has mean 0 in these units, so this is its mean squared residual.
            mu = theta[:, 0, None, None]
            state[:, :-1, :, 0], state[:, :-1, :, 1] = self._centre + mu * mu, 2.0 * mu
        return state

    def evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        count, size = theta.shape
        found = Evaluation(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
        state = self.initial_state(theta)
        garch_kernels.evaluate(
            *self.structure, theta, *sample, state, segments, np.empty(size), *found
        )
        return found

    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        return np.zeros((len(theta), 0))

    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        rows = np.empty((*sample.values.shape[:2], 3 + len(self.names)))
        garch_kernels.run(*self.structure, estimate.theta, *sample, state, False, rows)
        return Filtered(rows, 1)

    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        errors = baseline.residuals[0] / np.sqrt(baseline.variances[0])
        # Shocks whose variance is above 1, however slightly, make a persistent fit explode.
        values = noise.resample(errors / max(float(errors.std()), 1e-3), paths, len(inputs), rng)
        theta = self._draw_parameters(estimate.theta, baseline, inputs, paths, rng)
        state, scratch = self.initial_state(theta), np.empty((paths, 1, 3 + len(self.names)))
        garch_kernels.run(*self.structure, theta, values, inputs, state, True, scratch)
        return Sample(values, inputs)

    def _draw_parameters(
        self, fit: Floats, baseline: Filtered, inputs: Floats, paths: int, rng: np.random.Generator
    ) -> Floats:
        """Each path's parameters: the fit or one of its persistent alternatives."""
        if not self.spec.past_mean:
            return np.repeat(fit, paths, axis=0)
        values = (baseline.means + baseline.residuals)[0, :, 0]
        thetas = np.vstack([fit, self._matching(values, alternatives.SHARES)])
        weights = alternatives.plausibility(
            self, thetas, baseline, inputs, len(self.names) - 2, 1.0
        )
        return np.asarray(rng.choice(thetas, paths, p=weights))

    def to_user_units(self) -> tuple[Floats, Floats]:
        offset, matrix = np.zeros(len(self.names)), np.eye(len(self.names))
        offset[0], matrix[0, 0] = self.location[0], self.scale[0]
        matrix[1] = self._omega * self.scale[0] ** 2
        return offset, matrix

    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        variances = filtered.variances[0]
        terms = np.log(2.0 * np.pi * variances) + filtered.residuals[0] ** 2 / variances
        return float(-0.5 * terms.sum() - len(terms) * np.log(self.scale[0]))

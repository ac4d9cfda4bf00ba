"""A multitype branching process with immigration."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from shiftwatch.base.arrays import Floats
from shiftwatch.models import mean_kernels, noise
from shiftwatch.models.base import Estimate, Filtered, Frame, Model, Sample, Support
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec, NoLags, Presample


class GaltonWatson(LaggedSpec):
    """On average, one of type j leaves `obs_1[i,j]` of type i, and `intercept[i]` immigrate.

    Nedenyi, section 2.3.3. The conditional variance is linear in the last generation too, with the
    variances of the offspring and of the immigration as coefficients.
    """

    kind: Literal["galton_watson"] = "galton_watson"
    past_obs: tuple[Literal[1]] = Field(default=(1,), description="The last generation.")
    past_mean: NoLags = Field(default=(), description="None.")
    presample: Presample = Field(default="drop", description="What precedes the first observation.")
    estimator: Literal["cls", "wcls"] = Field(
        default="wcls",
        description="Least squares, plain or weighted by 1 / (1 + the last population).",
    )
    support: ClassVar[Support] = "count"
    multivariate: ClassVar[bool] = True
    takes_covariates: ClassVar[bool] = False

    def build(self, frame: Frame) -> Model:
        family = mean_kernels.BRANCHING if self.estimator == "wcls" else mean_kernels.GAUSSIAN
        return _Branching(self, frame, self.terms(frame), Law(mean_kernels.IDENTITY, family))

    def describe(self) -> str:
        return f"a branching process with immigration (Galton-Watson, {self.estimator.upper()})"


class _Branching(RecursiveModel):
    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        """Regress the squared residuals on the last generation, with non-negative coefficients."""
        plain = np.ones((len(theta), self.width, 2))
        squares = self.replay(Estimate(theta, plain), sample).residuals[:, 1:] ** 2
        design = np.insert(sample.values[:, :-1], 0, 1.0, axis=2)
        weighted = design
        if self.law.family == mean_kernels.BRANCHING:
            weighted = design / design.sum(axis=2, keepdims=True) ** 2
        gram = (np.swapaxes(weighted, 1, 2) @ design)[:, None]
        moments = np.swapaxes(squares, 1, 2) @ weighted
        ridge = np.eye(self.width + 1) * (1e-10 * gram + 1e-300)
        free = np.ones(moments.shape, dtype=bool)
        for _ in range(self.width + 1):
            system = gram * (free[..., None] & free[..., None, :]) + ridge
            variances = np.linalg.solve(system, (moments * free)[..., None])[..., 0]
            if (variances >= 0.0).all():
                break
            free &= variances >= 0.0
        # With no variance of immigration at all, any arrival at an empty population would be wild.
        floor = np.maximum(0.01 * squares.mean(axis=1), noise.LEAST_DISPERSION)
        variances[..., 0] = np.maximum(variances[..., 0], floor)
        return np.concatenate([0.0 * plain, np.maximum(variances, 0.0)], axis=2)

    def noise_params(self, estimate: Estimate, filtered: Filtered) -> dict[str, float]:
        variances = estimate.noise[0, :, 2:].ravel().tolist()
        return {f"variance_{name}": v for name, v in zip(self.names, variances, strict=True)}

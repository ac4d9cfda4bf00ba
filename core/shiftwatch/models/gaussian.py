"""Real values with a linear mean, fitted by least squares: regression, ARMA and VAR."""

from typing import ClassVar, Literal

from pydantic import Field, StrictBool

from shiftwatch.errors import ConfigError
from shiftwatch.models import mean_kernels
from shiftwatch.models.base import Frame, Model
from shiftwatch.models.conditional_mean import Law, RecursiveModel
from shiftwatch.models.lagged import LaggedSpec, Lags, NoLags


class LinearSpec(LaggedSpec):
    """The Gaussian quasi-likelihood of a linear mean."""

    intercept: StrictBool = Field(default=True, description="Whether the mean has a constant term.")

    def check_covariates(self, names: tuple[str, ...]) -> None:
        super().check_covariates(names)
        if not (self.intercept or self.past_obs or names):
            raise ConfigError(f"model '{self.kind}' needs an intercept, past_obs or covariates")

    def build(self, frame: Frame) -> Model:
        terms = self.terms(frame)[0 if self.intercept else 1 :]
        return RecursiveModel(self, frame, terms, Law(mean_kernels.IDENTITY, mean_kernels.GAUSSIAN))


class Regression(LinearSpec):
    """mean_t = intercept + sum obs_i * y_(t-i) + covariates: a constant, an AR model, or both."""

    kind: Literal["regression"] = "regression"
    past_obs: Lags = Field(default=(), description="Lags of the observations.")
    past_mean: NoLags = Field(default=(), description="None; model `arma` has them.")

    def describe(self) -> str:
        return f"real values {self.describe_lags()} (regression)"


class Arma(LinearSpec):
    """mean_t = intercept + sum obs_i * y_(t-i) + sum mean_j * mean_(t-j) + covariates.

    This is the form in Francq, Trapani & Zakoian (2025). In the usual one, the autoregressive
    coefficient at a lag is `obs + mean`, and the moving-average coefficient is `-mean`.
    """

    kind: Literal["arma"] = "arma"
    past_mean: Lags = Field(default=(1,), description="Lags of the conditional mean.")

    def describe(self) -> str:
        return f"real values {self.describe_lags()} (ARMA)"


class Var(LinearSpec):
    """mean_t = intercept + sum obs_i @ y_(t-i) + covariates, with a full covariance of the errors.

    All equations have the same regressors, so least squares on each is the Gaussian QMLE.
    """

    kind: Literal["var"] = "var"
    past_mean: NoLags = Field(default=(), description="None.")
    multivariate: ClassVar[bool] = True

    def describe(self) -> str:
        return f"vectors of real values {self.describe_lags()} (VAR)"

"""A monitor's config: the same fields as a dict, JSON or TOML."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, TypeAdapter, model_validator

from shiftwatch.calibration.bootstrap import FEWEST
from shiftwatch.detectors.cusum import Cusum
from shiftwatch.detectors.fluctuation import Fluctuation
from shiftwatch.detectors.scan import Scan
from shiftwatch.detectors.window_wald import WindowWald
from shiftwatch.errors import ConfigError
from shiftwatch.models.acd import Acd
from shiftwatch.models.auto import Auto
from shiftwatch.models.base import ModelSpec
from shiftwatch.models.binary import Binary
from shiftwatch.models.custom import DUMP_CUSTOM, VALIDATE_CUSTOM, check_detector
from shiftwatch.models.galton_watson import GaltonWatson
from shiftwatch.models.garch import Garch
from shiftwatch.models.gaussian import Arma, Regression, Var
from shiftwatch.models.ingarch import Ingarch
from shiftwatch.models.intarch import Intarch
from shiftwatch.models.mingarch import Mingarch
from shiftwatch.models.moments import Moments
from shiftwatch.specs import NUMERIC, Name, Spec, parse

AnyModel = Annotated[
    Auto
    | Ingarch
    | Intarch
    | Binary
    | Regression
    | Arma
    | Acd
    | Var
    | Mingarch
    | GaltonWatson
    | Garch
    | Moments,
    Field(discriminator="kind"),
    VALIDATE_CUSTOM,
    DUMP_CUSTOM,
]
AnyDetector = Annotated[Scan | Cusum | WindowWald | Fluctuation, Field(discriminator="kind")]


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError(f"a name is repeated in {list(names)}")
    return names


CovariateNames = Annotated[tuple[Name, ...], Field(max_length=20), AfterValidator(_distinct)]


class MonitorConfig(Spec):
    """What to watch for, and how often a false alarm may come. Every field has a default."""

    model: AnyModel = Field(default=Auto(), description="What the stream is expected to do.")
    detector: AnyDetector = Field(default=Scan(), description="The statistic that is watched.")
    train_size: Annotated[int, Field(ge=10, le=100_000), NUMERIC] = Field(
        default=200, description="Observations in the first baseline."
    )
    horizon: Annotated[int, Field(ge=1, le=100_000), NUMERIC] | None = Field(
        default=1000, description="Observations in a cycle; null is one cycle that never ends."
    )
    alpha: Annotated[float, Field(ge=0.0001, le=0.2), NUMERIC] = Field(
        default=0.05, description="The probability of any false alarm in one cycle."
    )
    calibration: Literal["bootstrap", "asymptotic"] = Field(
        default="bootstrap",
        description="How the threshold is found: by simulation, or a limit law.",
    )
    threshold: Annotated[float, Field(gt=0.0), NUMERIC] | None = Field(
        default=None, description="A number here replaces calibration."
    )
    after_alarm: Literal["restart", "stop"] = Field(
        default="restart", description="Learn again from the estimated change, or stop."
    )
    after_horizon: Literal["renew", "stop"] = Field(
        default="renew", description="Refit and begin the next cycle, or stop."
    )
    vet_baseline: StrictBool = Field(
        default=True, description="Test a baseline for a change, and use only what follows one."
    )
    covariates: CovariateNames = Field(
        default=(), description="Names of outside variables that come with each observation."
    )
    seed: Annotated[int, Field(ge=0, le=2**53), NUMERIC] = Field(
        default=0, description="Of the bootstrap."
    )

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        self.model.check_covariates(self.covariates)
        check_detector(self.model, self.detector.kind)
        check_train_size(self, dimension=None if self.model.multivariate else 1)
        calibrates = self.threshold is None
        if calibrates and self.calibration == "asymptotic" and not self.detector.has_limit_law:
            raise ConfigError(
                f"detector '{self.detector.kind}' has no limit law, because its short windows do "
                "not grow with the baseline; use calibration 'bootstrap', or detector 'cusum', "
                "'window_wald' or 'fluctuation'"
            )
        return self

    def promise(self) -> str:
        """The false-alarm rate, in plain words."""
        if self.threshold is not None:
            return "The threshold is fixed in the config, so no false-alarm rate is promised."
        chance = f"{100 * self.alpha:g}%"
        if self.horizon is None:
            return (
                f"If nothing changes, the chance of ever raising a false alarm is at most {chance}."
            )
        return (
            f"About one false alarm in {self.horizon / self.alpha:,.0f} observations: "
            f"a {chance} chance in each cycle of {self.horizon:,}."
        )


def check_train_size(config: MonitorConfig, dimension: int | None) -> None:
    """Raise a `ConfigError` unless the sizes suit a stream with so many components, if known."""
    if dimension is not None:
        config.detector.check_equations(config.model.equations(dimension))
    dimension = dimension or 1
    shortest = config.model.shortest(dimension, len(config.covariates))
    if config.train_size < shortest:
        raise ConfigError(
            f"train_size is {config.train_size}, but this model needs at least {shortest} "
            "observations; raise train_size, or use fewer lags, covariates or components"
        )
    simulated = FEWEST * (config.calibration == "bootstrap" and config.threshold is None)
    # The shortest sample grows with the terms of an equation, as the cost of a fit does.
    model_cost = max(dimension * shortest / Ingarch().shortest(1, 0), 1.0)
    config.detector.check(config.train_size, config.horizon, 1 + simulated, model_cost)


_MONITOR_CONFIG = TypeAdapter(MonitorConfig)
_MODEL: TypeAdapter[ModelSpec] = TypeAdapter(AnyModel)
_COVARIATE_NAMES: TypeAdapter[tuple[str, ...]] = TypeAdapter(CovariateNames)


def parse_config(config: MonitorConfig | Mapping[str, Any] | None) -> MonitorConfig:
    """A monitor's config, or a `ConfigError` that says what to mend."""
    return parse(_MONITOR_CONFIG, {} if config is None else config, "config")


def parse_model(model: ModelSpec | Mapping[str, Any] | None) -> ModelSpec:
    """A model's spec, or a `ConfigError` that says what to mend."""
    return parse(_MODEL, Auto() if model is None else model, "model")


def parse_covariate_names(names: object) -> tuple[str, ...]:
    """The names of covariates, or a `ConfigError` that says what to mend."""
    return parse(_COVARIATE_NAMES, names, "covariate names")

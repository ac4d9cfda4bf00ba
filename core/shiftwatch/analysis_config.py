"""An analysis's config: the same fields as a dict, JSON or TOML."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, TypeAdapter, model_validator

from shiftwatch.config import AnyModel, CovariateNames
from shiftwatch.models.auto import Auto
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.specs import NUMERIC, Spec, parse


class AnalysisConfig(Spec):
    """How to look for changes in a whole series. Every field has a default."""

    model: AnyModel = Field(
        default=Auto(), description="What the series is expected to do between changes."
    )
    covariates: CovariateNames = Field(
        default=(), description="Names of outside variables; if empty, all those that are given."
    )
    alpha: Annotated[float, Field(ge=0.0001, le=0.2), NUMERIC] = Field(
        default=0.05, description="The probability of reporting any change that is not there."
    )
    multiple: StrictBool = Field(default=True, description="False reports at most one change.")
    test: ChangeTest = Field(default=ChangeTest(), description="The test for one change.")

    @model_validator(mode="after")
    def _model_takes_covariates(self) -> Self:
        self.model.check_covariates(self.covariates)
        return self


_ANALYSIS_CONFIG = TypeAdapter(AnalysisConfig)


def parse_analysis_config(config: AnalysisConfig | Mapping[str, Any] | None) -> AnalysisConfig:
    """An analysis's config, or a `ConfigError` that says what to mend."""
    return parse(_ANALYSIS_CONFIG, {} if config is None else config, "config")

"""The fields that models made of a user's functions share, and how one enters a config."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, WrapSerializer, WrapValidator, model_validator

from shiftwatch.base.specs import NUMERIC, Name, config_error
from shiftwatch.models.base import ModelSpec, Support
from shiftwatch.models.lagged import Lags

KINDS = ("custom_mean", "custom_contrast")

_Number = Annotated[float, NUMERIC]


class CustomSpec(ModelSpec):
    """A model that holds Python functions. Only an instance selects it, never a document.

    Its dump leaves the functions out, so it describes the model but cannot rebuild it.
    """

    name: Name = Field(default="custom", description="Appears in reports, errors and snapshots.")
    start: dict[Name, _Number] = Field(
        min_length=1, max_length=30, description="Each parameter, and where its search begins."
    )
    bounds: dict[Name, tuple[_Number | None, _Number | None]] = Field(
        default_factory=dict, description="A parameter's least and greatest value; None is open."
    )
    past_obs: Lags = Field(default=(), description="Lags of the observations that are passed.")
    takes: Support = Field(default="real", alias="support", description="What observations are.")
    gradient: Callable[..., Any] | None = Field(
        default=None, exclude=True, description="Derivatives by name; None is finite differences."
    )

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise config_error(error, type(self).__name__) from None

    @property
    def support(self) -> Support:  # type: ignore[override]
        """Set for each instance, where other models have one for their kind."""
        return self.takes

    @model_validator(mode="after")
    def _start_lies_within_bounds(self) -> Self:
        if unknown := [name for name in self.bounds if name not in self.start]:
            raise ValueError(f"bounds has {unknown}, but the parameters are {list(self.start)}")
        for (name, value), (low, high) in zip(self.start.items(), self.limits(), strict=True):
            if not low < high:
                raise ValueError(f"the lower bound of '{name}' must be below its upper bound")
            if not low <= value <= high:
                raise ValueError(f"'{name}' starts at {value:g}, outside [{low:g}, {high:g}]")
        return self

    def limits(self) -> list[tuple[float, float]]:
        """The bounds of every parameter, with infinity where there is none."""
        pairs = [self.bounds.get(name, (None, None)) for name in self.start]
        return [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in pairs
        ]

    def check_covariates(self, names: tuple[str, ...]) -> None:
        """Any names will do: they are passed apart from the parameters."""

    def shortest(self, dimension: int, covariates: int) -> int:
        size = max(len(self.start), 1 + len(self.past_obs) + covariates)
        return max((0, *self.past_obs)) + 2 * size + 2


def _validate(value: object, built_in: Callable[[object], object]) -> object:
    return value if isinstance(value, CustomSpec) else built_in(value)


# A return annotation would replace the built-in models in the schema.
def _dump(value: object, built_in: Callable[[object], object]):  # type: ignore[no-untyped-def]
    return value.model_dump(by_alias=True) if isinstance(value, CustomSpec) else built_in(value)


VALIDATE_CUSTOM, DUMP_CUSTOM = WrapValidator(_validate), WrapSerializer(_dump)
"""Put on a union of models, these let an instance through, and leave its schema as it was."""

"""Reads the body of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, with_config

from shiftwatch_service.api.bodies import MAX_BATCH, MAX_DIMENSIONS, Batch, Index, Time
from shiftwatch_service.api.intake import parse_json
from shiftwatch_service.store.resources import Observed

Parsed = TypeVar("Parsed", bound=BaseModel)

_Number = Annotated[float, Field(strict=True, ge=-1.7e308, le=1.7e308)]
_Vector = Annotated[list[_Number], Field(min_length=1, max_length=MAX_DIMENSIONS)]
_Value = Annotated[_Number | _Vector, Field(union_mode="left_to_right")]


@with_config(ConfigDict(extra="forbid"))
@dataclass(slots=True)
class _Observation:
    """An `Observation` that pydantic checks several times faster, but whose faults it explains
    badly."""

    value: _Value | None
    time: Time | None = None
    index: Index | None = None
    covariates: dict[str, _Number] | None = None


@with_config(ConfigDict(extra="forbid"))
@dataclass(slots=True)
class _Batch:
    observations: Annotated[list[_Observation], Field(max_length=MAX_BATCH, fail_fast=True)]


_ONE, _MANY = TypeAdapter(_Observation), TypeAdapter(_Batch)


def read_if_valid(content: bytes) -> Observed | None:
    """The one observation in a body, unless anything about it needs explaining."""
    try:
        return _ONE.validate_json(content)
    except ValidationError:
        return None


def read_batch(content: bytes) -> Sequence[Observed]:
    try:
        return _MANY.validate_json(content).observations
    except ValidationError:
        return validated(Batch, parse_json(content)).observations


def validated(model: type[Parsed], given: Any) -> Parsed:
    """`given` as a model; or its faults, raised as FastAPI would for a body."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_context=False)
        raise RequestValidationError(
            [{**fault, "loc": ("body", *fault["loc"])} for fault in faults]
        ) from None

"""Parses a request's body as JSON, and validates it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from pydantic_core import from_json

from shiftwatch_service.errors import InvalidBodyError, MalformedBodyError, NestingError
from shiftwatch_service.schemas.requests import MAX_BATCH, MAX_DIMENSIONS, Batch, Index, Time
from shiftwatch_service.schemas.streams import Observed

MAX_NESTING = 200  # The parser's own limit.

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


def parse_json(content: bytes) -> Any:
    try:
        # NaN and Infinity get through here, to be refused with the name of their field.
        return from_json(content.removeprefix(b"\xef\xbb\xbf") or b"null")
    except ValueError as error:
        if "recursion limit" in str(error):
            detail = f"the body is nested more than {MAX_NESTING} deep; no route takes that"
            raise NestingError(detail) from error
        raise MalformedBodyError(f"the body is not valid JSON: {error}") from error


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
    """`given` as a model; or an `InvalidBodyError` with its faults."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_context=False)
        raise InvalidBodyError(
            [{**fault, "loc": ("body", *fault["loc"])} for fault in faults]
        ) from None

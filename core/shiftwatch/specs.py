"""The base of every config, and the parsing that turns a bad one into a readable error."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)

from shiftwatch.errors import ConfigError

_Parsed = TypeVar("_Parsed")


def _refuse_disguised_number(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError(f"should be a number, not {value!r}")
    return value


NUMERIC = BeforeValidator(_refuse_disguised_number)
"""Put after a field's bounds: pydantic would otherwise read `true` as 1 and `"5"` as 5."""

Name = Annotated[str, Field(min_length=1, max_length=100)]


class Spec(BaseModel):
    """An immutable piece of configuration that refuses fields it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parse(adapter: TypeAdapter[_Parsed], given: object, what: str) -> _Parsed:
    """Validate `given`, or raise a `ConfigError` that lists each fault with its field."""
    try:
        return adapter.validate_python(given)
    except ValidationError as error:
        raise config_error(error, what) from None


def config_error(error: ValidationError, what: str) -> ConfigError:
    """The error that users see for one of pydantic's."""
    return ConfigError(f"bad {what}: {'; '.join(_describe(fault) for fault in error.errors())}")


def _describe(fault: Mapping[str, Any]) -> str:
    field = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        return f"unknown field '{field}'"
    message = str(fault["msg"]).removeprefix("Value error, ")
    return f"'{field}': {message}" if field else message

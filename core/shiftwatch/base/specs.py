"""The base of every config, and the parsing that turns a bad one into a readable error."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from shiftwatch.errors import ConfigError

_Parsed = TypeVar("_Parsed")
_MOST_ITEMS = 1000  # far past any field's own limit
_MOST_FAULTS, _LONGEST_FAULT = 10, 400  # in one message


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

    @model_validator(mode="before")
    @classmethod
    def _refuse_bulk(cls, given: Any) -> Any:
        """pydantic would take seconds to report a fault in each of a million items."""
        if isinstance(given, Mapping):
            if len(given) > _MOST_ITEMS:
                raise ValueError(f"{len(given):,} fields are far more than a config has")
            for name, value in given.items():
                if isinstance(value, Collection) and _is_bulk(value):
                    raise ValueError(f"'{name}' has {len(value):,} items, far past its limit")
        return given


def _is_bulk(items: Collection[Any]) -> bool:
    return not isinstance(items, str) and getattr(items, "ndim", 1) > 0 and len(items) > _MOST_ITEMS


def parse(adapter: TypeAdapter[_Parsed], given: object, what: str) -> _Parsed:
    """Validate `given`, or raise a `ConfigError` that lists each fault with its field."""
    try:
        return adapter.validate_python(given)
    except ValidationError as error:
        raise config_error(error, what) from None


def config_error(error: ValidationError, what: str) -> ConfigError:
    """The error that users see for one of pydantic's."""
    faults = [_shorten(_describe(fault)) for fault in error.errors()[:_MOST_FAULTS]]
    if (more := error.error_count() - len(faults)) > 0:
        faults.append(f"and {more:,} more")
    return ConfigError(f"bad {what}: {'; '.join(faults)}")


def _shorten(text: str) -> str:
    """The middle goes, since the field comes first and the cure last."""
    half = _LONGEST_FAULT // 2
    return text if len(text) <= _LONGEST_FAULT else f"{text[:half]}...{text[-half:]}"


def _describe(fault: Mapping[str, Any]) -> str:
    # pydantic names the branches of a union after their schemas, as in `literal['auto']`.
    parts = [str(part) for part in fault["loc"]]
    unknown = parts[-1:] if fault["type"] == "extra_forbidden" else []
    field = ".".join(part for part in parts if "[" not in part or part in unknown)
    if fault["type"] == "extra_forbidden":
        return f"unknown field '{field}'"
    message = str(fault["msg"]).removeprefix("Value error, ")
    return f"'{field}': {message}" if field else message

"""What clients send. Nothing is coerced: "7" and true are not numbers."""

import math
import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from shiftwatch import MonitorConfig
from shiftwatch.events import Level
from shiftwatch_service.schemas.quoting import shown

MAX_BATCH = 100_000
MAX_MIXED = 10_000
MAX_DIMENSIONS = 1000
MAX_INDEX = 2**53

STREAM_ID = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.:@=,+-]{0,199}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[Tt ])")


def _stream_id(text: str) -> str:
    if not STREAM_ID.fullmatch(text):
        raise ValueError(
            f"{shown(text)} is not a stream id; use up to 200 letters, digits and _ . : @ = , + -, "
            "starting with a letter, a digit or _"
        )
    return text


def _number(given: object) -> float:
    if isinstance(given, str):
        raise ValueError(f"must be a number, not the text {shown(given)}")
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(f"must be a number, not {shown(given)}")
    if isinstance(given, float) and math.isnan(given):
        raise ValueError("must be a finite number, not NaN; a missing value is null")
    if abs(given) > 1.7e308:
        raise ValueError("must be a finite number, but is infinite or too large to represent")
    return float(given)


def _value(given: object) -> Level | None:
    if not isinstance(given, list):
        return None if given is None else _number(given)
    if not 0 < len(given) <= MAX_DIMENSIONS:
        raise ValueError(f"a list must hold 1 to {MAX_DIMENSIONS} numbers, not {len(given)}")
    return [_number(item) for item in given]


def _time(given: object) -> datetime:
    fault = ""
    if isinstance(given, str) and _DATE.match(given):
        try:
            time = datetime.fromisoformat(given.upper())
            return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
        except (ValueError, OverflowError) as error:
            fault = "" if "isoformat" in str(error) else f" ({error})"
    raise ValueError(
        f'must be an RFC 3339 time such as "2025-01-31T09:30:00Z", not {shown(given)}{fault}'
    )


StreamId = Annotated[
    str,
    AfterValidator(_stream_id),
    WithJsonSchema({"type": "string", "pattern": f"^{STREAM_ID.pattern}$"}),
]
Index = Annotated[int, Field(strict=True, ge=0, le=MAX_INDEX)]
Number = Annotated[float, PlainValidator(_number, json_schema_input_type=float)]
Value = Annotated[Level | None, PlainValidator(_value, json_schema_input_type=Level | None)]
Time = Annotated[datetime, PlainValidator(_time, json_schema_input_type=datetime)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Observation(Body):
    """One observation. With `index` or `time`, sending it again is safe."""

    value: Value = Field(description="A number, a list of numbers, or null if it is missing.")
    time: Time | None = Field(default=None, description="UTC, unless it has an offset.")
    index: Index | None = Field(default=None, description="Its place in the stream, from 0.")
    covariates: dict[str, Number] | None = Field(
        default=None, description="The outside variables that the stream's config names."
    )


class StreamObservation(Observation):
    """One observation, with the stream that it belongs to."""

    stream: StreamId = Field(description="The id of a stream that exists.")


class Batch(Body):
    """Observations of one stream, oldest first."""

    observations: list[Observation] = Field(
        max_length=MAX_BATCH, description="All are stored, or none."
    )


class Reset(Body):
    """Where to learn a new baseline from, and how."""

    from_index: Index | None = Field(
        default=None, description="The new baseline's first observation; by default the next one."
    )
    config: MonitorConfig | None = Field(default=None, description="Replaces the whole config.")


class Mixed(Body):
    """Observations of any streams; those of one stream oldest first."""

    observations: list[StreamObservation] = Field(
        max_length=MAX_MIXED, description="Each is stored or refused by itself."
    )

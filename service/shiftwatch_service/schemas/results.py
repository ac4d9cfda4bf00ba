"""The answers that can report a failure."""

from pydantic import BaseModel, Field

from shiftwatch.events import Report
from shiftwatch_service.schemas.streams import Receipt


class Fault(BaseModel):
    """What is wrong with one field."""

    field: str = Field(description="Its path in the request.", examples=["observations[3].value"])
    detail: str = Field(description="What to mend.")


class Problem(BaseModel):
    """Why a request failed (RFC 9457)."""

    type: str = Field(default="about:blank", description="The status says what kind it is.")
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="The cause, and what to do about it.")
    errors: list[Fault] | None = Field(default=None, description="The fields that are at fault.")
    next_index: int | None = Field(
        default=None, description="For an observation out of order, the index that is expected."
    )


class Result(Report):
    """What became of one observation."""

    stream: str | None = Field(description="Null if the observation named none.")
    status: int = Field(description="The HTTP status that it would have got alone.")
    step: Receipt | None = Field(default=None, description="If it is stored.")
    error: Problem | None = Field(default=None, description="If it is not.")


class Results(Report):
    """One result for each observation, in their order."""

    accepted: int = Field(description="How many of the observations are now stored.")
    results: list[Result] = Field(description="What became of each.")

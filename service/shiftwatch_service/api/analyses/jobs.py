"""What an analysis process is given to do, and how it answers."""

from typing import Protocol, TypeVar

from fastapi import HTTPException
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from shiftwatch.errors import ShiftwatchError
from shiftwatch_service.api.intake import parse_json
from shiftwatch_service.api.outcomes import Problem
from shiftwatch_service.api.problems import explain
from shiftwatch_service.store.errors import FormatError

Model = TypeVar("Model", bound=BaseModel)


class Job(Protocol):
    """Work that can be pickled."""

    def run(self) -> BaseModel: ...


def carry_out(job: Job) -> bytes | Problem:
    """The job's result as JSON, or why there is none."""
    try:
        return job.run().model_dump_json().encode()
    except ShiftwatchError as error:  # Even times out of order: they conflict with nothing stored.
        return explain(HTTPException(422, str(error)))
    except (HTTPException, RequestValidationError, FormatError) as error:
        return explain(error)


def read_body(model: type[Model], body: bytes) -> Model:
    try:
        return model.model_validate(parse_json(body))
    except ValidationError as error:
        faults = [item | {"loc": ("body", *item["loc"])} for item in error.errors()]
        raise RequestValidationError(faults) from error

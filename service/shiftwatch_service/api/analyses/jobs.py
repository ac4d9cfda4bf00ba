"""What an analysis process is given to do, and how it answers."""

from typing import Protocol

from fastapi import HTTPException
from pydantic import BaseModel

from shiftwatch.errors import ShiftwatchError
from shiftwatch_service.api.problems import explain
from shiftwatch_service.errors import ServiceError
from shiftwatch_service.schemas.results import Problem


class Job(Protocol):
    """Work that can be pickled."""

    def run(self) -> BaseModel: ...


def run_job(job: Job) -> bytes | Problem:
    """The job's result as JSON, or why there is none."""
    try:
        return job.run().model_dump_json().encode()
    except ShiftwatchError as error:  # Even times out of order: they conflict with nothing stored.
        return explain(HTTPException(422, str(error)))
    except (HTTPException, ServiceError) as error:
        return explain(error)

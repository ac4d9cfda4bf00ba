"""The ways in which a call can fail, told apart by what the caller may do next."""

from shiftwatch_service.schemas.results import Problem, Results
from shiftwatch_service.schemas.streams import BatchReceipt


class ClientError(Exception):
    """A request failed. `problem` says why, if there was an answer.

    If the call had been split, `partial` is the result of the requests before this one.
    """

    def __init__(self, message: str, problem: Problem | None = None) -> None:
        super().__init__(message)
        self.problem = problem
        self.partial: BatchReceipt | Results | None = None

    @property
    def status(self) -> int | None:
        """The HTTP status, if there was an answer."""
        return self.problem.status if self.problem else None


class RefusedError(ClientError):
    """The service said no, and would say it again."""


class UnavailableError(ClientError):
    """The service was away or busy until the deadline. The request is safe to make again."""


class UncertainError(ClientError):
    """The request may have been carried out, and a repeat could do it twice, so none was made."""

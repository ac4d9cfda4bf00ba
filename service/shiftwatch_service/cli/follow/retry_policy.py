"""Waits out outages, and keeps a command that runs for months from repeating itself."""

from collections.abc import Callable
from typing import TypeVar

from shiftwatch_service.cli.messages import CommandError, notice
from shiftwatch_service.client.backoff import Backoff

Answer = TypeVar("Answer")


class OutageError(Exception):
    """A server is away or busy, and the same request may work later."""


class RetryPolicy:
    def __init__(self, retry_for: float) -> None:
        self._retry_for = retry_for
        self._said: set[str] = set()

    def retry(self, server: str, call: Callable[[], Answer]) -> Answer:
        """What `call` gives once it raises no `OutageError`."""
        backoff = Backoff(self._retry_for, lambda fault: notice(f"{fault}; retrying"))
        failed = False
        while True:
            try:
                answer = call()
            except OutageError as error:
                failed = True
                if not backoff.wait(str(error), 0.0):
                    raise CommandError(f"{error}; check {server}, then run this again") from None
            else:
                if failed:
                    notice(f"{server} answers again")
                return answer

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            notice(message)

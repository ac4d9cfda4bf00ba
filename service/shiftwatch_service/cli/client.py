"""Gives a command a client of the service, and puts its failures in the command line's words."""

from collections.abc import Iterator
from contextlib import contextmanager

from shiftwatch import ShiftwatchError
from shiftwatch_service.cli.messages import CommandError, notice
from shiftwatch_service.client import Client, ClientError, UnavailableError


@contextmanager
def connect(url: str, api_key: str | None, retry_for: float) -> Iterator[Client]:
    def on_retry(fault: str) -> None:
        notice(f"{fault}; retrying for {retry_for:g} seconds")

    try:
        with Client(url, api_key, retry_for=retry_for, on_retry=on_retry) as client:
            yield client
    except UnavailableError as error:
        raise CommandError(
            f"{error}; check the URL and the service, then run this again"
        ) from error
    except ClientError as error:
        if error.status == 401:
            raise CommandError(
                "the service needs a valid API key; set SHIFTWATCH_API_KEY"
            ) from error
        raise CommandError(str(error)) from error
    except ShiftwatchError as error:
        raise CommandError(str(error)) from error

"""The ways in which a well-formed request can still fail."""


class NotFoundError(Exception):
    """There is no stream or webhook with that id."""


class ConflictError(Exception):
    """The request contradicts what is stored."""


class OrderError(ConflictError):
    """An observation is neither the next one nor a retry of a stored one."""

    def __init__(self, message: str, next_index: int) -> None:
        super().__init__(message)
        self.next_index = next_index


class CursorError(Exception):
    """A cursor is not one that this store gave out."""


class CursorExpiredError(Exception):
    """Alarms that follow a cursor have been dropped from the feed."""


class UnavailableError(Exception):
    """The request cannot be served now, but may be later."""


class LimitError(Exception):
    """The service holds, or is doing, as much as it is allowed to."""


class FormatError(Exception):
    """Stored data is damaged, or was written by a newer release."""

"""The ways in which a well-formed request can still fail."""


class StoreError(Exception):
    """A failure that is foreseen, and whose message is fit for the client."""


class NotFoundError(StoreError):
    """There is no stream or webhook with that id."""


class ConflictError(StoreError):
    """The request contradicts what is stored."""


class OrderError(ConflictError):
    """An observation is neither the next one nor a retry of a stored one."""

    def __init__(self, message: str, next_index: int) -> None:
        super().__init__(message)
        self.next_index = next_index

    def __reduce__(self) -> tuple[type["OrderError"], tuple[str, int]]:
        return OrderError, (str(self), self.next_index)


class CursorError(StoreError):
    """A cursor is not one that this store gave out."""


class CursorExpiredError(StoreError):
    """Alarms that follow a cursor have been dropped from the feed."""


class UnavailableError(StoreError):
    """The request cannot be served now, but may be later."""


class LimitError(StoreError):
    """The service holds, or is doing, as much as it is allowed to."""


class FormatError(StoreError):
    """Stored data is damaged, or was written by a newer release."""

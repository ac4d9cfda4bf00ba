"""Cuts work into chunks of about equal duration, when the cost of an item is not known."""

import time
from collections.abc import Iterator
from typing import TypeVar

T = TypeVar("T")


class Pace:
    """Doubles the chunk while its consumer is quick, and shrinks it as soon as it is slow."""

    def __init__(self, seconds: float, largest: int) -> None:
        self._seconds = seconds
        self._largest = largest
        self._size = 16

    def chunks(self, items: list[T]) -> Iterator[list[T]]:
        start = 0
        while chunk := items[start : start + self._size]:
            began = time.monotonic()
            yield chunk
            fitting = int(len(chunk) * self._seconds / max(time.monotonic() - began, 1e-6))
            self._size = max(1, min(fitting, 2 * self._size, self._largest))
            start += len(chunk)

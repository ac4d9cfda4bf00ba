"""Spaces the repeats of a request, and says when to give up."""

import random
import time
from collections.abc import Callable

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0


class Backoff:
    """Pauses that double, with jitter, for `retry_for` seconds from the first failure."""

    def __init__(self, retry_for: float, on_retry: Callable[[str], None] | None) -> None:
        self._retry_for = retry_for
        self._on_retry = on_retry
        self._deadline: float | None = None
        self._pause = FIRST_PAUSE

    def wait(self, fault: str, at_least: float) -> bool:
        """Sleep until the next try; or return False at once if it would come past the deadline."""
        now, first = time.monotonic(), self._deadline is None
        if self._deadline is None:
            self._deadline = now + self._retry_for
        left = self._deadline - now
        if left <= at_least:
            return False
        if first and self._on_retry:
            self._on_retry(fault)
        time.sleep(max(at_least, min(random.uniform(self._pause / 2, self._pause), left)))
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        return True

"""Finds where an input stands in a stream, so that sending it again adds nothing twice."""

from collections import deque
from datetime import datetime

from shiftwatch_service.cli.messages import CommandError
from shiftwatch_service.reading.series import Observation

# Rows that the stream already has are not all sent again: the service keeps only recent ones.
# These last few are, and it refuses them if they differ from its own.
OVERLAP = 200


class Alignment:
    """Gives each row of an input its index in a stream of `count` observations.

    If the first row's index is known, the rest follow. Otherwise the rows have times, and the
    first of them at `last_time` is the stream's observation `last_time_index`.
    """

    def __init__(
        self,
        count: int,
        first_index: int | None,
        last_time: datetime | None = None,
        last_time_index: int = 0,
    ) -> None:
        self._count = count
        self._first_index = first_index
        self._last_time = last_time
        self._last_time_index = last_time_index
        self._seen = 0
        self._held: deque[Observation] = deque(maxlen=OVERLAP)

    def place(self, rows: list[Observation]) -> tuple[int | None, list[Observation]]:
        """The rows to send now and the index of the first. Old ones wait for the stream's end."""
        due: list[Observation] = []
        for row in rows:
            if self._first_index is None:
                self._first_index = self._locate_start(row)
            self._seen += 1
            self._held.append(row)
            if self._first_index is not None and self._first_index + self._seen >= self._count:
                due += self._held
                self._held.clear()
        return self._start_of(due), due

    def remainder(self) -> tuple[int | None, list[Observation]]:
        """What to check of an input that ended before the stream's end; no index if only timed."""
        rows = list(self._held)
        if self._first_index is None:
            return None, rows[-1:]
        return self._start_of(rows), rows

    def _start_of(self, rows: list[Observation]) -> int | None:
        return None if self._first_index is None else self._first_index + self._seen - len(rows)

    def _locate_start(self, row: Observation) -> int | None:
        """The index of the input's first row, if this row reveals it."""
        if row.time is None or self._last_time is None:
            return 0
        if row.time < self._last_time:
            return None
        if row.time == self._last_time and self._seen <= self._last_time_index:
            return self._last_time_index - self._seen
        if self._seen == 0:
            return self._count
        raise CommandError(
            f"the rows before line {row.line} are not the stream's, yet are older than its latest "
            f"observation, {self._last_time.isoformat()}; remove them, or use another --stream"
        )

"""The latest observations of a stream, up to a fixed number."""

import numpy as np

from shiftwatch.series import Series


class History:
    """A bounded log. Rows once written never change, so a shallow copy is a checkpoint."""

    def __init__(self, capacity: int, rows: Series) -> None:
        self.capacity = capacity
        self._buffer, self._stop = rows, len(rows)

    @property
    def rows(self) -> Series:
        """What is held, oldest first."""
        return self._buffer[max(self._stop - self.capacity, 0) : self._stop]

    @property
    def dimension(self) -> int:
        """How many components an observation has."""
        return self._buffer.dimension

    def since(self, position: float) -> Series:
        """What is held from this position on."""
        rows = self.rows
        return rows[rows.row_at(position) :]

    def count_since(self, position: float) -> int:
        """How many rows `since` would give."""
        return len(self.since(position))

    def append(self, new: Series) -> None:
        """Add rows at the end, at a constant cost for each."""
        if self._stop + len(new) > len(self._buffer):
            kept = self.rows
            room = len(new) + max(len(kept) // 4, 64)
            self._stop = len(kept)
            # The spare rows repeat any one row, until they are written.
            self._buffer = (kept or new)[np.pad(np.arange(len(kept)), (0, room))]
        place, buffer = slice(self._stop, self._stop + len(new)), self._buffer
        buffer.values[place], buffer.inputs[place] = new.values, new.inputs
        buffer.indexes[place], buffer.times[place] = new.indexes, new.times
        self._stop += len(new)

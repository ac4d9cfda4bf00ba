"""The latest observations of a stream, up to a fixed number."""

import numpy as np

from shiftwatch.base.arrays import Ints
from shiftwatch.base.series import Series
from shiftwatch.monitoring.outliers import MOST_HELD

Cells = float | list[float]
"""A row's values or inputs; a single one needs no list."""
Excursion = tuple[float, float]
"""The position of its first row, and of the row after its last."""
_LEAST_ROOM = 1024  # To grow costs as much as fifty rows do.


class History:
    """A bounded log. Rows once written never change, so a shallow copy is a checkpoint."""

    def __init__(self, capacity: int, rows: Series, excursions: tuple[Excursion, ...] = ()) -> None:
        self.capacity, self.dimension, self.excursions = capacity, rows.dimension, excursions
        self._buffer, self._stop = rows, len(rows)
        self._plain = rows.dimension == rows.inputs.shape[1] == 1

    @property
    def all_rows(self) -> Series:
        """What is held, oldest first."""
        return self._buffer[max(self._stop - self.capacity, 0) : self._stop]

    @property
    def rows(self) -> Series:
        """What is held, but for excursions."""
        return self.since(-np.inf) if self.excursions else self.all_rows

    def _ordinary(self, rows: Series) -> Ints:
        is_kept = np.ones(len(rows), bool)
        for start, stop in rows.positions.searchsorted(self.excursions):
            is_kept[start:stop] = False
        return np.flatnonzero(is_kept)

    def since(self, position: float) -> Series:
        """Those of `rows` from this position on."""
        rows = self.all_rows
        rows = rows[rows.row_at(position) :]
        return rows[self._ordinary(rows)] if self.excursions else rows

    def count_since(self, position: float) -> int:
        """How many rows `since` would give."""
        positions = self._buffer.inputs[max(self._stop - self.capacity, 0) : self._stop, 0]
        first = int(positions.searchsorted(position))
        aside = (
            np.diff(positions[first:].searchsorted(self.excursions)).sum() if self.excursions else 0
        )
        return len(positions) - first - int(aside)

    def set_aside(self, start: float, stop: float) -> None:
        """Take the rows between two positions for an excursion, which no baseline learns from."""
        oldest = self.all_rows.positions[0]
        held = [each for each in self.excursions if each[1] > oldest and each[0] < start]
        self.excursions = (*held, (start, stop))

    def append(self, new: Series) -> None:
        """Add rows at the end, at a constant cost for each."""
        if self._stop + len(new) > len(self._buffer):
            self._make_room(len(new))
        place, buffer = slice(self._stop, self._stop + len(new)), self._buffer
        buffer.values[place], buffer.inputs[place] = new.values, new.inputs
        buffer.indexes[place], buffer.times[place] = new.indexes, new.times
        self._stop += len(new)

    def push(self, values: Cells, inputs: Cells, index: int, time: int) -> None:
        """As `append`, for one row that is in no array."""
        row, buffer = self._stop, self._buffer
        if row == len(buffer.indexes):
            self._make_room(1)
            row, buffer = self._stop, self._buffer
        if self._plain:  # A cell is set in a quarter of a row's time.
            buffer.values[row, 0] = values
            buffer.inputs[row, 0] = inputs
        else:
            buffer.values[row], buffer.inputs[row] = values, inputs
        buffer.indexes[row] = index
        buffer.times[row] = time
        self._stop = row + 1

    def _make_room(self, needed: int) -> None:
        kept = self.all_rows
        room = needed + max(len(kept) // 4, _LEAST_ROOM)
        self._buffer = kept.then(Series.blank(room, self.dimension, kept.inputs.shape[1]))
        self._stop = len(kept)


class Tail(History):
    """All that the steps between two fits ask of a history.

    That is the rows that may be held as outliers, and how many rows the regime has.
    """

    def __init__(self, latest: Series, in_regime: int) -> None:
        self.capacity, self.dimension, self.excursions = MOST_HELD, latest.dimension, ()
        self._columns = latest.inputs.shape[1]
        self._latest: tuple[tuple[Cells, Cells, int, int], ...] = ()
        self._in_regime = in_regime - len(latest)
        self.append(latest)

    @property
    def all_rows(self) -> Series:
        rows = Series.blank(len(self._latest), self.dimension, self._columns)
        for row, cells in enumerate(self._latest):
            rows.values[row], rows.inputs[row], rows.indexes[row], rows.times[row] = cells
        return rows

    def count_since(self, position: float) -> int:
        """The position is the regime's, since only a fit moves that."""
        return self._in_regime

    def append(self, new: Series) -> None:
        columns = (new.values, new.inputs, new.indexes, new.times)
        latest = zip(*(column[-MOST_HELD:].tolist() for column in columns), strict=True)
        self._latest = (*self._latest, *latest)[-MOST_HELD:]
        self._in_regime += len(new)

    def push(self, values: Cells, inputs: Cells, index: int, time: int) -> None:
        self._latest = (*self._latest, (values, inputs, index, time))[-MOST_HELD:]
        self._in_regime += 1

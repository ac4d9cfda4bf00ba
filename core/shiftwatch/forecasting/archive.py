"""A stream's past as a bounded table: a row for each day or year, a column for each slot."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats, Ints, shortened
from shiftwatch.forecasting.calendar import DAY, LocalCalendar
from shiftwatch.forecasting.transform import Transform

YEAR = 365.2425 * DAY
_MOST_SLOTS = {DAY: 288, YEAR: 52}
_MOST_ROWS = {DAY: 57, YEAR: 8}
_MOST_CELLS = 22 * 288  # three weeks and a day, at five minutes


class Archive(NamedTuple):
    """The mean of the transformed values in each slot of local time, or NaN."""

    period: float
    """Seconds in a row."""
    step: float
    """Seconds from one observation to the next."""
    origin: float
    """The local time at the middle of slot 0, placed so that observations miss slots' edges."""
    first: int
    """The number of the first row, counted from 1970."""
    means: NDArray[np.float32]
    kinds: Ints
    """Of each row's day, as the calendar had it then; 0 for years."""

    @classmethod
    def empty(cls, period: float, step: float, local: Floats) -> "Archive":
        """An archive for a stream whose observations come every `step` seconds, as at `local`."""
        slots = _slots(period, step)
        turn = float(np.angle(np.exp(2j * np.pi * (local % step) / step).mean())) / (2 * np.pi)
        origin = ((turn + 0.02) % 1.0 - 0.02) * step + (period / slots - step) / 2
        return cls(period, step, origin, 0, np.empty((0, slots), np.float32), np.empty(0, np.int64))

    @property
    def slots(self) -> int:
        """How many a row has."""
        return int(self.means.shape[1])

    @property
    def width(self) -> float:
        """Seconds in a slot."""
        return self.period / self.slots

    @property
    def last_cell(self) -> int:
        """The latest slot with a value, counted from 1970."""
        return self.first * self.slots + int(np.flatnonzero(self.means == self.means)[-1])

    def suits(self, step: float) -> bool:
        """Whether observations so many seconds apart would have about these slots."""
        return 0.4 < _slots(self.period, step) / self.slots < 1.4

    def places(self, local: Floats) -> Floats:
        """Local times in slots; the middle of each is a whole number."""
        return (local - self.origin) / self.width

    def kinds_of(self, rows: Ints, calendar: LocalCalendar) -> Ints:
        """The kind of each row, by its number."""
        return calendar.kinds(rows) if self.period == DAY else np.zeros_like(rows)

    def cell_at(self, local: float) -> int:
        """The place of a local time among the cells of `means`, within their bounds."""
        cell = math.floor((local - self.origin) / self.width + 0.5) - self.first * self.slots
        return min(max(cell, 0), self.means.size)

    def latest(self, rows: int) -> "Archive":
        """Its last rows."""
        first = self.first + max(len(self.means) - rows, 0)
        return self._replace(first=first, means=self.means[-rows:], kinds=self.kinds[-rows:])

    def until(self, local: float) -> "Archive":
        """The archive as it was before a local time, unless that leaves nothing."""
        means = self.means.copy()
        means.ravel()[self.cell_at(local) :] = np.nan
        return self if np.isnan(means).all() else self._replace(means=means)

    def carried_over(self, local: float, transform: Transform) -> "Archive":
        """With what came before a lasting change at this time moved to the level after it.

        The change has either multiplied the values or added to them, whichever fits better.
        """
        cell, means = self.cell_at(local), self.means.astype(np.float64).ravel()
        lag = self.slots * (7 if cell >= 7 * self.slots else 1)
        later = np.arange(max(cell, lag), min(len(means), cell + lag))
        later = later[np.isfinite(means[later] + means[later - lag])]
        if not len(later):
            return self
        old, new = means[later - lag], means[later]
        added = np.median(transform.back(new) - transform.back(old))
        ways = (means + np.median(new - old), transform.forward(transform.back(means) + added))
        means[:cell] = min(ways, key=lambda moved: np.abs(new - moved[later - lag]).sum())[:cell]
        return self._replace(means=shortened(means.reshape(self.means.shape), 3))

    def with_values(
        self, local: Floats, values: Floats, new: int, calendar: LocalCalendar
    ) -> "Archive":
        """The archive with the values from row `new` on. Earlier ones complete their first slot."""
        cells = np.floor(self.places(local) + 0.5).astype(np.int64)
        oldest = self.first if len(self.means) else int(cells[new:].min()) // self.slots
        last = max(int(cells.max()) // self.slots, oldest + len(self.means) - 1)
        pause = int(cells[new:].min()) // self.slots - oldest - len(self.means)
        oldest += max(pause, 0) // 7 * 7  # Whole weeks without values do not age what is known.
        first = max(oldest, last + 1 - min(_MOST_ROWS[self.period], _MOST_CELLS // self.slots))
        means = np.full((last + 1 - first, self.slots), np.nan, np.float32)
        kinds = self.kinds_of(np.arange(first, last + 1), calendar)
        kept = slice(first - oldest, None)
        means[: len(self.means[kept])], kinds[: len(self.kinds[kept])] = (
            self.means[kept],
            self.kinds[kept],
        )

        taken = cells >= max(int(cells[new:].min()), first * self.slots)
        cells, values = cells[taken] - first * self.slots, values[taken]
        counts = np.bincount(cells)
        filled = np.flatnonzero(counts)
        means.ravel()[filled] = shortened(np.bincount(cells, values)[filled] / counts[filled], 3)
        return self._replace(first=first, means=means, kinds=kinds)


def _slots(period: float, step: float) -> int:
    return min(max(round(period / step), 1), _MOST_SLOTS[period])

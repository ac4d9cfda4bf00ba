"""One period laid over a history: folding rows into harmonics, and harmonics into a table."""

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.seasonality.harmonics import Complexes, fast_length
from shiftwatch.seasonality.robust import group_quantiles
from shiftwatch.seasonality.season import table_rows

_MOST_BINS = 2048
_FINE_TABLE = 1024


class Cycle:
    """A pattern is held as the coefficients of its harmonics, from order 0, which stays zero."""

    def __init__(self, ticks: Floats, period: float, on_grid: bool) -> None:
        self.ticks, self.period = ticks, period
        self.exact = on_grid and period.is_integer() and period <= _MOST_BINS
        if self.exact:
            self.bins = self.size = int(period)
        else:
            # An odd number of bins leaves no harmonic without its sine.
            self.bins = 2 * min(int(period / 2), _MOST_BINS // 4) + 1
            self.size = max(_FINE_TABLE, min(fast_length(4 * period), 2 * _MOST_BINS))
        self.orders = np.arange(self.bins // 2 + 1.0)
        self._bin_of = table_rows(ticks, period, self.bins)
        self._row_of = self._bin_of if self.exact else table_rows(ticks, period, self.size)

    def fold(self, values: Floats, weights: Floats) -> Complexes:
        """The harmonics of the weighted means by phase."""
        totals = np.bincount(self._bin_of, weights, self.bins)
        seen = totals > 0
        sums = np.bincount(self._bin_of, weights * values, self.bins)
        return self._transform(np.flatnonzero(seen) / self.bins, sums[seen] / totals[seen])

    def fold_medians(self, values: Floats, used: Floats) -> Complexes:
        """The harmonics of the medians by phase, in bins wide enough to outvote a spike."""
        rows = used > 0
        bins = max(min(self.bins, int(rows.sum()) // 3), 2)
        bin_of = table_rows(self.ticks[rows], self.period, bins)
        seen = np.flatnonzero(np.bincount(bin_of))
        return self._transform(seen / bins, group_quantiles(values[rows], bin_of, bins, 0.5)[seen])

    def _transform(self, phases: Floats, means: Floats) -> Complexes:
        if len(means) == 0:
            return np.zeros(len(self.orders), dtype=np.complex128)
        if len(means) < self.bins:
            means = np.interp(np.arange(self.bins) / self.bins, phases, means, period=1.0)
        harmonics = np.fft.rfft(means) / self.bins
        harmonics[0] = 0
        return harmonics

    def table(self, harmonics: Complexes) -> Floats:
        """The pattern at evenly spaced phases."""
        return np.fft.irfft(harmonics, self.size) * self.size

    def pattern(self, harmonics: Complexes) -> Floats:
        """The pattern at each row."""
        return self.table(harmonics)[self._row_of]

    def remove(self, values: Floats) -> Floats:
        """What is left of the values without anything that repeats with this period."""
        weights = np.ones(len(values))
        # Means of bins blur a period that is not whole, and each pass takes most of the rest.
        for _ in range(1 if self.exact else 4):
            values = values - self.pattern(self.fold(values, weights))
        return values

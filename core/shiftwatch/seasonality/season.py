"""A learned season: tables that take it out of values and put it back."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from shiftwatch.base.arrays import Floats, Numbers
from shiftwatch.base.series import Series
from shiftwatch.seasonality.axis import Axis

# No phase is magnified more than fourfold, however quiet it has been.
LEAST_SPREAD = 0.25


def table_rows(ticks: Numbers, period: float, size: int) -> Numbers:
    """The nearest of `size` evenly spaced phases, for each tick."""
    cycles = ticks / period
    return np.int64(np.rint((cycles - np.floor(cycles)) * size)) % size


def take_out(values: Numbers, level: Numbers, mean: Numbers, spread: Numbers) -> Numbers:
    """Values without the mean and the spread of their phases."""
    return level + (values - level - mean) / np.maximum(spread, LEAST_SPREAD)


def put_back(adjusted: Numbers, level: Numbers, mean: Numbers, spread: Numbers) -> Numbers:
    """The inverse of `take_out`."""
    return level + (mean + (adjusted - level) * np.maximum(spread, LEAST_SPREAD))


@dataclass(frozen=True, slots=True, eq=False)
class Season:
    """value = level + mean(phase) + spread(phase) * (adjusted - level).

    Each period has a table of means and one of spreads, [phases, components]. The mean is the
    sum of the first kind, and the spread is one plus the sum of the second.
    """

    periods: tuple[float, ...]
    axis: Axis
    level: Floats
    means: tuple[Floats, ...]
    spreads: tuple[Floats, ...]

    def __post_init__(self) -> None:
        for array in (self.level, *self.means, *self.spreads):
            array.setflags(write=False)

    def describe(self) -> str:
        """The season in plain words."""
        names = {length: name for name, length in self.axis.calendar().items()}
        parts = []
        for period in self.periods:
            kind = f"{names[period]} season" if period in names else "season"
            article = "an" if kind.startswith("hourly") else "a"
            length = f"{period:.2f}".rstrip("0").rstrip(".")
            parts.append(f"{article} {kind} of {length} observations")
        return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))

    def adjust(self, series: Series) -> Floats:
        """The values with the seasonal mean removed and the seasonal spread evened out."""
        return np.asarray(take_out(series.values, self.level, *self._look_up(series)))

    def restore(self, adjusted: Floats, series: Series) -> Floats:
        """The inverse of `adjust`, at the positions and times of `series`."""
        return np.asarray(put_back(adjusted, self.level, *self._look_up(series)))

    def spread_at(self, series: Series) -> Floats:
        """The noise at these rows, relative to its average."""
        return np.maximum(self._look_up(series)[1], LEAST_SPREAD)

    def _look_up(self, series: Series) -> tuple[Floats, Floats]:
        ticks = self.axis.ticks(series)
        mean = np.zeros((len(ticks), len(self.level)))
        spread = mean + 1.0
        for period, means, spreads in zip(self.periods, self.means, self.spreads, strict=True):
            rows = table_rows(ticks, period, len(means))
            mean += means[rows]
            spread += spreads[rows]
        return mean, spread

    def to_arrays(self) -> dict[str, Floats]:
        """Everything that `from_arrays` needs, as fresh C-contiguous arrays."""
        axis = self.axis
        return {
            "periods": np.array(self.periods, dtype=np.float64),
            "axis": np.array([axis.position, axis.time, axis.step, float(axis.on_grid)]),
            "level": self.level.copy(),
            "sizes": np.array([len(table) for table in self.means], dtype=np.float64),
            "means": np.ascontiguousarray(np.concatenate(self.means)),
            "spreads": np.ascontiguousarray(np.concatenate(self.spreads)),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Season":
        """The season that `to_arrays` wrote."""
        position, time, step, on_grid = arrays["axis"].tolist()
        cuts = np.cumsum(arrays["sizes"].astype(np.int64))[:-1]
        return cls(
            tuple(arrays["periods"].tolist()),
            Axis(position, time, step, bool(on_grid)),
            arrays["level"].copy(),
            tuple(np.split(arrays["means"].copy(), cuts)),
            tuple(np.split(arrays["spreads"].copy(), cuts)),
        )

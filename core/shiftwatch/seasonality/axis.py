"""The axis along which a season repeats: the stream's steps, or its clock."""

from dataclasses import dataclass

import numpy as np

from shiftwatch.base.arrays import Floats, Numbers
from shiftwatch.base.series import NO_TIME, Series

_HOUR = 3.6e9
_YEAR = 365.2425 * 24 * _HOUR
_CALENDAR = {"hourly": _HOUR, "daily": 24 * _HOUR, "weekly": 168 * _HOUR, "yearly": _YEAR}


def clock_ticks(times: Numbers, origin: float, step: float, on_grid: bool) -> Numbers:
    """Where times lie on an `Axis`."""
    ticks = (times - origin) / step
    return np.rint(ticks) if on_grid else ticks


@dataclass(frozen=True, slots=True)
class Axis:
    """Counts ticks, of one usual step each, from the last row of a history."""

    position: float  # of that row
    time: float = 0.0  # of that row, in microseconds
    step: float = 0.0  # microseconds in a tick, or 0 if times are not used
    on_grid: bool = True  # ticks are whole numbers

    def ticks(self, series: Series) -> Floats:
        """Where each row lies. A row without a time is placed by its position."""
        ticks = series.positions - self.position
        if not self.step:
            return ticks
        timed = clock_ticks(series.times, self.time, self.step, self.on_grid)
        return np.where(series.times == NO_TIME, ticks, timed)

    def calendar(self) -> dict[str, float]:
        """The calendar's cycles that are at least two ticks long, in ticks."""
        if not self.step:
            return {}
        lengths = {name: round(length / self.step, 9) for name, length in _CALENDAR.items()}
        return {name: length for name, length in lengths.items() if length >= 2}


def position_axis(series: Series) -> Axis:
    """The axis that counts steps."""
    return Axis(float(series.positions[-1]))


def usual_step(series: Series) -> float:
    """Microseconds between rows that all have times; 0 if most of those repeat."""
    gaps = np.diff(series.times.astype(np.float64))
    forward = gaps > 0
    if 2 * forward.sum() < max(len(gaps), 1):
        return 0.0
    spacings = (gaps / np.maximum(np.diff(series.positions), 1.0))[forward]
    usual = float(np.sort(spacings)[(len(spacings) - 1) // 2])
    return _round_step(float(spacings[np.abs(spacings - usual) <= 0.5 * usual].mean()), usual)


def clock_axis(series: Series) -> Axis | None:
    """The axis of the timestamps, unless some are absent or most repeat."""
    if (series.times == NO_TIME).any():
        return None
    if not (step := usual_step(series)):
        return None
    times = series.times.astype(np.float64)
    ticks = (times - times[-1]) / step
    # The last time may be early or late itself, so the grid goes through the average.
    centre = np.exp(2j * np.pi * ticks).mean()
    on_grid = bool(abs(centre) > 0.7)
    offset = float(np.angle(centre)) / (2 * np.pi) * step if on_grid else 0.0
    return Axis(float(series.positions[-1]), float(times[-1]) + offset, step, on_grid)


def _round_step(mean: float, median: float) -> float:
    """The interval that a scheduler was probably given."""
    for months in (1, 2, 3, 4, 6):
        if abs(mean / (months * _YEAR / 12) - 1) < 0.02:
            return months * _YEAR / 12
    for unit in (24 * _HOUR, _HOUR, 6e7, 1e6):
        for step in (median, mean):
            whole = round(step / unit) * unit
            if abs(whole - step) < 0.005 * step:
                return whole
    return mean

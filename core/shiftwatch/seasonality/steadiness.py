"""Tells a season from a cycle that keeps no time, such as a heap's between two collections."""

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.seasonality.season import Season

_LEAST_PERIOD, _LONGEST_SHIFT, _MOST_CYCLES = 16, 64, 12
_ALIKE, _UNLIKE = 0.8, 0.4  # correlations
_SLIPPING = 0.2  # the share of cycles


def keeps_time(season: Season, rows: Series) -> bool:
    """False if a sharp edge repeats from one cycle to the next, but is often early or late."""
    # A period that was found may hold several such cycles.
    found = (p / parts for p in season.periods for parts in (1, 2, 3))
    periods = [round(period) for period in found if period >= _LEAST_PERIOD]
    if not periods or season.level.size > 1:
        return True
    longest = (_MOST_CYCLES + 2) * max(periods)
    positions = np.arange(max(rows.positions[0], rows.positions[-1] - longest), rows.positions[-1])
    values = np.interp(positions, rows.positions, rows.values[:, 0])
    steps = np.diff(np.median(np.lib.stride_tricks.sliding_window_view(values, 5), axis=1))
    steps /= max(float(np.abs(steps).max()), 1e-300)
    return not any(_slips(steps, period) for period in periods)


def _slips(steps: Floats, period: int) -> bool:
    reach, slipped = min(period // 4, _LONGEST_SHIFT), []
    for stop in range(len(steps), 2 * period + reach - 1, -period)[:_MOST_CYCLES]:
        cycle = steps[stop - period : stop]
        earlier = steps[stop - 2 * period - reach : stop - period + reach]
        powers = np.convolve(earlier**2, np.ones(period), "valid") * (cycle @ cycle)
        likeness = np.correlate(earlier, cycle) / np.sqrt(np.maximum(powers, 1e-300))
        slipped.append(likeness.max() > _ALIKE and likeness[reach - 1 : reach + 2].max() < _UNLIKE)
    return bool(slipped) and float(np.mean(slipped)) > _SLIPPING

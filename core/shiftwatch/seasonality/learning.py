"""Learning a season from a history: the axis, the periods, the profile and the regime."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.seasonality.axis import Axis, clock_axis, position_axis
from shiftwatch.seasonality.cycle import Cycle
from shiftwatch.seasonality.profile import fit_profile
from shiftwatch.seasonality.regime import fit_regime
from shiftwatch.seasonality.robust import quantile, reach
from shiftwatch.seasonality.search import find_periods
from shiftwatch.seasonality.season import Season

_LEAST_ROWS = 16
# Rows further back are dropped, so that a huge gap costs no more than a small one.
_MOST_TICKS_A_ROW = 8
# Standardised values stay within this, so that their fourth powers are finite.
_LARGEST = 1e12


@dataclass(frozen=True, slots=True)
class _Layout:
    """The recent rows of a history along an axis, standardised."""

    axis: Axis
    ticks: Floats
    values: Floats
    start: int
    centres: Floats
    units: Floats


def learn_season(
    history: Series,
    start: int,
    stop: int,
    periods: tuple[float, ...] | None,
    previous: Season | None,
) -> Season | None:
    """The season of the rows before `stop`, at the level and amplitude of rows `start:stop`.

    `periods` are in steps, and those of which the history holds a whole cycle are used. With
    None they are sought, and those of `previous` are kept on less evidence than new ones need.
    The answer is None if there is no period.
    """
    history = history[:stop]
    if len(history) < _LEAST_ROWS or start >= len(history):
        return None
    axes = _axes(history, periods)
    for axis in axes:
        if (layout := _lay_out(history, start, axis)) is None:
            continue
        chosen = _seek(layout, previous) if periods is None else _spanned(layout, periods)
        if not chosen:
            continue
        # Times that only record arrival blur a season that follows the steps.
        blurred = periods is None and axis is not axes[-1] and not axis.on_grid
        if blurred and not set(chosen) & set(axis.calendar().values()):
            by_steps = _lay_out(history, start, axes[-1])
            if by_steps and (others := _seek(by_steps, previous)):
                return _fit(by_steps, others)
        return _fit(layout, chosen)
    return None


def _axes(history: Series, periods: tuple[float, ...] | None) -> list[Axis]:
    """The axes to try, in order: the clock's, the steps', or both."""
    clock, steps = clock_axis(history), position_axis(history)
    if clock is None:
        return [steps]
    agree = np.array_equal(clock.ticks(history), steps.ticks(history))
    if periods is None:
        return [clock] if agree else [clock, steps]
    if agree or all(period in clock.calendar().values() for period in periods):
        return [clock, steps]
    return [steps]


def _seek(layout: _Layout, previous: Season | None) -> tuple[float, ...]:
    axis = layout.axis
    calendar, earlier = list(axis.calendar().values()), _periods_along(previous, axis)
    return find_periods(layout.ticks, layout.values, axis.on_grid, calendar, earlier)


def _spanned(layout: _Layout, periods: tuple[float, ...]) -> tuple[float, ...]:
    """Those of which the rows hold a whole cycle."""
    span = layout.ticks[-1] - layout.ticks[0] + 1
    return tuple(sorted({float(period) for period in periods if 2 <= period <= span}))


def _periods_along(season: Season | None, axis: Axis) -> Sequence[float]:
    """A season's periods in the ticks of another axis."""
    if season is None:
        return ()
    if not (season.axis.step and axis.step) or season.axis.step == axis.step:
        return season.periods
    periods = [round(period * season.axis.step / axis.step, 9) for period in season.periods]
    calendar = axis.calendar().values()
    periods = [next((own for own in calendar if abs(own / p - 1) < 1e-6), p) for p in periods if p]
    return [period for period in periods if period >= 2]


def _lay_out(history: Series, start: int, axis: Axis) -> _Layout | None:
    ticks = np.maximum.accumulate(axis.ticks(history))
    first = int(np.searchsorted(ticks, ticks[-1] - _MOST_TICKS_A_ROW * len(ticks)))
    ticks, values = ticks[first:], history.values[first:]
    if len(ticks) < _LEAST_ROWS or ticks[-1] - ticks[0] < _LEAST_ROWS - 1:
        return None
    centres = np.array([quantile(column, 0.5) for column in values.T])
    deviations = values - centres
    units = np.array([reach(column) or 1.0 for column in deviations.T])
    standardised = np.clip(deviations, -_LARGEST * units, _LARGEST * units) / units
    return _Layout(axis, ticks, standardised, max(start - first, 0), centres, units)


def _fit(layout: _Layout, periods: tuple[float, ...]) -> Season:
    cycles = [Cycle(layout.ticks, period, layout.axis.on_grid) for period in periods]
    dimension = len(layout.units)
    level = np.empty(dimension)
    means = tuple(np.empty((cycle.size, dimension)) for cycle in cycles)
    spreads = tuple(np.empty((cycle.size, dimension)) for cycle in cycles)
    for component, values in enumerate(layout.values.T):
        centre, unit = float(layout.centres[component]), float(layout.units[component])
        profile = fit_profile(layout.ticks, values, layout.start, cycles)
        zero = -min(max(centre, -_LARGEST * unit), _LARGEST * unit) / unit
        own_level, gain = fit_regime(layout.ticks, values, layout.start, profile, zero)
        level[component] = centre + unit * own_level
        for number, cycle in enumerate(cycles):
            means[number][:, component] = unit * (gain * cycle.table(profile.means[number]))
            spreads[number][:, component] = cycle.table(profile.spreads[number])
    return Season(periods, layout.axis, level, means, spreads)

"""Makes the step of each observation in a batch, from the stretches that a monitor made of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import to_datetimes
from shiftwatch.detectors.ewma import THRESHOLD
from shiftwatch.events import Phase, Step
from shiftwatch.inputs.validation import Batch
from shiftwatch.monitoring.alarms import Outcome
from shiftwatch.monitoring.machine import Stretch


def make_steps(
    batch: Batch, watched: Batch, stretches: Sequence[Stretch], last_phase: Phase
) -> list[Step]:
    """Fields are filled a column at a time, in arrays of objects, which begin as None."""
    count, first = len(batch.values), batch.first
    given, present = (~np.isnan(each.values[:, 0]) for each in (batch, watched))
    phases, values, rates, statistics, thresholds = np.empty((5, count), object)
    forecasts, outcomes = (
        np.empty((3, count), object),
        np.empty((len(Outcome._fields), count), object),
    )
    outliers = np.zeros(count, dtype=bool)
    values[given] = _levels(batch.values[given])
    if watched is not batch:
        rates[present] = _levels(watched.values[present])
    done = 0
    for stretch in stretches:
        rows, readings = stretch.indexes - first, stretch.readings
        last = int(rows[-1])
        phases[done : last + 1], done = stretch.phase, last + 1
        # Zeros that fill a gap share an index with the observation after them, which is last.
        own = present[rows]
        own[:-1] &= rows[:-1] != rows[1:]
        rows = rows[own]
        phases[rows[:1]], thresholds[rows] = stretch.phase, stretch.threshold
        if readings:
            for column, reading in zip(forecasts, readings[:3], strict=True):
                column[rows] = _levels(reading[own])
            statistics[rows], outliers[rows] = readings.statistics[own], readings.outliers[own]
        else:
            forecasts[:, rows], statistics[rows], outliers[rows] = None, None, False
        for column, result in zip(outcomes, stretch.outcome, strict=True):
            column[last] = result if column[last] is None else column[last]
        if (
            (alarm := stretch.outcome.alarm)
            and readings
            and own[-1]
            and alarm.threshold == THRESHOLD
        ):
            statistics[last], thresholds[last] = (
                alarm.statistic,
                alarm.threshold,
            )  # It is the chart's.
    phases[done:] = last_phase
    (expected, lower, upper), (alarms, refined, recovered, settled) = forecasts, outcomes
    rest = [values, expected, statistics, thresholds, alarms, refined, outliers]
    rest += [lower, upper, recovered, settled, rates]
    leading = (range(first, first + count), phases.tolist(), to_datetimes(batch.times))
    return list(map(Step, *leading, *(column.tolist() for column in rest)))


def _levels(table: Floats) -> Any:
    """A number for each row of one component, and a list for each row of several."""
    return table[:, 0] if table.shape[1] == 1 else np.fromiter(table.tolist(), object, len(table))

"""Makes the step of each observation in a batch, from the stretches that a monitor made of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import to_datetimes
from shiftwatch.events import Phase, Step
from shiftwatch.inputs.validation import Batch
from shiftwatch.monitoring.machine import Stretch


def make_steps(batch: Batch, stretches: Sequence[Stretch], last_phase: Phase) -> list[Step]:
    """Fields are filled a column at a time, in arrays of objects, which begin as None."""
    count, first = len(batch.values), batch.first
    present = ~np.isnan(batch.values[:, 0])
    phases, values, expected, statistics, thresholds, alarms, refined = np.empty((7, count), object)
    outliers = np.zeros(count, dtype=bool)
    values[present] = _levels(batch.values[present])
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
            expected[rows] = _levels(readings.expected[own])
            statistics[rows], outliers[rows] = readings.statistics[own], readings.outliers[own]
        else:
            expected[rows], statistics[rows], outliers[rows] = None, None, False
        alarms[last] = alarms[last] or stretch.alarm
        refined[last] = refined[last] or stretch.refined
    phases[done:] = last_phase
    rest = (values, expected, statistics, thresholds, alarms, refined, outliers)
    leading = (range(first, first + count), phases.tolist(), to_datetimes(batch.times))
    return list(map(Step, *leading, *(column.tolist() for column in rest)))


def _levels(table: Floats) -> Any:
    """A number for each row of one component, and a list for each row of several."""
    return table[:, 0] if table.shape[1] == 1 else np.fromiter(table.tolist(), object, len(table))

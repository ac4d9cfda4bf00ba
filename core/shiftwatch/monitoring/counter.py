"""Turns a running total into its rate."""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Numbers
from shiftwatch.base.series import NO_TIME
from shiftwatch.errors import DataError
from shiftwatch.inputs.validation import LARGEST, Batch


class Reading(NamedTuple):
    """A counter's latest total, and when it was read."""

    totals: list[float]
    index: int  # type: ignore[assignment]
    time: int


def _per_second(increase: Numbers, microseconds: Numbers) -> Numbers:
    return increase / (microseconds / 1e6)


def next_rate(last: Reading, total: float, index: int, time: int) -> float | None:
    """`to_rates` of one total of one component; None unless it has an ordinary rate."""
    increase = total - last.totals[0]
    apart = (index - last.index) * 10**6 if time == NO_TIME else time - last.time
    if increase < 0.0 or not apart or (time == NO_TIME) != (last.time == NO_TIME):
        return None
    return float(min(_per_second(increase, apart), LARGEST))


def to_rates(batch: Batch, last: Reading | None) -> tuple[Batch, Reading | None]:
    """The batch with each total's rate since the one before: per second, or without times per step.

    The rate is missing for the first total, for one that repeats a time, and for one that has
    fallen: how much was counted around a restart is unknown.
    """
    rows = np.flatnonzero(~np.isnan(batch.values[:, 0]))
    if not len(rows):
        return batch, last
    totals, indexes, times = (
        np.minimum(batch.values[rows], LARGEST),
        batch.first + rows,
        batch.times[rows],
    )
    if (negative := np.flatnonzero((totals < 0.0).any(axis=1))).size:
        raise DataError(
            f"observation {indexes[negative[0]]} is negative, which a running total never is; "
            "if this is no counter, leave `counter` out of the config"
        )
    before = last or Reading([np.inf] * totals.shape[1], -1, NO_TIME)
    increase = np.diff(totals, axis=0, prepend=[before.totals])
    earlier = np.concatenate([[before.time], times[:-1]])
    timed, was_timed = times != NO_TIME, earlier != NO_TIME
    usable = (increase >= 0.0).all(axis=1) & (timed == was_timed) & ~(timed & (times == earlier))
    apart = np.where(
        timed & usable, times - earlier, np.diff(indexes, prepend=before.index) * 10**6
    )
    rates = np.full_like(batch.values, np.nan)
    rates[rows[usable]] = np.minimum(_per_second(increase, apart[:, None])[usable], LARGEST)
    return batch._replace(values=rates), Reading(
        totals[-1].tolist(), int(indexes[-1]), int(times[-1])
    )

"""Finds a short daily peak, such as a job's, that has stopped coming."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.forecasting import robust
from shiftwatch.forecasting.archive import Archive
from shiftwatch.forecasting.calendar import HOLIDAY, SATURDAY

JITTER = 600.0
"""Seconds by which a run may be early or late."""
MISSED_RUNS = 2
CLEAR = 8.0
"""Standard deviations by which each earlier run must have stood out."""
_TALL = 0.4  # of the day's range
_GONE = 0.25  # of the lowest earlier run
_DAYS = 16


class StoppedJob(NamedTuple):
    """Levels are on the archive's scale."""

    first_missed: float
    """A local time."""
    usual: float
    seen: float
    effect: float
    """In standard deviations."""


def slots_within(seconds: float, width: float) -> int:
    """How many slots of this width a time may be off by, and still be the same time."""
    return int(seconds / width + 0.01)


def _surroundings(means: Floats, width: float, mode: str) -> Floats:
    """The level beside each slot, which a peak too short for a moving average does not move."""
    return np.asarray(ndimage.median_filter(means, 4 * slots_within(JITTER, width) + 5, mode=mode))


def has_job(day: Floats, width: float) -> bool:
    """Whether a day's shape has a short peak that is tall for that day."""
    return len(day) >= 6 and bool(
        (day - _surroundings(day, width, "wrap")).max() > _TALL * np.ptp(day)
    )


def find_stopped_job(archive: Archive, checked: int) -> StoppedJob | None:
    """A job whose second missed run in a row lies in the slots after the cell `checked`.

    It ran on the seven days before, or on the five of the same type. Holidays are not judged.
    """
    means, kinds = archive.means[-_DAYS:].astype(np.float64), archive.kinds[-_DAYS:]
    reach, first = (
        slots_within(JITTER, archive.width),
        archive.first + len(archive.means) - len(means),
    )
    known = np.nan_to_num(means, nan=-np.inf).ravel()
    around = _surroundings(known, archive.width, "nearest").reshape(means.shape)
    around[np.isinf(around) | np.isnan(means)] = np.nan
    peaks = robust.nearby_highest(known, reach).reshape(means.shape) - around
    errors = np.abs(peaks - robust.median(peaks))
    errors = np.sort(errors[errors == errors])
    noise = 1.5 * errors[: len(errors) * 49 // 50].sum() / max(len(errors), 1)
    # A slot is judged once its surroundings are there too.
    cells = first * archive.slots + np.arange(means.size).reshape(means.shape) + 2 * reach + 2
    is_new = (cells > checked) & (cells <= archive.last_cell)

    def stopped(days: Ints, runs: int, slots: Ints) -> StoppedJob | None:
        missed, earlier = days[-MISSED_RUNS:], days[-runs - MISSED_RUNS : -MISSED_RUNS]
        if len(earlier) < runs:
            return None
        lowest, shape = peaks[earlier].min(axis=0), robust.middle(means[earlier])
        is_gone = peaks[missed].max(axis=0) < _GONE * lowest
        found = np.flatnonzero(
            slots & is_gone & (lowest > max(CLEAR * noise, _TALL * np.ptp(shape)))
        )
        if not len(found):
            return None
        slot = found[shape[found].argmax()]
        heights = (around + peaks)[:, slot]
        return StoppedJob(
            archive.origin + ((first + missed[0]) * archive.slots + slot - 0.5) * archive.width,
            float(np.median(heights[earlier])),
            float(heights[missed].mean()),
            float(lowest[slot] / max(noise, 1e-3 * lowest[slot])),
        )

    for day in np.flatnonzero(is_new.any(axis=1) & (kinds != HOLIDAY)):
        days = np.flatnonzero(kinds[: day + 1] != HOLIDAY)
        alike = days[(kinds[days] >= SATURDAY) == (kinds[day] >= SATURDAY)]
        # One that ran every day was reported at its second miss, whatever the types of day.
        ran_daily = (peaks[days[:7]] > CLEAR * noise).all(axis=0) & (len(days) >= 9)
        if job := stopped(days, 7, is_new[day]) or stopped(alike, 5, is_new[day] & ~ran_daily):
            return job
    return None

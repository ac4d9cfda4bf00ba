"""Learns from an archive what each kind of day, or a year, looks like."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.forecasting import jobs, robust
from shiftwatch.forecasting.archive import Archive
from shiftwatch.forecasting.calendar import DAY, HOLIDAY, SATURDAY, SUNDAY

MEAN, LOW, HIGH, SPREAD = range(4)
"""The columns of a forecast. Anything from MEAN + LOW to MEAN + HIGH is as good as MEAN, and the
noise is SPREAD times its average."""

_RECENT = 7  # rows of a type that its shape is learned from
_RECURS = 3  # What happened near a time of day on so many of those is no news.
_CLEAR = 4.0  # standard deviations by which another course must differ to count as one
_MIDDLE_VARIANCE = 1.3  # of `robust.middle`, relative to a mean's
_LEAST_SIGNAL = 0.3  # as a share of the noise's variance, for a profile to be worth using
_CLEAR_PEAK = 4.5  # standard deviations, for a short peak to be worth it too
_SMOOTH_DAY = 10.0  # A lone day's variance must be so many times that of its change in an hour.
_LEAST_SPREAD = 0.25
_SIGNS = np.array([[-1.0], [1.0]])  # below and above
_SPREAD_ERROR = 0.3  # the variance of the logarithm of one row's noise around some hour


class _DayType(NamedTuple):
    """Workdays, or days off."""

    rows: Ints
    shape: Floats
    offset: float
    """Its level, against that of the week around it."""


class Profiles:
    """Each row is split into a level, which is left to the detector, and a shape.

    All days give a first shape. Workdays and days off depart from it, and each weekday from its
    type, as far as the departure stands out from the noise. To an archive of years, all are alike.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive, self._hour = archive, archive.slots // 24
        self._by_kind: dict[tuple[int, bool], Floats] = {}
        self._by_type: dict[tuple[int, int], Floats] = {}
        numbers = _telling_rows(archive)
        self._kinds = archive.kinds[numbers]
        is_off = self._kinds >= SATURDAY
        self._shapes, levels = _split(archive.means[numbers].astype(np.float64), numbers, is_off)
        self._offsets = _weekly_offsets(levels)[:, None] * (archive.period == DAY)
        counts = (self._shapes == self._shapes).sum(axis=0)
        self._depth = float(counts[counts > 0].mean())

        self._overall = overall = robust.middle(self._shapes[-2 * _RECENT :])
        groups = [np.flatnonzero(is_off == off) for off in (False, True)]
        departures = [robust.middle(self._shapes[rows[-_RECENT:]] - overall) for rows in groups]
        offsets = [float(robust.middle(self._offsets[rows])[0]) for rows in groups]
        self._errors = self._shapes - overall - np.array(departures)[is_off * 1]
        for rows in groups:  # A lone value is its own forecast, and shows no error.
            own = (self._shapes[rows] == self._shapes[rows]).sum(axis=0)
            stand_in = np.where(counts == 2, self._shapes[rows] - overall, np.nan)
            self._errors[rows] = np.where(own > 1, self._errors[rows], stand_in)
        if archive.slots == 1:
            self._errors = self._offsets - np.array(offsets)[is_off * 1, None]
        self._noise = self._measure_noise()
        self._types = [
            _DayType(rows, self._denoised(departure, len(rows)), offset)
            for rows, departure, offset in zip(groups, departures, offsets, strict=True)
        ]

    @property
    def is_tested(self) -> bool:
        """Whether the shapes rest on more than one row."""
        return self._depth >= 1.5

    @property
    def optimism(self) -> float:
        """By how much errors on new rows exceed those on the rows that it was learned from."""
        return 1.0 + 1.5 / min(self._depth, _RECENT)

    @property
    def caution(self) -> float:
        """By how much limits must widen, since a few rows have not shown how far days differ."""
        return 1.0 + 4.0 / max(self._depth, 2.0) ** 2 * (self._depth < _RECENT)

    @cached_property
    def swing(self) -> float:
        """The range of the forecast."""
        return float(np.ptp([each.shape + each.offset for each in self._types]))

    @cached_property
    def has_job(self) -> bool:
        """Whether workdays or days off have a short, tall peak."""
        return any(jobs.has_job(each.shape, self._archive.width) for each in self._types)

    def is_useful(self, was_used: bool) -> bool:
        """Whether the forecast is better than a constant; clearly so, unless it is in use."""
        known = np.flatnonzero(self._archive.means == self._archive.means)
        if known[-1] - known[0] + 1 < 0.99 * self._archive.slots or len(known) < 14:
            return False
        if not self.is_tested:
            smooth = robust.smoothed(self._overall, self._hour // 2)
            change = smooth - np.roll(smooth, max(self._hour, 1))
            return bool(smooth.var() > _SMOOTH_DAY * np.mean(change**2) / 2.0)
        means = np.array([each.shape + each.offset for each in self._types])
        shares = np.array([len(each.rows) for each in self._types]) / len(self._kinds)
        signal = shares @ ((means - shares @ means.mean(axis=1)) ** 2).mean(axis=1)
        squares = np.sort(self._errors[self._errors == self._errors] ** 2)
        noise = np.minimum(squares, squares[len(squares) * 97 // 100]).mean() * self.optimism**2
        least = _LEAST_SIGNAL + 2.0 / min(self._depth, _RECENT)
        peak = np.abs(means - np.median(means, axis=1, keepdims=True))[shares.argmax()].max()
        spiky = squares[: len(squares) * 995 // 1000 + 1].mean() * self.optimism**2
        has_peak = self._depth >= _RECURS and peak**2 * (1 + was_used) > _CLEAR_PEAK**2 * spiky
        return bool(has_peak or signal * (1 + was_used) > least * noise)

    def of_kind(self, kind: int, clock_changed: bool) -> Floats:
        """The forecast [slots, 4] for a kind of day. After a change of clocks, a job may move."""
        if (kind, clock_changed) not in self._by_kind:
            self._by_kind[kind, clock_changed] = self._forecast(kind, clock_changed)
        return self._by_kind[kind, clock_changed]

    def _measure_noise(self) -> Floats:
        """The standard deviation of a slot's mean around its forecast, by time of day."""
        if not self.is_tested:
            steps = np.abs(self._overall - np.roll(self._overall, 1))
            return np.full(len(steps), max(float(np.median(steps)), 1e-30))
        noise = robust.deviations(self._errors, self._hour) * self.optimism
        return np.maximum(noise, max(_LEAST_SPREAD * float(noise.mean()), 1e-30))

    def _denoised(self, departure: Floats, rows: int) -> Floats:
        """A type's shape: smooth, but for the edges and peaks that stand out."""
        variance = self._noise**2 * (_MIDDLE_VARIANCE / min(max(rows, 1), _RECENT))
        shape = self._overall + robust.shrunk(departure, variance, self._hour)
        smooth = robust.smoothed(shape, self._hour // 6)
        return smooth + robust.shrunk(shape - smooth, 2.0 * variance, self._hour // 6)

    def _forecast(self, kind: int, clock_changed: bool) -> Floats:
        off = int(kind >= SATURDAY)
        own, other = self._types[off], self._types[1 - off]
        same = np.flatnonzero((self._kinds == min(kind, SUNDAY)) & (self._archive.period == DAY))
        mean, courses = own.shape, []
        if len(same) > 1:
            departure = robust.middle(self._shapes[same] - self._long_shapes[off])
            departure += robust.middle(self._offsets[same] - own.offset)
            variance = self._noise**2 * (_MIDDLE_VARIANCE / len(same))
            mean = mean + robust.shrunk(departure, variance, self._hour)
        if kind == HOLIDAY or len(own.rows) < _RECURS:  # It may go like a day of the other type.
            courses.append(_SIGNS * (other.shape + other.offset - own.offset))

        # Below and above: what is seen near each time of day, again and again.
        reach = jobs.slots_within(3600.0 if clock_changed else jobs.JITTER, self._archive.width)
        seen = np.concatenate([mean[None], self._shapes[same[-2:]]])
        extremes = robust.nearby_highest(_SIGNS * seen[:, None], reach)
        courses += [extremes[0], self._recurring(off, reach)]
        if len(same) > 1:
            courses.append(np.minimum(extremes[1], extremes[2]))
        beyond = reduce(np.maximum, courses) - _SIGNS * mean
        low, high = _SIGNS * np.where(beyond > self._clear, beyond, 0.0)
        if (share := self._archive.step * 3 / self._archive.width) < 1.0:
            # A peak that fills only part of a slot is higher than the slot's mean.
            high = (high - low) / max(share, 0.25) + low
        return np.array([mean + own.offset, low, high, self._spreads[off]]).T

    def _recurring(self, off: int, reach: int) -> Floats:
        """How far below and above several of a type's latest days have gone, near each slot."""
        if (off, reach) not in self._by_type:
            recent = self._shapes[self._types[off].rows[-_RECENT:]]
            extremes = np.sort(robust.nearby_highest(_SIGNS * recent[:, None], reach), axis=0)
            # Of two days that differ, one has more likely had an outage than a surge.
            ranks = -np.minimum(_RECURS, [len(recent) // 2 + 1, (len(recent) + 1) // 2])
            self._by_type[off, reach] = (
                extremes[ranks, [0, 1]] if len(recent) else np.full(1, -np.inf)
            )
        return self._by_type[off, reach]

    @cached_property
    def _clear(self) -> Floats:
        """By how much another course must differ, though it has itself added to the noise."""
        return _CLEAR * np.minimum(self._noise, 3.0 * robust.median_of(self._noise))

    @cached_property
    def _long_shapes(self) -> list[Floats]:
        """Each type's shape over all its rows, which span the same weeks as a weekday's."""
        return [robust.middle(self._shapes[each.rows]) for each in self._types]

    @cached_property
    def _spreads(self) -> list[Floats]:
        """For each type, the noise at each time of day, relative to the average."""
        overall = _distinct(np.log(self._noise / self._noise.mean()), self._depth) * self.is_tested
        spreads = []
        for each in self._types:
            count, logarithms = len(each.rows), overall
            if count > 2:
                own = robust.deviations(self._errors[each.rows], self._hour) * (1.0 + 1.5 / count)
                own = np.log(np.maximum(own / self._noise.mean(), _LEAST_SPREAD))
                logarithms = overall + _distinct(own - overall, count)
            # A shape from few rows adds more error of its own.
            now = 1.0 + _MIDDLE_VARIANCE / min(max(count, 1.5), _RECENT)
            spreads.append(
                np.minimum(np.exp(logarithms), 1.0 / _LEAST_SPREAD)
                * np.sqrt(now / (1.0 + _MIDDLE_VARIANCE / _RECENT))
            )
        return spreads


def _distinct(logarithms: Floats, rows: float) -> Floats:
    """As much of a pattern in the noise as so many rows can tell from chance."""
    chance = _SPREAD_ERROR / rows
    return logarithms * (1.0 - chance / max(float(np.mean(logarithms**2)), chance))


def _telling_rows(archive: Archive) -> Ints:
    """The rows with values. Once there are some, a day that has just begun would only blur them."""
    known = archive.means == archive.means
    rows = np.flatnonzero(known.any(axis=1))
    has_begun = archive.period == DAY and not known[rows[-1], archive.slots // 2 :].any()
    return rows[:-1] if has_begun and len(rows) > 3 else rows


def _split(means: Floats, numbers: Ints, is_off: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The rows' shapes and levels, both without any steady growth."""
    levels, usual = np.empty(len(means)), robust.median(means)
    usual[np.isnan(usual)] = np.nanmean(usual)
    for rows in (np.flatnonzero(is_off == off) for off in (False, True)):
        if len(rows):
            shape = robust.median(means[rows[-2 * _RECENT :]])
            if (unseen := np.isnan(shape)).any():
                shape[unseen] = usual[unseen] + np.nanmean(shape - usual)
            levels[rows] = robust.median((means[rows] - shape).T) + shape.mean()
    slope, slots = 0.0, means.shape[1]
    if len(means) > 3:
        lag = 7 if len(means) > 8 else 1
        slopes = (levels[lag:] - levels[:-lag]) / (numbers[lag:] - numbers[:-lag])
        slope = float(robust.median(slopes[:, None])[0])
    growth = slope * ((np.arange(slots) + 0.5) / slots - 0.5)
    return means - levels[:, None] - growth, levels - slope * numbers


def _weekly_offsets(levels: Floats) -> Floats:
    """Each level less the median of the week around it."""
    count = len(levels)
    first = np.clip(np.arange(count) - 3, 0, max(count - 7, 0))
    return levels - robust.median(levels[first + np.arange(min(7, count))[:, None]])

"""Puts a stream's profiles together into a forecast for any times."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.forecasting.archive import Archive
from shiftwatch.forecasting.calendar import DAY, HOLIDAY, LocalCalendar
from shiftwatch.forecasting.profiles import HIGH, LOW, MEAN, SPREAD, Profiles

_AFTER_CLOCK_CHANGE = 5 * DAY
_SLOTS_AHEAD, _DAILY_SLOTS_AHEAD, _GROWN = 14, 480, 21


def flat(rows: int) -> Floats:
    """The forecast of a stream without a pattern."""
    table = np.zeros((rows, 4))
    table[:, SPREAD] = 1.0
    return table


class CalendarForecast(NamedTuple):
    """The profiles that are worth using: by day, by year, both or none."""

    parts: tuple[tuple[Archive, Profiles], ...]

    @classmethod
    def learn(cls, archives: tuple[Archive, ...], used: tuple[bool, ...]) -> "CalendarForecast":
        """What these archives show, given which of them were `used` until now."""
        parts = ((archive, Profiles(archive)) for archive in archives)
        return cls(tuple(p for p, was in zip(parts, used, strict=True) if p[1].is_useful(was)))

    @property
    def is_tested(self) -> bool:
        """Whether it rests on more than a first day or year."""
        return all(profiles.is_tested for _, profiles in self.parts)

    @property
    def optimism(self) -> float:
        """By how much its errors on new rows exceed those on the rows that it was learned from."""
        return max([1.0, *(profiles.optimism for _, profiles in self.parts)])

    @property
    def caution(self) -> float:
        """By how much limits must widen while it rests on few rows."""
        return max([1.0, *(profiles.caution for _, profiles in self.parts)])

    @property
    def has_job(self) -> bool:
        """Whether it expects a short, tall peak each day."""
        return any(archive.period == DAY and profiles.has_job for archive, profiles in self.parts)

    def span(self, now: float, calendar: LocalCalendar) -> tuple[float, float, float]:
        """The middle of the last slot before `now`, the slots' width, and when to learn again.

        That is at midnight: the next one while it is young or has a job to watch for.
        """
        archive = self.parts[0][0]
        place = float(archive.places(calendar.local(np.array([now])))[0])
        slot, days = math.floor(place + 0.5), math.ceil(_DAILY_SLOTS_AHEAD / archive.slots)
        if archive.slots == 1 or archive.period != DAY:
            stop = slot + _SLOTS_AHEAD
        else:
            is_daily = len(archive.means) < _GROWN or self.has_job
            stop = (slot // archive.slots + (1 if is_daily else min(days, 7))) * archive.slots
        width = archive.width
        return now - place % 1.0 * width, width, now + (stop - 0.5 - place) * width

    def at(self, seconds: Floats, calendar: LocalCalendar) -> Floats:
        """The forecast [times, 4] for times in order. A sure mean runs straight between slots."""
        table, local, now = flat(len(seconds)), calendar.local(seconds), float(seconds[-1])
        for archive, profiles in self.parts:
            changed = calendar.clock_changed(now - _AFTER_CLOCK_CHANGE, now)
            places = archive.places(local)
            below = np.floor(places)
            rows, slots = np.divmod(below.astype(np.int64) + np.array([[0], [1]]), archive.slots)
            kinds = archive.kinds_of(rows, calendar)
            by_kind = np.empty((HOLIDAY + 1, archive.slots, 4))
            for kind in np.flatnonzero(np.bincount(kinds.ravel())).tolist():
                by_kind[kind] = profiles.of_kind(kind, changed)
            cells, (early, late) = by_kind.reshape(-1, 4), kinds * archive.slots + slots
            share, means = places - below, cells[:, MEAN]
            part = cells.take(np.where(share < 0.5, early, late), axis=0)
            between = means[early] + share * (means[late] - means[early])
            part[:, MEAN] = np.where(part[:, LOW] == part[:, HIGH], between, part[:, MEAN])
            spread = table[:, SPREAD] * part[:, SPREAD]
            table += part
            table[:, SPREAD] = spread
        return table

    def describe(self) -> str:
        """What it goes by, in plain words."""
        names = []
        for archive, _ in self.parts:
            by_day = ["daily", "weekly"] if archive.slots > 1 else ["weekly"]
            names += by_day if archive.period == DAY else ["yearly"]
        return f"a {' and '.join(names)} season by the local calendar"

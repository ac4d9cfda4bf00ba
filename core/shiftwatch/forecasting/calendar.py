"""A time zone's offsets and a region's holidays, resolved into arrays that a snapshot keeps.

A monitor that is restored thus goes on as it would have, whatever zoneinfo or the `holidays`
package have learned since. It reads them again when it has used up what it holds.
"""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.base.series import EPOCH

DAY = 86_400
SATURDAY, SUNDAY, HOLIDAY = 5, 6, 7
"""Kinds of day. Monday is 0."""

_AHEAD = 120 * DAY
_BEHIND = 13 * 366 * DAY  # more than a history of daily values spans
_REGION = re.compile(r"[A-Z]{2,3}(-.{1,30})?")


class LocalCalendar(NamedTuple):
    """Times are seconds since 1970 UTC, and days are local days since then."""

    changes: Ints
    """The moments from which each offset holds."""
    offsets: Ints
    holidays: Ints
    until: float

    @classmethod
    def resolve(
        cls, timezone: str, holidays: tuple[str, ...], first: float, last: float
    ) -> "LocalCalendar":
        """The calendar from `first` until some months after `last`."""
        first, until = max(first, last - _BEHIND) - 2 * DAY, last + _AHEAD
        years = range(_year(first), _year(until) + 1)
        pairs = np.array([pair for year in years for pair in _offsets(timezone, year)])
        pairs = pairs[np.diff(pairs[:, 1], prepend=DAY) != 0]
        days = {day for entry in holidays for year in years for day in _holidays(entry, year)}
        return cls(pairs[:, 0].copy(), pairs[:, 1].copy(), np.array(sorted(days), np.int64), until)

    def local(self, seconds: Floats) -> Floats:
        """What the local clock shows, as seconds since it showed 1970."""
        return np.asarray(seconds + self.offsets[self.changes[1:].searchsorted(seconds, "right")])

    def kinds(self, days: Ints) -> Ints:
        """Each day's weekday, or HOLIDAY."""
        is_holiday = self.holidays.searchsorted(days, "right") > self.holidays.searchsorted(days)
        return np.where(is_holiday, HOLIDAY, (days + 3) % 7)

    def clock_changed(self, first: float, last: float) -> bool:
        """Whether the clocks go forward or back between two times."""
        return bool(((self.changes[1:] >= first) & (self.changes[1:] <= last)).any())


def check_timezone(name: str) -> str:
    """The name, or a `ValueError` if it is not a zone's."""
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"'{name}' is no IANA time zone, such as 'Europe/Berlin'") from None
    return name


def check_holiday(entry: str) -> str:
    """A region or a date, or a `ValueError` if it is neither."""
    try:
        if not _REGION.fullmatch(entry):
            return date.fromisoformat(entry).isoformat()
        _region(entry, ())
    except (ValueError, NotImplementedError):
        raise ValueError(
            f"'{entry}' is neither a region of the `holidays` package, such as 'DE' or 'AU-VIC', "
            "nor a date, such as '2025-12-24'"
        ) from None
    return entry


def _year(seconds: float) -> int:
    """Kept off the ends of Python's range, where an offset would overflow."""
    return min(
        max(int(np.datetime64(int(seconds), "s").astype("M8[Y]").astype(int)) + 1970, 2), 9998
    )


@lru_cache(256)
def _offsets(timezone: str, year: int) -> tuple[tuple[int, int], ...]:
    """(moment, offset) at the start of a year, and at each change in it."""
    zone = ZoneInfo(timezone)

    def offset(moment: int) -> int:
        local = (EPOCH + timedelta(seconds=moment)).astimezone(zone)
        return int((local.utcoffset() or timedelta()).total_seconds())

    start, stop = (int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (year, year + 1))
    found = [(start, offset(start))]
    for high in range(start + DAY, stop + 1, DAY):
        if offset(high) != found[-1][1]:
            low = high - DAY
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == found[-1][1] else (low, middle)
            found.append((high, offset(high)))
    return tuple(found)


def _region(entry: str, years: tuple[int, ...]) -> Any:
    import holidays  # It takes a tenth of a second, which most streams need not pay.

    country, _, subdivision = entry.partition("-")
    return holidays.country_holidays(country, subdiv=subdivision or None, years=years)


@lru_cache(256)
def _holidays(entry: str, year: int) -> tuple[int, ...]:
    days = _region(entry, (year,)) if _REGION.fullmatch(entry) else [date.fromisoformat(entry)]
    return tuple((day - EPOCH.date()).days for day in days if day.year == year)

"""What the control chart remembers of a stream beyond its history, and the forecast from that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shiftwatch.base.arrays import Floats, shortened
from shiftwatch.base.series import NO_TIME, Series
from shiftwatch.calibration.peaks import PeakRecord
from shiftwatch.config import MonitorConfig
from shiftwatch.events import Direction
from shiftwatch.forecasting.archive import YEAR, Archive
from shiftwatch.forecasting.calendar import DAY, LocalCalendar
from shiftwatch.forecasting.forecast import CalendarForecast, flat
from shiftwatch.forecasting.profiles import MEAN, SPREAD
from shiftwatch.forecasting.transform import Transform
from shiftwatch.monitoring.charting.noise import NO_MODES, find_modes
from shiftwatch.seasonality import Season
from shiftwatch.seasonality.axis import usual_step

_FOR_STEP = 500  # the latest rows, whose times give the usual step
_MOST_WAITING = 3000
_CARRIED_AFTER = 3.5 * DAY  # A weekend, even a long one, is no lasting change.
_FLAT_DAYS, _FEW_SLOTS = 15, 96  # Without a pattern, fewer fine rows are worth their bytes.
_HELD_ROWS = 5000  # a bound on the rows that a review looks back over
_OTHER_SCALE = 1.6  # on the transformed scale: a factor of five
_FOR_MODES = 1500
_LOOK_AHEAD = 40 * DAY


@dataclass(frozen=True)
class Past:
    """Ticks are seconds if the stream has times, and else positions."""

    transform: Transform
    extremes: tuple[float, float]
    """The least and the greatest value so far."""
    step: float
    """Seconds from one observation to the next; 0 without times."""
    calendar: LocalCalendar | None
    archives: tuple[Archive, ...]
    used: tuple[bool, ...]
    """Whether each archive's forecast was in use before its latest rows."""
    checked: int
    """The last slot that was searched for a missed job."""
    archived: float
    """The position of the last row in the archives."""
    record: PeakRecord
    basis: str
    """The forecast that the record is of: `flat`, `season`, `calendar` or `modes`. If it is empty,
    the next refit makes a record of the present regime; if it is `other`, of the whole history."""
    restarts: tuple[float, ...]
    """For each signal, the position at which it last changed."""
    is_flat: bool
    """Whether the transform was learned from values that were all alike."""
    modes: tuple[float, float, float] = NO_MODES
    is_dormant: bool = False
    """Whether the stream has stood still since a lasting fall. Meanwhile nothing is learned."""
    changed_at: float | None = None
    """The local time of a lasting change that the earlier days are yet to be moved by."""

    @classmethod
    def first(cls, rows: Series) -> "Past":
        """An empty one for a stream whose present regime has these rows."""
        values, start = rows.values[:, 0], float(rows.positions[0])
        extremes = (float(values.min()), float(values.max()))
        return cls(
            Transform.learn(values),
            extremes,
            step=0.0,
            calendar=None,
            archives=(),
            used=(),
            checked=-(2**62),
            archived=-1.0,
            record=PeakRecord.empty(),
            basis="",
            restarts=(start,) * 3,
            is_flat=not np.ptp(values),
        )

    @cached_property
    def forecast(self) -> CalendarForecast:
        """What the archives show."""
        if self.is_dormant:
            return CalendarForecast(())
        since = self.changed_at
        archives = self.archives if since is None else tuple(a.until(since) for a in self.archives)
        return CalendarForecast.learn(archives, self.used)

    def waiting(self, held: Series) -> int:
        """How many of these rows are not yet archived."""
        return len(held) - int(held.positions.searchsorted(self.archived, "right"))

    def is_behind(self, held: Series) -> bool:
        """Whether these rows must be archived now. A forecast in use waits for its own end."""
        waiting = self.waiting(held)
        has_news = waiting * self.step >= DAY / 4 or not self.step
        return bool(
            self.archived < 0.0
            or waiting >= _MOST_WAITING
            or (has_news and not self.forecast.parts)
        )

    def with_rows(self, config: MonitorConfig, held: Series, ahead: float | None) -> "Past":
        """Archive the new ones of these rows. The calendar will also cover the time `ahead`."""
        new = len(held) - self.waiting(held)
        step = _step(config, held[-_FOR_STEP:]) or self.step
        if self.step and held.times.max() == NO_TIME:  # Times have stopped coming for good.
            return replace(Past.first(held), restarts=self.restarts, basis="other").with_rows(
                config, held, None
            )
        past = replace(self, step=step, archived=max(self.archived, float(held.positions[-1])))
        if new < len(held):
            values = held.values[new:, 0]
            low, high = min(self.extremes[0], values.min()), max(self.extremes[1], values.max())
            past = replace(past, extremes=(float(low), float(high)))
        if not step or config.period != "auto" or self.is_dormant:
            return past
        if self.archives and all(each.suits(step) for each in self.archives):
            skipped = max(new - _FOR_STEP, 0)  # Enough are left to complete a slot.
            held, new = held[skipped:], new - skipped
        seconds, calendar = past.ticks(held), self.calendar
        last = max(float(seconds[-1]), ahead or -np.inf)
        if calendar is None or last + _LOOK_AHEAD > calendar.until:
            zone, holidays = config.timezone, config.holiday_list
            calendar = LocalCalendar.resolve(
                zone, holidays, float(seconds[0]) - _HELD_ROWS * step, last
            )
        local, scaled = calendar.local(seconds), self.transform.forward(held.values[:, 0])
        periods = [DAY] * (step < 1.5 * DAY) + [YEAR] * (0.9 * DAY < step < YEAR / 3.5)
        known = {each.period: each for each in self.archives if each.suits(step)}
        archives = []
        for period in periods:
            archive = known.get(period) or Archive.empty(period, step, local[-_FOR_STEP:])
            first = new if period in known else 0
            if first < len(held):
                archive = archive.with_values(local, scaled, first, calendar)
            if period == DAY and not self.forecast.parts and archive.slots > _FEW_SLOTS:
                archive = archive.latest(_FLAT_DAYS)
            archives.append(archive)
        if self.changed_at is not None and local[-1] > self.changed_at + _CARRIED_AFTER:
            archives[0] = archives[0].carried_over(self.changed_at, self.transform)
            past = replace(past, changed_at=None)
        in_use = {archive.period for archive, _ in self.forecast.parts}
        used = tuple(period in in_use for period in periods)
        return replace(past, calendar=calendar, archives=tuple(archives), used=used)

    def with_modes(self, held: Series, has_changed: bool) -> "Past":
        """With the two levels that these rows switch between, if they do.

        If the stream `has_changed` of late, too few rows to show them anew do not refute them.
        """
        modes = NO_MODES
        if not self.forecast.parts:
            rows = held[-_FOR_MODES:]
            scaled = self.transform.forward(rows.values[:, 0])
            since = rows.row_at(self.restarts[0])
            modes = find_modes(scaled[since:])
            if since and not any(modes) and not any(self.modes):
                modes = find_modes(scaled)
        return self.with_changes(modes=modes if any(modes) or not has_changed else self.modes)

    def with_usual_mode(self, level: float) -> "Past":
        """With both modes moved, the commoner to this level."""
        return self.with_changes(modes=(level, *self.modes[1:]))

    def after_settling(self, rows: Series, position: float, shift: Direction | None) -> "Past":
        """Once a change at this position has lasted; `shift` is its way, if it is one of level."""
        past, row = self, max(rows.row_at(position), 1)
        earlier, later = np.split(rows.values[:, 0], [row])
        if shift and self.calendar and self.archives and self.archives[0].period == DAY:
            start = float(self.calendar.local(self.ticks(rows[row : row + 1]))[0])
            if self.forecast.parts and shift == "down" and not np.ptp(later[len(later) // 4 :]):
                archives = tuple(each.until(start) for each in self.archives)
                return replace(self, archives=archives, is_dormant=True, changed_at=None)
            # The swings of a stream's first days are no changes.
            if len(self.archives[0].means) > 3 and self.changed_at is None:
                past = replace(self, changed_at=start)
        quantiles = np.append(np.quantile(earlier, [0.25, 0.99]), np.median(later))
        low, high, level = self.transform.forward(quantiles)
        is_far = not low - _OTHER_SCALE < level < high + _OTHER_SCALE
        return (
            past.rescaled(later, basis="") if np.ptp(later) and (is_far or self.is_flat) else past
        )

    def rescaled(self, values: Floats, basis: str) -> "Past":
        """With a transform that suits these values. The record begins anew, as `basis` says."""
        new = Transform.learn(values)
        archives = tuple(
            each._replace(
                means=shortened(new.forward(self.transform.back(each.means.astype(float))), 3)
            )
            for each in self.archives
        )
        return replace(self, transform=new, archives=archives, basis=basis, is_flat=False)

    def with_changes(self, **fields: object) -> "Past":
        """A copy with other values for fields on which the forecast does not depend."""
        changed = replace(self, **fields)  # type: ignore[arg-type]
        vars(changed)["forecast"] = self.forecast
        return changed

    def ticks(self, rows: Series) -> Floats:
        """Where rows lie. One without a time comes a step after the row before it."""
        if not self.step:
            return rows.positions.copy()
        seconds = rows.times / 1e6
        if rows.times.min() != NO_TIME:
            return seconds
        timed = np.flatnonzero(rows.times != NO_TIME)
        if not len(timed):
            return self.step * rows.positions
        everyone = np.arange(len(rows))
        last = timed[np.maximum(timed.searchsorted(everyone, "right") - 1, 0)]
        return np.asarray(seconds[last] + (everyone - last) * self.step)

    def forecast_at(self, ticks: Floats, positions: Floats, season: Season | None) -> Floats:
        """[ticks, 4]: by the calendar if that helps, else by the model's season if it has one."""
        if self.calendar and self.forecast.parts:
            return self.forecast.at(ticks, self.calendar)
        table = flat(len(ticks))
        if season:
            times = (
                np.rint(ticks * 1e6).astype(np.int64) if self.step else np.full(len(ticks), NO_TIME)
            )
            rows = Series(table[:, :1], positions[:, None], times, times)
            usual = np.full((len(ticks), 1), season.level)
            means, spreads = season.restore(usual, rows)[:, 0], season.spread_at(rows)[:, 0]
            means = np.clip(means, *self.extremes)
            table[:, MEAN] = self.transform.forward(means) - self.transform.forward(season.level)
            spreads *= self.transform.slope(means) / self.transform.slope(season.level)
            table[:, SPREAD] = np.clip(spreads, 0.5, 4.0)
        return table


def _step(config: MonitorConfig, rows: Series) -> float:
    timed = rows[np.flatnonzero(rows.times != NO_TIME)]
    if 2 * len(timed) <= len(rows):
        return 0.0
    return (config.step or usual_step(timed)) / 1e6

"""A change that the control chart keeps in mind, since the stream may yet return from it."""

from typing import NamedTuple

import numpy as np

from shiftwatch.detectors import ewma
from shiftwatch.events import Direction
from shiftwatch.forecasting.calendar import DAY
from shiftwatch.monitoring.charting.review import LAG, Move, Review
from shiftwatch.monitoring.regime import CurrentRegime

REMEMBERED = 10
"""A change is forgotten after this many times as long as it takes to settle."""
LASTING = 60
"""Rows after which a change that raised no alarm is judged again."""
_ORDINARY = 0.6  # of the widest control limit: a level this near to normal is normal


class OpenChange(NamedTuple):
    """Until it has settled, and is the new normal, the stream is in an *episode*."""

    alarm: int | None
    """The index of its alarm; None if the config has no use for one."""
    signal: int
    direction: Direction
    position: float
    detected: float
    """The position at which it, or a further part of its ramp, was last detected."""
    window: int
    """How many rows before it give `normal`."""
    normal: float
    """The signal's level before it, kept for when those rows are gone."""
    size: float
    gap: float
    """What it added to the signal when it was detected, and to the values in their own units."""
    regime: CurrentRegime
    restarts: tuple[float, ...]
    """These two as they were before it."""
    settled: bool = False

    @property
    def sign(self) -> float:
        """1 for up, and -1 for down."""
        return 1.0 if self.direction == "up" else -1.0

    def normal_in(self, review: Review, signal: int) -> float:
        """A signal's level before the change, under the review's forecast."""
        row = review.rows.row_at(self.position)
        if signal == ewma.WITHIN_MODE or row < self.window // 2:
            return self.normal
        since = review.rows.row_at(self.restarts[signal]) + LAG
        return review.level(signal, max(row - self.window, since), row)

    def explains(self, review: Review, move: Move) -> bool:
        """Whether the move is only this change's constant load, seen at another time of day."""
        if self.signal != ewma.LEVEL or not review.swing or review.is_outage(move):
            return False
        normal, earlier = self.normal_in(review, ewma.LEVEL), max(move.row - move.window, 0)
        earlier = max(earlier, min(review.rows.row_at(self.position), move.row - 1))
        now = review.gap(move, normal)
        if not 0.3 * self.gap**2 < now * self.gap < 2.0 * self.gap**2:
            return False
        then = review.gap(move._replace(row=earlier, stop=max(move.row, earlier + 1)), normal)
        own = review.gap(move, review.level_before(move))
        return abs(now - then) < 0.6 * abs(own)

    def size_in(self, review: Review, stop: int) -> float:
        """How far, its own way, the signal has been from normal until this row."""
        if self.signal == ewma.WITHIN_MODE:
            return max(self.sign * (review.past.modes[0] - self.normal), 0.0)
        start = review.rows.row_at(self.position) + LAG * (self.signal == ewma.LEVEL)
        away = review.level(self.signal, start, stop) - self.normal_in(review, self.signal)
        return max(self.sign * away, 0.0)


def tolerance(signal: int, size: float, settings: np.void) -> float:
    """How near to normal a signal must come, after a change of this size, to have recovered."""
    return min(size / 3.0, max(_ORDINARY * widest_limit(signal, settings), size / 20.0))


def widest_limit(signal: int, settings: np.void) -> float:
    """The largest move of a signal that may be ordinary."""
    limits = settings["limits"][0][:, ewma.CONTRASTS[:, 0] == signal].min(axis=0)
    return float(limits[np.isfinite(limits)].max(initial=0.0))


def rows_to_settle(step: float) -> int:
    """After so many observations, `step` seconds apart, a change is the new normal."""
    if not step:
        return 150
    return int(min(max(DAY / 4 / step, min(2 * DAY / step, 150), 30), 2000))

"""Tells what a move is, given the changes before it. Nothing here changes any state."""

from typing import Literal

import numpy as np

from shiftwatch.config import MonitorConfig
from shiftwatch.detectors import ewma
from shiftwatch.forecasting.robust import median_of
from shiftwatch.monitoring import alarm_filter, alarms
from shiftwatch.monitoring.baseline import CONFIRMED
from shiftwatch.monitoring.charting.changes import OpenChange, tolerance
from shiftwatch.monitoring.charting.review import LAG, Move, Review

Relation = Literal["return", "reversal", "part", "ramp", "addition", "new"]
"""To the last change: its `return` to normal; a `reversal` through normal; another `part` of it,
which is no news; its `ramp`, going on; an `addition` to one that was ignored; or a `new` one."""
RecentMoves = tuple[tuple[float, float], ...]
"""Positions and signed sizes."""

MOVES_KEPT = 8
_ONE_EDGE = 8  # rows after an alarm in which a further move is the same change, still arriving
_WORSE = 0.5  # the share of a change by which it must jump further to be news
_FLAPS = 3
# Within how many rows, and by what factor the next may exceed them. An idle stream works in bursts.
_FLAPPING, _IDLE_FLAPPING = (240, 1.5), (2000, 2.0)
_JUST_ARRIVED = 30  # rows
_BLIP = 0.4  # A move that ends no further than this share from the usual level is a return.


def relate(review: Review, move: Move, last: OpenChange, settings: np.void) -> Relation:
    """How a move stands to the last change of its signal."""
    if last.alarm is not None and last.explains(review, move):
        return "part"
    if last.settled and review.is_outage(move):
        return "new"
    normal, before = last.normal_in(review, move.signal), review.level_before(move)
    after = review.level_after(move)
    if move.direction == last.direction:
        if last.alarm is None:
            return "addition"
        if _is_ramp(review, move, last):
            return "ramp"
        is_worse = _is_worse(review, move, last, after - before, before - normal)
        return "new" if last.settled or is_worse else "part"

    mean_size = last.size_in(review, move.row)
    size = max(last.sign * (before - normal), mean_size)
    near = tolerance(move.signal, size, settings)
    is_undone = abs(after - before + last.sign * mean_size) < near  # whatever has drifted meanwhile
    is_back = last.sign * (after - normal) < near
    if is_undone or (is_back and abs(after - normal) < size / 3.0):
        return "return"
    return "new" if last.settled else "reversal" if is_back else "part"


def _is_ramp(review: Review, move: Move, last: OpenChange) -> bool:
    if move.signal != ewma.LEVEL:
        return False
    began = min(review.rows.row_at(last.position), move.row - 3)
    rows = slice(max(move.row - move.window, began, 0), move.stop)
    values, positions = review.signals[ewma.LEVEL, rows], review.rows.positions[rows]
    return alarm_filter.is_ramp(values, positions, move.row - rows.start)


def _is_worse(review: Review, move: Move, last: OpenChange, jump: float, so_far: float) -> bool:
    if review.is_outage(move) and abs(jump) > abs(so_far):
        return True
    is_apart = move.row > review.rows.row_at(last.detected) + _ONE_EDGE
    is_sudden = move.stop - move.row <= _ONE_EDGE and move.signal != ewma.SPREAD
    return is_apart and is_sudden and abs(jump) > _WORSE * abs(so_far)


def ends_a_blip(review: Review, move: Move, regime: float, in_episode: bool) -> bool:
    """Whether it only comes back from an excursion that raised no alarm.

    `regime` is the position of the last change.
    """
    since = review.rows.row_at(regime) + LAG
    if move.row - since < _JUST_ARRIVED and not in_episode:
        since = 0  # What looked like the return from an old change was the blip.
    if move.signal != ewma.LEVEL or since >= move.row or review.is_outage(move):
        return False
    levels, after = review.cleaned[ewma.LEVEL, since : move.row], review.level_after(move)
    near = _BLIP * abs(after - review.level_before(move))
    lately, for_long = (after - median_of(levels[-k * move.window :]) for k in (4, 20))
    return move.sign * lately < near or abs(for_long) < near / 2.0


def is_flapping(review: Review, move: Move, normal: float, recent: RecentMoves) -> bool:
    """Whether the stream has lately moved this way, and about as far, again and again."""
    within, margin = _IDLE_FLAPPING if review.is_idle else _FLAPPING
    since = review.rows.positions[move.row] - within
    sizes = sorted(move.sign * size for at, size in recent if at > since and move.sign * size > 0)
    if move.signal != ewma.LEVEL or len(sizes) < _FLAPS or review.is_outage(move):
        return False
    return move.sign * (review.level_after(move) - normal) < margin * sizes[-2]


def is_wanted(config: MonitorConfig, review: Review, move: Move, normal: float) -> bool:
    """Whether it goes the way that the config asks for, and far enough from `normal`."""
    if config.direction not in ("both", move.direction):
        return False
    has_minimum = config.min_effect or config.min_change
    return not (has_minimum and alarms.is_too_small(config, *review.sizes(move, normal)))


def was_confirmed(review: Review, change: OpenChange, back: Move) -> bool:
    """Whether rows between a change's alarm and its return were still away from normal.

    The data that raised an alarm were picked for being extreme, so only later ones count.
    """
    signal, start = change.signal, review.rows.row_of((change.alarm or 0) + 1)
    away = change.sign * (review.level(signal, start, back.row) - change.normal_in(review, signal))
    variance = review.past.record.long_run_variance(signal)
    return back.row > start and (back.row - start) * max(away, 0.0) ** 2 > CONFIRMED * variance

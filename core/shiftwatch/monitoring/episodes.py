"""Decides what a change means to a stream with a control chart, and follows it to its end.

A change opens an episode, in which what was normal is kept. The episode ends with a recovery, and
its rows are then set aside; or it lasts, and the change settles as the new normal.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shiftwatch.detectors import ewma
from shiftwatch.events import Alarm, Change, Direction
from shiftwatch.forecasting.robust import median_of
from shiftwatch.monitoring import alarm_filter, alarms, changes, chart_training
from shiftwatch.monitoring.alarms import Evidence, OpenAlarm, Outcome
from shiftwatch.monitoring.baseline import CONFIRMED, FittedBaseline, Located
from shiftwatch.monitoring.changes import OpenChange
from shiftwatch.monitoring.chart import ControlChart
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.past import Past
from shiftwatch.monitoring.regime import CurrentRegime
from shiftwatch.monitoring.review import LAG, Move, Review
from shiftwatch.monitoring.state import MonitorState

_MOST_OPEN = 4
_ONE_EDGE = 8  # rows after an alarm in which a further move is the same change, still arriving
_WORSE = 0.5  # the share of a change by which it must jump further to be news
_FLAPS, _FLAPS_WITHIN, _FLAPS_KEPT, _FLAP_MARGIN = 3, 240, 8, 1.5
_JUST_ARRIVED = 30  # rows
_BLIP = 0.4  # A move that ends no further than this share from the usual level is a return.
_OTHER_SCALE = 1.6  # on the transformed scale: a factor of five


class Detection(NamedTuple):
    """A move, as the chart or the model has found it."""

    move: Move
    evidence: Evidence
    change: Change | None = None
    """As the model has described it."""
    baseline: FittedBaseline | None = None


class Judge:
    """Acts on one event of a monitor's state, which must have a chart."""

    def __init__(self, state: MonitorState, history: History, chart: ControlChart) -> None:
        assert chart.past
        self._state, self._history, self._chart = state, history, chart
        self._zone = state.config.timezone
        self._as_it_was = chart_training.look_back(state, history), chart.past, state.season
        self.has_acted = False
        self.excursion: tuple[float, float] | None = None
        """The positions of an excursion that is over."""
        self.until = np.inf
        """The position at which the last alarm's change has ended or been overtaken."""

    @cached_property
    def review(self) -> Review:
        """The latest rows, under the forecast that they were watched with."""
        return Review.unplayed(*self._as_it_was).replayed(self._chart.state.copy())

    @property
    def past(self) -> Past:
        """As the event has left it so far."""
        assert self._chart.past
        return self._chart.past

    @past.setter
    def past(self, past: Past) -> None:
        self._chart.past = past

    def on_model(
        self, found: Located, evidence: Evidence, baseline: FittedBaseline, is_plain: bool
    ) -> Outcome | None:
        """Act on what the model has found, unless the chart's signals cannot follow that."""
        review, change = self.review, found.change
        if is_plain and (
            change.kind != "level"
            or ewma.CONTRASTS[self._chart.memory["strongest"], 0] == ewma.WITHIN_MODE
        ):
            return self.on_crossing()
        row, signal = (
            review.rows.row_at(found.position),
            ewma.SPREAD if change.kind == "spread" else ewma.LEVEL,
        )
        move = Move(signal, change.direction, row, (row, row), len(review.rows))
        size = review.level_after(move) - review.level_before(signal, row, move.window)
        if change.kind == "dynamics" or not row or move.sign * size <= 0.0:
            return self.on_crossing() if is_plain else None
        return self.on_change(Detection(move, evidence, change, baseline))

    def on_crossing(self) -> Outcome:
        """Act on the contrast that has passed its limit."""
        review, memory = self.review, self._chart.memory
        signal, fast, slow = ewma.CONTRASTS[memory["strongest"]].tolist()
        length, stop = max(int(ewma.LENGTHS[fast]), 3), len(review.rows)
        since = min(review.rows.row_at(self.past.restarts[signal]), stop - 2)
        earliest = max(stop - 5 * length, since + 1)
        rows = range(max(earliest - max(int(ewma.LENGTHS[slow]), 8), since), stop)
        direction: Direction = "up" if memory["ratio"] > 0.0 else "down"
        move = review.locate(signal, direction, rows, range(earliest, stop), length)
        evidence = Evidence(self._chart.statistic or 0.0, ewma.THRESHOLD)
        return self.on_change(Detection(move, evidence))

    def on_change(self, found: Detection) -> Outcome:
        """A recovery, more of the last change, or a new one."""
        state, review, move, self.has_acted = self._state, self.review, found.move, True
        before, after = (
            review.level_before(move.signal, move.row, move.window),
            review.level_after(move),
        )
        last = next((c for c in reversed(state.changes) if c.signal == move.signal), None)
        if last and last.alarm is not None and last.explains(review, move):
            return self._follow(move)
        if last and not (last.settled and review.is_outage(move)):
            normal = last.normal_in(review, move.signal)
            size = max(last.sign * (before - normal), last.size_in(review, move.row))
            near = changes.tolerance(move.signal, size, self._chart.settings)
            if move.direction != last.direction:
                undone = abs(after - before + last.sign * last.size_in(review, move.row)) < near
                if undone or last.sign * (after - normal) < near:
                    if abs(after - normal) < max(near, size / 3.0) or undone:
                        return self._recover(last, move, found.evidence)
                    if not last.settled:  # It has gone through normal, to the other side.
                        ended = self._recover(last, move, None)
                        return self._open(found, normal)._replace(recovered=ended.recovered)
                elif not last.settled:
                    return self._follow(move)
            elif last.alarm is None:  # Changes that were too small add up.
                if not (last.settled and self._is_wanted(found, before)):
                    return self._open(found, normal, last)
            elif self._is_ramp(last, move) or not (
                last.settled or self._is_worse(last, move, after - before, before - normal)
            ):
                return self._follow(move, last)
        if (move.signal == ewma.SPREAD and state.episode) or self._ends_a_blip(move, before, after):
            return self._follow(move)
        return self._open(found, before)

    def on_recovery(self) -> Outcome:
        """End the episode, since the evidence for the normal level has added up."""
        review, change, memory = self.review, self._state.changes[-1], self._chart.memory
        start, stop = review.rows.row_at(change.position), len(review.rows)
        length = int(memory["recovery_rows"]) + LAG
        first = max(stop - 2 * length - 10, review.rows.row_at(change.detected) + 1)
        back: Direction = "down" if change.direction == "up" else "up"
        move = review.locate(
            change.signal, back, range(max(start, first - 100), stop), range(first, stop), length
        )
        if change.explains(review, move):
            memory["recovery"], memory["recovery_rows"] = 0.0, 0
            return Outcome()
        normal = change.normal_in(review, change.signal)
        beyond = change.sign * (normal - review.level_after(move))
        evidence = Evidence(float(memory["recovery"]), ewma.RECOVERED)
        # A stream that has gone through normal is about to alarm, and has not returned to anything.
        has_returned = beyond < max(
            change.size_in(review, move.row) / 3.0, self._widest(change.signal)
        )
        return self._recover(change, move, evidence if has_returned else None)

    def _widest(self, signal: int) -> float:
        return changes.widest_limit(signal, self._chart.settings)

    def on_time(self) -> Outcome:
        """Let an episode that has lasted settle, and forget what is long past."""
        state, history, outcome = self._state, self._history, Outcome()
        needed, episode = changes.rows_to_settle(self.past.step), state.episode
        if episode and history.count_since(episode.detected) > needed:
            raised = [c.alarm for c in state.changes if not c.settled and c.alarm is not None]
            outcome = Outcome(settled=raised[-1] if raised else None)
            state.changes = tuple(change._replace(settled=True) for change in state.changes)
            self._adapt(episode)
            if episode.alarm is None and episode.signal == ewma.LEVEL:  # By now its size is known.
                row, stop = self.review.rows.row_at(episode.position), len(self.review.rows)
                move = Move(episode.signal, episode.direction, row, (row, row), stop)
                evidence = Evidence(self._chart.statistic or 0.0, ewma.THRESHOLD)
                found = Detection(move, evidence)
                if self._is_wanted(found, episode.normal_in(self.review, episode.signal)):
                    return self._open(found, episode.normal, episode)
        oldest = history.rows.positions[0]
        state.changes = tuple(
            change
            for change in state.changes
            if not change.settled
            or change.alarm is None
            or (
                change.position > oldest
                and history.count_since(change.detected) < changes.REMEMBERED * needed
            )
        )
        return outcome

    def refine(self, alarm: Alarm, until: float) -> Alarm:
        """One of the chart's alarms, as the rows before a position date it."""
        review, rows, stop = self.review, self.review.rows, self.review.rows.row_at(until)
        raised, low = rows.row_of(alarm.index), rows.row_of(alarm.change_interval[0])
        signal = (
            ewma.SPREAD
            if alarm.kind == "spread"
            else ewma.WITHIN_MODE
            if any(self.past.modes)
            else ewma.LEVEL
        )
        first, stop = max(low - (raised - low) // 2, 1), max(stop, raised + 1)
        stretch = range(max(first - max(4 * (raised - low), 12), 0), stop)
        move = review.locate(
            signal, alarm.direction, stretch, range(first, raised + 1), stop - raised + LAG
        )
        change = review.describe(move, self._zone)
        return alarms.refined(alarm, change)

    def _is_ramp(self, last: OpenChange, move: Move) -> bool:
        if move.signal != ewma.LEVEL:
            return False
        start = max(
            move.row - move.window, min(self.review.rows.row_at(last.position), move.row - 3), 0
        )
        values = self.review.signals[move.signal, start : move.stop]
        return alarm_filter.is_ramp(
            values, self.review.rows.positions[start : move.stop], move.row - start
        )

    def _ends_a_blip(self, move: Move, before: float, after: float) -> bool:
        """Whether it only comes back from an excursion that was too slight for an alarm."""
        since = self.review.rows.row_at(self._state.regime.position) + LAG
        if move.row - since < _JUST_ARRIVED and not self._state.episode:
            since = 0  # What looked like the return from an old change was the blip.
        if move.signal != ewma.LEVEL or since >= move.row or self.review.is_outage(move):
            return False
        levels, near = (
            self.review.cleaned[ewma.LEVEL, since : move.row],
            _BLIP * abs(after - before),
        )
        lately, for_long = (after - median_of(levels[-k * move.window :]) for k in (4, 20))
        return bool(move.sign * lately < near or abs(for_long) < near / 2.0)

    def _is_worse(self, last: OpenChange, move: Move, jump: float, so_far: float) -> bool:
        is_apart = move.row > self.review.rows.row_at(last.detected) + _ONE_EDGE
        if self.review.is_outage(move) and abs(jump) > abs(so_far):
            return True
        is_sudden = move.stop - move.row <= _ONE_EDGE
        return (
            is_apart
            and is_sudden
            and abs(jump) > _WORSE * abs(so_far)
            and move.signal != ewma.SPREAD
        )

    def _follow(self, move: Move, ramp: OpenChange | None = None) -> Outcome:
        """Compare with the new level from now on, and say nothing."""
        self._restart(move)
        if ramp and ramp.settled:
            now = float(self.review.rows.positions[-1])
            self._state.changes = tuple(
                c._replace(detected=now) if c is ramp else c for c in self._state.changes
            )
        return Outcome()

    def _restart(self, move: Move) -> None:
        position = float(self.review.rows.positions[move.row])
        restarts = list(self.past.restarts)
        for signal in [ewma.SPREAD] if move.signal == ewma.SPREAD else range(len(restarts)):
            restarts[signal] = position
        self.past = self.past.with_changes(restarts=tuple(restarts))
        if self.past.is_dormant:
            self.past = replace(self.past, is_dormant=False, archived=position - 1.0)
        if move.signal == ewma.WITHIN_MODE:
            self._move_modes(self.review.level_after(move))

    def _move_modes(self, usual: float) -> None:
        self.past = self.past.with_changes(modes=(usual, *self.past.modes[1:]))

    def _is_wanted(self, found: Detection, normal: float) -> bool:
        config, review, move = self._state.config, self.review, found.move
        if config.direction not in ("both", move.direction):
            return False
        if not (config.min_effect or config.min_change):
            return True
        effect, share = review.sizes(move, normal)
        return not alarms.is_too_small(config, effect, share)

    def _is_flapping(self, move: Move, normal: float) -> bool:
        """Whether the stream has lately moved this way, and about as far, again and again."""
        review = self.review
        since = review.rows.positions[move.row] - _FLAPS_WITHIN
        sizes = [move.sign * size for at, size in self._state.recent_moves if at > since]
        sizes = sorted(size for size in sizes if size > 0.0)
        if move.signal != ewma.LEVEL or len(sizes) < _FLAPS or review.is_outage(move):
            return False
        return move.sign * (review.level_after(move) - normal) < _FLAP_MARGIN * sizes[-2]

    def _open(self, found: Detection, normal: float, ignored: OpenChange | None = None) -> Outcome:
        """Begin an episode. It takes the place of an `ignored` change that it adds to."""
        state, rows, move = self._state, self.review.rows, found.move
        position, alarm = float(rows.positions[move.row]), None
        size = self.review.level_after(move) - normal
        has_lasted = bool(ignored and ignored.position == position)
        is_news = has_lasted or not (self._is_flapping(move, normal) or self.review.is_slight(move))
        if is_news and self._is_wanted(found, normal):
            described = found.change or self.review.describe(move, self._zone)
            alarm = alarms.make_alarm(described, rows, found.evidence)
            state.raised(OpenAlarm(alarm, found.baseline))
        change = ignored or OpenChange(
            None, move.signal, move.direction, position, 0.0, move.window, normal, size,
            self.review.gap(move, normal), state.regime, self.past.restarts,
        )  # fmt: skip
        change = change._replace(
            alarm=alarm.index if alarm else None, detected=float(rows.positions[-1]), settled=False
        )
        state.changes = (*(c for c in state.changes if c is not ignored), change)[-_MOST_OPEN:]
        if move.signal == ewma.LEVEL and not ignored:
            state.recent_moves = (*state.recent_moves[1 - _FLAPS_KEPT :], (position, size))
        shift = move.direction if alarm and move.signal != ewma.SPREAD else None
        cause = "alarm" if alarm else "ignored"
        state.regime = CurrentRegime(position, int(rows.indexes[move.row]), cause, direction=shift)
        state.cycle, state.reference_level, self.until = None, None, min(position, self.until)
        self._restart(move)
        return Outcome(alarm)

    def _recover(self, change: OpenChange, move: Move, evidence: Evidence | None) -> Outcome:
        """With `evidence`, the return from a change that later data confirmed is an alarm too."""
        state, review, rows = self._state, self.review, self.review.rows
        position, alarm = float(rows.positions[move.row]), None
        wanted = state.config.direction in ("both", move.direction)
        if evidence and wanted and change.alarm is not None and self._was_confirmed(change, move):
            back = review.describe_return(move, review.rows.row_at(change.position), self._zone)
            alarm = alarms.make_alarm(back, rows, evidence, recovers=change.alarm)
        state.changes = tuple(each for each in state.changes if each is not change)
        state.cycle, state.reference_level, self.until = None, None, position
        self._chart.memory["recovery"], self._chart.memory["recovery_rows"] = 0.0, 0
        is_brief = self._history.count_since(change.position) <= 2 * changes.rows_to_settle(
            self.past.step
        )
        if (
            not change.settled
            and is_brief
            and all(c.position < change.position for c in state.changes)
        ):
            self.excursion = (change.position, position)
            state.regime = (
                change.regime if state.episode else change.regime._replace(cause="return")
            )
            self.past = self.past.with_changes(restarts=change.restarts)
            if change.signal == ewma.WITHIN_MODE:
                self._move_modes(change.normal)
            if self.past.is_flat:  # All that is known of its scale is in these rows.
                values = self._history.all_rows.values[:, 0]
                self.past = self.past.rescaled(values, basis="other")
        else:
            state.regime = CurrentRegime(position, int(rows.indexes[move.row]), "alarm")
            if change.settled and self.past.changed_at is not None:
                self.past = replace(self.past, changed_at=None)
            self._restart(move)
        return Outcome(alarm, recovered=change.alarm)

    def _was_confirmed(self, change: OpenChange, back: Move) -> bool:
        """The data that raised an alarm were picked for being extreme, so only later ones count."""
        review = self.review
        start = review.rows.row_of((change.alarm or 0) + 1)
        away = review.level(change.signal, start, back.row) - change.normal_in(
            review, change.signal
        )
        variance = self.past.record.long_run_variance(change.signal)
        return (
            back.row > start
            and (back.row - start) * max(change.sign * away, 0.0) ** 2 > CONFIRMED * variance
        )

    def _adapt(self, change: OpenChange) -> None:
        """Start the record anew if the new normal is on another scale altogether."""
        rows, transform = self._history.rows, self.past.transform
        earlier, values = np.split(rows.values[:, 0], [max(rows.row_at(change.position), 1)])
        low, high = transform.forward(np.quantile(earlier, [0.25, 0.99]))
        level = transform.forward(np.array(median_of(values)))
        is_far = not low - _OTHER_SCALE < level < high + _OTHER_SCALE
        if change.signal == ewma.LEVEL:
            self.past = self.past.after_settling(rows[len(earlier) :], change.direction == "down")
        if np.ptp(values) and not self.past.is_dormant and (is_far or self.past.is_flat):
            self.past = self.past.rescaled(values, basis="")

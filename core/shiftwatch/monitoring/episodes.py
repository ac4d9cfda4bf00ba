"""Follows each change of a stream with a control chart, from its alarm to its end.

A change opens an episode, in which what was normal is kept. The episode ends with a recovery, and
its rows are then set aside; or it lasts, and the change settles as the new normal.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shiftwatch.detectors import ewma
from shiftwatch.events import Alarm, Change, Direction
from shiftwatch.monitoring import alarms, chart_training
from shiftwatch.monitoring.alarms import Evidence, OpenAlarm, Outcome
from shiftwatch.monitoring.baseline import FittedBaseline, Located
from shiftwatch.monitoring.charting import changes, rules
from shiftwatch.monitoring.charting.changes import OpenChange
from shiftwatch.monitoring.charting.chart import ControlChart
from shiftwatch.monitoring.charting.past import Past
from shiftwatch.monitoring.charting.review import LAG, Move, Review
from shiftwatch.monitoring.history import Excursion, History
from shiftwatch.monitoring.regime import CurrentRegime
from shiftwatch.monitoring.state import MonitorState

_MOST_OPEN = 4


class Detection(NamedTuple):
    """A move, as the chart or the model has found it."""

    move: Move
    evidence: Evidence
    change: Change | None = None
    """As the model has described it."""
    baseline: FittedBaseline | None = None


class Episodes:
    """Acts on one event of a monitor's state, which must have a chart."""

    def __init__(self, state: MonitorState, history: History, chart: ControlChart) -> None:
        self._state, self._history, self._chart = state, history, chart
        self._as_it_was = chart_training.look_back(state, history), self._past, state.season
        self._regime, self._episode = state.regime, state.episode
        self.has_acted = False
        self.excursion: Excursion | None = None
        """One that is over."""
        self.until = np.inf
        """The position at which the last alarm's change has ended or been overtaken."""

    @cached_property
    def _review(self) -> Review:
        """The latest rows, under the forecast that they were watched with."""
        return Review.unplayed(*self._as_it_was).replayed(self._chart.state.copy())

    @property
    def _past(self) -> Past:
        assert self._chart.past
        return self._chart.past

    def on_model(
        self, found: Located, evidence: Evidence, baseline: FittedBaseline, is_plain: bool
    ) -> Outcome | None:
        """Act on what the model has found, unless the chart's signals cannot follow that.

        It `is_plain` if the chart has passed a limit too.
        """
        review, change = self._review, found.change
        row = review.rows.row_at(found.position)
        signal = ewma.SPREAD if change.kind == "spread" else ewma.LEVEL
        move = Move(signal, change.direction, row, (row, row), len(review.rows))
        size = move.sign * (review.level_after(move) - review.level_before(move))
        can_follow = change.kind != "dynamics" and row > 0 and size > 0.0
        if is_plain and not (can_follow and change.kind == "level"):
            return self.on_crossing()
        return self._on_move(Detection(move, evidence, change, baseline)) if can_follow else None

    def on_crossing(self) -> Outcome:
        """Act on the contrast that has passed its limit."""
        review, memory = self._review, self._chart.memory
        signal, fast, slow = ewma.CONTRASTS[memory["strongest"]].tolist()
        length, stop = max(int(ewma.LENGTHS[fast]), 3), len(review.rows)
        since = min(review.rows.row_at(self._past.restarts[signal]), stop - 2)
        earliest = max(stop - 5 * length, since + 1)
        rows = range(max(earliest - max(int(ewma.LENGTHS[slow]), 8), since), stop)
        direction: Direction = "up" if memory["ratio"] > 0.0 else "down"
        move = review.locate(signal, direction, rows, range(earliest, stop), length)
        return self._on_move(Detection(move, self._chart_evidence()))

    def on_recovery(self) -> Outcome:
        """End the episode, since the evidence for the normal level has added up."""
        review, change, memory = self._review, self._state.changes[-1], self._chart.memory
        stop, length = len(review.rows), int(memory["recovery_rows"]) + LAG
        first = max(stop - 2 * length - 10, review.rows.row_at(change.detected) + 1)
        rows = range(max(review.rows.row_at(change.position), first - 100), stop)
        back: Direction = "down" if change.direction == "up" else "up"
        move = review.locate(change.signal, back, rows, range(first, stop), length)
        evidence = Evidence(float(memory["recovery"]), ewma.RECOVERED)
        if change.explains(review, move):
            memory["recovery"], memory["recovery_rows"] = 0.0, 0
            return Outcome()
        # A stream that has gone through normal is about to alarm, and has not returned to anything.
        beyond = change.sign * (change.normal_in(review, change.signal) - review.level_after(move))
        widest = changes.widest_limit(change.signal, self._chart.settings)
        has_returned = beyond < max(change.size_in(review, move.row) / 3.0, widest)
        return self._recover(change, move, evidence if has_returned else None)

    def on_time(self) -> Outcome:
        """Let an episode that has lasted alarm or settle, and forget what is long past."""
        state, history, outcome = self._state, self._history, Outcome()
        needed = changes.rows_to_settle(self._past.step)
        if episode := state.episode:
            lasted = history.count_since(episode.detected)
            if lasted > min(changes.LASTING, needed) and (late := self._alarm_late(episode)):
                return late
            if lasted > needed:
                outcome = self._settle(episode)
        oldest, adds_up = (
            history.rows.positions[0],
            state.config.min_effect or state.config.min_change,
        )

        def is_kept(change: OpenChange) -> bool:
            is_recent = history.count_since(change.detected) < changes.REMEMBERED * needed
            is_reference = bool(adds_up) and change.alarm is None
            return not change.settled or is_reference or (change.position > oldest and is_recent)

        state.changes = tuple(filter(is_kept, state.changes))
        return outcome

    def refine(self, alarm: Alarm, until: float) -> Alarm:
        """One of the chart's alarms, as the rows before a position date it."""
        review, rows = self._review, self._review.rows
        raised, low = rows.row_of(alarm.index), rows.row_of(alarm.change_interval[0])
        level = ewma.WITHIN_MODE if any(self._past.modes) else ewma.LEVEL
        signal = ewma.SPREAD if alarm.kind == "spread" else level
        first, stop = max(low - (raised - low) // 2, 1), max(rows.row_at(until), raised + 1)
        stretch = range(max(first - max(4 * (raised - low), 12), 0), stop)
        candidates, length = range(first, raised + 1), stop - raised + LAG
        move = review.locate(signal, alarm.direction, stretch, candidates, length)
        return alarms.refined(alarm, review.describe(move, self._state.config.timezone))

    def resume_chart(self) -> bool:
        """If all that has happened is a restart of some averages, rebuild those, and say so.

        That spares a refit, which takes five times as long.
        """
        _, before, season = self._as_it_was
        state, past = self._state, self._past
        is_same = (past.modes, past.is_dormant, past.changed_at) == (
            before.modes,
            before.is_dormant,
            before.changed_at,
        )
        is_same = is_same and state.regime is self._regime and state.season is season
        if not (
            self.has_acted and is_same and state.episode is self._episode and self._chart.remaining
        ):
            return False
        replace(self._review, past=past).replayed(self._chart.state)
        return True

    def _chart_evidence(self) -> Evidence:
        return Evidence(self._chart.statistic or 0.0, ewma.THRESHOLD)

    def _on_move(self, found: Detection) -> Outcome:
        state, review, move, self.has_acted = self._state, self._review, found.move, True
        before = review.level_before(move)
        if last := next((c for c in reversed(state.changes) if c.signal == move.signal), None):
            normal = last.normal_in(review, move.signal)
            match rules.relate(review, move, last, self._chart.settings):
                case "return":
                    return self._recover(last, move, found.evidence)
                case "reversal":
                    ended = self._recover(last, move, None)
                    return self._open(found, normal)._replace(recovered=ended.recovered)
                case "ramp" if last.settled:
                    again = last._replace(detected=float(review.rows.positions[-1]))
                    state.changes = tuple(again if c is last else c for c in state.changes)
                    return self._follow(move)
                case "part" | "ramp":
                    return self._follow(move)
                case "addition":
                    if not (last.settled and rules.is_wanted(state.config, review, move, before)):
                        return self._open(found, normal, last)
        in_episode = state.episode is not None
        if move.signal == ewma.SPREAD and in_episode:
            return self._follow(move)
        if rules.ends_a_blip(review, move, state.regime.position, in_episode):
            return self._follow(move)
        return self._open(found, before)

    def _follow(self, move: Move) -> Outcome:
        """Compare with the new level from now on, and say nothing."""
        position, past = float(self._review.rows.positions[move.row]), self._past
        is_moved = [move.signal != ewma.SPREAD or s == ewma.SPREAD for s in range(3)]
        restarts = tuple(np.where(is_moved, position, past.restarts).tolist())
        past = past.with_changes(restarts=restarts)
        if past.is_dormant:
            past = replace(past, is_dormant=False, archived=position - 1.0)
        if move.signal == ewma.WITHIN_MODE:
            past = past.with_usual_mode(self._review.level_after(move))
        self._chart.past = past
        return Outcome()

    def _open(
        self,
        found: Detection,
        normal: float,
        ignored: OpenChange | None = None,
        lasted: bool = False,
    ) -> Outcome:
        """Begin an episode. It takes the place of an `ignored` change that it adds to."""
        state, review, move, alarm = self._state, self._review, found.move, None
        rows, size = review.rows, review.level_after(move) - normal
        position, now = float(rows.positions[move.row]), float(rows.positions[-1])
        is_routine = rules.is_flapping(
            review, move, normal, state.recent_moves
        ) or review.is_slight(move)
        if (lasted or not is_routine) and rules.is_wanted(state.config, review, move, normal):
            described = found.change or review.describe(move, state.config.timezone)
            alarm = alarms.make_alarm(described, rows, found.evidence)
            state.raised(OpenAlarm(alarm, found.baseline))
        change = ignored or OpenChange(
            None, move.signal, move.direction, position, now, move.window, normal, size,
            review.gap(move, normal), state.regime, self._past.restarts,
        )  # fmt: skip
        change = change._replace(alarm=alarm.index if alarm else None, detected=now, settled=False)
        state.changes = (*(c for c in state.changes if c is not ignored), change)[-_MOST_OPEN:]
        if move.signal == ewma.LEVEL and not ignored:
            state.recent_moves = (*state.recent_moves, (position, size))[-rules.MOVES_KEPT :]
        shift = move.direction if alarm and move.signal != ewma.SPREAD else None
        cause = "alarm" if alarm else "ignored"
        state.regime = CurrentRegime(position, int(rows.indexes[move.row]), cause, direction=shift)
        state.cycle, state.reference_level, self.until = None, None, min(position, self.until)
        return self._follow(move)._replace(alarm=alarm)

    def _alarm_late(self, episode: OpenChange) -> Outcome | None:
        """A change that passed as routine or too small has lasted, and its size is now known."""
        if episode.alarm is not None or episode.signal != ewma.LEVEL:
            return None
        review = self._review
        row, normal = review.rows.row_at(episode.position), episode.normal_in(review, ewma.LEVEL)
        move = Move(ewma.LEVEL, episode.direction, row, (row, row), len(review.rows))
        size = episode.size_in(review, move.stop)
        ratio = size / (changes.widest_limit(ewma.LEVEL, self._chart.settings) or np.inf)
        has_stayed = size > abs(episode.size) / 2.0
        if not (has_stayed and rules.is_wanted(self._state.config, review, move, normal)):
            return None
        evidence = Evidence(ewma.THRESHOLD * min(max(ratio, 1.01), 1e100) ** 2, ewma.THRESHOLD)
        return self._open(Detection(move, evidence), normal, episode, lasted=True)

    def _recover(self, change: OpenChange, move: Move, evidence: Evidence | None) -> Outcome:
        """With `evidence`, the return from a change that later data confirmed is an alarm too."""
        state, review, rows, alarm = self._state, self._review, self._review.rows, None
        position = float(rows.positions[move.row])
        is_wanted = change.alarm is not None and state.config.direction in ("both", move.direction)
        if evidence and is_wanted and rules.was_confirmed(review, change, move):
            back = review.describe_return(move, rows.row_at(change.position), state.config.timezone)
            alarm = alarms.make_alarm(back, rows, evidence, recovers=change.alarm)
        state.changes = tuple(each for each in state.changes if each is not change)
        state.cycle, state.reference_level, self.until = None, None, position
        self._chart.memory["recovery"], self._chart.memory["recovery_rows"] = 0.0, 0

        longest = 2 * changes.rows_to_settle(self._past.step)
        is_brief = not change.settled and self._history.count_since(change.position) <= longest
        if is_brief and all(each.position < change.position for each in state.changes):
            self._go_back(change, position)
        else:
            state.regime = CurrentRegime(position, int(rows.indexes[move.row]), "alarm")
            if change.settled and self._past.changed_at is not None:
                self._chart.past = replace(self._past, changed_at=None)
            self._follow(move)
        return Outcome(alarm, recovered=change.alarm)

    def _go_back(self, change: OpenChange, position: float) -> None:
        """Go on as if the rows from a change until this position had never been."""
        state, past = self._state, self._past.with_changes(restarts=change.restarts)
        self.excursion = (change.position, position)
        state.regime = change.regime if state.episode else change.regime._replace(cause="return")
        if change.signal == ewma.WITHIN_MODE:
            past = past.with_usual_mode(change.normal)
        if past.is_flat:  # All that is known of its scale is in those rows.
            past = past.rescaled(self._history.all_rows.values[:, 0], basis="other")
        self._chart.past = past

    def _settle(self, episode: OpenChange) -> Outcome:
        state = self._state
        raised = [c.alarm for c in state.changes if not c.settled and c.alarm is not None]
        state.changes = tuple(change._replace(settled=True) for change in state.changes)
        shift = episode.direction if episode.signal == ewma.LEVEL else None
        self._chart.past = self._past.after_settling(self._history.rows, episode.position, shift)
        return Outcome(settled=raised[-1] if raised else None)

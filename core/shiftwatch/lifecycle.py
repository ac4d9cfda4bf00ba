"""A monitor's whole state, and how it moves between learning, monitoring and stopped."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from shiftwatch.arrays import Floats
from shiftwatch.baseline import OpenAlarm
from shiftwatch.config import MonitorConfig, check_train_size
from shiftwatch.cycle import Cycle
from shiftwatch.errors import ConfigError
from shiftwatch.estimation.choice import fit_baseline
from shiftwatch.events import Alarm, Phase
from shiftwatch.history import History
from shiftwatch.intake import check_support
from shiftwatch.retrospective.vetting import find_change
from shiftwatch.series import NO_TIME, Series

_LOOKBACK = 2000  # observations held beyond the baseline, which bounds how far back a date can lie
REFINE_AFTER = 100
"""Observations after an alarm until it is dated again."""
_MOST_REJECTIONS = 3
_CHUNK = 4096  # bounds the arrays of one pass, and the work that an alarm in it throws away


class FitNeededError(Exception):
    """Raised in place of slow work, when the caller asked for none."""


class Stretch(NamedTuple):
    """Consecutive rows that arrived in one phase; only the last can have an alarm, new or refined."""

    phase: Phase
    rows: int
    expected: Floats | None = None
    statistics: Floats | None = None
    threshold: float | None = None
    alarm: Alarm | None = None
    refined: Alarm | None = None


def history_capacity(config: MonitorConfig) -> int:
    """How many observations a monitor holds."""
    return config.train_size + _LOOKBACK


@dataclass(slots=True)
class Life:
    """The state machine. Callers work on a `copy`, and keep it only if all went well."""

    config: MonitorConfig
    count: int = 0
    last_time: int = NO_TIME
    revision: int = 0
    regime_start: int = 0
    """The index from which observations may serve in a baseline."""
    held_from: int = 0
    """The index before which a change of config dropped the history."""
    stopped: bool = False
    history: History | None = None
    """None until the first value says how many components the stream has."""
    cycle: Cycle | None = None
    open_alarm: OpenAlarm | None = None
    until_refined: int = 0
    rejections: int = 0
    """How many baselines vetting has rejected since the last alarm or reset."""

    def copy(self) -> "Life":
        """A state that can move on without changing this one."""
        cycle = self.cycle and self.cycle.copy()
        return replace(self, history=copy.copy(self.history), cycle=cycle)

    @property
    def phase(self) -> Phase:
        """The phase in which the next observation will arrive."""
        if self.stopped:
            return "stopped"
        return "monitoring" if self.cycle else "learning"

    @property
    def remaining(self) -> int | None:
        """Observations with a value until this phase or cycle ends by itself."""
        if self.stopped:
            return None
        if self.cycle:
            return self.cycle.remaining
        learned = len(self.history.since(self.regime_start)) if self.history else 0
        return self.config.train_size - learned

    @property
    def oldest(self) -> int:
        """The earliest index from which all observations are still held."""
        if self.history and len(rows := self.history.rows) == self.history.capacity:
            return int(rows.indexes[0])
        return self.held_from

    def notes(self) -> list[str]:
        """What a user should know about the baseline."""
        notes = []
        if self.rejections:
            notes.append(
                f"The baseline held a change at observation {self.regime_start}, so only what "
                "follows it is used."
            )
        if self.rejections == _MOST_REJECTIONS:
            notes.append("The stream keeps changing, so this baseline is used without a test.")
        return notes

    def feed(self, series: Series, may_fit: bool = True) -> Iterator[Stretch]:
        """Take checked observations."""
        done = 0
        while done < len(series):
            if self.history is None:
                check_train_size(self.config, series.dimension)
                self.history = History(history_capacity(self.config), series[:0])
            history = self.history
            limit = min(self.remaining or _CHUNK, self.until_refined or _CHUNK, _CHUNK)
            rows = series[done : done + limit]
            stretch = Stretch(self.phase, len(rows))
            if self.cycle and not self.stopped:
                if self.cycle.detector.slow and not may_fit:
                    raise FitNeededError
                expected, statistics = self.cycle.advance(rows)
                rows = rows[: len(statistics)]
                stretch = Stretch(self.phase, len(rows), expected, statistics, self.cycle.threshold)
            history.append(rows)
            done += len(rows)
            self.until_refined = max(self.until_refined - len(rows), 0)
            turns = not self.stopped and (
                self.remaining == 0 or bool(self.cycle and self.cycle.alarmed)
            )
            if turns or (self.open_alarm and not self.until_refined):
                if not may_fit:
                    raise FitNeededError
                stretch = self._turn(history, stretch, turns)
            yield stretch

    def reconfigure(self, config: MonitorConfig, index: int) -> None:
        """Change the config, keeping the observations from this index on if it can take them."""
        if config == self.config:
            return
        kept = self.history.since(index) if self.history else None
        self.history = None
        if kept:
            if config.covariates != self.config.covariates:
                raise ConfigError("past observations have other covariates; reset from now instead")
            check_support(kept.values, kept.indexes, config.model)
            check_train_size(config, kept.dimension)
            self.history = History(history_capacity(config), kept)
        self.config, self.held_from = config, index
        self.open_alarm, self.until_refined = None, 0

    def relearn(self, index: int) -> None:
        """Forget the baseline, and learn from this index on."""
        self.revision += 1
        self.regime_start, self.stopped, self.cycle, self.rejections = index, False, None, 0
        if self.history:
            self._begin_cycle_if_ready(self.history)

    def _turn(self, history: History, stretch: Stretch, phase_ends: bool) -> Stretch:
        """Do what is due: raise an alarm, refine the last one, or begin a cycle."""
        self.revision += 1
        cycle, alarm, refined = self.cycle, None, None
        if phase_ends and cycle and cycle.alarmed:
            alarm = cycle.explain(history.since(cycle.baseline.report.start))
        if self.open_alarm and (alarm or not self.until_refined):
            series = history.since(self.open_alarm.baseline.report.start)
            stop = series.row_of(alarm.change_index) if alarm else len(series)
            stop = max(stop, series.row_of(self.open_alarm.alarm.index + 1))
            refined, self.open_alarm = self.open_alarm.refine(series[:stop]), None
        if alarm and cycle:
            self.open_alarm, self.until_refined = OpenAlarm(alarm, cycle.baseline), REFINE_AFTER
            if self.config.after_alarm == "stop":
                self.stopped = True
            else:
                self.relearn(alarm.change_index)
        elif phase_ends and cycle and self.config.after_horizon == "stop":
            self.stopped = True
        elif phase_ends:
            self._begin_cycle_if_ready(history)
        return stretch._replace(alarm=alarm, refined=refined)

    def _begin_cycle_if_ready(self, history: History) -> None:
        config = self.config
        series = history.since(self.regime_start)[-config.train_size :]
        if len(series) < config.train_size:
            return
        fitted = fit_baseline(config.model, series, config.covariates)
        # A renewal's baseline has been under watch. A stream that never settles is watched anyway.
        if config.vet_baseline and self.cycle is None and self.rejections < _MOST_REJECTIONS:
            row = find_change(fitted)
            if row is not None:
                self.regime_start = int(series.indexes[row])
                self.rejections += 1
                return
        self.cycle = Cycle.begin(config, fitted, series)

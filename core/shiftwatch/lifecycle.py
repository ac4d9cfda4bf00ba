"""A monitor's whole state, and how it moves between learning, monitoring and stopped."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from shiftwatch.arrays import Floats
from shiftwatch.config import MonitorConfig, check_train_size
from shiftwatch.cycle import Cycle
from shiftwatch.errors import ConfigError
from shiftwatch.events import Alarm, Phase
from shiftwatch.history import History
from shiftwatch.intake import check_support
from shiftwatch.series import NO_TIME, Series

_LOOKBACK = 2000  # observations held beyond the baseline, which bounds how far back a date can lie
_CHUNK = 4096  # bounds the arrays of one pass, and the work that an alarm in it throws away


class FitNeededError(Exception):
    """Raised in place of slow work, when the caller asked for none."""


class Stretch(NamedTuple):
    """Consecutive rows that arrived in one phase; only the last can have an alarm."""

    phase: Phase
    rows: int
    expected: Floats | None = None
    statistics: Floats | None = None
    threshold: float | None = None
    alarm: Alarm | None = None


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

    def feed(self, series: Series, may_fit: bool = True) -> Iterator[Stretch]:
        """Take checked observations."""
        done = 0
        while done < len(series):
            if self.history is None:
                check_train_size(self.config, series.dimension)
                self.history = History(history_capacity(self.config), series[:0])
            history = self.history
            rows = series[done : done + min(self.remaining or _CHUNK, _CHUNK)]
            stretch = Stretch(self.phase, len(rows))
            if self.cycle and not self.stopped:
                if self.cycle.detector.slow and not may_fit:
                    raise FitNeededError
                expected, statistics = self.cycle.advance(rows)
                rows = rows[: len(statistics)]
                stretch = Stretch(self.phase, len(rows), expected, statistics, self.cycle.threshold)
            history.append(rows)
            done += len(rows)
            if not self.stopped and (self.remaining == 0 or (self.cycle and self.cycle.alarmed)):
                if not may_fit:
                    raise FitNeededError
                stretch = stretch._replace(alarm=self._turn(history))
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

    def relearn(self, index: int) -> None:
        """Forget the baseline, and learn from this index on."""
        self.revision += 1
        self.regime_start, self.stopped, self.cycle = index, False, None
        if self.history:
            self._begin_cycle_if_ready(self.history)

    def _turn(self, history: History) -> Alarm | None:
        """Move on from the end of learning, an alarm or the horizon."""
        self.revision += 1
        if self.cycle and self.cycle.alarmed:
            alarm = self.cycle.explain(history.since(self.cycle.baseline.start))
            if self.config.after_alarm == "stop":
                self.stopped = True
            else:
                self.relearn(alarm.change_index)
            return alarm
        if self.cycle and self.config.after_horizon == "stop":
            self.stopped = True
        else:
            self._begin_cycle_if_ready(history)
        return None

    def _begin_cycle_if_ready(self, history: History) -> None:
        regime = history.since(self.regime_start)
        if len(regime) >= self.config.train_size:
            self.cycle = Cycle.begin(self.config, regime[-self.config.train_size :])

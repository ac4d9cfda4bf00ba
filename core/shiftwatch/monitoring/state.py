"""All that a monitor knows of its stream."""

import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from shiftwatch.base.arrays import Floats
from shiftwatch.config import MonitorConfig
from shiftwatch.events import Direction, Phase
from shiftwatch.monitoring import plan, variance_inflation
from shiftwatch.monitoring.alarm_filter import ReferenceLevel
from shiftwatch.monitoring.baseline import OpenAlarm
from shiftwatch.monitoring.cycle import Cycle
from shiftwatch.monitoring.gaps import Clock
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.threshold import Calibrations
from shiftwatch.seasonality import Season


class CurrentRegime(NamedTuple):
    """What is known of the stretch since the last change or reset."""

    position: float = 0.0
    """From which rows may serve in a baseline."""
    first: int = 0
    """The index of its first observation."""
    cause: str = "start"
    """What began it: the `start` or a reset, an `alarm`, an `ignored` change, `vetting`, or the
    `return` from an excursion."""
    rejections: int = 0
    """How many baselines in a row vetting has rejected."""
    direction: Direction | None = None
    """Of the shift of level that began it."""


@dataclass(slots=True)
class MonitorState:
    """A monitor's state. Callers move a `copy` on, and keep it only if all went well."""

    config: MonitorConfig
    clock: Clock = field(default_factory=Clock)
    regime: CurrentRegime = field(default_factory=CurrentRegime)
    revision: int = 0
    held_from: int = 0
    """The index before which a change of config dropped the history."""
    stopped: bool = False
    history: History | None = None
    """None until the first value says how many components the stream has."""
    cycle: Cycle | None = None
    open_alarm: OpenAlarm | None = None
    until_refined: int = 0
    unconfirmed: OpenAlarm | None = None
    """The last alarm, until later data confirm it."""
    reference_level: ReferenceLevel | None = None
    # The rest outlives an alarm, since a short baseline could not show it again.
    season: Season | None = None
    clustering: bool = False
    inflation_evidence: Floats = field(default_factory=variance_inflation.no_evidence)
    calibrations: Calibrations = ()
    """The most recently used first."""
    next_search: float = 0.0
    """The position from which a refit must choose its model and season afresh."""

    def copy(self) -> "MonitorState":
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
        held = self.history.count_since(self.regime.position) if self.history else 0
        return max(self.needed - held, 0)

    @property
    def needed(self) -> int:
        """How many observations with a value this spell of learning takes in all."""
        if self.history is None or self.regime.cause == "start":
            return self.config.train_size
        return plan.rows_to_resume(self.config, self.history.dimension)

    @property
    def oldest(self) -> int:
        """The earliest index from which all observations are still held."""
        if self.history and len(rows := self.history.rows) == self.history.capacity:
            return int(rows.indexes[0])
        return self.held_from

"""A monitor without its history: what a server keeps in memory for a stream between fits."""

from datetime import datetime
from typing import Any, NamedTuple

from shiftwatch import snapshot
from shiftwatch.events import Phase, Step
from shiftwatch.feeder import Feeder
from shiftwatch.life.history import Tail
from shiftwatch.life.machine import FitNeededError, Life
from shiftwatch.models.custom import CustomSpec
from shiftwatch.monitor import Monitor
from shiftwatch.series import from_microseconds


class Standing(NamedTuple):
    """What moves with each observation. Fields mean what they do in a `Status`."""

    count: int  # type: ignore[assignment]
    phase: Phase
    remaining: int | None
    last_time: datetime | None
    statistic: float | None
    threshold: float | None
    progress: float | None
    """The share of the baseline that is there, while learning."""


def standing(monitor: Feeder) -> Standing:
    """Where a monitor, full or light, stands, at far less cost than its `status`."""
    life = monitor._life
    cycle, clock = life.cycle, life.clock
    statistic, threshold = (cycle.statistic, cycle.threshold) if cycle else (None, None)
    last_time = from_microseconds(clock.last_time)
    phase, remaining = life.phase, life.remaining
    progress = 1.0 - (remaining or 0) / life.needed if phase == "learning" else None
    return tuple.__new__(
        Standing, (clock.observed, phase, remaining, last_time, statistic, threshold, progress)
    )


class LightMonitor(Feeder):
    """Takes the observations that need no fit, exactly as a `Monitor` would. It cannot be saved.

    Where a method answers None or False, nothing has changed, and the observations are for a full
    monitor: one of them calls for a fit or raises a detection, or the detector is slow.
    """

    def __init__(self, monitor: Monitor) -> None:
        """Take over a monitor, which the caller must not use again."""
        life = monitor._life.copy()
        if not isinstance(life.config.model, CustomSpec):
            life.config = snapshot.shared_config(life.config.model_dump_json())
        self._adopt(life)

    @classmethod
    def from_bytes(cls, data: bytes) -> "LightMonitor":
        """The light form of the monitor that `Monitor.to_bytes` saved."""
        monitor = cls.__new__(cls)
        monitor._adopt(snapshot.load(data, light=True))
        return monitor

    def standing(self) -> Standing:
        """The part of `status` that moves with each observation."""
        return standing(self)

    def trace_if_quick(
        self, values: Any, times: Any = None, covariates: Any = None
    ) -> list[Step] | None:
        """As `Monitor.trace`, or None."""
        steps = self._trace_few(values, times, covariates)
        try:
            return steps or self._trace(self._read(values, times, covariates), may_fit=False)
        except FitNeededError:
            return None

    def extend_if_quick(self, values: Any, times: Any = None, covariates: Any = None) -> bool:
        """As `Monitor.extend`; says whether the observations were taken."""
        try:
            if not self._trace_few(values, times, covariates):
                self._feed(self._read(values, times, covariates), may_fit=False)
        except FitNeededError:
            return False
        return True

    def _adopt(self, life: Life) -> None:
        """Drop all that only a fit reads."""
        if (history := life.history) and not isinstance(history, Tail):
            life.history = Tail(history.rows, history.count_since(life.regime.position))
        life.doubted, life.anchor, life.season, life.calibrations = None, None, None, ()
        super()._adopt(life)

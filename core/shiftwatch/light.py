"""A monitor without its history: what a server keeps in memory for a stream between fits."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.config import MonitorConfig
from shiftwatch.events import Phase, Status, Step
from shiftwatch.life.history import History
from shiftwatch.life.machine import FitNeededError
from shiftwatch.monitor import Monitor, Value
from shiftwatch.series import from_microseconds

_MOST_HELD = 2


class Standing(NamedTuple):
    """The fields of a `Status` that move with each observation."""

    count: int  # type: ignore[assignment]
    phase: Phase
    remaining: int | None
    last_time: datetime | None
    statistic: float | None
    threshold: float | None


def standing(monitor: Monitor) -> Standing:
    """Where a monitor stands, at far less cost than its `status`."""
    life = monitor._life
    cycle = life.cycle
    return Standing(
        life.clock.observed,
        life.phase,
        life.remaining,
        from_microseconds(life.clock.last_time),
        cycle.statistic if cycle else None,
        cycle.threshold if cycle else None,
    )


class LightMonitor:
    """Takes the observations that need no fit, exactly as a `Monitor` would. It cannot be saved.

    Where a method answers None or False, nothing has changed, and the observations are for a full
    monitor: one of them calls for a fit or raises a detection, or the detector is slow.
    """

    def __init__(self, monitor: Monitor) -> None:
        """Take over a monitor, which the caller must not use again."""
        self._monitor, life = monitor, monitor._life
        if life.history and life.phase != "learning":
            rows = life.history.rows
            life.history = History(_MOST_HELD, rows[np.arange(len(rows))[-_MOST_HELD:]])

    @classmethod
    def from_bytes(cls, data: bytes) -> "LightMonitor":
        """The light form of the monitor that `Monitor.to_bytes` saved."""
        return cls(Monitor.from_bytes(data))

    @property
    def config(self) -> MonitorConfig:
        """As for a `Monitor`."""
        return self._monitor.config

    @property
    def count(self) -> int:
        """As for a `Monitor`."""
        return self._monitor.count

    @property
    def revision(self) -> int:
        """As for a `Monitor`. It never moves in a light one."""
        return self._monitor.revision

    def status(self) -> Status:
        """Where the monitor stands."""
        return self._monitor.status()

    def standing(self) -> Standing:
        """The part of `status` that moves with each observation."""
        return standing(self._monitor)

    def update_if_quick(
        self,
        value: Value,
        time: datetime | str | None = None,
        covariates: Mapping[str, float] | None = None,
    ) -> Step | None:
        """As `Monitor.update`, or None."""
        return self._monitor.update_if_quick(value, time, covariates)

    def trace_if_quick(
        self, values: Any, times: Any = None, covariates: Any = None
    ) -> list[Step] | None:
        """As `Monitor.trace`, or None."""
        try:
            return self._monitor._steps(self._monitor._read(values, times, covariates), False)
        except FitNeededError:
            return None

    def extend_if_quick(self, values: Any, times: Any = None, covariates: Any = None) -> bool:
        """As `Monitor.extend`; says whether the observations were taken."""
        try:
            self._monitor._feed(self._monitor._read(values, times, covariates), False)
        except FitNeededError:
            return False
        return True

"""A monitor without its history: what a server keeps in memory for a stream between fits."""

from datetime import datetime
from typing import Any, NamedTuple

from shiftwatch.base.series import from_microseconds
from shiftwatch.events import Phase, Step
from shiftwatch.models.custom import CustomSpec
from shiftwatch.monitoring.base_monitor import BaseMonitor
from shiftwatch.monitoring.history import Tail
from shiftwatch.monitoring.machine import FitNeededError
from shiftwatch.monitoring.snapshot import codec
from shiftwatch.monitoring.state import MonitorState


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


def standing(monitor: BaseMonitor) -> Standing:
    """Where a monitor, full or inline, stands, at far less cost than its `status`."""
    state = monitor._state
    watch, clock = state.cycle or state.chart, state.clock
    statistic, threshold = (watch.statistic, watch.threshold) if watch else (None, None)
    last_time = from_microseconds(clock.last_time)
    phase, remaining = state.phase, state.remaining
    progress = 1.0 - (remaining or 0) / state.needed if phase == "learning" else None
    return tuple.__new__(
        Standing, (clock.observed, phase, remaining, last_time, statistic, threshold, progress)
    )


class InlineMonitor(BaseMonitor):
    """Takes the observations that need no fit, exactly as a `Monitor` would. It cannot be saved.

    Where a method answers None or False, nothing has changed, and the observations are for a full
    monitor: one of them calls for a fit or raises a detection, or the detector is slow.
    """

    def __init__(self, monitor: BaseMonitor) -> None:
        """Take over a monitor, which the caller must not use again."""
        state = monitor._state.copy()
        if not isinstance(state.config.model, CustomSpec):
            state.config = codec.shared_config(state.config.model_dump_json())
        self._adopt(state)

    @classmethod
    def from_bytes(cls, data: bytes) -> "InlineMonitor":
        """The inline form of the monitor that `Monitor.to_bytes` saved."""
        monitor = cls.__new__(cls)
        monitor._adopt(codec.load(data, inline=True))
        return monitor

    def standing(self) -> Standing:
        """The part of `status` that moves with each observation."""
        return standing(self)

    def trace_inline(
        self, values: Any, times: Any = None, covariates: Any = None
    ) -> list[Step] | None:
        """As `Monitor.trace`, or None."""
        steps = self._trace_few(values, times, covariates)
        try:
            return steps or self._trace(self._read(values, times, covariates), may_fit=False)
        except FitNeededError:
            return None

    def extend_inline(self, values: Any, times: Any = None, covariates: Any = None) -> bool:
        """As `Monitor.extend`; says whether the observations were taken."""
        try:
            if not self._trace_few(values, times, covariates):
                self._feed(self._read(values, times, covariates), may_fit=False)
        except FitNeededError:
            return False
        return True

    def _adopt(self, state: MonitorState) -> None:
        """Drop all that only a fit reads."""
        if (history := state.history) and not isinstance(history, Tail):
            state.history = Tail(history.rows, history.count_since(state.regime.position))
        state.unconfirmed, state.reference_level = None, None
        state.season, state.calibrations = None, ()
        if state.chart:
            state.chart.past = None
        super()._adopt(state)

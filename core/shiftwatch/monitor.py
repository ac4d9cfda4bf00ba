"""The public face of a monitor: observations in, steps and alarms out."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from shiftwatch import snapshot
from shiftwatch.config import MonitorConfig, parse_config
from shiftwatch.errors import DataError
from shiftwatch.estimation.segment import as_level
from shiftwatch.events import Alarm, Status, Step
from shiftwatch.intake import Batch, covariate_names, read_batch
from shiftwatch.life.machine import FitNeededError, Life, Stretch
from shiftwatch.life.notes import notes
from shiftwatch.models.custom import CustomSpec
from shiftwatch.series import from_microseconds

Value = float | Sequence[float | None] | None


class Monitor:
    """Watches one stream. It is a pure function of its config and its observations.

    Bad input raises a `ValueError` subclass and leaves the monitor as it was. One thread at a time
    may feed it.

    >>> monitor = Monitor({"model": {"kind": "ingarch"}, "train_size": 60})
    >>> alarms = monitor.extend([3, 5, 2, 4, 6, 3, 1, 4] * 10 + [15, 18, 14, 17, 16, 19])
    >>> alarms[0].change_index, alarms[0].kind, alarms[0].direction
    (80, 'level', 'up')
    """

    def __init__(self, config: MonitorConfig | Mapping[str, Any] | None = None) -> None:
        self._life = Life(parse_config(config))

    @property
    def config(self) -> MonitorConfig:
        """The config in force, with its defaults filled in."""
        return self._life.config

    @property
    def count(self) -> int:
        """Observations so far, missing ones included; also the index of the next one."""
        return self._life.clock.observed

    @property
    def revision(self) -> int:
        """Grows at each fit, alarm and reset: the moments after which a snapshot saves most."""
        return self._life.revision

    def update(
        self,
        value: Value,
        time: datetime | str | None = None,
        covariates: Mapping[str, float] | None = None,
    ) -> Step:
        """Take one observation: a number, a list of numbers, or None if it is missing."""
        return self._steps(self._read_one(value, time, covariates), may_fit=True)[0]

    def update_if_quick(
        self,
        value: Value,
        time: datetime | str | None = None,
        covariates: Mapping[str, float] | None = None,
    ) -> Step | None:
        """As `update`, but change nothing and return None if the observation calls for a fit.

        An event loop can call this, and hand only the rare slow observation to a thread.
        """
        try:
            return self._steps(self._read_one(value, time, covariates), may_fit=False)[0]
        except FitNeededError:
            return None

    def extend(self, values: Any, times: Any = None, covariates: Any = None) -> list[Alarm]:
        """Take many observations, all or none, and return the alarms as they were raised."""
        stretches = self._feed(self._read(values, times, covariates), may_fit=True)
        return [stretch.alarm for stretch in stretches if stretch.alarm]

    def trace(self, values: Any, times: Any = None, covariates: Any = None) -> list[Step]:
        """As `extend`, but return the step of every observation."""
        return self._steps(self._read(values, times, covariates), may_fit=True)

    def reset(
        self,
        from_index: int | None = None,
        config: MonitorConfig | Mapping[str, Any] | None = None,
    ) -> None:
        """Learn again, from now or from a past index, under this config or a new one.

        The count goes on. Past observations serve in the new baseline, and raise no alarms.
        """
        life = self._life.copy()
        start = life.clock.observed if from_index is None else from_index
        if isinstance(start, bool) or not hasattr(start, "__index__"):
            raise DataError(f"from_index must be a whole number, not {start!r}")
        if not life.oldest <= start <= life.clock.observed:
            raise DataError(
                f"cannot learn from index {start}: the monitor holds {life.oldest} to {self.count}"
            )
        life.reset(int(start), life.config if config is None else parse_config(config))
        self._life = life

    def status(self) -> Status:
        """Where the monitor stands."""
        life, cycle = self._life, self._life.cycle
        return Status(
            count=life.clock.observed,
            phase=life.phase,
            last_time=from_microseconds(life.clock.last_time),
            remaining=life.remaining,
            baseline=cycle.baseline.report if cycle else None,
            statistic=cycle.statistic if cycle else None,
            threshold=cycle.threshold if cycle else None,
            promise=life.config.promise(),
            notes=notes(life),
        )

    def to_bytes(self) -> bytes:
        """A snapshot that `from_bytes` opens, in this release and every later one."""
        return snapshot.dump(self._life)

    @classmethod
    def from_bytes(cls, data: bytes, model: CustomSpec | None = None) -> "Monitor":
        """The monitor that `to_bytes` saved. It goes on exactly as that one would have.

        A snapshot holds no code, so one made with a `MeanModel` or `ContrastModel` needs it again.
        """
        monitor = cls.__new__(cls)
        monitor._life = snapshot.load(data, model)
        return monitor

    def _read_one(self, value: Value, time: datetime | str | None, covariates: Any) -> Batch:
        columns = {name: [covariates[name]] for name in covariate_names(covariates)}
        return self._read([value], None if time is None else [time], columns)

    def _read(self, values: Any, times: Any, covariates: Any) -> Batch:
        life, config = self._life, self._life.config
        return read_batch(
            values,
            times,
            covariates,
            config.model,
            config.covariates,
            first=life.clock.observed,
            dimension=life.history.dimension if life.history else None,
            last_time=life.clock.last_time,
        )

    def _feed(self, batch: Batch, may_fit: bool) -> list[Stretch]:
        life = self._life.copy()
        stretches = list(life.feed(batch, may_fit))
        self._life = life
        return stretches

    def _steps(self, batch: Batch, may_fit: bool) -> list[Step]:
        stretches = self._feed(batch, may_fit)
        steps = [
            Step(index, self._life.phase, from_microseconds(time))
            for index, time in enumerate(batch.times.tolist(), batch.first)
        ]
        for step, values in zip(steps, batch.values, strict=True):
            step.value = None if math.isnan(values[0]) else as_level(values)
        done = 0
        for phase, indexes, readings, threshold, alarm, refined in stretches:
            last = int(indexes[-1]) - batch.first
            for step in steps[done : last + 1]:
                step.phase = phase
            done = last + 1
            # Zeros that fill a hole share an index with the observation after them, which is last.
            for row, index in enumerate(indexes.tolist()):
                step = steps[index - batch.first]
                if step.value is None:
                    continue
                step.phase, step.threshold = phase, threshold
                step.expected = readings and as_level(readings.expected[row])
                step.statistic = readings and float(readings.statistics[row])
                step.outlier = bool(readings and readings.outliers[row])
            steps[last].alarm = steps[last].alarm or alarm
            steps[last].refined = steps[last].refined or refined
        return steps

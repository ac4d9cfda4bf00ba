"""What full and light monitors share: sending input down the quick lane or the batch path."""

import copy
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import repeat
from typing import Any, Self

from shiftwatch.config import MonitorConfig
from shiftwatch.errors import DataError
from shiftwatch.events import Status, Step
from shiftwatch.intake import Batch, covariate_names, read_batch
from shiftwatch.life.machine import FitNeededError, Life, Stretch
from shiftwatch.life.notes import notes
from shiftwatch.quick.lane import Lane
from shiftwatch.series import from_microseconds
from shiftwatch.steps import make_steps

Value = float | Sequence[float | None] | None

_FEW = 50  # about as many single steps as the batch path's fixed cost would pay for


class Feeder:
    """Owns a life. The batch path moves a copy on and adopts it; the lane changes it in place."""

    _life: Life
    _lane: Lane | None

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

    def update_if_quick(
        self,
        value: Value,
        time: datetime | str | None = None,
        covariates: Mapping[str, float] | None = None,
    ) -> Step | None:
        """As `update`, but change nothing and return None if the observation calls for a fit.

        An event loop can call this, and hand only the rare slow observation to a thread.
        """
        step = (self._lane or self._open_lane()).step(value, time, covariates)
        try:
            return step or self._trace(self._read_one(value, time, covariates), may_fit=False)[0]
        except FitNeededError:
            return None

    def __getstate__(self) -> dict[str, Any]:
        """A copy of the lane would lose its ties to the life, so a copied monitor opens its own."""
        return vars(self) | {"_life": self._life.copy(), "_lane": None}

    def __copy__(self) -> Self:
        """Two monitors that shared a history would write over each other's observations."""
        return copy.deepcopy(self)

    def _adopt(self, life: Life) -> None:
        self._life, self._lane = life, None

    def _open_lane(self) -> Lane:
        self._lane = Lane(self._life)
        return self._lane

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
        self._adopt(life)
        return stretches

    def _trace(self, batch: Batch, may_fit: bool) -> list[Step]:
        stretches = self._feed(batch, may_fit)
        return make_steps(batch, stretches, self._life.phase)

    def _trace_few(self, values: Any, times: Any, covariates: Any) -> list[Step] | None:
        """Send a short list down the lane, all of it; or none, and return None."""
        if type(values) is not list or not 0 < len(values) <= _FEW:
            return None
        if covariates is not None and type(covariates) is not dict:
            return None
        columns = [*(covariates or {}).values(), *([] if times is None else [times])]
        if any(type(column) is not list or len(column) != len(values) for column in columns):
            return None
        rows: Any = repeat(None)
        if covariates:
            cells = zip(*covariates.values(), strict=True)
            rows = (dict(zip(covariates, row, strict=True)) for row in cells)
        lane, steps = self._lane or self._open_lane(), []
        before = self._life.copy() if len(values) > 1 else None
        try:
            for value, time, row in zip(values, times or repeat(None), rows, strict=False):
                if (step := lane.step(value, time, row)) is None:
                    return None
                steps.append(step)
        except DataError:  # The batch path may have a fault of another kind to report first.
            return None
        finally:
            if before and 0 < len(steps) < len(values):
                self._adopt(before)
        return steps

"""Advances a cycle by one row, unless that row passes the threshold."""

import numpy as np

from shiftwatch.arrays import Floats
from shiftwatch.events import Level
from shiftwatch.life.cycle import Cycle
from shiftwatch.life.history import History
from shiftwatch.models.base import Sample
from shiftwatch.quick import kernels, workspace

_NO_ROWS, _NO_STATISTICS = np.empty((1, 0, 0)), np.empty((1, 0))


class Watch:
    """Changes a cycle in place, as `Cycle.advance` would."""

    __slots__ = ("_cycle", "_expected", "_fused", "_given", "_work")

    def __init__(self, cycle: Cycle, history: History) -> None:
        rows = history.rows
        held = rows[len(rows) - cycle.held :]
        self._cycle, self._work = cycle, workspace.lay_out(cycle, held)
        self._given, self._expected = self._start(workspace.GIVEN), self._start(workspace.EXPECTED)
        kinds = self._work[workspace.MODEL], self._work[workspace.DETECTOR]
        self._fused = workspace.OTHER not in kinds

    def advance(
        self, value: Level, covariates: list[float] | None, position: float, time: int
    ) -> Level | None:
        """What was expected; or None, with nothing changed, if the row passes the threshold."""
        cycle, work = self._cycle, self._work
        if isinstance(value, float):
            work[self._given] = value
        else:
            work[self._given : self._given + len(value)] = value
        if covariates:
            work[self._expected - len(covariates) : self._expected] = covariates
        if self._fused:
            held, statistic, expected = kernels.step(work, position, time, cycle.held)
        else:
            held, statistic, expected = self._step_in_stages(position, time)
        if statistic > cycle.threshold:
            return None
        if held:
            cycle.held, cycle.statistic = cycle.held + 1, cycle.statistic or 0.0
        else:
            cycle.held, cycle.statistic = 0, statistic
        if cycle.remaining is not None:
            cycle.remaining -= 1
        if isinstance(value, float):
            return expected
        several: list[float] = work[self._expected : self._expected + len(value)].tolist()
        return several

    def _step_in_stages(self, position: float, time: int) -> tuple[bool, float, float]:
        """As `kernels.step`, through the interfaces that every model and detector has."""
        cycle, work = self._cycle, self._work
        state = work[self._start(workspace.SPIKE_STATE) :]
        before, kept = state.copy(), False
        try:
            rows, found = _NO_ROWS, _NO_STATISTICS
            first = kernels.admit(work, position, time, cycle.held)
            if first >= 0:
                model = cycle.baseline.model
                values = self._rows(workspace.SAMPLE, workspace.DIMENSION, first)
                inputs = self._rows(workspace.INPUTS, workspace.COLUMNS, first)
                sample = Sample(values[None], model.regressors(inputs))
                filtered = model.filter(cycle.baseline.estimate, sample, cycle.model_state)
                rows = filtered.rows
                found = cycle.detector.advance(
                    cycle.detector_state, model, sample, filtered, cycle.threshold
                )
            statistic, expected = kernels.conclude(work, rows, found)
            kept = statistic <= cycle.threshold
            return first < 0, statistic, expected
        finally:  # A user's model may raise.
            if not kept:
                state[:] = before

    def _start(self, part: int) -> int:
        return int(self._work[workspace.BOUNDS + part])

    def _rows(self, part: int, width: int, first: int) -> Floats:
        """Of a part, from this row to the new one; the cell `width` has their length."""
        start, columns = self._start(part), int(self._work[width])
        stop = start + (self._cycle.held + 1) * columns
        return self._work[start + first * columns : stop].reshape(-1, columns)

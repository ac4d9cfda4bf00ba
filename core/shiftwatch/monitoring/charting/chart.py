"""The control chart: it watches a stream's distance from its forecast, between two refits."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import NO_TIME, Series
from shiftwatch.detectors import ewma
from shiftwatch.events import Baseline
from shiftwatch.monitoring.charting.past import Past
from shiftwatch.monitoring.cycle import Readings


class Taken(NamedTuple):
    """What the chart made of some rows. Only the last can have led to something."""

    event: int
    readings: Readings


@dataclass(slots=True)
class ControlChart:
    """The kernel's arrays, and what the next refit starts from."""

    state: ewma.State
    table: ewma.Table
    """The forecast until the next refit."""
    report: Baseline
    recorded: int
    """How many observations its limits rest on."""
    past: Past | None
    """None in an inline monitor, which makes no refits."""
    statistic: float | None = None
    threshold: ClassVar[float] = ewma.THRESHOLD

    def copy(self) -> "ControlChart":
        """A chart that can advance without changing this one."""
        return replace(self, state=self.state.copy())

    @property
    def settings(self) -> np.void:
        """The record `ewma.SETTINGS`."""
        return self.state["settings"][0]  # type: ignore[no-any-return]

    @property
    def memory(self) -> np.void:
        """The record `ewma.MEMORY`."""
        return self.state["memory"][0]  # type: ignore[no-any-return]

    @property
    def remaining(self) -> int:
        """Rows until the next refit, unless the forecast ends first."""
        return int(self.state["memory"]["remaining"][0])

    def tick_of(self, rows: Series) -> float:
        """Where the first of these rows lies on the chart's axis, as the kernel will place it."""
        settings, time = self.settings, int(rows.times[0])
        if not settings["on_clock"]:
            return float(rows.positions[0])
        return float(self.memory["tick"] + settings["step"]) if time == NO_TIME else time / 1e6

    def undo(self) -> None:
        """Take back the kernel's last step."""
        self.state["memory"] = self.state["undo"]

    def advance(self, rows: Series, reports: bool) -> Taken:
        """Take rows as far as one that leads to something, or that the forecast does not cover."""
        out: Floats = np.empty((5, len(rows)))
        values, positions = rows.values[:, 0].copy(), rows.positions.copy()
        event, count = ewma.run(
            self.state, self.table, values, positions, rows.times.copy(), reports, out
        )
        statistics, (expected, lower, upper) = out[0, :count], out[1:4, :count, None]
        self.statistic = float(statistics[-1])
        return Taken(event, Readings(expected, lower, upper, statistics, out[4, :count] > 0.0))

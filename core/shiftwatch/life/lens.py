"""Turns a stream's rows into what its model sees: no season, no spikes, and extra regressors."""

from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.arrays import Floats
from shiftwatch.estimation.calendar import Calendar
from shiftwatch.estimation.seasons import Season
from shiftwatch.life import spikes
from shiftwatch.series import Series


@dataclass(frozen=True, slots=True)
class Lens:
    """It is set by a baseline, and stays the same while that baseline is in force."""

    season: Season | None = None
    fence: Floats | None = None
    """None where spikes are not screened."""
    calendar: Calendar = Calendar()  # noqa: RUF009 (immutable)

    def adjust(self, series: Series) -> Series:
        """The same rows, seasonally adjusted and with the calendar's regressors."""
        if self.season:
            series = replace(series, values=self.season.adjust(series))
        return self.calendar.extend(series)

    def judge(self, adjusted: Series, memory: Floats) -> spikes.Verdicts:
        """Screen further adjusted rows for spikes."""
        if self.fence is None:
            return spikes.Verdicts(np.arange(len(adjusted)), adjusted.values)
        return spikes.screen(adjusted.values, self.fence, memory)

    def view(self, series: Series) -> Series:
        """A whole stretch as the model sees it."""
        adjusted = self.adjust(series)
        verdicts = self.judge(adjusted, spikes.initial_memory(adjusted.values))
        return adjusted[np.flatnonzero(verdicts.admitted_at >= 0)]

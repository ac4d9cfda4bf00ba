"""Turns a stream's rows into what its model sees: no season, no outliers, and extra regressors."""

from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.estimation.regressors import TimeRegressors
from shiftwatch.monitoring import outliers
from shiftwatch.seasonality import Season


@dataclass(frozen=True, slots=True)
class Preprocessor:
    """The steps before a model. They stay the same while their baseline is in force."""

    season: Season | None = None
    outlier_threshold: Floats | None = None
    """None where outliers are not screened."""
    regressors: TimeRegressors = TimeRegressors()  # noqa: RUF009 (immutable)

    def adjust(self, series: Series) -> Series:
        """The same rows, seasonally adjusted and with the time regressors."""
        if self.season:
            series = replace(series, values=self.season.adjust(series))
        return self.regressors.extend(series)

    def screen(self, adjusted: Series, memory: Floats) -> outliers.Screened:
        """Screen further adjusted rows for outliers."""
        if self.outlier_threshold is None:
            return outliers.Screened(np.arange(len(adjusted)), adjusted.values)
        return outliers.screen(adjusted.values, self.outlier_threshold, memory)

    def view(self, series: Series) -> Series:
        """A whole stretch as the model sees it."""
        adjusted = self.adjust(series)
        screened = self.screen(adjusted, outliers.initial_memory(adjusted.values))
        return adjusted[np.flatnonzero(screened.admitted_at >= 0)]

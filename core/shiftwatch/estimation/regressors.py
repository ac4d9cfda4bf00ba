"""Regressors that depend on the position alone: a trend, and the harmonics of given seasons."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Numbers
from shiftwatch.base.series import Series
from shiftwatch.models.base import TREND_NAME

MOST_HARMONICS = 6


def wave_angles(positions: Numbers, period: float, harmonic: float) -> Numbers:
    """Where positions lie on a wave, in radians."""
    return 2.0 * math.pi * harmonic / period * np.fmod(positions, period)


def wave_heights(raw: Numbers) -> Numbers:
    """Sines or cosines to twelve places, so that sin(pi) is 0."""
    return np.rint(raw * 1e12) / 1e12


class TimeRegressors(NamedTuple):
    """Which of them a model has."""

    trend: bool = False
    waves: tuple[tuple[float, int], ...] = ()
    """`(period, harmonic)`, each with a sine and a cosine."""

    @classmethod
    def seasonal(cls, periods: tuple[float, ...], harmonics: int) -> "TimeRegressors":
        """The first harmonics of each period, less those that the steps cannot resolve."""
        waves = {
            round(period / harmonic, 9): (period, harmonic)
            for period in sorted(periods, reverse=True)
            for harmonic in range(1, min(harmonics, int(period // 2)) + 1)
        }
        return cls(waves=tuple(waves.values()))

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients."""
        waves = (f"{part}_{k}/{period:g}" for period, k in self.waves for part in ("cos", "sin"))
        return (TREND_NAME,) * self.trend + tuple(waves)

    def extend(self, series: Series) -> Series:
        """The series with these regressors after its covariates."""
        if not (self.trend or self.waves):
            return series
        positions = series.positions
        columns = [positions] * self.trend
        for period, harmonic in self.waves:
            angles = wave_angles(positions, period, harmonic).tolist()
            # numpy's own need not round alike at every place in an array.
            for wave in (math.cos, math.sin):
                columns.append(wave_heights(np.array([wave(angle) for angle in angles])))
        return replace(series, inputs=np.column_stack([series.inputs, *columns]))

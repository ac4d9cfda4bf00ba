"""Measures the noise around a forecast, and finds out if it is a switching between two levels."""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.peaks import AN_OUTAGE
from shiftwatch.detectors.ewma import MEAN_DISTANCE
from shiftwatch.monitoring.outliers import median_of_five

_APART = 8.0  # standard deviations between two modes
_LEAST_SHARE, _FEWEST_SWITCHES = 0.08, 5
_REGULAR = 0.12  # cycles that vary by less than this share are a season
NO_MODES = (0.0, 0.0, 0.0)


class Noise(NamedTuple):
    """The quick part of a stream's variation."""

    deviation: float
    spikes: tuple[float, float]
    """How far up, and how far down, one value in seventy goes."""


def measure_noise(residuals: Floats, spreads: Floats) -> Noise:
    """From the distances to a running median, in which an outlier or two count for little."""
    if len(residuals) < 8:
        return Noise(0.0, (0.0, 0.0))
    medians = median_of_five(*(residuals[lag : len(residuals) - 4 + lag] for lag in range(5)))
    distances = np.sort((residuals[2:-2] - medians) / spreads[2:-2])
    sizes, rare = np.sort(np.abs(distances)), min(max(len(distances) // 70, 2), len(distances) // 2)
    deviation = np.minimum(sizes, sizes[-3 - len(sizes) // 200]).mean() / MEAN_DISTANCE
    return Noise(float(deviation), (float(distances[-1 - rare]), -float(distances[rare])))


def find_modes(residuals: Floats) -> tuple[float, float, float]:
    """The commoner of two tight levels, the way to the other, and their reach as a share of it.

    All are 0 unless the stream has switched between two such levels several times, for spells.
    """
    none, count = NO_MODES, len(residuals)
    if count < 100:
        return none
    ordered, below = np.sort(residuals), np.arange(1, count)
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    split = int(np.argmax(sums**2 / (below * (count - below)))) + 1  # Otsu's
    if min(split, count - split) < _LEAST_SHARE * count:
        return none
    usual, other = sorted((ordered[:split], ordered[split:]), key=len, reverse=True)
    gap, deviation = float(other.mean() - usual.mean()), float(max(usual.std(), other.std()))
    if not 0.0 < _APART * deviation < abs(gap):
        return none
    is_high = (residuals >= ordered[split]).astype(np.float64)
    spells = median_of_five(*(is_high[lag : count - 4 + lag] for lag in range(5)))
    switches = np.flatnonzero(np.diff(spells))
    if len(switches) < _FEWEST_SWITCHES or gap < -AN_OUTAGE:
        return none
    if (cycles := switches[2:] - switches[:-2]).std() < _REGULAR * cycles.mean():
        return none
    return float(usual.mean()), gap, min(5.0 * deviation / abs(gap), 0.5)

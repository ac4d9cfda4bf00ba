"""Learns how much further a stream wanders than its model says, at each of the scan's windows.

Real streams have slow swings that no short baseline shows. Under the model a window's standardised
sum has mean square 1; this keeps its average over past cycles, and across alarms.
"""

import numpy as np

from shiftwatch.arrays import Floats
from shiftwatch.detectors.scan import WINDOWS

_MEMORY = 6000.0  # observations over which evidence fades to 1/e
_CEILING = 25.0  # on one window's square, so that a single true change weighs little
_DOUBT = 2.0  # standard errors by which the average must exceed 1 before it counts
_MOST = 16.0
_ROLES = 3  # level, spread and dynamics


def no_evidence() -> Floats:
    """Weighted sums of the mean squares, and their weights: [2, role, window]."""
    return np.zeros((2, _ROLES, len(WINDOWS)))


def with_cycle(evidence: Floats, signals: Floats, dimension: int, size: int) -> Floats:
    """Add a finished cycle's signals [signals, steps], which followed a baseline of this size."""
    steps = signals.shape[1]
    evidence = evidence * np.exp(-steps / _MEMORY)
    sums = np.cumsum(np.pad(signals[: _ROLES * dimension], ((0, 0), (1, 0))), axis=1)
    for column, window in enumerate(w for w in WINDOWS if w <= steps):
        squares = (sums[:, window:] - sums[:, :-window]) ** 2 / (window * (1.0 + window / size))
        means = np.minimum(squares, _CEILING).mean(axis=1).reshape(dimension, _ROLES).mean(axis=0)
        # Overlapping windows, the baseline's mean that all share, and its standard deviation.
        variance = (4.0 * window / 3.0 + 8.0) / steps + 2.0 * (window / (window + size)) ** 2
        variance += 20.0 / size
        evidence[0, :, column] += means / variance
        evidence[1, :, column] += 1.0 / variance
    return np.asarray(evidence)


def inflation(evidence: Floats) -> Floats:
    """Factors [role, window] on the variances: 1 unless the evidence is clear."""
    weights = np.maximum(evidence[1], 1e-9)
    least = evidence[0] / weights / (1.0 + _DOUBT / np.sqrt(weights))
    # Long windows have the least evidence, and a swing that shows in short ones shows in them too.
    return np.asarray(np.maximum.accumulate(np.clip(least, 1.0, _MOST), axis=1))

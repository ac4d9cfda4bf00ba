"""The control chart's limits: those of its record, but none lower than the stream now warrants."""

import os

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.peaks import AN_OUTAGE, FAST, SLOW, white_noise_limits
from shiftwatch.detectors import ewma
from shiftwatch.monitoring.noise import Noise
from shiftwatch.monitoring.past import Past

P = lambda k, d: float(os.environ.get(k, d))
CLIP = 3.0
"""Standard deviations from the recent median within which a value counts in full."""
_IS_LEVEL, _IS_SPREAD, _IS_WITHIN = (ewma.CONTRASTS[:, 0] == signal for signal in range(3))
_SHORT = 1  # the contrast of the median with the average of four
_RESOLUTION = 0.02  # of the forecast's range


def control_limits(past: Past, noise: Noise, forecast_range: float, rate: float) -> Floats:
    """[up or down, contrast]"""
    record, gap = past.record, abs(past.modes[1])
    limits = np.maximum(record.limits(rate), _from_noise(noise, rate))
    limits = np.maximum(limits, _RESOLUTION * forecast_range + 1e-13 * (1.0 + past.transform.shift))

    # If long averages vary nearly as much as short ones, the stream wanders, and its record holds
    # too few swings. A slow move must then be about as large as a quick one.
    narrower, deviations = limits.min(axis=0), record.deviations
    widest = narrower[_IS_LEVEL & np.isfinite(narrower)].max(initial=0.0)
    persistence = deviations / max(deviations[_IS_LEVEL].max(), 1e-300)
    share = np.clip(P("FA", 2.5) * persistence - P("FB", 0.6), 0.0, P("FL", 0.8)) * (
        _IS_LEVEL & (FAST >= 8)
    )
    limits = np.maximum(limits, widest * share)
    # On a smooth stream, every slope adds to the spread.
    if np.isfinite(narrower[_SHORT]):
        limits = np.maximum(limits, _IS_SPREAD * narrower[_SHORT] * P("SF", 5.0) / FAST)
    if gap:  # A switch of modes is no news, unless it lasts, and a value between them is.
        limits = np.maximum(limits, 1.3 * gap * np.minimum(64.0 / FAST, 1.0))
        limits[:, _IS_WITHIN] = gap * past.modes[2]
    limits[ewma.DOWN, _IS_SPREAD] = np.inf
    return np.asarray(limits)


def _from_noise(noise: Noise, rate: float) -> Floats:
    """The noise of just now may be more than the record knows of."""
    white = white_noise_limits(rate) * noise.deviation * P("WN", 0.9)
    # Spikes that are this common will sometimes come in a row.
    up, down = noise.spikes
    heights = np.array([np.where(SLOW <= 8, max(up, down), height) for height in (up, down)])
    heights[ewma.DOWN] = np.minimum(heights[ewma.DOWN], AN_OUTAGE)
    spikes = 1.2 * heights - 3.5 * noise.deviation
    two_outliers = 2.2 * ewma.SPREAD_CAP * CLIP * noise.deviation / FAST
    level = np.maximum(white, spikes * np.minimum(P("SL", 4.0) / FAST, 1.0))
    return np.where(_IS_SPREAD, two_outliers, level)

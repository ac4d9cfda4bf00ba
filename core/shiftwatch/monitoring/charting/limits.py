"""The control chart's limits: those of its record, but none lower than the stream now warrants."""

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.peaks import AN_OUTAGE, FAST, SLOW, white_noise_limits
from shiftwatch.detectors import ewma
from shiftwatch.monitoring.charting.noise import Noise
from shiftwatch.monitoring.charting.past import Past
from shiftwatch.monitoring.charting.review import Review

CLIP = 3.0
"""Standard deviations from the recent median within which a value counts in full."""
_IS_LEVEL, _IS_SPREAD, _IS_WITHIN = (ewma.CONTRASTS[:, 0] == signal for signal in range(3))
_SHORTEST, _SHORT = 0, 1  # the contrasts of the median with the averages of two and of four
_RESOLUTION = 0.02  # of the forecast's range
_GUARD, _GUARD_OF_OWN = 2.0, 1.6  # Beside a model, which spends the false alarms, limits widen.
_ALERTING = 8.0  # standard deviations


def control_limits(
    review: Review, noise: Noise, rate: float, is_guard: bool
) -> tuple[Floats, float]:
    """[as a rule or on alert, up or down, contrast], and the size of outlier that sets an alert.

    An extreme value and a shift together are far rarer than either, so on alert the limits leave
    out the record's heavy tail.
    """
    past = review.past
    least = max(_RESOLUTION * review.swing, 1e-13 * (1.0 + past.transform.shift))
    prior, own = past.record.limits(rate)
    prior = np.maximum(np.maximum(prior, least), _from_noise(noise, rate))
    prior, own = past.forecast.caution * prior, past.forecast.caution * own
    if is_guard:
        prior, own = _GUARD * prior, _GUARD_OF_OWN * own
    if review.is_busy(len(review.rows)):
        own[ewma.DOWN] = np.minimum(own[ewma.DOWN], AN_OUTAGE)
    usual = np.maximum(prior, own)
    limits = np.array([_consistent(usual, past), _consistent(prior, past)])
    limits[1, :, _SHORTEST] = limits[0, :, _SHORTEST]  # It feels the outlier itself.
    return limits, max(
        _ALERTING * noise.deviation, 1.5 * max(noise.spikes), 2.0 * prior[:, _SHORT].min()
    )


def _from_noise(noise: Noise, rate: float) -> Floats:
    """The noise of just now may be more than the record knows of."""
    white = 0.9 * white_noise_limits(rate) * noise.deviation
    # Spikes that are this common will sometimes come in a row, and then end.
    up, down = noise.spikes
    heights = np.array([np.where(SLOW <= 8, max(up, down), height) for height in (up, down)])
    heights[ewma.DOWN] = np.minimum(heights[ewma.DOWN], AN_OUTAGE)
    spikes = (1.2 * heights - 3.5 * noise.deviation) * np.minimum(4.0 / FAST, 1.0)
    two_outliers = 2.2 * ewma.SPREAD_CAP * CLIP * noise.deviation / FAST
    return np.asarray(np.where(_IS_SPREAD, two_outliers, np.maximum(white, spikes)))


def _consistent(limits: Floats, past: Past) -> Floats:
    """Raise the limits that the others show to be too low."""
    # If long averages vary nearly as much as short ones, the stream wanders, and its record holds
    # too few swings. A slow move must then be about as large as a quick one.
    narrower, deviations = limits.min(axis=0), past.record.deviations
    widest = narrower[_IS_LEVEL & np.isfinite(narrower)].max(initial=0.0)
    persistence = deviations / max(deviations[_IS_LEVEL].max(), 1e-300)
    share = np.clip(2.5 * persistence - 0.6, 0.0, 0.8) * (_IS_LEVEL & (FAST >= 8))
    limits = np.maximum(limits, widest * share)
    if np.isfinite(narrower[_SHORT]):  # On a smooth stream, every slope adds to the spread.
        limits = np.maximum(limits, _IS_SPREAD * narrower[_SHORT] * 5.0 / FAST)
    if gap := abs(
        past.modes[1]
    ):  # A switch of modes is no news unless it lasts; a value between is.
        limits = np.maximum(limits, 1.3 * gap * np.minimum(64.0 / FAST, 1.0))
        limits[:, _IS_WITHIN] = 0.7 * gap * past.modes[2]
    limits[ewma.DOWN, _IS_SPREAD] = np.inf
    return np.asarray(limits)

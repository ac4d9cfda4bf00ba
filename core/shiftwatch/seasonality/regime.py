"""The level and amplitude of a known seasonal shape in the current regime."""

import math
from dataclasses import dataclass

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.seasonality.profile import ABSOLUTE_TO_NOISE, CLIP, Profile
from shiftwatch.seasonality.robust import quantile, reach, variance_inflation

_REFERENCE_BLOCKS = 3


@dataclass(frozen=True, slots=True)
class _Line:
    """value = level + gain * shape + noise * spread * error."""

    level: float
    gain: float
    noise: float
    gain_error: float  # the standard error of the gain, for unit noise
    inflation: float
    energy: float  # the variance of the shape over these rows


def fit_regime(
    ticks: Floats, values: Floats, start: int, profile: Profile, zero: float
) -> tuple[float, float]:
    """The level and gain of the rows from `start` on. `zero` is the user's 0, standardised."""
    shape, spread = profile.shape[start:], profile.spread[start:]
    current = values[start:] - profile.slope * (ticks[start:] - ticks[start:].mean())
    first = int(profile.block_of[start])
    if start < 30:
        # The shape was fitted to these very rows, and a free gain would undo its shrinkage.
        gain = float(profile.gains[profile.block_of[start:]].mean())
    else:
        blocks = range(max(first - _REFERENCE_BLOCKS, 0), first)
        lines = []
        for block in blocks:
            rows = profile.block_of == block
            level = values[rows] - profile.slope * (ticks[rows] - ticks[rows].mean())
            own = float(profile.gains[block])
            lines.append(_fit_line(level, profile.shape[rows], profile.spread[rows], own, False))
        level_before, gain_before, noise_before = np.median(
            [(before.level, before.gain, before.noise) for before in lines], axis=0
        ).tolist()
        line = _fit_line(current, shape, spread, quantile(profile.gains[first:], 0.5))
        growth = None
        # A spread that follows the season shows that the user's zero means something.
        if any(harmonics.any() for harmonics in profile.spreads):
            expected = level_before + gain_before * float(shape.mean()) - zero
            observed = line.level + line.gain * float(shape.mean()) - zero
            if expected * observed > 0 and 1e-9 < abs(observed) / (abs(expected) + 1e-18) < 1e9:
                growth = observed / expected
        gain = _blend(line, gain_before, noise_before, growth, len(current), profile.error)
    return _fit_line(current, shape, spread, gain, False).level, gain


def _fit_line(
    values: Floats, shape: Floats, spread: Floats, gain: float, free_gain: bool = True
) -> _Line:
    """Huber regression on the shape, from this gain."""
    if free_gain and values.min() == values.max():
        gain = 0.0
    weights = 1 / spread**2
    weights /= weights.sum()
    middle = float(weights @ shape)
    centred = shape - middle
    energy = float(weights @ centred**2) + 1e-18
    level = quantile(values - gain * centred, 0.5)
    errors = np.zeros(len(values))
    for _ in range(4 if free_gain else 2):
        errors = (values - level - gain * centred) / spread
        limit = CLIP * reach(errors) / 1.645
        errors = np.clip(errors, -limit, limit)
        level += float(weights @ (errors * spread))
        if free_gain and energy > 1e-12:
            gain += float(weights @ (errors * spread * centred)) / energy
    noise = ABSOLUTE_TO_NOISE * float(np.abs(errors).mean())
    inflation = variance_inflation(errors)
    information = energy * float(np.sum(1 / spread**2)) / inflation
    return _Line(level - gain * middle, gain, noise, information**-0.5, inflation, energy)


def _blend(
    line: _Line, gain: float, noise: float, growth: float | None, rows: int, shape_error: float
) -> float:
    """The posterior mean of the gain, over the ways in which a regime may follow the last.

    Each way predicts both the gain and the change in the noise, so a baseline too short to show
    its amplitude still tells a shift from a multiplication.
    """
    noise = max(noise, 1e-9)
    current = max(line.noise, 0.05 * noise if line.noise == 0 else 1e-9)
    ratio = current / noise
    doubt = math.sqrt(0.7 * line.inflation / rows + 0.01)
    size = max(abs(gain), 1e-9)
    # The prior weight, the gain and its deviation, the log noise ratio and its deviation.
    ways = [
        (0.6, gain, 0.01 * size, 0.0, doubt),  # shifted, or unchanged
        (0.05, gain, 0.01 * size, 0.0, 1.0),  # only the noise changed
        (0.2, gain * ratio, size * ratio * doubt, 0.0, 1.0),  # scaled like the noise
        (0.03, gain, max(size, 1.0) * max(ratio, 1.0), 0.0, 1.0),  # anything else
    ]
    if growth is not None:
        # Scaled like the level, with noise in proportion or, as for counts, by its root.
        for power in (1.0, 0.5):
            ways.append((0.6, gain * growth, 0.04 * size * growth, power * math.log(growth), doubt))
    priors, gains, deviations, changes, doubts = np.array(ways).T
    # Where the shape is nearly flat, its own errors pull the fitted gain towards zero.
    pull = min(shape_error**2 / line.energy, 10.0) * size * max(ratio, 1.0)
    error = math.hypot(line.gain_error * current, pull)
    variances = deviations**2 + error**2
    logs = np.log(priors / doubts) - 0.5 * (
        np.log(variances) + (line.gain - gains) ** 2 / variances
    )
    # Student's tails, since the noise of real streams varies from hour to hour.
    logs -= 4 * np.log1p(((math.log(ratio) - changes) / doubts) ** 2 / 7)
    posterior = np.exp(logs - logs.max())
    estimates = gains + (line.gain - gains) * deviations**2 / variances
    return float(posterior @ estimates / posterior.sum())

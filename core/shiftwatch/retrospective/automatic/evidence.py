"""How well level or straight pieces explain a series, whatever the memory of its noise.

The noise is an AR(1) plus white noise. Its likelihood is averaged over a grid of both parameters,
with and without the changes, so a slow wander is no evidence of a change.
"""

import math
from itertools import pairwise

import numpy as np

from shiftwatch.base.arrays import Floats, kernel
from shiftwatch.retrospective.intervals import autocorrelation

_SHORT_MEMORIES = (-0.6, -0.3, 0.15, 0.3, 0.45, 0.58, 0.7, 0.78, 0.85, 0.9, 0.93)
_MIXED = [(memory, share) for memory in (0.6, 0.8, 0.9, 0.95) for share in (0.1, 0.25, 0.5, 0.8)]
_TAIL_DEGREES = (2.0, 6.0)
_NARROWEST = 1e-4  # of a t's scale; tied values would drive it to 0
_ROUNDING = 1e-14  # a variance below this, in a standardised series, is none


def _noises(rows: int) -> tuple[Floats, Floats]:
    """Rows of an AR(1)'s coefficient and its share of the variance, and their prior weights.

    Noise forgets within 20 steps, or a tenth of the series if that is more. What lasts longer is
    a change. White noise, an AR(1) and a mixture are equally likely beforehand.
    """
    longest = max(rows / 10.0, 20.0)
    spans = np.geomspace(20.0, longest, 1 + math.ceil(math.log2(longest / 20.0)))
    pure = [(memory, 1.0) for memory in (*_SHORT_MEMORIES, *(1.0 - 1.0 / spans))]
    groups = ([(0.0, 1.0)], pure, _MIXED)
    weights = [np.full(len(group), 1.0 / (3 * len(group))) for group in groups]
    return np.vstack(groups), np.concatenate(weights)


@kernel
def weigh_stretch(values: Floats, time: Floats, noises: Floats, out: Floats) -> None:
    """Generalised least squares of `values` on 1 and `time`, by a Kalman filter for each noise.

    `out[:, noise]` gets the residual squares around a level and around a line, the information
    on the level and on the slope, and the log determinant of the noise's correlation matrix.
    """
    for k in range(len(noises)):
        memory, share = noises[k, 0], noises[k, 1]
        uncertainty, settled = share, False
        y = c = t = yy = yc = yt = cc = ct = tt = 0.0
        weight = gain = log_variance = log_determinant = 0.0
        for step in range(len(values)):
            if not settled:
                weight = 1.0 / (uncertainty + 1.0 - share)
                gain, log_variance = uncertainty * weight, -np.log(weight)
                following = memory**2 * uncertainty * (1.0 - gain) + share * (1.0 - memory**2)
                settled, uncertainty = abs(following - uncertainty) < 1e-9, following
            dy, dc, dt = values[step] - y, 1.0 - c, time[step] - t
            yy, yc, yt = yy + weight * dy * dy, yc + weight * dy * dc, yt + weight * dy * dt
            cc, ct, tt = cc + weight * dc * dc, ct + weight * dc * dt, tt + weight * dt * dt
            y, c, t = memory * (y + gain * dy), memory * (c + gain * dc), memory * (t + gain * dt)
            log_determinant += log_variance
        on_slope = tt - ct * ct / cc
        out[0, k] = yy - yc * yc / cc
        out[1, k] = out[0, k] - (yt - yc * ct / cc) ** 2 / on_slope
        out[2, k], out[3, k], out[4, k] = cc, on_slope, log_determinant


def heavy_tail_gain(residuals: Floats) -> float:
    """Twice the log likelihood that Student's t gains on the Gaussian, for an AR(1)'s shocks."""
    total = 0.0
    for column in residuals.T:
        past, present = column[:-1], column[1:]
        memory = autocorrelation(column)
        variance = float(np.mean((present - memory * past) ** 2))
        if variance > _ROUNDING:
            past, present = past / math.sqrt(variance), present / math.sqrt(variance)
            gains = (_student_gain(past, present, memory, degrees) for degrees in _TAIL_DEGREES)
            total += len(past) * max(0.0, *gains)
    return total


def _student_gain(past: Floats, present: Floats, memory: float, degrees: float) -> float:
    """For each step, over shocks of variance 1, after some rounds of the EM algorithm."""
    squares = (present - memory * past) ** 2
    scale = max(float(np.median(squares)), _NARROWEST)
    for _ in range(6):
        weights = (degrees + 1.0) / (degrees + squares / scale)
        memory = float((weights * past) @ present) / (float((weights * past) @ past) or 1.0)
        squares = (present - memory * past) ** 2
        scale = max(float(weights @ squares / weights.sum()), _NARROWEST)
    constant = 2.0 * (math.lgamma((degrees + 1.0) / 2.0) - math.lgamma(degrees / 2.0))
    tails = (degrees + 1.0) * float(np.log1p(squares / (scale * degrees)).mean())
    return constant - math.log(degrees * scale / 2.0) - tails + 1.0


class Evidence:
    """Bayes factors for changes in `values[row, component]`, whose noises are uncorrelated."""

    def __init__(self, values: Floats, positions: Floats, trends: bool) -> None:
        self._columns, self._positions = np.ascontiguousarray(values.T), positions
        self._noises, self._prior = _noises(len(values))
        self._shapes = (False, True) if trends else (False,)
        self._stretches: dict[tuple[int, int], Floats] = {}
        self._unbroken: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def for_changes(self, bounds: list[int], sloped: bool) -> float:
        """Twice the log Bayes factor of these pieces, against one level or one line."""
        ends = bounds[0], bounds[-1]
        if ends not in self._unbroken:
            scatter = self._columns[:, slice(*ends)].var(axis=1)
            fits = [self._log_likelihood(list(ends), shape, scatter) for shape in self._shapes]
            self._unbroken[ends] = scatter, np.logaddexp.reduce(fits) - np.log(len(fits))
        scatter, unbroken = self._unbroken[ends]
        factors = self._log_likelihood(bounds, sloped, scatter) - unbroken
        # Each of d components takes part with probability 1 / d, given that one does.
        chance = 1.0 / len(factors)
        if len(factors) > 1:
            factors = np.logaddexp(factors + np.log(chance), np.log1p(-chance))
        return 2.0 * float(factors.sum())

    def _log_likelihood(self, bounds: list[int], sloped: bool, scatter: Floats) -> Floats:
        """For each component, with levels and slopes that vary as much as its values do."""
        parts = np.array([self._weighed(start, stop) for start, stop in pairwise(bounds)])
        rows = bounds[-1] - bounds[0]
        free = rows - len(parts) * (1 + sloped)
        variance = np.maximum(parts[:, :, int(sloped)].sum(axis=0) / free, _ROUNDING)
        # Laplace's approximation, with each coefficient at a typical distance from zero.
        ratio = np.maximum(scatter, _ROUNDING)[:, None] / variance
        information = parts[:, :, 2 : 3 + sloped] * ratio[:, None]
        occam = np.log1p(information).sum(axis=(0, 2))
        deviance = rows * np.log(variance) + parts[:, :, 4].sum(axis=0) + occam
        least = deviance.min(axis=1, keepdims=True)
        return np.asarray(
            np.log(np.exp((least - deviance) / 2.0) @ self._prior) - least[:, 0] / 2.0
        )

    def _weighed(self, start: int, stop: int) -> Floats:
        if (start, stop) not in self._stretches:
            time = self._positions[start:stop] - self._positions[start:stop].mean()
            time /= np.sqrt(time @ time / len(time))
            out = np.empty((len(self._columns), 5, len(self._noises)))
            for column, slot in zip(self._columns[:, start:stop], out, strict=True):
                weigh_stretch(column - column.mean(), time, self._noises, slot)
            self._stretches[start, stop] = out
        return self._stretches[start, stop]

"""Control limits from a stream's own past: the peaks of each contrast, block by block.

The limit for normal noise is the prior. Where the peaks over their median (Siffer et al. 2017) show
a heavier tail, that overrules it.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats, shortened
from shiftwatch.detectors.ewma import CONTRASTS, LENGTHS, LEVEL, SIZE, UP

FAST, SLOW = LENGTHS[CONTRASTS[:, 1]], LENGTHS[CONTRASTS[:, 2]]
AN_OUTAGE = 1.5
"""On the transformed scale, a fall to about a fifth. However often it comes, it stays news."""
_FIRST_BLOCK, _LONGEST_BLOCK = 32, 512
_LONGEST_SECONDS = 12 * 3600  # Longer blocks would too often hold a real incident.
_MERGED_AT, _MOST_BLOCKS, _MOST_ROWS = 48, 96, 32_768
_SHARES = 14.0  # Contrasts overlap, so each gets more of the rate than their count says.
_MEDIAN_VARIANCE = 0.287  # of five standard normal values
_RECURRING, _MARGIN = 0.25, 1.15  # What so many blocks have seen is no news, nor a little more.
_CENSORED = 0.25  # The highest peaks may be real incidents, and count only as high ones.
_SUDDEN = 1.5 * (FAST <= 2)  # the logarithm of how much more of the rate sudden changes get
_NORMAL_SLOPE, _RELIEF = 0.5, 0.13  # of the peaks' tail, in standard deviations
_QUICKER, _SLOWER, _SWINGING = 2, 5, 1.7  # two contrasts, and their ratio to that of white noise
_POOLED = (CONTRASTS[:, 0] == LEVEL) & (FAST <= 16)
_FAR_TAIL, _FURTHEST = 5.0, 1.9


def _squared_scores(rate: float) -> Floats:
    tries = 0.2 / FAST**0.75  # independent chances to pass a limit, for an observation
    return np.asarray(2.0 * np.log(np.maximum(tries * _SHARES / rate, 20.0)))


@cache
def white_noise_deviations() -> Floats:
    """Each contrast's standard deviation, for independent normal noise with one of 1."""
    is_median = FAST == 1
    fast = np.where(is_median, _MEDIAN_VARIANCE, 1.0 / (2.0 * FAST - 1.0))
    shared = np.where(is_median, (1.0 - (1.0 - 1.0 / SLOW) ** 5) / 5.0, 1.0 / (FAST + SLOW - 1.0))
    return np.asarray(np.sqrt(fast + 1.0 / (2.0 * SLOW - 1.0) - 2.0 * shared))


@lru_cache(64)
def white_noise_limits(rate: float) -> Floats:
    """The limits for such noise."""
    return np.asarray(np.sqrt(_squared_scores(rate)) * white_noise_deviations())


@dataclass(frozen=True)
class PeakRecord:
    """The latest blocks of observations. They lengthen as the record fills."""

    blocks: NDArray[np.float32]
    """[block, up or down or size, contrast]"""
    block_size: int
    _limits: dict[float, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> "PeakRecord":
        """The record of no observations."""
        return cls(np.empty((0, 3, len(CONTRASTS)), np.float32), _FIRST_BLOCK)

    @property
    def rows(self) -> int:
        """How many observations it covers."""
        return len(self.blocks) * self.block_size

    def with_blocks(self, new: NDArray[np.float32], step: float) -> "PeakRecord":
        """The record with further blocks of its size, of observations `step` seconds apart."""
        if not len(new):
            return self
        blocks, size = np.concatenate([self.blocks, new]), self.block_size
        while (
            len(blocks) > _MERGED_AT
            and size < _LONGEST_BLOCK
            and 2 * size * step <= _LONGEST_SECONDS
        ):
            pairs = blocks[len(blocks) % 2 :].reshape(-1, 2, *blocks.shape[1:])
            blocks, size = pairs.max(axis=1), 2 * size
            blocks[:, SIZE] = pairs[:, :, SIZE].mean(axis=1)
        return PeakRecord(shortened(blocks[-min(_MOST_BLOCKS, _MOST_ROWS // size) :], 2), size)

    @cached_property
    def _ordered(self) -> Floats:
        return np.sort(self.blocks, axis=0).astype(np.float64)

    @cached_property
    def deviations(self) -> Floats:
        """Each contrast's standard deviation, with little say for unusual blocks."""
        if not len(sizes := self._ordered[:, SIZE]):
            return np.zeros(len(CONTRASTS))
        usual = sizes[(len(sizes) - 1) * 2 // 3]
        return np.asarray(np.sqrt(np.pi / 2.0) * np.minimum(sizes, 2.0 * usual).mean(axis=0))

    @property
    def highest(self) -> float:
        """The largest rise of the level that it holds."""
        return float(self.blocks[:, UP, CONTRASTS[:, 0] == LEVEL].max(initial=0.0))

    def long_run_variance(self, signal: int) -> float:
        """The variance of a signal's mean over some dozens of observations, times their number."""
        chosen = (CONTRASTS[:, 0] == signal) & (FAST <= 16) & (SLOW > 4 * FAST)
        return float((self.deviations**2 * np.maximum(2.0 * FAST, 3.0))[chosen].max())

    def limits(self, rate: float) -> tuple[Floats, Floats]:
        """For so many false alarms an observation: the prior, and what the peaks call for."""
        if rate not in self._limits:
            self._limits[rate] = self._prior_limits(rate), self._own_limits(rate)
        return self._limits[rate]

    def _prior_limits(self, rate: float) -> Floats:
        """What each contrast passes at this rate for an observation, if its noise is normal."""
        # A deviation from few independent stretches may be far too low, as in a t statistic.
        degrees = self.rows / (2.0 * np.sqrt(FAST * SLOW))
        scores = np.sqrt(degrees * np.expm1(_squared_scores(rate) / np.maximum(degrees, 4.0)))
        return np.where(degrees < 4.0, np.inf, self.deviations * scores)

    def _own_limits(self, rate: float) -> Floats:
        """The limits [up or down, contrast] that the peaks themselves call for."""
        peaks, count = self._ordered[:, :SIZE], len(self.blocks)
        if not count:
            return np.zeros((2, len(CONTRASTS)))
        recurring = _MARGIN * peaks[-max(int(_RECURRING * count), min(4, (count + 1) // 2))]
        return np.asarray(
            recurring if count < 8 else np.maximum(recurring, self._tail(peaks, rate))
        )

    def _tail(self, peaks: Floats, rate: float) -> Floats:
        """The limits by an exponential tail, which fattens as it reaches beyond the record."""
        middle, top = (len(peaks) - 1) // 2, len(peaks) - 1 - int(np.ceil(_CENSORED * len(peaks)))
        excesses = np.minimum(peaks[middle + 1 :], peaks[top]) - peaks[middle]
        upper = excesses.sum(axis=0) / (top - middle + np.sqrt(top - middle))  # less its error
        # Where incidents fill even those blocks, the lower peaks still show the ordinary scatter.
        lower = (peaks[middle] - peaks[middle // 2]) / np.log(2.0)
        slope, steep = (np.minimum(upper, k * lower + 0.3 * self.deviations) for k in (1.0, 2.0))

        # An exponential tail overstates a normal one, which noise without slow swings will have.
        scaled = self.deviations / white_noise_deviations()
        swings = scaled[_SLOWER] / max(scaled[_QUICKER], 1e-300)
        whiteness = np.clip(_SWINGING - swings, 0.0, 0.5) / 0.5
        relief = _RELIEF * whiteness * self.deviations
        way = np.log(max(0.5 * _SHARES / (rate * self.block_size), 4.0))
        way = way - _SUDDEN * (1.0 - whiteness)
        # One contrast's slope is too noisy to go far on, so the short ones pool theirs.
        excess = np.maximum(
            (steep - relief) / np.maximum(self.deviations, 1e-300) - _NORMAL_SLOPE, 0.0
        )
        heavy = excess[:, _POOLED].mean(axis=1, keepdims=True) * self.deviations
        beyond = np.clip(-np.log(rate * self.rows), 0.0, _FURTHEST)
        return np.asarray(peaks[middle] + (slope - relief) * way + heavy * _FAR_TAIL * beyond**2)

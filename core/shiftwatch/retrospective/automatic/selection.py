"""Chooses the changes that are both significant and large enough to matter."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.estimation.covariance import whitener
from shiftwatch.retrospective.automatic.evidence import Evidence, heavy_tail_gain
from shiftwatch.retrospective.automatic.pieces import PROMISING, Pieces
from shiftwatch.retrospective.intervals import autocorrelation

MOST_CHANGES = 40
MATERIAL_SHARE = 0.01
"""Of a series' sum of squares: what a change other than a plain step must explain."""
_ELBOW = 1.4
_PLAIN_STEP, _SHORT_MEMORY = 0.9, 0.6
_USUAL_CRITICAL = -2.0 * math.log(0.05)


class Partition(NamedTuple):
    """Pieces of a series, and the case for them."""

    bounds: list[int]
    sloped: bool
    statistic: float
    """That of its weakest change, on the scale of -2 log p."""
    evidence: float
    """For all of its changes together, on the same scale."""


def materiality(share: float) -> float:
    """The most that the statistic can be, for a change that explains this share of a series."""
    return _USUAL_CRITICAL * share / MATERIAL_SHARE


class Selection:
    """The best partitions of standardised `values[row, component]` with 1, 2, ... changes."""

    def __init__(
        self,
        values: Floats,
        positions: Floats,
        shortest: int,
        trends: bool,
        on_progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.pieces = Pieces(values, positions, shortest)
        self._positions, self._trends = positions, trends
        # The price of choosing the best date, set on simulated series to hold the level. A line
        # already pays more than a level does in the Bayes factor, and a spread in its share.
        log_rows = math.log(len(values))
        self._date_cost = {False: log_rows + 1.0 if trends else 0.0, True: log_rows - 1.0}
        self._total = float((values**2).sum()) or 1.0
        steps = np.diff(values, axis=0)
        steps -= steps.mean(axis=0)
        rotated = values @ whitener(steps.T @ steps).T if values.shape[1] > 1 else values
        self._evidence = Evidence(standardise(rotated), positions, trends)
        self._changes: dict[tuple[int, int, int, bool], float] = {}
        self._partitions: list[Partition] = []
        shapes = (False, True) if trends else (False,)
        self._tail_gains: dict[bool, float] = {}
        for done, sloped in enumerate(shapes):
            fits = list(self.pieces.partitions(sloped, MOST_CHANGES))
            gains = [gain for _, gain in fits] + [0.0]
            promising = [k for k in range(len(fits)) if not k or gains[k] > PROMISING]
            # Many changes show as an elbow in the gains. Without any sign, the rest are skipped.
            first = [k for k in promising if k < 4 or gains[k] > _ELBOW * gains[k + 1]]
            for tried, k in enumerate(first + [k for k in promising if k not in first]):
                if tried == len(first) and self.strongest().statistic <= 0.0:
                    break
                on_progress((done + tried / len(promising)) / len(shapes))
                bounds = self.pieces.redate(fits[k][0], sloped)
                self._partitions.append(self._judge(bounds, sloped))

    def strongest(self) -> Partition:
        """The partition whose statistic is that of the test for any change."""
        return max(self._partitions, key=lambda found: found.statistic)

    def best(self, critical: float) -> Partition | None:
        """Of those whose changes all pass `critical`, the one with most evidence to spare."""
        passing = [found for found in self._partitions if found.statistic > critical]
        best = max(
            passing,
            key=lambda found: found.evidence - critical * (len(found.bounds) - 2),
            default=None,
        )
        if best is None:
            return None
        bounds = list(best.bounds)
        for k in range(1, len(bounds) - 1):
            deviances = self.pieces.deviances(bounds[k - 1], bounds[k], bounds[k + 1], best.sloped)
            bounds[k] = bounds[k - 1] + int(np.nanargmin(deviances))
        return best._replace(bounds=bounds)

    def _judge(self, bounds: list[int], sloped: bool) -> Partition:
        """The changes must be significant on average, and each between its neighbours."""
        count = len(bounds) - 2
        evidence = self._evidence.for_changes(bounds, sloped) - self._date_cost[sloped] * count
        if evidence > 0.0 and self._trends:
            evidence -= self._owed_to_shocks(bounds, sloped)
        statistic = evidence / count
        for k in range(count):
            if statistic <= 0.0:
                break
            key = bounds[k], bounds[k + 1], bounds[k + 2], sloped
            if key not in self._changes:
                self._changes[key] = self._judge_change(*key)
            statistic = min(statistic, self._changes[key])
        return Partition(bounds, sloped, statistic, evidence)

    def _owed_to_shocks(self, bounds: list[int], sloped: bool) -> float:
        """The evidence that goes if, in persistent noise, jumps may be heavy-tailed shocks."""
        residuals = np.vstack([self.pieces.residuals(*ends, sloped) for ends in pairwise(bounds)])
        if max(map(autocorrelation, residuals.T)) < _SHORT_MEMORY:
            return 0.0
        if sloped not in self._tail_gains:
            unbroken = self.pieces.residuals(0, bounds[-1], sloped)
            self._tail_gains[sloped] = heavy_tail_gain(unbroken)
        gain = self._tail_gains[sloped]
        return gain and max(gain - heavy_tail_gain(residuals), 0.0)

    def _judge_change(self, start: int, step: int, stop: int, sloped: bool) -> float:
        evidence = self._evidence.for_changes([start, step, stop], sloped)
        before = self.pieces.residuals(start, step, sloped)
        after = self.pieces.residuals(step, stop, sloped)
        old, new = float((before**2).sum()), float((after**2).sum())
        # As in Welch's test: a short, noisy piece must not borrow the calm of a long one.
        unpooled = old / len(before) * len(after) + new / len(after) * len(before)
        if evidence > 0.0 and unpooled > old + new:
            evidence *= (old + new) / unpooled
        evidence -= self._date_cost[sloped]
        if evidence <= 0.0 or not self._trends:
            return evidence

        unbroken = self.pieces.residuals(start, stop, sloped)
        gain = float((unbroken**2).sum()) - old - new
        stepped = self._step_gain(unbroken, start, step, stop) if sloped else gain
        memory = max(map(autocorrelation, np.vstack([before, after]).T))
        exact = old + new < 1e-12 * self._total
        if stepped >= _PLAIN_STEP * gain and (exact or memory < _SHORT_MEMORY):
            return evidence
        return min(evidence, materiality(gain / self._total))

    def _step_gain(self, residuals: Floats, start: int, step: int, stop: int) -> float:
        """What a step with no change of slope takes off the squares around one line."""
        time = self._positions[start:stop] - self._positions[start:stop].mean()
        shape = (np.arange(start, stop) >= step) - (stop - step) / (stop - start)
        shape -= time * (time @ shape) / (time @ time)
        return float(((shape @ residuals) ** 2).sum() / (shape @ shape))


def standardise(values: Floats) -> Floats:
    """Each column with mean 0 and variance 1, or all 0 if it varies by rounding error alone."""
    size = np.abs(values).max(axis=0)
    scaled = values / np.where(size > 0.0, size, 1.0)
    centred = scaled - scaled.mean(axis=0)
    spread = centred.std(axis=0)
    return np.asarray(centred / np.where(spread > 1e-15, spread, np.inf))

"""Finds the distance between the estimates on either side of every split, from few exact fits.

Anchors are fitted exactly. Between them the estimates follow one-step updates from running sums of
scores. Then each gap in which the distance could still be the largest is cut by a further exact
fit, until none is left. The number of fits hardly grows with the length, so the cost is linear.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base import progress
from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.estimation.covariance import generalised_inverse
from shiftwatch.estimation.newton import EXACT, minimise
from shiftwatch.estimation.segment import SegmentFit, earliest_best

_LABEL = "Fitting both sides of each split"
_SPACING = 0.25  # between anchors, in log(k / (n - k)): no side grows by more than 30%
_SEARCHING = 1e-8  # a tolerance of 1e-4 standard errors, at half the cost of the full one
_FEW_SPLITS = 128  # so few are all anchors
_GAPS_PER_ROUND = 16
_ROUNDS = 64  # with the line above, this bounds the work where estimates jump all the time
_BEFORE, _AFTER = range(2)


class Metric(NamedTuple):
    """How the difference between two estimates is measured."""

    root: Floats
    """R, with R'R the metric."""
    whitener: Floats | None = None
    """Of the whole series' scores. If given, the likelihood ratio caps each distance."""


def split_distances(fitted: SegmentFit, metrics: list[Metric], margin: int) -> list[Floats]:
    """(k (n - k))^2 / n^3 * |root @ (before_k - after_k)|^2, for k from margin to n - margin.

    The largest value comes from exact fits. Values well below it may be one-step approximations.
    Each metric reuses the fits of those before it.
    """
    progress.report(_LABEL, 0.0)
    splits = _Splits(fitted, margin)
    anchors = splits.anchors()
    for done in range(0, len(anchors), _GAPS_PER_ROUND):
        splits.fit(anchors[done : done + _GAPS_PER_ROUND])
        progress.report(_LABEL, 0.4 * splits.exact.sum() / len(anchors))
    sketch = splits.sketch(anchors)
    paths = [_search(splits, sketch, metric) for metric in metrics]
    progress.report(_LABEL, 1.0)
    return paths


def _search(splits: "_Splits", sketch: Floats, metric: Metric) -> Floats:
    for attempt in range(_ROUNDS + 1):
        progress.report(_LABEL, 1.0 - 0.5 * 0.8**attempt)
        distances, ceilings = splits.pin(sketch, metric)
        best = float(distances[splits.exact].max())
        doubtful = _doubtful(splits.exact, distances, ceilings, best)
        if not len(doubtful) or attempt == _ROUNDS:
            break
        splits.fit(doubtful)
    splits.fit(np.argmax(np.where(splits.exact, distances, -1.0), keepdims=True), EXACT)
    distances, _ = splits.pin(sketch, metric)
    best = float(distances[splits.exact].max())
    below_best = np.minimum(distances**2, np.nextafter(best**2, 0.0))
    return np.asarray(np.where(splits.exact, distances**2, below_best))


def _doubtful(exact: NDArray[np.bool_], distances: Floats, ceilings: Floats, best: float) -> Ints:
    """A split in each of the gaps most likely to beat `best`: the highest of its middle half."""
    known = np.flatnonzero(exact)
    highest = np.maximum.reduceat(np.where(exact, 0.0, ceilings), known)[:-1]
    gaps = np.argsort(-highest, kind="stable")[:_GAPS_PER_ROUND]
    chosen = []
    for gap in gaps[highest[gaps] > best]:
        inset = max((known[gap + 1] - known[gap]) // 4, 1)
        first, last = known[gap] + inset, known[gap + 1] - inset
        chosen.append(first + int(np.argmax(distances[first : last + 1])))
    return np.array(sorted(chosen), dtype=np.int64)


class _Splits:
    """The exact estimates so far. Splits are numbered from 0, which is k = margin."""

    def __init__(self, fitted: SegmentFit, margin: int) -> None:
        self._fitted = fitted
        self._stop = len(fitted.sample.inputs)
        size = self._stop - fitted.start
        before = np.arange(margin, size - margin + 1)
        self._rows = fitted.start + before
        self._odds = np.log(before / (size - before))
        self._weights = before * (size - before) / size**1.5
        self._theta = np.zeros((2, len(before), len(fitted.model.names)))
        self._loss = np.zeros((2, len(before)))
        self._score_sums = fitted.filtered.scores[0].cumsum(axis=0)[before - 1]
        self._one_peak = len(fitted.model.starts(fitted.sample.cut(fitted.start))) == 1
        self.exact = np.zeros(len(before), dtype=bool)

    def anchors(self) -> Ints:
        """Splits that lie closer together near the ends, where estimates move fastest."""
        if len(self._rows) <= _FEW_SPLITS:
            return np.arange(len(self._rows))
        count = int((self._odds[-1] - self._odds[0]) / _SPACING) + 4
        targets = np.linspace(self._odds[0], self._odds[-1], count)
        return np.unique(np.searchsorted(self._odds, targets))

    def fit(self, splits: Ints, tolerance: float = _SEARCHING) -> None:
        """Fit both sides of these splits, in one batch for each side."""
        model, sample = self._fitted.model, self._fitted.sample
        for side in (_BEFORE, _AFTER):
            segments = self._segments(side, splits)
            starts = self._starts(side, splits)
            tries = starts.shape[1]
            segments = np.repeat(segments, tries, axis=0)
            theta, loss = minimise(model, np.concatenate(list(starts)), sample, segments, tolerance)
            loss = loss.reshape(-1, tries)
            winners = earliest_best(loss)
            self._theta[side, splits] = theta[tries * np.arange(len(splits)) + winners]
            self._loss[side, splits] = loss.min(axis=1)
        self.exact[splits] = True

    def _segments(self, side: int, splits: Ints) -> Ints:
        segments = np.tile([0, self._fitted.start, self._stop], (len(splits), 1))
        segments[:, 2 if side == _BEFORE else 1] = self._rows[splits]
        return segments

    def _starts(self, side: int, splits: Ints) -> Floats:
        """[split, try, parameter]: a warm start, unless the contrast may have several minima."""
        model, sample = self._fitted.model, self._fitted.sample
        if not self._one_peak:
            segments = self._segments(side, splits)
            return np.array([model.starts(sample.cut(start, stop)) for _, start, stop in segments])
        if not self.exact[-1]:
            return np.tile(self._fitted.estimate.theta, (len(splits), 1, 1))
        known = np.flatnonzero(self.exact)
        # The nearest fit whose segment holds this one: its estimate gives each row a finite loss.
        if side == _BEFORE:
            neighbours = known[np.searchsorted(known, splits)]
        else:
            neighbours = known[np.searchsorted(known, splits, side="right") - 1]
        return np.asarray(self._theta[side, neighbours, None])

    def sketch(self, anchors: Ints) -> Floats:
        """`before - after` at every split, from one-step updates between the anchors."""
        sides = [self._follow(side, anchors) for side in (_BEFORE, _AFTER)]
        return np.asarray(sides[_BEFORE] - sides[_AFTER])

    def _follow(self, side: int, anchors: Ints) -> Floats:
        """One side's estimates: an anchor's, plus inverse information times the new rows' score."""
        model, sample, path = self._fitted.model, self._fitted.sample, self._theta[side].copy()
        if len(anchors) == len(path):
            return np.asarray(path)
        order = anchors if side == _BEFORE else anchors[::-1]
        theta, (lower, upper, _, _) = path[order], model.constraints
        information = model.evaluate(theta, sample, self._segments(side, order)).information
        free = (theta > lower) & (theta < upper)
        inverses = generalised_inverse(information * free[:, :, None] * free[:, None, :])
        for i, (near, far) in enumerate(pairwise(order)):
            if abs(far - near) == 1:
                continue
            first, last = sorted(self._rows[[near, far]])
            estimate = self._fitted.estimate._replace(theta=theta[i : i + 1])
            scores = model.replay(estimate, sample.cut(0, last)).scores[0, first:]
            direction = 1 if far > near else -1
            sums = np.where(np.isfinite(scores), scores, 0.0)[::direction].cumsum(axis=0)
            share = np.arange(1, len(sums) + 1)[:, None] / len(sums)
            moves = (1.0 - share) * (sums @ inverses[i]) + share * (sums @ inverses[i + 1])
            # Spread what the last update misses the next anchor by over the gap.
            moves += share * (theta[i + 1] - theta[i] - moves[-1])
            between = np.arange(near + direction, far, direction)
            path[between] = np.clip(theta[i] + moves[:-1], lower, upper)
        return np.asarray(path)

    def pin(self, sketch: Floats, metric: Metric) -> tuple[Floats, Floats]:
        """Root distances from the sketch bent through all exact fits, and how high they can be."""
        differences = self._theta[_BEFORE, self.exact] - self._theta[_AFTER, self.exact]
        found = self._weights * self._bend(sketch @ metric.root.T, differences @ metric.root.T)
        if metric.whitener is not None:
            found = np.minimum(found, self._likelihood_ratios(differences, metric.whitener))
        return found[0], found[1]

    def _likelihood_ratios(self, differences: Floats, whitener: Floats) -> Floats:
        """Roots of k (n - k) / n^2 * twice the gain in contrast / dispersion, and their ceilings.

        The dispersion is D'JD / D'JG^-1JD along the difference D, with J the information, so the
        limit is the Wald value's even where G is no multiple of J. Between exact fits the ratio
        follows the CUSUM of the scores, which has that limit too.
        """
        size = self._stop - self._fitted.start
        gains = np.maximum(self._fitted.loss - self._loss[:, self.exact].sum(axis=0), 0.0)
        pulls = differences @ self._fitted.information / size
        curvatures = np.maximum((pulls * differences).sum(axis=1), 0.0)
        precisions = ((pulls @ whitener.T) ** 2).sum(axis=1) / np.maximum(curvatures, 1e-200)
        ratios = 2.0 * gains * precisions * self._weights[self.exact] / size**0.5
        cusum = np.linalg.norm(self._score_sums @ whitener.T, axis=1) / size**0.5
        return self._bend(cusum[:, None], np.sqrt(ratios)[:, None])

    def _bend(self, sketch: Floats, exact: Floats) -> Floats:
        """[2, split]: the norms of a sketch bent through the exact values, and their ceilings.

        Within a gap, the sketch is taken to be wrong by at most its own largest departure from a
        straight line, plus how much its error changes from end to end, plus a quarter of how much
        the exact value does.
        """
        known = np.flatnonzero(self.exact)
        gap = np.cumsum(self.exact) - 1
        following = np.minimum(gap + 1, len(known) - 1)
        share = (np.arange(len(gap)) - known[gap]) / np.maximum(known[following] - known[gap], 1)

        def line(ends: Floats) -> Floats:
            return np.asarray(ends[gap] + share[:, None] * (ends[following] - ends[gap]))

        departure = sketch - line(sketch[known])
        slack = np.maximum.reduceat(np.linalg.norm(departure, axis=1), known)
        slack[:-1] += np.linalg.norm(np.diff(exact - sketch[known], axis=0), axis=1)
        slack[:-1] += 0.25 * np.linalg.norm(np.diff(exact, axis=0), axis=1)
        norms = np.linalg.norm(line(exact) + departure, axis=1)
        return np.array([norms, norms + slack[gap]])

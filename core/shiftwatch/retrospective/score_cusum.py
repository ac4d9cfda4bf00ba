"""Tests for one change by the cumulative sum of quasi-scores (Francq, Trapani & Zakoian 2025)."""

import numpy as np

from shiftwatch.calibration.limits import bridge_tail
from shiftwatch.estimation.covariance import whitener
from shiftwatch.estimation.segment import SegmentFit
from shiftwatch.retrospective.base import ChangeTest, Outcome


def score_test(fitted: SegmentFit, test: ChangeTest) -> Outcome:
    """Test the rows of a fit from its `start` on, given all that precedes them."""
    scores = fitted.filtered.scores[0]
    scores = scores - scores.mean(axis=0)
    size = len(scores)
    whitened = scores @ whitener(scores.T @ scores).T
    dimension = round(float((whitened * whitened).sum()))
    path = np.append(np.nan, (np.cumsum(whitened[:-1], axis=0) ** 2).sum(axis=1))
    method = "CUSUM of quasi-scores, with the model's own weights and the outer-product variance"
    if not dimension:
        return Outcome(0.0, 1.0, path, fitted.start + size // 2, fitted, method)
    peak = int(np.nanargmax(path))
    statistic = float(path[peak])
    p_value = bridge_tail(dimension, statistic)
    return Outcome(statistic, p_value, path, fitted.start + peak, fitted, method)

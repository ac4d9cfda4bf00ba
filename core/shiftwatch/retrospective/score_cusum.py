"""Tests for one change by the cumulative sum of quasi-scores (Francq, Trapani & Zakoian 2025).

With T_k the sum of the first k of n scores, and I their variance, S_k = T_k' I^-1 T_k / n. Without
a change, S is the squared norm of a Brownian bridge with one coordinate for each parameter.
"""

import math
from functools import partial

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.limits import bridge_tail, nyblom_tail, weighted_bridge_tail
from shiftwatch.errors import ConfigError
from shiftwatch.estimation.covariance import identified, whitener
from shiftwatch.estimation.long_run import long_run_variance
from shiftwatch.estimation.segment import SegmentFit
from shiftwatch.estimation.weighted import WeightedModel
from shiftwatch.retrospective.base import ChangeTest, Outcome, Variance
from shiftwatch.retrospective.weights import Weightings

_FORMS = {
    "score_cusum": "CUSUM of quasi-scores",
    "nyblom": "Nyblom's test on quasi-scores",
    "weighted_cusum": "weighted CUSUM of quasi-scores",
}
_VARIANCES = {
    "outer_product": "the outer-product variance",
    "bartlett": "a long-run variance (Bartlett kernel)",
    "parzen": "a long-run variance (Parzen kernel)",
    "tukey_hanning": "a long-run variance (Tukey-Hanning kernel)",
    "quadratic_spectral": "a long-run variance (quadratic spectral kernel)",
    "spectral": "a long-run variance (autoregressive spectral estimator)",
}
_ROUNDING = 1e-11  # residuals below this share of the values are not noise


def score_test(fitted: SegmentFit, test: ChangeTest) -> Outcome:
    """Test the rows of a fit from its `start` on, given all that precedes them.

    The statistic is the largest S_k (`score_cusum`), its mean (`nyblom`), or the largest
    S_k * n^2 / (k (n - k)) away from the ends (`weighted_cusum`).
    """
    if test.kind not in _FORMS:
        raise ConfigError(f"test '{test.kind}' does not sum scores; use one of {', '.join(_FORMS)}")
    variance = "outer_product" if test.variance == "auto" else test.variance
    fitted = Weightings(fitted).fit(test.weights)
    method = f"{_FORMS[test.kind]}, with {_weights_used(fitted, test)} and {_VARIANCES[variance]}"

    scores, dimension = _standardise(_varying_scores(fitted), variance)
    size = len(scores)
    path = np.append(np.nan, (np.cumsum(scores[:-1], axis=0) ** 2).sum(axis=1) / size)
    if not dimension:
        return Outcome(0.0, 1.0, path, fitted.start + size // 2, fitted, method)
    if test.kind == "weighted_cusum":
        trim, before = _trim(size), np.arange(size, dtype=np.float64)
        tested = (trim <= before) & (before <= size - trim)
        path *= size**2 / np.where(tested, before * (size - before), np.nan)
        tail = partial(weighted_bridge_tail, dimension, size=size, trim=trim)
    else:
        tail = partial(bridge_tail, dimension)
    step = fitted.start + int(np.nanargmax(path))
    if test.kind == "nyblom":
        statistic = float(np.nansum(path)) / size
        return Outcome(statistic, nyblom_tail(dimension, statistic), path, step, fitted, method)
    statistic = float(np.nanmax(path))
    return Outcome(statistic, tail(statistic), path, step, fitted, method, tail)


def _trim(size: int) -> int:
    """The rows left out at each end, where a sum is too short to be near normal."""
    return max(min(math.ceil(math.log(size) ** 2), size // 10), 1)


def _weights_used(fitted: SegmentFit, test: ChangeTest) -> str:
    if not isinstance(fitted.model, WeightedModel):
        return "the model's own weights"
    return fitted.model.description + " (chosen by QLIK)" * (test.weights == "qlik")


def _varying_scores(fitted: SegmentFit) -> Floats:
    """The scores, centred because on a bound they do not sum to zero.

    Those of a component that is flat, or fitted exactly, are left out: they hold only what the
    search and the rounding left, which standardising would blow up to a pattern.
    """
    values, scores = fitted.sample.values[0, fitted.start :], fitted.filtered.scores[0]
    components = values.shape[1]
    still = np.ptp(values, axis=0) == 0.0
    if fitted.model.width == components:
        sizes = (
            np.abs(values).max(axis=0),
            np.abs(values + fitted.model.location / fitted.model.scale),
        )
        noise = np.abs(fitted.filtered.residuals[0]).max(axis=0)
        still |= noise <= _ROUNDING * sizes[0] + 4.0 * np.spacing(sizes[1].max(axis=0))
    kept = np.repeat(~still, scores.shape[1] // components)
    scores = scores[:, kept] - scores[:1, kept]
    return np.asarray(scores - scores.mean(axis=0))


def _standardise(scores: Floats, variance: Variance) -> tuple[Floats, int]:
    """Scores whose (long-run) variance is the identity, and the rank of that variance."""
    scores = scores[:, identified(scores.T @ scores)]
    if not scores.size:
        return scores, 0
    covariance = scores.T @ scores / len(scores)
    if variance != "outer_product":
        # Whitened first, so that the bandwidth does not depend on the parameters' units.
        scores = scores @ whitener(covariance).T
        covariance = long_run_variance(scores, variance)
    root = whitener(covariance)
    return scores @ root.T, round(float(np.trace(root @ covariance @ root.T)))

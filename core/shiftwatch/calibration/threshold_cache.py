"""Caches thresholds, so that a baseline like an earlier one needs no simulation of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from shiftwatch.estimation.covariance import finite
from shiftwatch.estimation.segment import SegmentFit, from_user_units, whole_paths

_KEPT = 12
_USES = 16  # cycles that a threshold serves, for each simulation behind it
_MOST_AVERAGED = 4
# A threshold falls as the baseline grows, so one from a smaller baseline errs on the safe side.
_LEAST_SIZE_RATIO, _MOST_SIZE_RATIO = 0.85, 2.0
_SPAN_RATIO = 1.12
_LEVEL, _STANDARD_ERRORS = 0.002, 3.5  # of the tests that tell two baselines apart


class Calibration(NamedTuple):
    """A threshold, and what it was simulated for. Snapshots store the fields as JSON."""

    kind: str
    """Of the model."""
    size: int
    span: int | None
    alpha: float
    params: dict[str, float]
    """In the user's units."""
    scatter: list[float]
    """Of each equation's residuals: the log of the mean square, then a measure of the tails."""
    scatter_errors: list[float]
    threshold: float = 0.0
    simulations: int = 0
    """How many the threshold is the average of."""
    uses: int = 0
    """Cycles that have had it since the last simulation."""


def recall(
    cache: tuple[Calibration, ...],
    fitted: SegmentFit,
    span: int | None,
    alpha: float,
    simulate: Callable[[], float],
) -> tuple[Calibration, ...]:
    """The cache with this cycle's calibration first, calling `simulate` only if it must.

    Cycles that share a threshold share its Monte Carlo error too. So a threshold is simulated again
    now and then, and averaged: the longer it has served, the smaller its error.
    """
    scatter, errors = _scatter(fitted)
    size = fitted.filtered.rows.shape[1]
    wanted = Calibration(
        fitted.model.spec.kind, size, span, alpha, fitted.params(), scatter, errors
    )
    # The largest baseline first, since a smaller one's threshold is needlessly high.
    by_size = sorted(cache, key=lambda known: -min(known.size, _LEAST_SIZE_RATIO * size))
    found = next((known for known in by_size if _serves(known, wanted, fitted)), None)
    others = tuple(known for known in cache if known is not found)[: _KEPT - 1]
    if found and found.uses < _USES * found.simulations:
        return (found._replace(uses=found.uses + 1), *others)
    threshold, count = simulate(), 1
    if found and found.size >= _LEAST_SIZE_RATIO * size:
        count = min(found.simulations + 1, _MOST_AVERAGED)
        threshold = found.threshold + (threshold - found.threshold) / count
    return (wanted._replace(threshold=threshold, simulations=count, uses=1), *others)


def _serves(known: Calibration, wanted: Calibration, fitted: SegmentFit) -> bool:
    """Whether the cycles are alike, and the baselines differ as two from one stream would."""
    if (known.kind, list(known.params)) != (wanted.kind, list(wanted.params)):
        return False
    if not _LEAST_SIZE_RATIO <= wanted.size / known.size <= _MOST_SIZE_RATIO:
        return False
    ratios = ((wanted.span or 1) / (known.span or 1), wanted.alpha / known.alpha)
    if not all(1.0 / _SPAN_RATIO <= ratio <= _SPAN_RATIO for ratio in ratios):
        return False
    allowed = _STANDARD_ERRORS * np.hypot(known.scatter_errors, wanted.scatter_errors)
    if (np.abs(np.subtract(known.scatter, wanted.scatter)) > allowed + 1e-9).any():
        return False
    bound = (1.0 + wanted.size / known.size) * special.chdtri(len(known.params), _LEVEL)
    return bool(_likelihood_ratio(fitted, known.params) <= bound)


def _scatter(fitted: SegmentFit) -> tuple[list[float], list[float]]:
    """A `Calibration`'s `scatter` and `scatter_errors`."""
    filtered, scale = fitted.filtered, fitted.model.scale
    residuals = np.ascontiguousarray(filtered.residuals[0].T)
    squares = residuals**2 + 1e-30
    sizes = np.abs(residuals) / np.sqrt(filtered.variances[0].T)
    mean_squares = squares.mean(axis=1)
    units = np.resize(np.log(scale), len(squares))
    scatter = np.concatenate([np.log(mean_squares) + 2.0 * units, sizes.mean(axis=1)])
    spreads = np.concatenate([squares.std(axis=1) / mean_squares, sizes.std(axis=1)])
    errors = spreads / np.sqrt(squares.shape[1])
    return finite(scatter).tolist(), finite(errors).tolist()


def _likelihood_ratio(fitted: SegmentFit, params: dict[str, float]) -> float:
    """Of the fit against other parameters, at the dispersion.

    Unlike distances between parameters, it is small all along a ridge of equally good fits.
    """
    model, theta = fitted.model, from_user_units(fitted.model, params)
    if theta is None:
        return np.inf
    segment = whole_paths(1, fitted.start, len(fitted.sample.inputs))
    loss = float(model.evaluate(theta, fitted.sample, segment).loss[0])
    scores, information = fitted.filtered.scores[0], np.diag(fitted.information)
    shares = np.einsum("ij,ij->j", scores, scores) / np.maximum(information, 1e-200)
    return 2.0 * (loss - fitted.loss) / max(float(shares.mean()), 1e-12)

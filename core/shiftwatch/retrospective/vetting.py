"""Tests a baseline for a change before a monitor trusts it."""

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.limits import bridge_quantile
from shiftwatch.detectors.signals import Signals
from shiftwatch.estimation.covariance import generalised_inverse
from shiftwatch.estimation.newton import ROUGH, minimise
from shiftwatch.estimation.segment import SegmentFit

LEVEL = 0.001  # of each test: a needless rejection costs the user observations without a watch
_TRIES = 100  # about how many independent places a likelihood ratio's maximum is taken over
_SHORTEST = 5


def find_change(fitted: SegmentFit) -> int | None:
    """The row at which a new regime begins inside the fitted stretch, if one clearly does."""
    if fitted.filtered.rows.shape[1] < 2 * _SHORTEST:
        return None
    row = find_shift(fitted)
    if row is None:
        row = _by_score_cusum(fitted)
    return None if row is None else fitted.start + row


def _bridges(columns: Floats) -> Floats:
    """The squared partial sums [columns, k] of the first k centred entries, over the length."""
    sums = np.cumsum(columns - columns.mean(axis=1, keepdims=True), axis=1)[:, :-1]
    return np.asarray(sums**2 / columns.shape[1])


def _best_split(bridge: Floats) -> int:
    """Where two means fit best, which the bridge's own peak misses near the ends."""
    share = np.arange(1, len(bridge) + 1) / (len(bridge) + 1)
    return 1 + int(np.argmax(bridge / (share * (1.0 - share))))


def _by_score_cusum(fitted: SegmentFit) -> int | None:
    """The CUSUM of Francq, Trapani & Zakoian, on the bounded scores that the scan watches."""
    signals = Signals.learn(fitted.model, fitted.filtered).compute(fitted.filtered)[0]
    bridges = _bridges(signals / np.maximum(signals.std(axis=1, keepdims=True), 1.0))
    clearest = bridges[np.argmax(bridges.max(axis=1))]
    if clearest.max() <= bridge_quantile(1, LEVEL / len(bridges)):
        return None
    return _best_split(clearest)


def find_shift(fitted: SegmentFit) -> int | None:
    """Compare fits on either side of the likeliest shift of level, as Diop & Kengne do.

    A model with lags takes a large shift for extreme persistence, and its scores then show little.
    Returns the shift's row, counted from `fitted.start`, if it is significant at `LEVEL`.
    """
    model, values = fitted.model, fitted.sample.values[0, fitted.start :].T
    tail = min(2, values.shape[1] // 10)  # one or two outliers are no regime
    ordered = np.sort(values, axis=1)
    values = np.clip(values, ordered[:, [tail]], ordered[:, [-1 - tail]])
    bridges = _bridges(values / np.maximum(values.std(axis=1, keepdims=True), 1e-12))
    clearest = bridges[np.argmax(bridges.max(axis=1))]
    row, size = _best_split(clearest), values.shape[1]
    # Were the values independent, no shift would show; positive dependence only makes it less so.
    if clearest[row - 1] * size**2 / (row * (size - row)) < special.chdtri(1, LEVEL / _TRIES):
        return None

    split, stop = fitted.start + row, fitted.start + size
    segments = np.array([[0, fitted.start, split], [0, split, stop]] * 2)
    plain = [model.starts(fitted.sample.cut(*segment[1:]))[0] for segment in segments[:2]]
    starts = np.vstack([*plain, fitted.estimate.theta, fitted.estimate.theta])
    _, loss = minimise(model, starts, fitted.sample, segments, ROUGH, iterations=15)
    gain = fitted.loss - loss.reshape(2, 2).min(axis=0).sum()
    # The scores' variance over the information is 1 for a true likelihood, and rescales any other.
    scores, inverse = fitted.filtered.scores[0], generalised_inverse(fitted.information)
    rank = max(round(float(np.trace(inverse @ fitted.information))), 1)
    dispersion = max(float(np.trace(inverse @ scores.T @ scores)) / rank, 1e-12)
    significant = 2.0 * gain / dispersion > special.chdtri(len(model.names), LEVEL / _TRIES)
    return row if significant else None

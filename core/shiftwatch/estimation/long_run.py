"""Estimates the long-run variance of scores that may be autocorrelated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.errors import ConfigError, DataError
from shiftwatch.estimation.covariance import REDUNDANT

_MOST_PERSISTENT = 0.97  # Andrews & Monahan's bound, which keeps recolouring finite
_ROWS_PER_COEFFICIENT = 4  # with fewer, an autoregression only fits noise
_MOST_COEFFICIENTS = 600  # in one equation of the spectral estimator; it bounds the work


class _Kernel(NamedTuple):
    weight: Callable[[Floats], Floats]
    """Of a lag over the bandwidth."""
    exponent: int
    constant: float
    """Andrews' bandwidth is `constant * (n * alpha) ** (1 / (2 * exponent + 1))`."""


def _parzen(x: Floats) -> Floats:
    return np.where(x <= 0.5, 1.0 - 6.0 * x * x * (1.0 - x), 2.0 * np.maximum(1.0 - x, 0.0) ** 3)


def _quadratic_spectral(x: Floats) -> Floats:
    angle = 1.2 * np.pi * x
    safe = np.maximum(angle, 1e-2)
    exact = 3.0 * (np.sin(safe) / safe - np.cos(safe)) / safe**2
    return np.where(angle < 1e-2, 1.0 - angle**2 / 10.0, exact)


_KERNELS = {
    "bartlett": _Kernel(lambda x: np.maximum(1.0 - x, 0.0), 1, 1.1447),
    "parzen": _Kernel(_parzen, 2, 2.6614),
    "tukey_hanning": _Kernel(lambda x: (1.0 + np.cos(np.pi * np.minimum(x, 1.0))) / 2.0, 2, 1.7462),
    "quadratic_spectral": _Kernel(_quadratic_spectral, 2, 1.3221),
}
KINDS = ("outer_product", *_KERNELS, "spectral")


def long_run_variance(scores: Floats, kind: str) -> Floats:
    """The variance [d, d] of the sum of `scores[n, d]`, over n. The columns are centred first.

    `outer_product` assumes no autocorrelation. The four kernels use VAR(1) prewhitening and
    Andrews' (1991) AR(1) bandwidth, without a small-sample factor. `spectral` is the spectral
    density at zero of a VAR whose order AIC picks (den Haan & Levin 1997). With under four rows
    for each independent column, all give the outer product.

    The result is positive semi-definite, and rescaling a column rescales it and nothing else.

    >>> long_run_variance(np.array([[1.0], [-1.0], [1.0], [-1.0]]), "outer_product")
    array([[1.]])
    """
    if kind not in KINDS:
        raise ConfigError(f"variance '{kind}' is unknown; use one of {', '.join(KINDS)}")
    if scores.ndim != 2 or not len(scores) or not np.isfinite(scores).all():
        raise DataError("a long-run variance needs a table of finite scores, with at least one row")
    # Subtracting the first row makes a constant column exactly zero.
    centred = scores - scores[0]
    centred = centred - centred.mean(axis=0)
    size = np.abs(centred).max(axis=0)
    standard = centred / np.where(size > 0.0, size, 1.0)
    spread = np.sqrt((standard**2).mean(axis=0))
    standard /= np.where(spread > 0.0, spread, 1.0)

    # Work on uncorrelated columns of variance 1: `standard` is `white @ loadings.T`.
    values, vectors = np.linalg.eigh(standard.T @ standard / len(scores))
    kept = values > REDUNDANT
    loadings = vectors[:, kept] * np.sqrt(values[kept])
    white = standard @ (vectors[:, kept] / np.sqrt(values[kept]))
    rank = white.shape[1]
    if kind == "outer_product" or not rank or len(white) < _ROWS_PER_COEFFICIENT * rank:
        root = np.eye(rank)
    elif kind == "spectral":
        root = _spectral_root(white)
    else:
        root = _kernel_root(white, loadings, _KERNELS[kind])
    root = (size * spread)[:, None] * (loadings @ root)
    return np.asarray(root @ root.T)


def _kernel_root(white: Floats, loadings: Floats, kernel: _Kernel) -> Floats:
    """R, with RR' the kernel estimate on a VAR(1)'s residuals, recoloured."""
    past, present = white[:-1], white[1:]
    slopes = np.linalg.lstsq(past.T @ past, past.T @ present, rcond=REDUNDANT)[0]
    left, gains, right = np.linalg.svd(slopes)
    slopes = (left * np.minimum(gains, _MOST_PERSISTENT)) @ right
    residuals = present - past @ slopes

    count = len(residuals)
    weights = kernel.weight(np.arange(count) / _bandwidth(residuals @ loadings.T, kernel))
    # The weighted sum of all autocovariances is a weighted sum of the periodogram.
    length = 1 << (2 * count - 1).bit_length()
    window = 2.0 * np.fft.rfft(weights, length).real - 1.0
    window[1:-1] *= 2.0
    transform = np.fft.rfft(residuals, length, axis=0)
    total = ((transform.conj().T * window) @ transform).real / length
    # Tukey-Hanning's window dips below zero, and so can its estimate.
    values, vectors = np.linalg.eigh(total / len(white))
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    return np.asarray(np.linalg.solve(np.eye(len(slopes)) - slopes.T, root))


def _bandwidth(residuals: Floats, kernel: _Kernel) -> float:
    """Andrews' (1991) equation 6.4, from an AR(1) with an intercept on each column."""
    past = residuals[:-1] - residuals[:-1].mean(axis=0)
    present = residuals[1:] - residuals[1:].mean(axis=0)
    slope = (past * present).sum(axis=0) / np.maximum((past**2).sum(axis=0), 1e-100)
    slope = np.clip(slope, -_MOST_PERSISTENT, _MOST_PERSISTENT)
    share = (((present - slope * past) ** 2).mean(axis=0) / (1.0 - slope) ** 2) ** 2 + 1e-100
    roughness = 2.0 * slope / (1.0 - slope**2 if kernel.exponent == 1 else (1.0 - slope) ** 2)
    alpha = float(np.average(roughness**2, weights=share))
    bandwidth = kernel.constant * (len(residuals) * alpha) ** (1.0 / (2 * kernel.exponent + 1))
    return float(np.clip(bandwidth, 1e-6, len(residuals)))


def _spectral_root(white: Floats) -> Floats:
    """R = (I - sum A_j)^-1 S^(1/2), for the Yule-Walker VAR of least AIC, with noise variance S.

    Yule-Walker fits are always stable. One Cholesky factor of the covariance of consecutive rows
    holds the fits of all orders.
    """
    count, rank = white.shape
    coefficients = min(count // _ROWS_PER_COEFFICIENT, _MOST_COEFFICIENTS)
    highest = max(int(min(np.cbrt(count), 10.0 * np.log10(count), coefficients // rank)), 1)
    orders = range(highest + 1)
    lagged = [white[lag:].T @ white[: count - lag] / count for lag in orders]
    joint = np.block(
        [[lagged[i - j] if i >= j else lagged[j - i].T for j in orders] for i in orders]
    )
    factor = np.linalg.cholesky(joint + REDUNDANT * np.eye(len(joint)))
    log_determinants = 2.0 * np.log(np.diagonal(factor)).reshape(-1, rank).sum(axis=1)
    order = int(np.argmin(count * log_determinants + 2.0 * rank**2 * np.array(orders)))
    size = (order + 1) * rank
    # The last block row of the factor's inverse is S^(-1/2) (-A_order, ..., -A_1, I).
    summed = np.linalg.solve(factor[:size, :size], np.tile(np.eye(rank), (order + 1, 1)))[-rank:]
    return np.asarray(np.linalg.inv(summed))

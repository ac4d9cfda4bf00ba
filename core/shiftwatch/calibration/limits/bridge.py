"""The exact law of the largest squared norm of a Brownian bridge."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.limits.domain import (
    SMALLEST_TAIL,
    check_alpha,
    check_dimension,
    check_statistic,
)
from shiftwatch.calibration.limits.inversion import Complex, log_inverse_laplace, solve_tail


def bridge_tail(dimension: int, x: float) -> float:
    """P(sup |B(u)|^2 > x), accurate in relative terms, and never below the smallest double.

    >>> round(bridge_tail(1, 1.8444), 4)
    0.05
    """
    check_dimension(dimension)
    check_statistic(x)
    if x < 1e-3:
        return 1.0
    if x > 400 + 2 * dimension:
        return SMALLEST_TAIL
    return max(math.exp(_log_tail(dimension, x)), SMALLEST_TAIL)


@lru_cache(maxsize=1024)
def bridge_quantile(dimension: int, alpha: float) -> float:
    """The x at which `bridge_tail` is alpha.

    >>> round(bridge_quantile(3, 0.05), 4)
    3.0529
    """
    check_dimension(dimension)
    check_alpha(alpha, 1e-300, 0.999999)
    return solve_tail(lambda x: _log_tail(dimension, x), alpha, below=dimension / 20)


def _log_tail(dimension: int, x: float) -> float:
    if x > _series_limit(dimension):
        return _log_far_tail(dimension, x)
    zeros, log_coefficients = _series(dimension)
    terms = np.exp(log_coefficients - zeros**2 / (2 * x) - dimension / 2 * math.log(2 * x))
    return math.log1p(-float(terms.sum()))


def _series_limit(dimension: int) -> float:
    """Where the tail is near 1%. Further out, one minus the series starts to lose digits."""
    return dimension / 4 + 1.2 * math.sqrt(dimension) + 1.5


@lru_cache(maxsize=64)
def _series(dimension: int) -> tuple[Floats, Floats]:
    """The zeros j of J_v, v = d/2 - 1, and the logs of their coefficients in Kiefer's series.

    P(sup <= x) = (2x)^(-d/2) sum 4 j^(2v) exp(-j^2 / 2x) / (Gamma(d/2) J_(v+1)(j)^2).
    """
    order = dimension / 2 - 1
    # Zeros lie above the order and more than 3 apart, so a unit grid brackets each one.
    last = math.sqrt(_series_limit(dimension)) * (math.sqrt(dimension) + 10)
    grid = np.arange(max(order, 0.5), last)
    values = special.jv(order, grid)
    zeros = grid[:-1][values[:-1] * values[1:] < 0] + 0.5
    for _ in range(5):
        value = special.jv(order, zeros)
        zeros -= value / (order / zeros * value - special.jv(order + 1, zeros))
    slopes = np.abs(special.jv(order + 1, zeros))
    return zeros, 2 * (order * np.log(zeros) + np.log(2 / slopes)) - math.lgamma(order + 1)


def _log_far_tail(dimension: int, x: float) -> float:
    """The same law from its transform: reach the unit sphere, then be back at 0 at time 1/x.

    The tail is x^(-d/2) times the inverse of 2^(1-v) z^(2v) K_v(z) / (Gamma(v+1) I_v(z)).
    """
    order = dimension / 2 - 1
    constant = (1 - order) * math.log(2) - math.lgamma(order + 1) - dimension / 2 * math.log(x)

    def log_transform(z: Complex) -> Complex:
        # kve scales by exp(z), but ive only by exp(-Re z).
        ratio = np.log(special.kve(order, z)) - np.log(special.ive(order, z)) - z - z.real
        return np.asarray(constant + 2 * order * np.log(z) + ratio)

    width = x / math.sqrt(x - max(order, 0) / 2)
    crossing = 2 * x - order
    if abs(crossing - order) < width:  # keep clear of the branch point at z = 0
        crossing = order + width
    log_tail = log_inverse_laplace(log_transform, 1 / x, order, crossing, width)
    if crossing < order:
        # The contour meets the branch cut, whose share is an incomplete gamma function.
        cut = float(special.gammainc(order + 1, (order**2 - crossing**2) / (2 * x)))
        log_tail = math.log(math.exp(log_tail) + cut)
    return log_tail

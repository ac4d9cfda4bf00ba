"""The law of the largest weighted norm of a Brownian motion on [0, 1]."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from shiftwatch.calibration.limits.domain import check_alpha, check_dimension
from shiftwatch.calibration.limits.inversion import Complex, log_inverse_laplace, solve_tail
from shiftwatch.calibration.limits.table import load_table
from shiftwatch.errors import ConfigError


def motion_quantile(dimension: int, gamma: float, alpha: float) -> float:
    """The upper alpha point of the supremum of |W(t)| / t^gamma over 0 < t <= 1.

    It is exact at gamma 0. The table holds what a larger gamma adds to that.

    >>> round(motion_quantile(1, 0.0, 0.05), 4)
    2.2414
    """
    check_dimension(dimension)
    check_alpha(alpha, 1e-7, 0.2)
    if not 0 <= gamma < 0.5:
        raise ConfigError(f"gamma is {gamma:g}, but must be at least 0 and below 0.5")
    unweighted = _unweighted_quantile(dimension, alpha)
    if gamma == 0:
        return unweighted
    table = load_table("motion")
    stretch = -math.log1p(-2 * gamma)
    last = float(table.shapes[-1])
    quantile = unweighted + table.excess(dimension, min(stretch, last), alpha)
    if stretch <= last:
        return quantile
    # Within 4e-7 of gamma 0.5, the squared quantile is close to linear in the stretch.
    slope = quantile**2 - (unweighted + table.excess(dimension, last - 1, alpha)) ** 2
    return math.sqrt(quantile**2 + slope * (stretch - last))


@lru_cache(maxsize=1024)
def _unweighted_quantile(dimension: int, alpha: float) -> float:
    # |W(1)|^2 alone exceeds the dimension with probability above 0.3.
    return math.sqrt(solve_tail(lambda x: _log_tail(dimension, x), alpha, below=dimension))


def _log_tail(dimension: int, x: float) -> float:
    """log P(sup |W|^2 > x), the chance of leaving the unit ball by time 1/x.

    The exit time has the transform (z/2)^v / (Gamma(v+1) I_v(z)), v = d/2 - 1. Its residues are the
    Bessel series, whose terms alternate and cancel in high dimensions; the contour does not.
    """
    order = dimension / 2 - 1

    def log_transform(z: Complex) -> Complex:
        log_bessel = np.log(special.ive(order, z)) + z.real
        log_exit = order * np.log(z / 2) - math.lgamma(order + 1) - log_bessel
        return np.asarray(log_exit - np.log(z * z / 2))

    width = x / math.sqrt(x - max(order, 0))
    crossing = max(x - order, abs(order) + 2 * width)  # keep clear of the pole at z = 0
    return log_inverse_laplace(log_transform, 1 / x, order, crossing, width)

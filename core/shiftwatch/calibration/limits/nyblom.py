"""The exact law of the integral of the squared norm of a Brownian bridge."""

import math

import numpy as np

from shiftwatch.calibration.limits.domain import SMALLEST_TAIL, check_dimension, check_statistic
from shiftwatch.calibration.limits.inversion import Complex

_FIRST_POLE = math.pi**2 / 2
_STEP = 0.04


def nyblom_tail(dimension: int, x: float) -> float:
    """P(integral of |B(u)|^2 > x), accurate in relative terms, never below the smallest double.

    The moment generating function is (z / sinh z)^(d/2), z = sqrt(-2s). It is inverted along a
    hyperbola through the saddle point, for the smaller of the two tails, so that nothing cancels.

    >>> round(nyblom_tail(1, 0.46136), 4)
    0.05
    """
    check_dimension(dimension)
    check_statistic(x)
    if x < 1e-3:
        return 1.0
    if x > 200 + dimension:
        return SMALLEST_TAIL

    def log_integrand(s: Complex) -> Complex:
        z = np.sqrt(-2 * s)
        log_ratio = np.log(2 * z) - z - np.log(1 - np.exp(-2 * z))
        return np.asarray(dimension / 2 * log_ratio - s * x - np.log(s))

    upper = x > dimension / 6
    if upper:
        candidates = _FIRST_POLE / (1 + np.exp(np.linspace(-9, 6, 600)))
    else:
        candidates = -np.exp(np.linspace(-3, 15, 900))
    heights = log_integrand(candidates + 0j).real
    saddle, peak = float(candidates[heights.argmin()]), float(heights.min())
    if not upper and peak < -60:
        return 1.0
    poles = _FIRST_POLE * np.arange(1, 200) ** 2
    width = (dimension / 2 * np.sum((poles - saddle) ** -2.0) + saddle**-2) ** -0.5

    nodes = np.arange(_STEP / 2, 8, _STEP)
    contour = saddle + width * (1j * np.sinh(nodes) + (np.cosh(nodes) - 1) / 2)
    tangent = width * (1j * np.cosh(nodes) + np.sinh(nodes) / 2)
    area = float((np.exp(log_integrand(contour) - peak) * tangent).imag.sum()) * _STEP / math.pi
    # Left of the pole at 0, the integral is the tail less that pole's residue, which is 1.
    return max(area * math.exp(peak) + (0.0 if upper else 1.0), SMALLEST_TAIL)

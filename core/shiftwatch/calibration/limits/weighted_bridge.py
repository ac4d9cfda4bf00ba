"""The law of the largest standardised squared norm of a Brownian bridge on a finite grid."""

import math

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.limits.domain import SMALLEST_TAIL, check_dimension, check_statistic
from shiftwatch.errors import ConfigError

_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi): a Gaussian walk's mean overshoot, in steps
_CELLS = 1000


def weighted_bridge_tail(dimension: int, x: float, size: int, trim: int) -> float:
    """P(max of n^2 / (k (n - k)) |B(k/n)|^2 > x), over trim <= k <= n - trim, with n = `size`.

    In the time log(k / (n - k)) / 2 the standardised bridge is a stationary Ornstein-Uhlenbeck
    process. It stays within sqrt(x) if it starts there, survives the early excess of crossings by
    paths that start near the boundary, and then survives a steady rate of escape. Siegmund's
    factor takes out the crossings that fall between two values of k.

    >>> round(weighted_bridge_tail(1, 3.8415, size=2, trim=1), 4)
    0.05
    """
    check_dimension(dimension)
    check_statistic(x)
    if not 1 <= trim <= size / 2:
        raise ConfigError(f"trim is {trim}, but must be from 1 to half the size, which is {size}")
    outside = float(special.chdtrc(dimension, max(x, 0.0)))
    if outside > 1 - 1e-12:
        return 1.0
    if outside < 1e-300 or 2 * trim == size:
        return max(outside, SMALLEST_TAIL)

    # Neighbouring steps are nearly alike, so far from the ends they are taken in groups.
    half = np.round(np.geomspace(trim, size // 2, 100))
    edges = np.unique(np.concatenate([half, size - half]))
    durations = np.diff(np.log(edges / (size - edges))) / 2
    rate, steepness = _escape(dimension, math.sqrt(x))
    seen = _share_seen(steepness * np.sqrt(2 * durations / np.diff(edges)))
    # The share of the early excess that has come by the end, as for a Brownian motion with drift.
    reach = steepness * math.sqrt(durations.sum() / 2)
    density = math.exp(-(reach**2) / 2) / math.sqrt(2 * math.pi)
    early = 1 + 2 * reach * density - 2 * (1 + reach**2) * special.ndtr(-reach)
    hazard = rate * (durations @ seen) + outside * early * seen[0] ** 2
    return -math.expm1(math.log1p(-outside) - hazard)


def _escape(dimension: int, radius: float) -> tuple[float, float]:
    """The steady rate at which the process leaves a ball, and -d log(rate) / d radius.

    The rate is the least eigenvalue of -(p u')' / p with u(radius) = 0, p being the chi density.
    Inverse iteration finds it with sums of positive terms, so a tiny rate keeps its digits.
    """
    lowest = max(min(radius, math.sqrt(dimension)) - 7, 0.0)
    edges = radius - (radius - lowest) * np.linspace(1, 0, _CELLS + 1) ** 2
    centres = (edges[1:] + edges[:-1]) / 2
    mass = _chi_density(dimension, centres) * np.diff(edges)
    density = _chi_density(dimension, edges[1:])
    resistance = np.diff(centres, append=radius) * (density[-1] / density)
    shape = np.ones(_CELLS)
    for _ in range(12):
        shape = np.cumsum((np.cumsum(mass * shape) * resistance)[::-1])[::-1]
        growth = float(shape[0])
        shape /= growth
    return float(density[-1]) / growth, float((mass @ shape) ** 2 / (mass @ shape**2)) / growth


def _chi_density(dimension: int, radii: Floats) -> Floats:
    constant = (1 - dimension / 2) * math.log(2) - math.lgamma(dimension / 2)
    logs = constant + (dimension - 1) * np.log(radii) - radii**2 / 2
    return np.asarray(np.exp(np.maximum(logs, -700.0)))


def _share_seen(steps: Floats) -> Floats:
    """Siegmund's nu(y) = 2 exp(-2 sum Phi(-y sqrt(j) / 2) / j) / y^2."""
    terms, coarse = np.arange(1, 101), np.maximum(steps, 0.8)
    series = special.ndtr(-np.outer(coarse, np.sqrt(terms)) / 2) @ (1 / terms)
    # Below 0.8 the series is slow, and its expansion at 0 is as good.
    fine = np.minimum(steps, 0.8)
    expansion = np.exp(-_OVERSHOOT * fine + 0.003456 * fine**3)
    return np.asarray(np.where(steps < 0.8, expansion, 2 * np.exp(-2 * series) / coarse**2))

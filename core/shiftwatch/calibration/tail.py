"""Reads a threshold off simulated maxima."""

import math

import numpy as np

from shiftwatch.base.arrays import Floats

RESOLVING = 10
"""How many simulated maxima must lie beyond a threshold for it to be read off directly."""
_TAIL = 40


def upper_quantile(maxima: Floats, alpha: float, power: float = 1.0) -> float:
    """A level that one more draw exceeds with probability `alpha`, averaged over the simulations.

    The r-th largest of B draws is exceeded with probability r / (B + 1), whatever the
    distribution. Further out, the excesses of the `power`-th power over the (k+1)-th largest are
    taken as exponential: c times their mean is then passed with probability (1 + c/k)^-k, which
    allows for the error of that mean.
    """
    descending = np.sort(maxima)[::-1]
    rank = alpha * (len(maxima) + 1)
    if rank >= RESOLVING - 1e-9:
        return float(np.interp(rank, np.arange(1, len(maxima) + 1), descending))
    count = min(_TAIL, len(maxima) // 4)
    tail = descending[: count + 1] ** power
    multiple = count * math.expm1(math.log((count + 1) / rank) / count)
    return float((tail[-1] + multiple * (tail[:-1] - tail[-1]).mean()) ** (1.0 / power))

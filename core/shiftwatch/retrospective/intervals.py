"""Dates a change between two known regimes, with a 95% interval."""

import math

import numpy as np

from shiftwatch.base.arrays import Floats

LIKELIHOOD_DROP = 3.676
"""The 95% point of the log likelihood ratio at the true date: -log(1 - sqrt(0.95))."""
_WORTH_A_MOVE = 1.0  # a log likelihood ratio
_ARGMAX_QUANTILE = 11.03  # the 97.5% point of the argmax of W(s) - |s| / 2


def better_step(gains: Floats, step: int, shortest: int) -> int:
    """The likeliest first step of the new regime, or `step` if that is nearly as likely.

    `gains[t]` is by how much the new regime fits step t better than the old one does. The answer
    is at least `shortest` from either end.
    """
    cost = np.cumsum(gains)
    best = shortest + int(np.argmin(cost[shortest - 1 : len(gains) - shortest]))
    side = gains[:best] if step < best else gains[best:]
    # The walk's drift over its variance turns it into a log likelihood ratio.
    evidence = 2.0 * abs(float(side.mean())) * float(cost[step - 1] - cost[best - 1])
    return best if evidence > _WORTH_A_MOVE * float(side.var()) else step


def change_interval(gains: Floats, step: int) -> tuple[int, int]:
    """The steps at which the new regime may begin, both ends included.

    Away from the true date the summed gains are a random walk with a drift. Its drift and
    long-run variance, measured on each side, turn any contrast into a log likelihood ratio. The
    interval holds the dates which that ratio does not reject (Siegmund 1988), and those in Bai's
    (1997) interval, which makes up for the regimes being estimated.
    """
    return step - _reach(-gains[:step][::-1]), step + _reach(gains[step:])


def _reach(losses: Floats) -> int:
    """How far the date can move into one regime, where each step costs the next of `losses`."""
    farthest, drift = len(losses) - 1, float(losses.mean())
    if not drift > 0.0:
        return farthest
    relative = losses / drift
    variance = float(relative.var()) * variance_inflation(relative)
    plausible = np.flatnonzero(2.0 * np.cumsum(relative) <= LIKELIHOOD_DROP * variance)
    by_ratio = int(plausible[-1]) + 1 if len(plausible) else 0
    by_limit = _ARGMAX_QUANTILE * variance / 4.0
    return min(max(by_ratio, math.ceil(by_limit) if by_limit > 0.5 else 0), farthest)


def autocorrelation(values: Floats) -> float:
    """At lag one; 0 for a constant."""
    centred = values - values.mean()
    squares = float(centred @ centred)
    return float(centred[1:] @ centred[:-1]) / squares if squares > 0.0 else 0.0


def variance_inflation(values: Floats) -> float:
    """The long-run variance over the variance, as for an AR(1), and at least 1."""
    persistence = min(max(autocorrelation(values), 0.0), 0.97)
    return (1.0 + persistence) / (1.0 - persistence)

"""Dates a change, and says what changed, from the signals of a stretch that ends after it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.detectors.signals import DYNAMICS, LEVEL, SPREAD
from shiftwatch.events import Direction, Kind

_KINDS: dict[int, Kind] = {LEVEL: "level", SPREAD: "spread", DYNAMICS: "dynamics"}
_SHIFT_PRECISION = 1.0  # the prior on a shift is worth one observation
_VARIANCE_PRIOR = 30.0  # and that on the new variance, thirty
_TEMPER = 0.6  # signals are only roughly Gaussian, and an alarm picks out a lucky run of them
_RULED_OUT = 12.0  # a log Bayes factor against a date that tempering may not undo
_ONSET = 0.35  # lags make a change show gradually, so an interval reaches this share further back


class Dating(NamedTuple):
    """A change, in steps from the start of the stretch."""

    step: int
    interval: tuple[int, int]
    kind: Kind
    direction: Direction
    components: list[int]
    """Those that moved, the clearest first."""


def date_change(
    signals: Floats, dimension: int, owners: list[int], candidates: int | None = None
) -> Dating:
    """The posterior median and a 95% interval of the first changed step.

    `signals[signal, step]` are standard normal before the change. After it, a component's level
    signal has a new mean and variance, and each other signal but the spread a new mean; these are
    integrated out under conjugate priors. `owners` gives the component of each watched score.
    The change is one of the first `candidates` steps, if that is given.
    """
    count = np.arange(signals.shape[1], 0, -1.0)
    sums = _sums_to_end(signals)
    squares = _sums_to_end(signals**2)
    owner = np.array([*np.repeat(np.arange(dimension), 3), *owners], dtype=np.int64)
    role = np.array([*np.tile([LEVEL, SPREAD, DYNAMICS], dimension), *[DYNAMICS] * len(owners)])

    evidence = np.empty((dimension, len(count)))
    for component in range(dimension):
        level = 3 * component
        others = (owner == component) & (role == DYNAMICS)
        evidence[component] = _new_mean_and_variance(sums[level], squares[level], count)
        evidence[component] += _either(_new_mean(sums[others], squares[others], count)).sum(axis=0)
    log_posterior = evidence[0] if dimension == 1 else _either(evidence).sum(axis=0)
    step, interval = median_and_interval(log_posterior[:candidates])

    clearest = np.argsort(-evidence[:, step], kind="stable").tolist()
    moved = clearest[:1] + [other for other in clearest[1:] if evidence[other, step] > 3.0]
    culprit = _culprit(sums[:, step], squares[:, step], count[step], owner, moved[0])
    direction: Direction = "up" if sums[culprit, step] > 0.0 else "down"
    return Dating(step, interval, _KINDS[role[culprit]], direction, moved)


def median_and_interval(log_posterior: Floats) -> tuple[int, tuple[int, int]]:
    """The median step and a 95% interval, from a log posterior over steps."""
    step = int(np.searchsorted(_cumulative(log_posterior), 0.5))
    tempered = np.where(
        log_posterior > log_posterior.max() - _RULED_OUT, _TEMPER * log_posterior, -np.inf
    )
    low, high = np.searchsorted(_cumulative(tempered), [0.025, 0.975])
    low = max(int(low - _ONSET * (high - low)), 0)
    return step, (min(low, step), max(int(high), step))


def _cumulative(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.cumsum(weights / weights.sum())


def _culprit(sums: Floats, squares: Floats, count: float, owner: Ints, component: int) -> int:
    """The component's signal that moved most, from each signal's sums since the change."""
    level = 3 * component
    # Large residuals of one sign are a shift, however much their squares stand out.
    if sums[level] ** 2 > 0.5 * count * squares[level]:
        return level
    strength = np.where(owner == component, sums**2, 0.0)
    strength /= np.maximum(squares - sums**2 / count, 0.0) + count
    # A shift of level drags the other signals along, so it takes the blame unless clearly outdone.
    strength[level] *= 2.0
    return int(np.argmax(strength))


def _sums_to_end(values: Floats) -> Floats:
    return np.asarray(np.cumsum(values[:, ::-1], axis=1)[:, ::-1])


def _either(log_factor: Floats) -> Floats:
    """The log Bayes factor when it is even odds that this part changed at all."""
    return np.asarray(np.logaddexp(0.0, log_factor) - np.log(2.0))


def _new_mean(total: Floats, squares: Floats, count: Floats) -> Floats:
    """The log Bayes factor of a new mean, where the variance may have grown with it."""
    variance = np.maximum(squares / count, 1.0)
    weight = count + _SHIFT_PRECISION
    return np.asarray(0.5 * (total**2 / (weight * variance) - np.log(weight / _SHIFT_PRECISION)))


def _new_mean_and_variance(total: Floats, squares: Floats, count: Floats) -> Floats:
    """The log Bayes factor under a normal-inverse-gamma prior, against standard normal noise."""
    weight, degrees = count + _SHIFT_PRECISION, count + _VARIANCE_PRIOR
    scatter = _VARIANCE_PRIOR + squares - total**2 / weight
    return np.asarray(
        special.gammaln(degrees / 2.0)
        - special.gammaln(_VARIANCE_PRIOR / 2.0)
        + 0.5 * _VARIANCE_PRIOR * np.log(_VARIANCE_PRIOR / 2.0)
        - 0.5 * degrees * np.log(scatter / 2.0)
        - 0.5 * np.log(weight / _SHIFT_PRECISION)
        + 0.5 * squares
    )
